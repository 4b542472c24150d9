"""The daq: reads the source, numbers its samples and keeps them for whoever asks."""

import contextlib
import math
import time
from collections.abc import Sequence
from pathlib import Path

import structlog

from daq_service.config import Config
from daq_service.config.service import systemd_folder
from daq_service.processes.daq.acquisition import Acquisition
from daq_service.processes.daq.history import SampleHistory
from daq_service.processes.daq.run import Run
from daq_service.processes.runtime.compile_log import log_compiling
from daq_service.processes.runtime.lifecycle import DRAIN_S, Lifecycle
from daq_service.sources.protocol import Source
from daq_service.steady import steady_s
from daq_service.wire.feed import Feed, FollowerName, Pace
from daq_service.wire.sockets import inner_address, instance_name
from estimator_core.parameters import TICK_S

FOLLOWERS: tuple[FollowerName, ...] = ("estimator", "recorder")
GRACE_S = 0.1
# Nothing real is controlled from a sped-up run. A slow, busy machine needs over a second for MAX_LEAD_TICKS.
FAST_GRACE_S = 4.0
# How long a sped-up rig waits for its controller. It adds to the grace, so that no sample counts as late.
MAX_PAUSE_S = 4.0
MAX_LEAD_TICKS = 400
SILENCE_S = 10.0

log = structlog.get_logger()


def make_source(config: Config, replay: Sequence[Path], speed: float = 1.0) -> Source:
    if config.simulated.command_address and (replay or config.source.kind == "ni"):
        log.warning("simulated.command_address is not opened: only the simulated rig takes commands")
    if replay:
        from daq_service.sources.recorded import RecordedSource

        return RecordedSource(replay, config)
    if config.source.kind == "ni":
        from daq_service.sources.ni import NiSource

        return NiSource(config)
    from daq_service.sources.simulated import SimulatedSource
    from daq_service.sources.simulated.commanded import CommandedSource

    log_compiling()
    if address := config.simulated.command_address:
        return CommandedSource(config, address, MAX_PAUSE_S if speed > 1 else 0.0)
    return SimulatedSource(config)


def serve(
    life: Lifecycle, config: Config, source: Source, speed: float = 1.0, recorded: bool = False
) -> None:
    """Work until the source ends or a stop is asked for.

    A `recorded` source is no rig: a restart begins a new run, and nothing that is learnt of it is kept.
    """
    feed = _feed(life, config, "" if recorded or _is_made_up(config) else config.rig_name)
    commanded = not recorded and config.source.kind == "simulated" and bool(config.simulated.command_address)
    # Commands are not kept, so a rig that obeyed them cannot be wound forward to where it was.
    resumable = not (recorded or commanded or life.supervised)
    history = _history(config, _pace(config, source, speed, commanded, recorded), resumable)
    acquisition = Acquisition(source, history, sample_ticks=config.ni.sample_ticks if source.has_clock else 1)
    waits_for_followers = life.supervised and speed > 1
    reports = _Reports(life, feed)
    with contextlib.closing(source):
        acquisition.open()
        life.ready(source=type(source).__name__, run=history.run)
        while not (life.stopping or acquisition.ended):
            held = not (life.may_start or source.has_clock) or (waits_for_followers and _leads(history, feed))
            again_s = math.inf if held else acquisition.advance()
            feed.serve(history)
            if again_s > reports.beat(acquisition.fault):
                life.wait([feed.socket], again_s)
                if source.has_clock:
                    # Now, or the question would be decoded after the next read, while its sample waits.
                    feed.serve(history)
    if acquisition.ended:
        log.info("the source has ended", samples=history.head)
    _hand_over(life, feed, history)


def serve_pushed(life: Lifecycle, config: Config) -> None:
    """Take what the sender sends, until a stop is asked for."""
    from daq_service.processes.daq.intake import Intake

    feed = _feed(life, config, config.rig_name)
    pace = Pace(tick_s=TICK_S, grace_s=GRACE_S, late_ticks=round(config.pushed.late_s / TICK_S))
    history = _history(config, pace, resumable=not life.supervised)
    reports = _Reports(life, feed)
    with contextlib.closing(Intake(life, config, history, feed)) as intake:
        life.ready(source="pushed", at=config.pushed.place, run=history.run)
        while not life.stopping:
            again_s = intake.advance()
            feed.serve(history)
            reports.beat(intake.fault)
            life.keep_pace(intake.slow_period_s)
            life.wait([feed.socket, *intake.receivers], again_s)
    _hand_over(life, feed, history)


