"""The whole service on the stand-in driver."""

import time

import numpy as np
import pytest

from daq_service.client import Client, Status
from daq_service.config.reading import revised
from daq_service.config.writing import write_config
from daq_service.files.recording import read_samples
from daq_service.samples import Samples
from tests.processes.bench import WarmBench
from tests.sources.ni.rig import ON_THE_STAND_IN, expected, small_rig

pytestmark = pytest.mark.slow


def until_status(client, *statuses):
    deadline_s = time.monotonic() + 240
    while not (client.poll(1) and client.estimate.status in statuses):
        assert time.monotonic() < deadline_s


def test_a_lost_slow_device_is_a_gap_in_the_recording_and_comes_back_by_itself(tmp_path, driver_env, knobs):
    with WarmBench(tmp_path) as bench, Client(bench.address) as client:
        config = revised(
            small_rig(rate_hz=40), "test", service={"address": bench.address}, filter={"preset": "paper"}
        )
        bench.config_path.unlink()
        write_config(config, bench.config_path, "The rig")
        knobs.set(pace_hz=40, max_rate=68)
        command = ("-c", ON_THE_STAND_IN, "daq", "--config", bench.config_path)
        daq = bench.running["daq"] = bench.launch(*command, variables=driver_env)
        bench.start_all(roles=("publisher", "recorder", "estimator"))
        until_status(client, Status.STARTING, Status.OK, Status.DEGRADED)
        knobs.set(unplugged=1)
        until_status(client, Status.STALE)
        knobs.set(unplugged=0)
        until_status(client, Status.STARTING, Status.OK, Status.DEGRADED)
        bench.stop_all()
    assert "removed or reset" in daq.log
    samples = Samples.join(list(read_samples([tmp_path / "recordings"])[1]))
    (before,) = np.flatnonzero(np.diff(samples.tick) != 2) + 1
    counts = [*range(before), *range(len(samples) - before)]
    np.testing.assert_allclose(samples.values, expected(config, counts))
