"""Three stores in service, beside a heat meter: python -m tests.benchmarks.buildings FOLDER [LOG ...]

FOLDER holds the logs, each with a column `true_soc`, and ice-bank.toml.
"""

import sys
import time
import tomllib
from pathlib import Path

import numpy as np

from daq_service.config import Config
from daq_service.estimation.scales import scales_of
from daq_service.estimation.tracker import Tracker
from daq_service.files.reader import read_run
from daq_service.samples import Samples
from daq_service.status import Health, Status
from daq_service.studies.validation.results import rms
from tests.ported import battery
from tests.timed import of_whole_rows, on_change, staggered

LOGS = ("ice-bank", "ice-bank-reversing", "heat-battery")


def configured(folder, log):
    if log == "heat-battery":
        return battery()
    (tank,) = tomllib.loads((folder / "ice-bank.toml").read_text())["modules"]
    return Config(modules=[tank | {"ambient": "room", "level": "level", "reversible": True}])


def heat_meter(config, run, start):
    """The measured heat less the configured loss, over the configured capacity, and held from 0 to 1."""
    (module,), read = config.modules, dict(zip(config.channels, run.values.T, strict=True))
    fluids_J_kgK = [module.water_specific_heat_J_kgK, *(c.specific_heat_J_kgK for c in module.circuits)]
    heat_W = read.get(module.heater, 0.0) + module.ambient_W_K * (
        read[module.ambient] - module.melting_point_K
    )
    for j, (ends, fluid_J_kgK) in enumerate(zip(module.ends, fluids_J_kgK, strict=True)):
        heat_W += read[config.routes[0, j].meter] * fluid_J_kgK * (read[ends.inlet] - read[ends.outlet])
    socs, per_J = [start], (1 if module.is_hot else -1) / scales_of(config)[0].capacity_J
    for step in per_J * heat_W[:-1] * np.diff(run.time_s):
        socs.append(min(max(socs[-1] + step, 0.0), 1.0))
    return np.array(socs)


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
        config, path = configured(folder, log), folder / f"{log}.csv"
        run = Samples.join(list(read_run([path], config)))
        truth = np.genfromtxt(path, delimiter=",", names=True)["true_soc"]
        print(f"{log}: a heat meter has RMS {rms(heat_meter(config, run, truth[0]) - truth):.3f}")
        whole = score("every sensor", config, run, truth)
        for form in (staggered, on_change):
            soc = score(form.__name__, *form(config, run), truth)
            print(f"  {'':22} at most {abs(soc - whole).max():.4f} from whole rows")
        inner = config.channels_of("share") + config.modules[0].plate
        score("the fluid's ends alone", config, run, truth, inner)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or LOGS)
