"""The recorder: fetches samples and estimates, and writes each of them once."""

import contextlib
import math
import time

import structlog

from daq_service.config import Config
from daq_service.errors import ServiceError
from daq_service.files.recording.names import own_files
from daq_service.files.recording.position import find_position
from daq_service.files.recording.writing import RecordingFile
from daq_service.processes.recorder.space import Space
from daq_service.processes.runtime.lifecycle import DRAIN_S, Lifecycle
from daq_service.processes.runtime.rhythm import Rhythm
from daq_service.steady import steady_s
from daq_service.wire import sockets
from daq_service.wire.feed import Answer, Follower
from daq_service.wire.messages import RECORDED, VERSION, FilterStart, Frames, Gap, Sample, Timed
from estimator_core.parameters import TICK_S

SYNC_EVERY_S = 1.0
# Each sync writes several whole blocks of the disk, so a slow source's samples gather for some periods.
SYNC_PERIODS, LONGEST_UNSYNCED_S = 12, 120.0
SLOW_SYNC_S = 1.0
RETRY_S = 1.0
COMPLAIN_EVERY_S = 30.0
MAX_UNSYNCED_BYTES = 4 * 2**20
# Fetching a few ticks at a time leaves the processor to the estimates.
FETCH_TICKS = 16
FETCH_S = 0.1
KINDS = {kind.topic: kind for kind in RECORDED if issubclass(kind, Timed)}

log = structlog.get_logger()


def serve(life: Lifecycle, config: Config) -> None:
    _Recorder(life, config).work()


