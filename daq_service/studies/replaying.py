"""Estimating a finished run: the one way from its samples to its table, for commands and notebooks alike."""

import itertools
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.estimation.estimates import Estimates
from daq_service.estimation.tracker import Tracker
from daq_service.files.reader import read_run
from daq_service.files.recording import as_live, is_recording
from daq_service.samples import Samples

# Before the one that reports. The first learns the rig, and each of the others runs on what the last found.
MOST_PASSES = 3


class FinishedRun(NamedTuple):
    """Each call of `read` gives the blocks anew, from the first."""

    paths: Sequence[Path]
    config: Config
    read: Callable[[], Iterable[Samples]]

    def blocks_for(self, tracker: Tracker, knows_more: bool = False) -> Iterable[Samples]:
        """One pass, for an unused tracker. A recording does to it what was done to the live one.

        One that `knows_more` than that hears only what people said of the SOC.
        """
        if not (self.paths and is_recording(self.paths[0])):
            return self.read()
        return as_live(self.paths, self.read(), tracker, self.config, words_only=knows_more)


def run_in_files(
    paths: Sequence[Path],
    config: Config,
    withhold: Collection[str],
    show: Callable[[float | None, int], None],
) -> FinishedRun:
    """`show` is given the share that has been read, and the number of the pass."""
    passes = itertools.count(1)

    def read() -> Iterator[Samples]:
        number = next(passes)
        return read_run(paths, config, withhold, on_progress=lambda done: show(done, number))

    return FinishedRun(paths, config, read)


def estimates_of(
    run: FinishedRun, tracker: Tracker, states: bool = False, smooth: bool = False
) -> Iterator[Estimates]:
    """`tracker` must be unused. It stands at the end of each block as that is yielded.

    With `smooth`, the whole run is read two or three times before the first block comes.
    """
    if smooth:
        give_hindsight(run, tracker)
    for block in run.blocks_for(tracker, smooth):
        yield tracker.step(block, states)


def give_hindsight(run: FinishedRun, tracker: Tracker) -> None:
    """Make an unused tracker estimate each row of this run from all of it."""
    if run.config.filter.preset == "paper":
        raise InputError("the paper preset has no smoother: use the refined preset")
    latest = None
    for number in range(MOST_PASSES):
        own = tracker.another()
        latest = own.look_back(latest, "smooths")
        # The pass that reports warns of the same.
        with warnings.catch_warnings(action="ignore"):
            for block in run.blocks_for(own, knows_more=number > 0):
                own.step(block)
        if latest.has_settled:
            break
    tracker.look_back(latest, "reports")
