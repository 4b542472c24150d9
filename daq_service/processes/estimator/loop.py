"""The estimator: follows the daq, steps the filters, and feeds the publisher and the recorder."""

import contextlib
import math
import sys
import time
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

import structlog
import zmq

from daq_service.config import Config
from daq_service.config.service import systemd_folder
from daq_service.estimation.tracker import Tracker
from daq_service.processes.estimator.background import Background
from daq_service.processes.estimator.checkpoint import Checkpoint, CheckpointFile
from daq_service.processes.estimator.learnt_file import LearntFile
from daq_service.processes.estimator.live_filter import LiveFilter
from daq_service.processes.estimator.soc_keeper import SocKeeper
from daq_service.processes.runtime.compile_log import log_compiling
from daq_service.processes.runtime.lifecycle import DRAIN_S, MAX_WAIT_S, Lifecycle
from daq_service.processes.runtime.rhythm import Rhythm
from daq_service.processes.runtime.timing import END_TOPIC
from daq_service.steady import steady_s
from daq_service.wire import sockets
from daq_service.wire.feed import ASK_AGAIN_S, Answer, Feed, Follower, Pace
from daq_service.wire.messages import Frames, Sample
from estimator_core.learnt import Learnt

# Checkpoints wear a disk, so large ones are further apart. But a restart must catch up from the last.
CHECKPOINT_BYTES_PER_DAY = 2.8e9
CHECKPOINT_EVERY_S, LARGE_CHECKPOINT_EVERY_S = 5.0, 25.0
# How long one waits for the recording to reach it. The least gives a recorder time to be heard.
MIN_CHECKPOINT_WAIT_S, MAX_CHECKPOINT_WAIT_S = 1.0, 60.0
KEEP_EVERY_S = 60.0
# With a slow source, the checkpoint and the learning are written after so many periods, or else hourly.
SLOW_WRITE_PERIODS, SLOW_WRITE_S = 360, 3600.0
# Likewise the SOC; and how long a checkpoint may then wait for the recording.
SLOW_SOC_PERIODS, SLOW_SOC_S = 30, 300.0
STAND_BACK_S = 0.001
# Each kernel and socket call lets a thread that packs a checkpoint take over, by default for 5 ms.
SWITCH_THREADS_S = 0.0001

log = structlog.get_logger()


def serve(life: Lifecycle, config: Config, start_is_new: bool = False) -> None:
    log_compiling()
    sys.setswitchinterval(SWITCH_THREADS_S)
    _Estimator(life, config, start_is_new).work()


