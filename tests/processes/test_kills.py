"""One run in which each process is stopped or killed in turn, and what is promised of it."""

import os
import signal
import time
from itertools import groupby
from types import SimpleNamespace

import numpy as np
import pytest

from daq_service.status import Status
from tests.processes.bench import WarmBench, is_consecutive, own_estimates, plates

pytestmark = pytest.mark.slow


def statuses(messages):
    return [status for status, _ in groupby(message["status"] for message in messages)]


def kill_all_but_the_daq(bench, heard, run):
    bench.running["estimator"].kill()
    run.until_stale_without_estimator = heard.between(heard.items[0], heard.status(Status.STALE))
    bench.running["recorder"].kill()
    bench.start_all(roles=["recorder", "estimator"])
    heard.status(Status.OK)
    bench.running["estimator"].says("resuming from the checkpoint")
    bench.running["publisher"].kill()
    bench.start("publisher")
    heard.status(Status.OK)


def stop_all_but_the_daq(bench, heard, run):
    for role in ("recorder", "estimator"):
        bench.running[role].signal(signal.SIGSTOP)
        heard.after(0.6)
        bench.running[role].signal(signal.SIGCONT)
        heard.status(Status.OK)
    publisher = bench.running["publisher"]
    publisher.signal(signal.SIGSTOP)
    os.waitid(os.P_PID, publisher.pid, os.WSTOPPED)
    run.stopped_s = time.monotonic()
    bench.running["daq"].notices.next(lambda _: time.monotonic() > run.stopped_s + 1.2)
    run.resumed_s = time.monotonic()
    publisher.signal(signal.SIGCONT)
    heard.status(Status.OK)


def kill_the_daq(bench, heard, run):
    first = heard.status(Status.OK)
    # What only the estimator has seen must still reach the recording.
    bench.running["recorder"].signal(signal.SIGSTOP)
    heard.after(0.25)
    bench.running["daq"].kill()
    bench.running["recorder"].signal(signal.SIGCONT)
    run.until_stale_without_daq = heard.between(first, heard.status(Status.STALE))
    run.read_by_the_dead_daq = int(np.fromfile(next(bench.folder.glob("state/*.ring")), np.int64, 1)[0])
    bench.start("daq")
    run.across_the_gap = heard.between(first, heard.status(Status.OK))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    # After a gap in mid-melt the status can stay starting until the melt ends, so these melt within seconds.
    modules, folder = plates(2, latent_heat_J_kg=2e4), tmp_path_factory.mktemp("kills")
    with WarmBench(
        folder, modules=modules, recorder={"rotate_s": 5}, service={"stale_after_s": 0.3}
    ) as bench:
        heard = bench.subscribe()
        run = SimpleNamespace(bench=bench, heard=heard.items)
        bench.start_all()
        heard.status(Status.OK)
        bench.checkpoint(heard)
        for trouble in (kill_all_but_the_daq, stop_all_but_the_daq, kill_the_daq):
            trouble(bench, heard, run)
        bench.stop_all()
    return run


def test_every_sample_that_was_read_is_recorded_once(run):
    """Promises: no lost sample."""
    gap = run.bench.only_gap()
    assert gap["after_tick"] == run.read_by_the_dead_daq - 1
    # The daq may have died with a sample that nobody had fetched yet.
    assert run.until_stale_without_daq[-1]["sample_tick"] <= gap["after_tick"]


def test_a_killed_daq_leaves_a_gap_and_the_run_goes_on(run):
    """Promises: recorded gaps."""
    assert [gap["cause"] for gap in run.bench.recorded("gap")] == ["daq restart"]
    assert len({message["run"] for message in run.across_the_gap}) == 1


def test_controllers_hear_coasting_and_then_stale(run):
    """Promises: every tick."""
    for messages in (run.until_stale_without_estimator, run.until_stale_without_daq):
        assert statuses(messages)[-2:] == [Status.COASTING, Status.STALE]
    assert is_consecutive(run.across_the_gap)


def test_a_tick_without_its_sample_is_never_ok(run):
    """Promises: never late."""
    assert {m["tick"] - m["sample_tick"] for m in run.heard if m["status"] == Status.OK} == {0}


def test_a_stalled_publisher_goes_on_from_the_present(run):
    """Promises: no backlog."""
    assert [
        m["tick"] for m in run.heard if run.stopped_s + 0.05 < m["monotonic_s"] < run.resumed_s - 0.4
    ] == []


def test_the_estimates_are_those_of_an_uninterrupted_filter(run):
    """Promises: exact replay."""
    uninterrupted = run.bench.replayed()
    assert own_estimates(run.bench.recorded("estimate")) == uninterrupted
    assert own_estimates(run.heard).items() <= uninterrupted.items()