class _Recorder:
    def __init__(self, life: Lifecycle, config: Config) -> None:
        self._life = life
        self._config = config
        self._folder = config.recorder.path
        self._samples, self._estimates = (
            Follower(
                life.context, sockets.inner_address(config.service.address, name), "recorder", life.decoder
            )
            for name in ("samples", "estimates")
        )
        self._run = ""
        self._tick = -1
        self._file: RecordingFile | None = None
        self._period = 0
        self._held: tuple[Answer, list[Frames]] | None = None
        self._pause_s = FETCH_S
        self._rhythm = Rhythm(config)
        self._synced_s = self._retry_at_s = self._complain_at_s = -math.inf
        self._failing = False
        self._space = Space(config.recorder, lambda status: life.notifier.send(f"STATUS={status}"))
        self._synced_tick = 0
        self._holds_opening = False

    def work(self) -> None:
        life = self._life
        life.ready(folder=str(self._folder.absolute()))
        while not self._is_done():
            now_s = life.beat()
            if now_s < self._retry_at_s:
                time.sleep(FETCH_S)
                continue
            try:
                self._round(now_s)
            except OSError as error:
                self._fail(error)
        try:
            if self._held:
                self._take_estimates(*self._held, last=True)
            self._close()
        except OSError as error:
            self._fail(error)
        if self._failing:
            raise ServiceError(
                f"the recording in {self._folder} is incomplete: its disk could not be written"
            )

    def _is_done(self) -> bool:
        """At a stop it stays a moment, for the last samples of a daq that is stopping too."""
        ended = self._samples.ended and self._estimates.ended
        if self._life.drains:
            return ended or self._life.stopped_for(DRAIN_S + 1)
        return self._life.stopping and (ended or self._life.stopped_for(DRAIN_S if self._failing else 1.0))

    def _round(self, now_s: float) -> None:
        followers = [self._samples, self._estimates] if self._run and not self._held else [self._samples]
        self._life.keep_pace(self._rhythm.period_s)
        for follower in followers:
            follower.ask_again_s = self._rhythm.ask_again_s
            follower.ask(now_s)
        self._life.wait([f.socket for f in followers], min(f.next_ask_s for f in followers))
        if received := self._samples.receive():
            self._take_samples(*received)
        self._held = self._held or self._estimates.receive()
        if self._held:
            self._take_estimates(*self._held)
        # Sooner at first, for that shows how fast the recording grows.
        periods = SYNC_PERIODS if self._space.has_told else 1
        is_due = now_s - self._synced_s >= self._rhythm.every_s(periods, SYNC_EVERY_S, LONGEST_UNSYNCED_S)
        if self._file and (is_due or self._file.unsynced_bytes > MAX_UNSYNCED_BYTES):
            self._sync(self._file)

    def _take_samples(self, answer: Answer, body: list[Frames]) -> None:
        self._pause_s = min(FETCH_S, FETCH_TICKS * answer.pace.tick_s)
        if answer.run != self._run:
            self._rhythm = Rhythm(self._config, is_file=not answer.rig)
            self._join(answer.run)
            return
        messages = self._decoded(body)
        self._rhythm.note(message for message, _ in messages if isinstance(message, Sample))
        if messages and answer.first > self._samples.index:
            lost = answer.first - self._samples.index
            log.error("samples are lost: the daq no longer had them", samples=lost)
            first = messages[0][0]
            timed = first.model_dump(include={"run", "tick", "timestamp"})
            gap = Gap(version=VERSION, **timed, after_tick=self._tick, cause="recorder away")
            messages.insert(0, (gap, gap.frames()))
        for message, frames in messages:
            self._write(message, frames)
            self._tick = message.tick
        self._samples.accept(answer, self._pause_s)

    def _take_estimates(self, answer: Answer, body: list[Frames], last: bool = False) -> None:
        """An estimate waits for its sample, so that no recording holds one that it cannot repeat."""
        if answer.run != self._run:
            self._held = None
            self._estimates.seek(self._run, self._estimates.index, FETCH_S)
        elif answer.stop <= self._samples.index or self._samples.ended or last:
            for message, frames in self._decoded(body):
                if message.tick <= self._tick:
                    self._write(message, frames)
            self._held = None
            self._estimates.accept(answer, self._pause_s)

    def _decoded(self, body: list[Frames]) -> list[tuple[Timed, Frames]]:
        decoder, messages = self._life.decoder, []
        for topic, payload in body:
            if topic not in KINDS:
                decoder.drop("an unknown topic")
            elif message := decoder.decode(KINDS[topic], payload):
                messages.append((message, (topic, payload)))
        return messages

    def _join(self, run: str) -> None:
        self._close()
        position = find_position(self._folder, run)
        self._run, self._tick, self._held = run, position.tick, None
        self._samples.seek(run, position.samples)
        self._estimates.seek(run, position.estimates)
        self._estimates.stored = position.estimates

    def _write(self, message: Timed, frames: Frames) -> None:
        period = self._config.recorder.period(message.tick)
        if period > self._period:
            self._close()
        if self._file is None:
            self._prune()
            self._file = RecordingFile(self._folder, self._run, self._config, message.timestamp)
            self._period = self._config.recorder.period(max(message.tick, self._tick))
            self._synced_s, self._holds_opening = -math.inf, True
            if not self._failing:
                log.info("recording", file=str(self._file.path), from_s=message.tick * TICK_S)
        self._file.add(frames, message.timestamp)
        if isinstance(message, FilterStart):
            self._synced_s, self._holds_opening = -math.inf, True

    def _sync(self, file: RecordingFile) -> None:
        began_s = self._synced_s = steady_s()
        if not file.unsynced_bytes:
            return
        written_bytes = file.sync()
        self._estimates.stored = self._estimates.index
        if (took_s := steady_s() - began_s) > SLOW_SYNC_S:
            self._complain("the disk is slow; samples wait in the daq", sync_s=round(took_s, 1))
        self._note_written(file)
        if self._holds_opening:
            self._space.note_opening(written_bytes)
        else:
            self._space.note(written_bytes, (self._tick - self._synced_tick) * TICK_S)
        self._synced_tick, self._holds_opening = self._tick, False

    def _note_written(self, file: RecordingFile) -> None:
        if self._failing:
            self._failing, self._complain_at_s = False, -math.inf
            log.info("recording again", file=str(file.path))
            self._life.notifier.send("STATUS=recording")

    def _close(self) -> None:
        if self._file is not None:
            self._file.finish()
            self._note_written(self._file)
            self._file = None

    def _fail(self, error: OSError) -> None:
        """Forget how far it had got. The next answer makes it look at the disk, and fetch the rest again."""
        if self._file is not None:
            self._file.abandon()
        self._file, self._run, self._held = None, "", None
        self._samples.seek(self._samples.run, max(0, self._samples.index - 1))
        self._retry_at_s = steady_s() + RETRY_S
        if not self._failing:
            self._complain_at_s = -math.inf
        self._failing = True
        self._complain("CANNOT RECORD; mend it within ten minutes and nothing is lost", reason=str(error))
        self._life.notifier.send(f"STATUS=cannot record: {error.strerror}")

    def _complain(self, event: str, **facts: object) -> None:
        if (now_s := steady_s()) >= self._complain_at_s:
            self._complain_at_s = now_s + COMPLAIN_EVERY_S
            log.error(event, folder=str(self._folder.absolute()), **facts)

    def _prune(self) -> None:
        if (keep_days := self._config.recorder.keep_days) is None:
            return
        for path in own_files(self._folder):
            with contextlib.suppress(OSError):
                if time.time() - path.stat().st_mtime > keep_days * 86_400:
                    path.unlink()
                    log.info("deleted an old recording", file=str(path), keep_days=keep_days)