def serve_bus(life: Lifecycle, config: Config) -> None:
    """Take what comes over MQTT or Modbus, until a stop is asked for."""
    from daq_service.processes.daq.gathering import Gathering, pace_of
    from daq_service.sources.buses import open_bus

    feed = _feed(life, config, config.rig_name)
    history = _history(config, pace_of(config, GRACE_S), resumable=not life.supervised)
    gathering = Gathering(config, Run(history, steady_s, time.time))
    reports = _Reports(life, feed)
    with contextlib.closing(open_bus(config)) as bus:
        life.ready(source=config.source.kind, run=history.run)
        while not life.stopping:
            now_s = reports.beat(bus.fault)
            again_s = gathering.take(bus.read(now_s), bus.standing(now_s), now_s)
            feed.serve(history)
            life.wait([feed.socket, bus.bell], again_s)
    _hand_over(life, feed, history)


def _feed(life: Lifecycle, config: Config, rig: str) -> Feed:
    return Feed(life.context, inner_address(config.service.address, "samples"), life.decoder, rig)


def _pace(config: Config, source: Source, speed: float, commanded: bool, recorded: bool) -> Pace:
    batch_s = (config.ni.samples_per_read - 1) * TICK_S if source.has_clock else 0.0
    fast_s = FAST_GRACE_S + (MAX_PAUSE_S if commanded else 0.0)
    return Pace(tick_s=TICK_S / speed, grace_s=fast_s if speed > 1 else GRACE_S + batch_s, replay=recorded)


def _history(config: Config, pace: Pace, resumable: bool) -> SampleHistory:
    if not resumable:
        return SampleHistory(config.quantities, pace)
    # systemd's runtime folder is in memory, where no disk can hold up a write.
    folder = Path(systemd_folder("RUNTIME_DIRECTORY") or config.service.state_path)
    path = folder / f"samples-{instance_name(config.service.address)}.ring"
    origin = config.model_dump_json(include={"source", "simulated"})
    origin += "made up" if _is_made_up(config) else config.rig_name
    if config.bus:
        # A run's filters keep the greatest ages that it began with.
        origin += repr([config.instrument(name) for name in config.channels])
    return SampleHistory(config.quantities, pace, path, origin)


def _is_made_up(config: Config) -> bool:
    """Neither a run on NI's simulated devices nor what is learnt in it may go on as the real rig's."""
    return config.source.kind == "ni" and config.ni.allow_simulated


def _leads(history: SampleHistory, feed: Feed) -> bool:
    """True while a follower is far behind. Only a sped-up `run` waits for that."""
    slowest = min(feed.followers[name].index if name in feed.followers else 0 for name in FOLLOWERS)
    if slowest >= history.head:
        return False
    return history.tick_of(history.head - 1) - history.tick_of(slowest) > MAX_LEAD_TICKS


class _Reports:
    """Tells of the source's fault, and of a silent follower: one that hangs on its disk cannot say so."""

    def __init__(self, life: Lifecycle, feed: Feed) -> None:
        self._life, self._feed = life, feed
        self._fault = ""
        self._silent: set[FollowerName] = set()

    def beat(self, fault: str) -> float:
        """As `Lifecycle.beat`."""
        now_s = self._life.beat()
        silent = {name for name, its in self._feed.followers.items() if now_s - its.heard_s > SILENCE_S}
        for name in silent - self._silent:
            log.error(f"the {name} has stopped taking samples; they are kept for ten minutes, then lost")
        for name in self._silent - silent:
            log.info(f"the {name} is taking samples again")
        if fault != self._fault:
            self._life.notifier.send("STATUS=" + (" ".join(fault.split()) or "acquiring"))
        self._fault, self._silent = fault, silent
        return now_s


def _hand_over(life: Lifecycle, feed: Feed, history: SampleHistory) -> None:
    """Stay until the followers have every sample: at a stop, only for those that are there."""
    while not life.stopped_for(2 * DRAIN_S):
        now_s = life.beat()
        feed.serve(history, ended=True)
        if feed.all_know_end(feed.heard_since(now_s - DRAIN_S) if life.stopping else FOLLOWERS):
            return
        life.wait([feed.socket])
