"""The filters' state as bytes: a NumPy archive, with checksums and without pickle."""

import io
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

State = dict[str, NDArray[Any]]


def pack_state(state: Mapping[str, NDArray[Any]], compressed: bool = False) -> bytes:
    buffer = io.BytesIO()
    method = zipfile.ZIP_DEFLATED if compressed else zipfile.ZIP_STORED
    with zipfile.ZipFile(buffer, "w", method, compresslevel=1) as archive:
        for name, array in state.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return buffer.getvalue()


def unpack_state(packed: bytes) -> State:
    """Raises `ValueError` if it is damaged."""
    try:
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            # Each member is read whole first, so that its checksum is tested before NumPy believes it.
            return {
                name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
    except Exception as error:  # zipfile has a different exception for each kind of damage
        raise ValueError(f"damaged: {error}") from None
