"""How often the range of a time to empty or full holds the simulated plant's true time.

python -m tests.benchmarks.time_ranges [FIRST_SEED] [SEEDS]
"""

import sys

import numpy as np

from daq_service.config import Config
from daq_service.config.reading import revised
from daq_service.config.starters import starter
from daq_service.estimation.time_ranges import time_range_s
from daq_service.estimation.tracker import Tracker
from daq_service.sources.simulated.rig import SimulatedRig, Stretch
from daq_service.sources.simulated.sampling import usual_period_ticks
from estimator_core.forecast.times import DONE_SHARE
from tests.ported import battery

SWINGS, MAX_BLOCKS = 4, 30
STORES = {
    "plate": (Config, "flawed"),
    "tubes": (lambda: starter("tubes")[0], "installed"),
    "spheres": (lambda: starter("spheres")[0], "installed"),
    "battery": (battery, "installed"),
}


def swings(config, seed):
    """Melts and freezes in turn, each with an inlet and a flow of its own. Yields each with its estimates."""
    module, rng = config.modules[0], np.random.default_rng(seed)
    rig = SimulatedRig(config, initial_K=module.melting_point_K - 8)
    tracker, every, hold = Tracker(config), usual_period_ticks(config), 4 * round(rig.scale.time)
    for swing in range(SWINGS):
        melts, parts = swing % 2 == 0, []
        inlet_K = module.melting_point_K + rng.uniform(6, 12) * (1 if melts else -1)
        flow_kg_s = rng.uniform(0.5, 1.2) * module.reference_flow_kg_s
        for _ in range(MAX_BLOCKS):
            parts.append(rig.drive(np.full(200, inlet_K), np.full(200, flow_kg_s), every, hold))
            molten = parts[-1].truth.melt_fraction[-1]
            if molten.min() > 0.97 if melts else molten.max() < max(1.03 - module.soc_full_share, 0.03):
                break
        stretch = Stretch.join(parts)
        yield melts, stretch, tracker.step(stretch.samples)


def scores(config, seed):
    """For each module in each swing: the share of its ranges that held the true time, and their width."""
    for melts, stretch, estimates in swings(config, seed):
        for k, module in enumerate(config.modules):
            (full, empty), empties, own = module.liquid_when, melts != module.is_hot, estimates.modules[:, k]
            true_way, way = (
                DONE_SHARE - (spent if empties else 1 - spent)
                for spent in (np.array([stretch.truth.melt_fraction[:, k], own["melt_fraction"]]) - full)
                / (empty - full)
            )
            true_s = estimates.time_s[np.argmax(true_way <= 0)] - estimates.time_s
            time_s = own["time_to_empty_s" if empties else "time_to_full_s"]
            if (rows := (time_s > 0) & (true_s > 0)).any():
                ranges_s = np.array([*map(time_range_s, time_s[rows], way[rows], own["soc_std"][rows])]).T
                held = (ranges_s[0] <= true_s[rows]) & (true_s[rows] <= ranges_s[1])
                yield held.mean(), *np.median(ranges_s / time_s[rows], axis=1)


def main(first=3, seeds=2):
    for name, (store, rig) in STORES.items():
        found = []
        for seed in range(first, first + seeds):
            config = revised(store(), name, simulated={"seed": seed, "rig": rig}, filter={"start_soc": None})
            found += scores(config, seed)
        held, low, high = np.transpose(found)
        print(
            f"{name}: {100 * held.mean():.0f} % held in {len(held)} swings, "
            f"{100 * held.min():.0f} % in the worst; "
            f"usually {np.median(low):.2f} to {np.median(high):.2f} times the time given",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
