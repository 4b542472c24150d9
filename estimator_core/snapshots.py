"""A filter's state as plain arrays, for a checkpoint."""

from collections.abc import Mapping

import numpy as np


def _leaves(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {
        f"{name}.{field}" if field else name: array[field] if field else array
        for name, array in arrays.items()
        for field in array.dtype.names or ("",)
    }


def flattened(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Copies, with each field of a record array as an array of its own. A matrix of zeros has no rows."""
    return {
        name: (leaf[:0] if leaf.ndim == 2 and not leaf.any() else leaf).copy()
        for name, leaf in _leaves(arrays).items()
    }


def restore_flattened(arrays: Mapping[str, np.ndarray], saved: Mapping[str, np.ndarray]) -> None:
    """Undo `flattened`, in place. Raises ValueError, with nothing changed, if `saved` does not fit."""
    leaves = _leaves(arrays)
    for name, leaf in leaves.items():
        shapes = (leaf.shape, leaf[:0].shape) if leaf.ndim == 2 else (leaf.shape,)
        if name not in saved or saved[name].shape not in shapes or saved[name].dtype != leaf.dtype:
            raise ValueError(f"the saved state has no {name} of shape {leaf.shape}")
        if not np.isfinite(saved[name]).all():
            raise ValueError(f"the saved {name} is not finite")
    for name, leaf in leaves.items():
        leaf[...] = saved[name] if saved[name].size else 0
