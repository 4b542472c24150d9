"""The past, from the recorder's files: finely where it is recent or something changed, and else sparsely."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from daq_service.errors import InputError
from daq_service.files.recording.chunks import ChunkFile
from daq_service.wire.decoding import Decoder
from daq_service.wire.messages import Estimate, Frames, Sample
from estimator_core.parameters import TICK_S

# What is this old is read at steps of its age over this, which is twice as fine as any plot shows it.
STEPS_PER_AGE = 500
# A gap is longer than both of these.
GAP_S, GAP_PERIODS = 2.0, 4


class Moment(NamedTuple):
    """`readings` are of the sound sensors. `period_s` is from its sample to the next."""

    time_s: float
    estimate: Estimate
    readings: dict[str, float]
    period_s: float

    @property
    def patience_s(self) -> float:
        return max(GAP_S, GAP_PERIODS * self.period_s)


class Span(NamedTuple):
    """`moment` held until `end_s`; or, in a gap, nothing is known between them."""

    moment: Moment
    end_s: float
    is_gap: bool = False


class _ForeignError(Exception):
    """The file is of another store, or of another kind of run."""


class Recall:
    """`time_of` places an estimate, or gives None for a foreign one. `keys` are a sample's, by channel."""

    def __init__(
        self, now_s: float, time_of: Callable[[Estimate], float | None], keys: Mapping[str, str]
    ) -> None:
        self.newest: Moment | None = None
        self._now_s, self._time_of, self._keys = now_s, time_of, keys
        self._oldest: Moment | None = None
        self._decoder = Decoder()

    def spans(self, files: Sequence[Path]) -> Iterator[list[Span]]:
        """`files` are oldest first. It yields after each small piece of work, and the newest comes first."""
        for path in reversed(files):
            with contextlib.suppress(InputError, OSError, _ForeignError), ChunkFile(path) as file:
                yield from self._bisect(file)
            yield []

    def _bisect(self, file: ChunkFile) -> Iterator[list[Span]]:
        unread: list[tuple[Moment | None, list[tuple[int, int]], Moment | None]]
        unread = [(None, file.places, self._oldest)]
        while unread:
            older, places, newer = unread.pop()
            if not places or (older and newer and self._is_uneventful(older, newer)):
                if older and newer:
                    yield [Span(older, newer.time_s, not places and _is_gap(older, newer))]
                elif newer:
                    self._oldest = newer
                continue
            k = len(places) - 1 if newer is None else 0 if older is None else len(places) // 2
            if moments := self._moments(file.messages(places[k])):
                unread += [(older, places[:k], moments[0]), (moments[-1], places[k + 1 :], newer)]
                self.newest = self.newest or moments[-1]
            else:
                unread.append((older, places[:k] + places[k + 1 :], newer))
            yield self._joined(moments)

    def _is_uneventful(self, older: Moment, newer: Moment) -> bool:
        between_s = newer.time_s - older.time_s
        samples = (newer.estimate.sample_index or 0) - (older.estimate.sample_index or 0)
        return (
            (older.estimate.run, older.estimate.reasons) == (newer.estimate.run, newer.estimate.reasons)
            and between_s <= (self._now_s - newer.time_s) / STEPS_PER_AGE
            and between_s - samples * older.period_s <= older.patience_s
        )

    def _joined(self, moments: list[Moment]) -> list[Span]:
        """A fast source's rows go together, a quarter of a second or more at a time."""
        spans: list[Span] = []
        for older, newer in pairwise(moments):
            span, last = Span(older, newer.time_s, _is_gap(older, newer)), spans[-1] if spans else None
            step_s = max(0.25, (self._now_s - newer.time_s) / STEPS_PER_AGE)
            same = (
                last
                and not (last.is_gap or span.is_gap)
                and last.moment.estimate.reasons == older.estimate.reasons
            )
            if last and same and span.end_s - last.moment.time_s <= step_s:
                spans[-1] = Span(last.moment, span.end_s)
            else:
                spans.append(span)
        return spans

    def _moments(self, messages: list[Frames]) -> list[Moment]:
        """An estimate's own sample may be in the chunk before. The nearest then stands in."""
        samples, moments = self._decoder.decode_all(Sample, messages), []
        for estimate in self._decoder.decode_all(Estimate, messages):
            if (time_s := self._time_of(estimate)) is None:
                raise _ForeignError
            readings, period_s = {}, 0.0
            if samples:
                sample = samples[
                    min(max((estimate.sample_index or 0) - samples[0].index, 0), len(samples) - 1)
                ]
                faulty = {code.partition(":")[2] for code in estimate.reasons}
                readings = {
                    name: sample.readings[key]
                    for name, key in self._keys.items()
                    if key in sample.readings and name not in faulty
                }
                period_s = (sample.next_tick - sample.tick) * TICK_S
            moments.append(Moment(time_s, estimate, readings, max(period_s, estimate.period_s or 0.0)))
        return moments


def _is_gap(older: Moment, newer: Moment) -> bool:
    return newer.time_s - older.time_s > max(older.patience_s, newer.patience_s)
