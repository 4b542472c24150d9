"""The smoother beside the live estimate and a heat meter.

python -m tests.benchmarks.hindsight rigs FIRST_SEED COUNT [MODULES]
python -m tests.benchmarks.hindsight stores FOLDER
"""

import sys
import time
from pathlib import Path

import numpy as np

from daq_service.config import load_config
from daq_service.config.reading import revised
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from daq_service.sources.simulated.imperfections import FLAWED
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.status import Status
from daq_service.studies.heat_meter import HeatMeter
from daq_service.studies.validation.results import rms
from daq_service.studies.validation.scoring import HONEST_FLOOR, HONEST_STDS
from daq_service.studies.validation.trials import SCHEDULES
from tests.benchmarks.buildings import configured
from tests.benchmarks.measured import ICE_RUNS, ICE_TANK, _guessed, ice_run
from tests.benchmarks.scores import read_log
from tests.rigs import one_module, smoothed

RUN_S = 600
HEADER = f"{'':34} RMS: meter   live smooth; largest: live smooth  if ok     ok  honest  time"


def score(name, config, run, truth, withheld=()):
    """`truth` has a column for each module. The time is over that of the live estimate."""
    began_s = time.process_time()
    live = Tracker(config, withheld).step(run).modules
    live_s = time.process_time() - began_s
    found = smoothed(config, run, withheld).modules
    ratio = (time.process_time() - began_s) / live_s - 1
    meter, before, error = (
        abs(soc - truth.clip(0, 1))
        for soc in (HeatMeter(config, truth[0]).step(run).modules, live["soc"], found["soc"])
    )
    ok, honest = found["status"] == Status.OK, error <= HONEST_STDS * found["soc_std"] + HONEST_FLOOR
    print(
        f"{name:34} {rms(meter):10.3f} {rms(before):6.4f} {rms(error):6.4f} {before.max():14.3f} "
        f"{error.max():6.3f} {error[ok].max(initial=0):6.3f} {ok.mean():6.0%} {honest.mean():7.1%} "
        f"{ratio:5.1f}",
        flush=True,
    )


def rigs(first, count, modules=4):
    for seed in range(first, first + count):
        config, schedule = one_module(seed=seed, count=modules), SCHEDULES[seed % len(SCHEDULES)]
        rig = SimulatedRig(config, FLAWED, schedule=schedule)
        # The truth holds every volume's temperature, so it is taken a little at a time.
        parts = [
            (samples, truth.soc.copy()) for samples, truth, _ in (rig.run(800, 8) for _ in range(RUN_S // 10))
        ]
        blocks, socs = zip(*parts, strict=True)
        score(f"seed {seed}, {schedule}", config, Samples.join(blocks), np.concatenate(socs))


def stores(folder):
    def told(config, truth):
        return revised(config, "", filter={"start_soc": float(truth[0].clip(0, 1))})

    config = load_config(folder / "spf-ice" / "coils.toml")
    run, truth = read_log(folder / "spf-ice" / "coils.csv", config)
    score("SPF", told(config, truth), run, truth[:, None])
    for name, first in ICE_RUNS.items():
        run, truth = ice_run(folder, name, first)
        score(f"NIST, {name}", told(_guessed(load_config(ICE_TANK)), truth), run, truth[:, None])
    for log in ("ice-bank", "ice-bank-reversing"):
        config = configured(folder / "buildings", log)
        run, truth = read_log(folder / "buildings" / f"{log}.csv", config)
        score(f"{log}, no gauge", config, run, truth[:, None], ["level"])
        score(f"{log}, gauge", config, run, truth[:, None])


if __name__ == "__main__":
    print(HEADER)
    rigs(*map(int, sys.argv[2:])) if sys.argv[1] == "rigs" else stores(Path(sys.argv[2]))
