"""The file that keeps what the filters have learnt of one rig, for whichever filters come next."""

import math
from collections.abc import Sequence
from concurrent.futures import Future
from pathlib import Path

import structlog

from daq_service.config import Config
from daq_service.estimation.tracker import Tracker
from daq_service.processes.estimator.background import Background
from daq_service.processes.estimator.forgetting import ForgetRequest, learnt_path
from daq_service.processes.estimator.state_file import StateFile
from daq_service.wire.inheritance import inherit
from daq_service.wire.learning import KeptGroup, is_finite, pack_learning, unpack_learning
from estimator_core.learnt import Learnt

LOOK_EVERY_S = 0.5
MAX_NAMED = 12

log = structlog.get_logger()


class LearntFile:
    """`checkpoint` holds the same learning, so it is forgotten along with this file."""

    def __init__(self, config: Config, rig: str, checkpoint: Path, disk: Background) -> None:
        self.rig = rig
        self._config = config
        self._checkpoint = checkpoint
        self._disk = disk
        folder = config.service.state_path
        self._file = StateFile(learnt_path(folder, rig), "what has been learnt", disk)
        self._request = ForgetRequest(folder, rig)
        self._obeyed_ns: int | None = None
        self._looking: Future[int | None] | None = None
        self._look_due_s = -math.inf

    @property
    def busy(self) -> bool:
        return self._file.busy

    @property
    def forgotten_at(self) -> float:
        """The epoch time of the last `tes-daq forget` that was obeyed."""
        return (self._obeyed_ns or 0) / 1e9

    def load(self) -> list[KeptGroup]:
        """Nothing if there is no file, or if it had to be set aside."""
        try:
            return unpack_learning(self._file.path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError) as error:
            self._set_aside(str(error))
        return []

    def hand_to(self, tracker: Tracker, groups: list[KeptGroup]) -> bool:
        """Give an unused tracker all of the groups that still holds. True if there was any."""
        unused, whole, faults = sum(len(group.learnt.names) for group in groups), True, []
        adopted = False
        # The paper preset has no use for them, and leaves the file alone.
        for prior in (priors := tracker.learnt if groups else []):
            modules = ",".join(self._config.modules[k].name for k in prior.modules)
            try:
                heritage = inherit(self._config, prior, groups)
                if heritage.learnt.names:
                    tracker.adopt(heritage.learnt)
                    log.info("starting from what was learnt", modules=modules, file=str(self._file.path))
                    adopted = True
            except ValueError as error:
                faults.append(f"{modules}: {error}")
                continue
            unused, whole = unused - len(heritage.learnt.names), whole and heritage.whole
            for keys, unknowns in heritage.dropped.items():
                reason = f"{_some(keys)} changed"
                log.warning("some of what was learnt is dropped", dropped=_some(unknowns), reason=reason)
        if faults:
            self._set_aside("; ".join(faults))
        elif priors and (unused > 0 or not whole):
            self._keep_copy()
        return adopted

    def save(self, learnt: list[Learnt]) -> None:
        """Returns at once."""

        def content() -> bytes | None:
            wanted = self._request.made_at_ns() in (None, self._obeyed_ns)
            return pack_learning(self._config, learnt) if wanted and is_finite(learnt) else None

        if learnt:
            self._file.replace(content)

    def was_forgotten(self) -> bool:
        """True once for each `tes-daq forget`. The caller must then save nothing that it learnt before."""
        return self._obey(self._request.made_at_ns())

    def look_for_forget(self, now_s: float) -> bool:
        """The same for the work loop: it never waits for the disk, and so answers a little later."""
        if self._looking is None and now_s >= self._look_due_s:
            self._looking = self._disk.submit(self._request.made_at_ns)
        if self._looking is None or not self._looking.done():
            return False
        made_at_ns, self._looking, self._look_due_s = self._looking.result(), None, now_s + LOOK_EVERY_S
        return self._obey(made_at_ns)

    def _obey(self, made_at_ns: int | None) -> bool:
        if made_at_ns in (None, self._obeyed_ns):
            return False
        self._obeyed_ns = made_at_ns
        log.warning("what was learnt is dropped", reason="tes-daq forget")
        self._disk.submit(self._settle)
        return True

    def _settle(self) -> None:
        try:
            self._request.settle(self._checkpoint)
        except OSError as error:
            log.error("cannot remove what has been learnt; each start will drop it again", reason=str(error))

    def _set_aside(self, reason: str) -> None:
        kept = self._file.set_aside()
        log.warning("the file of what was learnt is set aside", reason=reason, kept_as=str(kept))

    def _keep_copy(self) -> None:
        try:
            log.info("the file of what was learnt before is kept", kept_as=str(self._file.keep_copy()))
        except OSError as error:
            log.error("cannot keep a copy of what was learnt before", reason=str(error))


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - MAX_NAMED} more" if names[MAX_NAMED:] else ""
    return ", ".join(names[:MAX_NAMED]) + more
