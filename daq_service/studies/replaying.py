"""Estimating a finished run: the one way from its samples to its table, for commands and notebooks alike."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from daq_service.config import Config
from daq_service.estimation.estimates import Estimates
from daq_service.estimation.tracker import Tracker
from daq_service.files.recording import as_live, is_recording
from daq_service.samples import Samples


class FinishedRun(NamedTuple):
    """Each call of `read` gives the blocks anew, from the first."""

    paths: Sequence[Path]
    config: Config
    read: Callable[[], Iterable[Samples]]

    def blocks_for(self, tracker: Tracker) -> Iterable[Samples]:
        """One pass, for an unused tracker. A recording does to it what was done to the live one."""
        blocks = self.read()
        return as_live(self.paths, blocks, tracker, self.config) if is_recording(self.paths[0]) else blocks


def estimates_of(run: FinishedRun, tracker: Tracker, states: bool = False) -> Iterator[Estimates]:
    """`tracker` must be unused. It stands at the end of each block as that is yielded."""
    for block in run.blocks_for(tracker):
        yield tracker.step(block, states)