class _Estimator:
    def __init__(self, life: Lifecycle, config: Config, start_is_new: bool) -> None:
        self._life = life
        self._config = config
        address = config.service.address
        self._outlet = life.context.socket(zmq.XPUB)
        self._outlet.linger = 500
        sockets.bind(self._outlet, sockets.inner_address(address, "live"))
        self._feed = Feed(life.context, sockets.inner_address(address, "estimates"), life.decoder)
        self._samples = Follower(
            life.context, sockets.inner_address(address, "samples"), "estimator", life.decoder
        )
        self._tracker = Tracker(config)
        # A start is given as a word, and only once. Adopting takes it out of the tracker.
        self._has_start = config.filter.start_soc is not None
        for prior in self._tracker.learnt if self._has_start else ():
            self._tracker.adopt(prior)
        self._blank = self._tracker.snapshot()
        self._live: LiveFilter | None = None
        self._disk = Background()
        # `forget` and `set-soc` need somewhere to leave a request. A failure is reported by the first write.
        with contextlib.suppress(OSError):
            config.service.state_path.mkdir(parents=True, exist_ok=True)
        self._soc = SocKeeper(config, self._disk, start_is_new)
        name = f"estimator-{sockets.instance_name(address)}.checkpoint"
        # A reboot ends the run, so its checkpoint may be in memory, as systemd's runtime folder is.
        memory = systemd_folder("RUNTIME_DIRECTORY")
        self._checkpoint_path = Path(memory or config.service.state_path) / name
        # `run` ends with any of its processes, so nothing would ever read its checkpoint.
        self._checkpoints = (
            None if life.supervised else CheckpointFile(self._checkpoint_path, self._disk, not memory)
        )
        self._restored_at: tuple[str, int] | None = None
        self._unsaved: Checkpoint | None = None
        self._snapshot_s = -math.inf
        self._first_catch_up = False
        self._learnt_file: LearntFile | None = None
        self._carried: list[Learnt] | None = None
        self._rhythm = Rhythm(config)
        self._soc_kept_s = self._learnt_kept_s = math.inf
        self._soc_kept_after: Sample | None = None

    def work(self) -> None:
        life = self._life
        self._resume()
        if life.supervised:
            # The publisher's subscription, which is to every topic: whatever is sent before it is lost.
            while self._outlet.recv() != b"\x01":
                pass
        life.ready(preset=self._config.filter.preset, modules=len(self._config.modules))
        caught_up = True
        while not life.should_end(self._samples.ended):
            received = self._samples.receive()
            self._soc.pass_on(self._live)
            if received:
                self._take(*received)
                caught_up = self._samples.index >= received[0].head
                if caught_up and self._first_catch_up:
                    # Checkpoint now, so that an estimator that keeps dying does not fall ever further behind.
                    self._first_catch_up, self._unsaved, self._snapshot_s = False, None, -math.inf
            now_s = life.beat()
            life.keep_pace(self._rhythm.period_s)
            self._samples.ask_again_s = self._rhythm.ask_again_s
            self._samples.ask(now_s)
            until_s = self._samples.next_ask_s
            if self._live is None:
                self._soc.look(now_s)
            else:
                speaks = caught_up and not (life.supervised and self._samples.ended)
                if speaks:
                    self._publish(self._live.idle(now_s))
                    until_s = min(until_s, self._live.next_forecast_s)
                if self._samples.ended:
                    self._publish(self._live.finish())
                if self._live.history.ready:
                    self._feed.serve(self._live.history)
                else:
                    until_s = min(until_s, now_s + MAX_WAIT_S)
                if not speaks or self._live.has_slack(steady_s()):
                    self._publish(self._live.announcement(now_s) if speaks else ())
                    self._soc.look(now_s)
                    self._tend_learnt(self._live, now_s)
                    self._checkpoint(self._live, now_s)
            life.wait([self._samples.socket, *([self._feed.socket] if self._live else [])], until_s)
        self._hand_over()

    def _resume(self) -> None:
        if self._checkpoints is None or (checkpoint := self._checkpoints.load()) is None:
            return
        try:
            if checkpoint.fingerprint != self._tracker.fingerprint:
                raise ValueError("it was made with another configuration")
            self._tracker.restore(checkpoint.state)
        except ValueError as error:
            self._checkpoints.set_aside(str(error))
        else:
            self._restored_at = checkpoint.run, checkpoint.next_index
            self._samples.seek(*self._restored_at)

    def _take(self, answer: Answer, body: list[Frames]) -> None:
        samples = self._life.decoder.decode_all(Sample, body)
        follows = (answer.run, answer.first) == (self._samples.run, self._samples.index)
        self._samples.accept(answer)
        self._soc.daq_head = answer.head
        if self._live is not None and not follows:
            log.warning(
                "the filters start afresh: the run is new, or the daq no longer has their next sample"
            )
            # The disk may lag, or fail.
            self._carried, self._live = self._keep(steady_s()), None
        tick = self._live.last_tick if self._live else 0
        for index, sample in enumerate(samples, answer.first):
            if sample.index != index or sample.tick < tick:
                samples = []
                break
            tick = sample.tick
        if len(samples) != answer.stop - answer.first:
            self._life.decoder.drop("samples came damaged or out of order")
            self._samples.seek(answer.run, answer.first, ASK_AGAIN_S)
            return
        if self._live is None:
            self._turn_to(answer.rig)
            if self._restored_at != (answer.run, answer.first):
                samples = self._uncounted(answer, samples)
                if not samples and not self._life.supervised:
                    return
            self._live = self._begin(answer, samples[0] if samples else None)
        messages = self._live.take(samples, steady_s())
        if len(samples) == 1 and not answer.pace.sped_up:
            self._publish(islice(messages, 1))
            # The bookkeeping that follows would compete with the publisher for a processor.
            time.sleep(STAND_BACK_S)
        self._publish(messages)
        if self._live.told:
            self._soc.keep(self._live)

    def _turn_to(self, rig: str) -> None:
        if rig != (self._learnt_file.rig if self._learnt_file else None):
            self._disk.wait(DRAIN_S)
            self._learnt_file = (
                LearntFile(self._config, rig, self._checkpoint_path, self._disk) if rig else None
            )
            self._carried = None
        self._soc.turn_to(rig)

    def _uncounted(self, answer: Answer, samples: list[Sample]) -> list[Sample]:
        """The daq may still have samples from before the kept SOC, whose heat must not count twice."""
        kept = self._soc.file
        if self._tracker.learnt and (index := kept.next_index(answer.run)):
            if answer.stop < index <= answer.head:
                self._samples.seek(answer.run, index)
            return [sample for sample in samples if not kept.has_counted(sample)]
        return samples

    def _begin(self, answer: Answer, first: Sample | None) -> LiveFilter:
        tracker, file, carried = self._tracker, self._learnt_file, self._carried
        goes_on = self._restored_at == (answer.run, answer.first)
        index = first.index if first else answer.first
        self._first_catch_up, self._unsaved, self._snapshot_s = True, None, steady_s()
        self._soc_kept_s = self._learnt_kept_s = steady_s()
        self._rhythm = Rhythm(
            self._config, is_file=not answer.rig, races=answer.pace.replay and answer.pace.sped_up
        )
        forgotten = file is not None and file.was_forgotten()
        # Read even where the checkpoint serves, so that a file that must be set aside is not written over.
        groups = file.load() if file and not forgotten and carried is None else []
        self._soc.note_starts(groups)
        adopted, resumed = self._has_start, None
        if goes_on:
            log.info("resuming from the checkpoint", samples_behind=answer.head - answer.first)
        else:
            if self._restored_at and self._checkpoints and not forgotten:
                self._checkpoints.set_aside(
                    "it is old: of another run, or from before the daq's oldest sample"
                )
            tracker.restore(self._blank)
            if file and not forgotten:
                adopted |= file.hand_to(tracker, groups) if carried is None else self._carry_on(carried)
            resumed = self._soc.resumed(first, answer) if first else None
        self._restored_at = None
        # The recording needs to hear of these filters where it goes on, and where they come up to date.
        recorded = self._feed.asked_index("recorder")
        marks, decoder = {recorded, answer.head}, self._life.decoder
        live = LiveFilter(
            self._config,
            tracker,
            answer.run,
            index,
            answer.pace,
            marks,
            decoder,
            adopted,
            resumed,
            self._rhythm,
        )
        self._soc.instruct(live, answer, None if goes_on else first, recorded)
        # The daq may still have samples from before the request, and would teach the filters the same again.
        behind = goes_on or (file and first and first.timestamp < file.forgotten_at)
        if forgotten and behind and tracker.learnt:
            live.forget(self._blank, answer.head - 1)
        log.info("following the daq", run=answer.run, from_sample=index)
        return live

    def _carry_on(self, learnt: list[Learnt]) -> bool:
        for group in learnt:
            try:
                self._tracker.adopt(group)
            except ValueError as error:
                log.warning("what was learnt is dropped", reason=str(error))
        return bool(learnt)

    def _tend_learnt(self, live: LiveFilter, now_s: float) -> None:
        if (file := self._learnt_file) is None:
            return
        if file.look_for_forget(now_s) and live.tracker.learnt:
            live.forget(self._blank)
            self._unsaved, self._snapshot_s = None, -math.inf
        if file.busy:
            return
        learnt_every_s = self._rhythm.every_s(SLOW_WRITE_PERIODS, KEEP_EVERY_S, SLOW_WRITE_S)
        soc_every_s = self._rhythm.every_s(SLOW_SOC_PERIODS, KEEP_EVERY_S, SLOW_SOC_S)
        if now_s - self._learnt_kept_s >= learnt_every_s:
            self._keep(now_s)
        elif now_s - self._soc_kept_s >= soc_every_s and live.last is not self._soc_kept_after:
            self._keep_soc(live, now_s)

    def _keep_soc(self, live: LiveFilter, now_s: float) -> None:
        self._soc_kept_s, self._soc_kept_after = now_s, live.last
        live.review_changes()
        self._soc.keep(live)

    def _keep(self, now_s: float) -> list[Learnt]:
        """Save the SOC and what has been learnt, and return the latter."""
        self._learnt_kept_s = now_s
        if self._live is not None:
            self._keep_soc(self._live, now_s)
        if self._learnt_file is None or self._live is None or self._live.forgetting:
            return []
        self._learnt_file.save(learnt := self._live.tracker.learnt)
        return learnt

    def _publish(self, messages: Iterable[Frames]) -> None:
        assert self._live is not None
        for frames in messages:
            sockets.send(self._outlet, (*frames, self._live.timing))

    def _checkpoint(self, live: LiveFilter, now_s: float) -> None:
        history, tracker, age_s = live.history, live.tracker, now_s - self._snapshot_s
        if self._checkpoints is None or tracker.tick is None or live.forgetting:
            return
        if self._unsaved is not None:
            # Never ahead of the recording, so that a restart redoes the estimates that are not yet on disk.
            recorder = self._feed.followers.get("recorder")
            ahead = recorder is not None and recorder.stored < self._unsaved.next_index
            longest_s = self._rhythm.every_s(SLOW_SOC_PERIODS, MAX_CHECKPOINT_WAIT_S, SLOW_SOC_S)
            if age_s >= (longest_s if ahead else MIN_CHECKPOINT_WAIT_S):
                self._checkpoints.save(self._unsaved)
                self._unsaved = None
        elif age_s >= self._checkpoint_every_s(self._checkpoints.disk_bytes, history.pace):
            self._snapshot_s = now_s
            self._unsaved = Checkpoint(history.run, history.head, tracker.fingerprint, tracker.snapshot())

    def _checkpoint_every_s(self, disk_bytes: int, pace: Pace) -> float:
        sparing_s = min(86_400 * disk_bytes / CHECKPOINT_BYTES_PER_DAY, LARGE_CHECKPOINT_EVERY_S)
        least_s = CHECKPOINT_EVERY_S if pace.sped_up else max(CHECKPOINT_EVERY_S, sparing_s)
        return self._rhythm.every_s(SLOW_WRITE_PERIODS, least_s, SLOW_WRITE_S)

    def _hand_over(self) -> None:
        life, feed = self._life, self._feed
        sockets.send(self._outlet, (END_TOPIC, b"", b""))
        self._keep(steady_s())
        deadline_s = steady_s() + DRAIN_S
        while self._live is not None and (now_s := life.beat()) < deadline_s:
            feed.serve(self._live.history, ended=True)
            if feed.all_know_end(["recorder"] if life.drains else feed.heard_since(now_s - DRAIN_S)):
                break
            life.wait([feed.socket])
        self._disk.wait(DRAIN_S)
