"""Stores that change, and logs that break: python -m tests.benchmarks.changes FOLDER [LOG ...]

FOLDER holds the logs, each with a column `true_soc`, and their configurations.
The figures are those of `Score`.
"""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from daq_service.config import load_config
from daq_service.config.reading import revised
from tests.benchmarks.scores import HEADER, read_log, scorer, third_cycle_s


class Case(NamedTuple):
    """From the times and the true SOC, `recovered_s` gives the time by which all should be well again."""

    config: str
    recovered_s: Callable | None = None
    start_soc: float | None = None


def after_the_gap_s(time_s, _):
    return time_s[np.diff(time_s).argmax() + 1]


def first_full_s(time_s, soc):
    return time_s[soc.argmax()]


CASES = {
    "tank_loses20": Case("tank", partial(third_cycle_s, change_s=248_400)),
    "tank_gentle": Case("tank_half"),
    "plate_flow50": Case("plate"),
    "plate_inlet_mended": Case("plate", partial(third_cycle_s, change_s=545)),
    "tank_shallow_healthy": Case("tank"),
    "gap3h_at_rest": Case("big_tank", after_the_gap_s),
    "passes_full": Case("big_tank", first_full_s),
    "discharge_after_charge": Case("big_tank", start_soc=0.9924),
    "daily5d": Case("big_tank"),
}


def main(folder, logs):
    print(HEADER)
    for log in logs:
        case = CASES[log]
        config = revised(
            load_config(folder / f"{case.config}.toml"), log, filter={"start_soc": case.start_soc}
        )
        run, truth = read_log(folder / f"{log}.csv", config)
        score = scorer(config, run, truth)
        print(score().row(log), flush=True)
        if case.recovered_s:
            from_s = case.recovered_s(run.time_s, truth)
            print(score(from_s).row(f"  from {from_s:,.0f} s"))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or CASES)
