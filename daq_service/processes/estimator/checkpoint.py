"""The estimator's checkpoint: the filters' whole state, for the same code to go on with the same run."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import structlog
from numpy.typing import NDArray
from pydantic import Field, ValidationError

from daq_service.processes.estimator.background import Background
from daq_service.processes.estimator.state_file import StateFile
from daq_service.wire.messages import VERSION, Message
from daq_service.wire.state import State, pack_state, unpack_state

_HEADER_KEY = "checkpoint_header"
_FOLDED = ".folded"

log = structlog.get_logger()


class _Header(Message):
    next_index: int = Field(ge=0)
    fingerprint: str


@dataclass(frozen=True)
class Checkpoint:
    """The filters just before the sample `next_index` of `run`."""

    run: str
    next_index: int
    fingerprint: str
    state: State


class CheckpointFile:
    """`disk_bytes` is what the last one cost a disk, which is nothing if the file is in memory."""

    def __init__(self, path: Path, disk: Background, is_on_disk: bool = True) -> None:
        self.path = path
        self.disk_bytes = 0
        self._is_on_disk = is_on_disk
        self._file = StateFile(path, "the checkpoint", disk)

    def load(self) -> Checkpoint | None:
        """None if there is none, or if it had to be set aside."""
        try:
            state = _unfolded(unpack_state(self.path.read_bytes()))
            header = _Header.model_validate_json(state.pop(_HEADER_KEY).tobytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (KeyError, ValidationError):
            self.set_aside("it is not of this version of tes-daq")
        except (OSError, ValueError) as error:
            self.set_aside(f"it cannot be read ({error})")
        else:
            return Checkpoint(header.run, header.next_index, header.fingerprint, state)
        return None

    def set_aside(self, reason: str) -> None:
        kept = self.path.with_suffix(".rejected")
        with contextlib.suppress(OSError):
            self.path.replace(kept)
        log.warning("checkpoint set aside; the filters start afresh", reason=reason, kept_as=str(kept))

    def save(self, checkpoint: Checkpoint) -> None:
        """Returns at once. While a slow disk is still busy with the last one, this one is skipped."""
        if not self._file.busy:
            self._file.replace(lambda: self._measured(checkpoint))

    def _measured(self, checkpoint: Checkpoint) -> bytes:
        packed = _packed(checkpoint, small=self._is_on_disk)
        self.disk_bytes = len(packed) if self._is_on_disk else 0
        return packed


def _packed(checkpoint: Checkpoint, small: bool) -> bytes:
    header = _Header(
        version=VERSION,
        run=checkpoint.run,
        next_index=checkpoint.next_index,
        fingerprint=checkpoint.fingerprint,
    )
    header_bytes = np.frombuffer(header.model_dump_json().encode(), np.uint8)
    state = _folded(checkpoint.state) if small else checkpoint.state
    return pack_state(state | {_HEADER_KEY: header_bytes}, compressed=small)


def _folded(state: State) -> State:
    """Most of it is covariances, whose lower halves so become zeros."""
    square = {
        name
        for name, array in state.items()
        if array.dtype == np.float64 and array.ndim == 2 and len(array) == array.shape[1]
    }
    return {name: state[name] for name in state if name not in square} | {
        name + _FOLDED: _mirrored(state[name].view(np.uint64)) for name in sorted(square)
    }


def _unfolded(state: State) -> State:
    return {
        name.removesuffix(_FOLDED): _mirrored(array).view(np.float64) if name.endswith(_FOLDED) else array
        for name, array in state.items()
    }


def _mirrored(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Below the diagonal, only the bits that differ from those above it. Twice over, it changes nothing."""
    return np.ascontiguousarray(bits ^ np.tril(bits.T, -1))
