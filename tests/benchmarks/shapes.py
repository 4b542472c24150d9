"""The filter on a flawed plant of each shape: python -m tests.benchmarks.shapes [SEED [COUNT [STORE]...]]

Errors are in SOC. "Honest" is the share of all rows with the truth within 3 soc_std + 0.002.
"""

import sys

import numpy as np

from daq_service.sources.simulated.imperfections import FLAWED
from daq_service.studies.validation.results import rms
from daq_service.studies.validation.scoring import HONEST_FLOOR, HONEST_STDS
from daq_service.studies.validation.stores import INSIDE_ERROR, OUTLET_ERROR, store_trials
from tests.stores import STORES, store_config

LONGEST_S = 3400
WAYS = {"inside": ((), INSIDE_ERROR), "outlet": (("core",), OUTLET_ERROR)}
COLUMNS = "store | sensors | target | largest after two melts | ok then | largest if ok | honest | worst rig"
COLUMNS += " | RMS after two melts | a heat meter's"


def row(trials, target):
    learnt = [np.abs(t.refined[t.after_two_melts]) for t in trials]
    largest = [errors.max() if errors.size else np.nan for errors in learnt]
    honest = [np.abs(t.refined) <= HONEST_STDS * t.std + HONEST_FLOOR for t in trials]
    return (
        f"{target} {'holds' if np.max(largest) <= target else 'MISSED'}",
        " ".join(f"{error:.3f}" for error in largest),
        f"{np.concatenate([t.ok[t.after_two_melts] for t in trials]).mean():.0%}",
        f"{max(np.abs(t.refined[t.ok]).max(initial=0) for t in trials):.3f}",
        f"{np.concatenate(honest).mean():.1%}",
        f"{min(flags.mean() for flags in honest):.1%}",
        f"{rms(np.concatenate(learnt)):.3f}",
        f"{rms(np.concatenate([t.meter[t.after_two_melts] for t in trials])):.3f}",
    )


def main(first="1000", seeds="5", *names):
    print(COLUMNS)
    withheld = [channels for channels, _ in WAYS.values()]
    for name in names or STORES:
        config = store_config(name, inside=True)
        chosen = range(int(first), int(first) + int(seeds))
        rigs = [store_trials(config, FLAWED, seed, withheld, LONGEST_S) for seed in chosen]
        for (way, (_, target)), trials in zip(WAYS.items(), zip(*rigs, strict=True), strict=True):
            print(name, way, *row(trials, target), sep=" | ", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
