"""Three stores in service, beside a heat meter: python -m tests.benchmarks.buildings FOLDER [LOG ...]

FOLDER holds the logs, each with a column `true_soc`, and ice-bank.toml.
"""

import sys
import time
import tomllib
from pathlib import Path

import numpy as np

from daq_service.config import Config
from daq_service.estimation.tracker import Tracker
from daq_service.status import Health, Status
from daq_service.studies.heat_meter import HeatMeter
from daq_service.studies.validation.results import rms
from tests.benchmarks.scores import read_log
from tests.ported import battery
from tests.timed import of_whole_rows, on_change, staggered

LOGS = ("ice-bank", "ice-bank-reversing", "heat-battery")


def configured(folder, log):
    if log == "heat-battery":
        return battery()
    (tank,) = tomllib.loads((folder / "ice-bank.toml").read_text())["modules"]
    return Config(modules=[tank | {"ambient": "room", "level": "level", "reversible": True}])


def score(name, config, run, truth, withheld=()):
    tracker, began = Tracker(config, withheld), time.process_time()
    found = tracker.step(run)
    spent_s, blamed = time.process_time() - began, (found.health > Health.WITHHELD).any(axis=1).mean()
    soc, std, status = (of_whole_rows(a, truth) for a in (found.soc, found.overall["soc_std"], found.status))
    error, ok = abs(soc - truth), status == Status.OK
    honest = np.mean(error <= 3 * std + 0.002)
    print(
        f"  {name:22} RMS {rms(error):.3f}; honest {honest:.0%}; ok {ok.mean():.0%},"
        f" and then at most {error[ok].max(initial=0):.3f} off; a fault in {blamed:.0%}; {spent_s:.1f} s",
        flush=True,
    )
    return soc


def main(folder, logs):
    for log in logs:
        config = configured(folder, log)
        run, truth = read_log(folder / f"{log}.csv", config)
        print(f"{log}: a heat meter has RMS {rms(HeatMeter(config, truth[0]).step(run).soc - truth):.3f}")
        whole = score("every sensor", config, run, truth)
        for form in (staggered, on_change):
            soc = score(form.__name__, *form(config, run), truth)
            print(f"  {'':22} at most {abs(soc - whole).max():.4f} from whole rows")
        inner = config.channels_of("share") + config.modules[0].plate
        score("the fluid's ends alone", config, run, truth, inner)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or LOGS)
