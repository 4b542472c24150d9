"""Simulated stores in ordinary service, beside a heat meter.

python -m tests.benchmarks.service write FOLDER [SEED [COUNT]]   logs, their configurations, and index.json
python -m tests.benchmarks.service score FOLDER [WORD ...]       those logs whose names have one of the words

COUNT sets of logs are written. Each log has its own seed, from SEED on. The columns are those of `Score`.
"""

import itertools
import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from daq_service.config import Config, load_config
from daq_service.config.reading import revised
from daq_service.config.writing import render_config
from daq_service.files.writing.csv_table import CsvWriter
from daq_service.files.writing.tables import sample_columns
from daq_service.sources.simulated.imperfections import INSTALLED, INSTALLED_AS_DRAWN, Imperfections
from daq_service.sources.simulated.rig import SimulatedRig
from estimator_core.parameters import TICK_RATE_HZ
from estimator_core.plant.service import DAY_S, HOUR_S
from tests.benchmarks.scores import HEADER, Score, read_log, scorer, third_cycle_s
from tests.ported import battery, ice_bank

# A battery's data sheet gives its curve to about half a kelvin.
AS_ON_THE_SHEET = {"wax_families": (), "melting_rise_K": 0.5, "undercooling_K": 1.0}
FREEZE_INLET_K, FREEZE_S, FROZEN_SOC = 267.15, 4 * DAY_S, 0.95
CYCLES_S, CHANGE_S = 20 * DAY_S, (5 * DAY_S, 7 * DAY_S)


class Case(NamedTuple):
    """With no schedule, the inlet and the flow are steady. `changes` lack their time, unless that is 0."""

    config: Config
    flaws: Imperfections
    schedule: str | None
    seconds: int
    period_s: int = 60
    changes: tuple[dict, ...] = ()
    from_s: float = 0.0


def cases():
    tank = ice_bank(reversible=False, level=None, ambient=None)
    made = {
        f"bank-{way}-{build}": Case(ice_bank(reversible=way == "reversing"), flaws, "fortnight", 14 * DAY_S)
        for way in ("one-way", "reversing")
        for build, flaws in (("as-drawn", INSTALLED_AS_DRAWN), ("uneven", INSTALLED))
    }
    for build, flaws in (("as-drawn", INSTALLED_AS_DRAWN), ("uneven", INSTALLED)):
        flaws = replace(flaws, **AS_ON_THE_SHEET)
        made[f"battery-{build}"] = Case(battery(), flaws, "household", 10 * DAY_S, 15, from_s=DAY_S)
    told = revised(ice_bank(reversible=False, level=None, soc_full_share=1.0), "", filter={"start_soc": 0.0})
    made |= {f"freeze-{letter}": Case(told, INSTALLED, None, FREEZE_S) for letter in "abc"}
    for name, changes in {
        "none": (),
        "material-lost": ({"lost_share": 0.2},),
        "meter-rescaled": ({"channel": "flow", "gain": 1.25},),
        "inlet-mended": (
            {"at_s": 0, "channel": "inlet", "offset_K": 1.0},
            {"channel": "inlet", "offset_K": 0},
        ),
        "meter-dead": ({"channel": "flow", "gain": 0},),
    }.items():
        made[f"change-{name}"] = Case(tank, INSTALLED_AS_DRAWN, "cycles", CYCLES_S, changes=changes)
    return made


def simulated(case, seed, change_s):
    """The rig, and rows of the time, the channels and the true SOC."""
    changes = [{"at_s": change_s} | change for change in case.changes]
    # Thermometers inside read in whole degrees, which is all the variance that the configuration gives them.
    config = revised(case.config, "", simulated={"seed": seed, "changes": changes})
    config = config.model_copy(update={"thermocouples": {}})
    rig, every = (
        SimulatedRig(config, case.flaws, schedule=case.schedule or "cycles"),
        case.period_s * TICK_RATE_HZ,
    )
    (module,), blocks = config.modules, []
    for _ in range(case.seconds // HOUR_S):
        if case.schedule:
            samples, _, soc = rig.run(HOUR_S * TICK_RATE_HZ, every)
        else:
            steady = np.full((HOUR_S // case.period_s, 2), [FREEZE_INLET_K, module.reference_flow_kg_s])
            samples, _, soc = rig.drive(*steady.T, every, every)
        blocks.append(np.column_stack([samples.time_s, samples.values, soc]))
        if not case.schedule and soc[-1] > FROZEN_SOC:
            break
    rows, inside = np.vstack(blocks), [1 + config.channels.index(name) for name in module.inside]
    rows[:, inside] = np.round(rows[:, inside] - 273.15) + 273.15
    return rig, rows.round(4)


def write(folder, first="0", count="1"):
    folder.mkdir(parents=True, exist_ok=True)
    index, seeds = {}, itertools.count(int(first))
    for (kind, case), seed in zip([*cases().items()] * int(count), seeds, strict=False):
        name, change_s = f"{kind}-{seed}", float(np.random.default_rng(seed).integers(*CHANGE_S))
        rig, rows = simulated(case, seed, change_s)
        with CsvWriter(
            folder / f"{name}.csv", [*sample_columns(case.config.quantities), "true_soc"]
        ) as table:
            table.write(rows)
        (folder / f"{name}.toml").write_text(render_config(case.config, "The drawing.", brief=True), "utf-8")
        index[name] = {"config": f"{name}.toml", "drawn": str(rig.drawn), "score_from_s": case.from_s}
        if case.schedule == "cycles":
            from_s = third_cycle_s(rows[:, 0], rows[:, -1], change_s)
            index[name] |= {"changes": case.changes, "change_s": change_s, "score_from_s": from_s}
        (folder / "index.json").write_text(json.dumps(index, indent=1, ensure_ascii=False), "utf-8")
        print(f"{name}: {rig.drawn}", flush=True)


def scores(folder, *words):
    print(HEADER)
    groups = {}
    for name, entry in json.loads((folder / "index.json").read_text("utf-8")).items():
        if words and not any(word in name for word in words):
            continue
        config = load_config(folder / entry["config"])
        log, gauges = read_log(folder / f"{name}.csv", config), config.channels_of("share")
        for way, withheld in ({", gauge": (), ", no gauge": gauges} if gauges else {"": ()}).items():
            found = scorer(config, *log, withheld)(entry["score_from_s"])
            groups.setdefault(name.split("-")[0] + way, []).append(found)
            print(found.row(name + way), flush=True)
    for group, found in groups.items():
        mean = Score(*np.mean(found, axis=0))._replace(largest_if_ok=max(s.largest_if_ok for s in found))
        print(mean.row(f"all {len(found)}: {group}"))


if __name__ == "__main__":
    {"write": write, "score": scores}[sys.argv[1]](Path(sys.argv[2]), *sys.argv[3:])
