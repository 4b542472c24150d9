"""Write the folder of a release, with a checkout of its commit. All the data in it is simulated.

    python -m tests.released.write_files CHECKOUT

The files stand for what users hold, so a failing test is no reason to write them again. Do it only to add a
case. The keys are throwaway ones that guard nothing. A new release is first named in stored.py.
"""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tomlkit

import estimator_core
from estimator_core import ModuleParameters, Plant
from tests.released import programs, surface, write_stores
from tests.released.programs import tes_daq
from tests.released.stored import FIRST, HERE, RELEASES, facts

PROGRAM = (sys.executable, "-m", "daq_service")
PLATE = ("tc2a", "tc2b", "tc3", "tc4a", "tc4b")


def wiring(k):
    a, b, middle, c, d = (f"m{k}_{place}" for place in PLATE)
    water = {"name": f"m{k}", "inlet": f"f{k - 1}", "outlet": f"f{k}"}
    return water | {"tc2": [a, b], "tc3": [middle], "tc4": [c, d]}


def write_toml(name, **tables):
    Path(name).write_text(tomlkit.dumps(tables))


def write_json(name, content):
    """A line for each entry, so that a search finds one."""
    lines = (
        f"{json.dumps(key)}:{json.dumps(value, separators=(',', ':'))}" for key, value in content.items()
    )
    Path(name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def sensed(count, spells):
    """Columns at 2 S/s, with noise. Spells are (seconds, inlet in K, flow in kg/s)."""
    seconds, *inputs = np.array(spells).T
    inlet_K, flow_kg_s = (values.repeat((80 * seconds).astype(int)) for values in inputs)
    truth = Plant([ModuleParameters()] * count, 283.0).run(inlet_K, flow_kg_s, 40)
    columns = {"flow_kg_s": flow_kg_s[::40], "f0_K": inlet_K[::40]}
    columns |= {f"f{k + 1}_K": truth.temperatures_K[:, k, 0, -1] for k in range(count)}
    for k in range(count):
        for place, index in zip(PLATE, (0, 0, 1, 2, 2), strict=True):
            columns[f"m{k + 1}_{place}_K"] = truth.plate_K[:, k, index]
    random, rows = np.random.default_rng(1), len(truth.soc)
    for name, values in columns.items():
        std, digits = (0.001, 5) if name == "flow_kg_s" else (0.05, 3)
        columns[name] = (values + random.normal(0, std, rows)).round(digits)
    return {"time_s": np.arange(rows) / 2} | columns


def write_table(name, columns, kept=slice(None)):
    rows = np.column_stack(list(columns.values()))[kept].tolist()
    lines = (",".join(map(str, row)).replace("nan", "") for row in [list(columns), *rows])
    Path(name).write_text("\n".join(lines) + "\n")


def write_faults():
    spells = [(22, 296, 0.06), (6, 296, 0), (16, 298, 0.1), (26, 279, 0.12), (10, 280, 0.05)]
    columns = sensed(2, spells)

    def during(start_s, end_s):
        return (start_s <= columns["time_s"]) & (columns["time_s"] < end_s)

    for names, start_s, end_s in (
        ("m1_tc2a_K", 2, 4),  # one of a pair
        ("m2_tc3_K f2_K", 7, 8),
        ("f1_K", 10, 13),  # an inlet that the module upstream can stand in for
        ("f0_K", 16, 18),  # and one that nothing can
        ("flow_kg_s", 19.5, 20.5),
        (" ".join(list(columns)[1:]), 31, 31.5),
    ):
        for name in names.split():
            columns[name][during(start_s, end_s)] = np.nan
    # The inlet turns cold within the long gap, so the prediction across it is far off.
    write_table("faults.csv", columns, ~during(34, 38) & ~during(43, 68))


def write_configurations():
    write_toml("two.toml", modules=[wiring(1), wiring(2)])
    # No key is at its default, so that one which is ignored or read otherwise shows.
    first_keys = facts(FIRST, "python")["estimator_core.ModuleParameters"]["parameters"]
    module = {
        key: round(default * (1.002 if key.endswith("_K") and default > 200 else 1.03 + k / 200), 6)
        for k, (key, default) in enumerate(ModuleParameters().model_dump(include=set(first_keys)).items())
    }
    module |= {key: 0.002 if key.endswith("_m") else 0.3 for key, value in module.items() if not value}
    write_toml(
        "every-key.toml",
        version=1,
        source={"kind": "ni"},
        simulated={"seed": 3, "rig": "ideal"},
        ni={
            "channels": {"flow": "Dev2/ai0", "f0": "Dev1/ai0"},
            "flow_kg_s_per_V": 0.02,
            "flow_zero_V": 1.0,
            "flow_range_V": 5.0,
            "flow_terminals": "rse",
            "flow_timing": "on_demand",
            "clock_terminal": "/Dev2/PFI0",
            "thermocouple_type": "K",
            "adc_timing_mode": "automatic",
            "prompt_transfer": False,
            "samples_per_read": 2,
            "buffer_s": 20.0,
        },
        files={
            "temperature_unit": "K",
            "flow_unit": "kg/s",
            "time_unit": "s",
            "time_column": "time_s",
            "rate_Hz": 2.0,
            "date_order": "ymd",
            "utc_offset_h": -5.0,
            "align": "start",
            "time_backwards": "skip",
            "max_gap_s": 600.0,
            "sheet": "samples",
            "encoding": "cp1252",
            "channels": {"m1_tc2a": "m1_tc2b_K", "m1_tc2b": "m1_tc2a_K"},
            "units": {"f0_K": "K"},
        },
        service={
            "address": "tcp://127.0.0.1:6556",
            "allow_unencrypted": True,
            "curve_address": "tcp://127.0.0.1:6557",
            "keys_folder": "secrets",
            "state_folder": "kept",
            "stale_after_s": 3.0,
        },
        recorder={"folder": "runs", "rotate_s": 600.0, "keep_days": 30.0},
        dashboard={"host": "127.0.0.2", "port": 6006},
        filter={"preset": "paper", "nx": 4, "ny": 5},
        limits={"min_K": 280.0, "max_K": 297.9, "max_flow_kg_s": 0.11, "rest_flow_kg_s": 0.004},
        modules=[wiring(1) | module, wiring(2)],
        thermocouples={
            "f0": {"offset_K": 0.12, "offset_std_K": 0.1, "variance_K2": 0.004},
            "m2_tc3": {"offset_K": -0.2, "offset_std_K": 0.3, "variance_K2": 0.02},
        },
    )
    write_toml("one.toml", modules=[wiring(1)])
    tes_daq("init", "--out", "init.toml")
    write_table("steady.csv", sensed(1, [(90, 283, 0.1)]))
    tes_daq("calibrate", "steady.csv", "--config", "one.toml", "--out", "calibrated.toml")
    tes_daq("simulate", "--config", "one.toml", "--rig", "unfitted", "--rate", 2, "--out", "cycles.csv")
    tes_daq("fit", "cycles.csv", "--config", "one.toml", "--out", "fitted.toml")


def write_numbers(scratch, results):
    """Arrays are stored end to end, since an archive's entries would outweigh them."""
    results |= {f"replay {name}": programs.replayed(name, scratch, scratch) for name in programs.REPLAYS}
    results |= {f"notebook {name}": programs.notebook(name, "paper", scratch) for name in programs.FILTERS}
    results["plant"] = programs.plant_trace()._asdict()
    for arrays in results.values():
        arrays |= {
            key: np.zeros(array.shape) for key, array in arrays.items() if key.endswith(programs.UNPROMISED)
        }
    shapes = {name: {key: array.shape for key, array in arrays.items()} for name, arrays in results.items()}
    write_json("numbers.json", shapes)
    np.savez_compressed(
        "numbers.npz",
        **{
            name: shortened(np.concatenate([array.ravel() for array in arrays.values()], dtype=float))
            for name, arrays in results.items()
        },
    )
    write_json("logs.json", {name: programs.exported_log(name, scratch) for name in programs.LOGS})


def shortened(values):
    """To 11 digits, which compresses."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2**37) / 2**37, exponent)


def write_recording(small):
    service = {"address": f"tcp://127.0.0.1:{programs.free_ports(1)[0]}"}
    rig = tomlkit.loads(Path("small.toml").read_text()) if small else {"modules": [wiring(1)]}
    write_toml("live.toml", service=service, recorder={"rotate_s": 1.0}, **rig)
    subprocess.run([*PROGRAM, "run", "--config", "live.toml", "--duration", "1.2"], check=True)
    assert len(list(Path("recordings").iterdir())) == 2
    for ending in ("csv", "tdms", "mat"):
        tes_daq("export", "recordings", "--out", f"export.{ending}")
    tes_daq("replay", "recordings", "--states", "--out", "states.csv")
    tes_daq("simulate", "--config", "two.toml", "--duration", 1, "--out", "simulated.csv")
    tables = {name: list(programs.read_table(Path(f"{name}.csv"))) for name in ("states", "simulated")}
    write_json("columns.json", tables)


def write_checkpoint():
    service = f'[service]\naddress = "tcp://127.0.0.1:{programs.free_ports(1)[0]}"\n'
    Path("live.toml").write_text(Path("small.toml").read_text() + service)
    children = [subprocess.Popen([*PROGRAM, role, "--config", "live.toml"]) for role in ("daq", "estimator")]
    try:
        while not (found := list(Path("state").glob("*.checkpoint"))):
            assert all(child.poll() is None for child in children)
            time.sleep(0.1)
    finally:
        for child in children:
            child.terminate()
            child.wait()
    found[0].rename("estimator.checkpoint")


def write_all(checkout, files):
    learns = files != FIRST
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_faults()
        write_configurations()
        # A small grid, for small files.
        flaws = {"simulated": write_stores.FLAWED} if learns else {}
        write_toml("small.toml", filter={"nx": 2, "ny": 4}, modules=[wiring(1)], **flaws)
        if learns:
            write_stores.write_stores()
            programs.install_learning(Path(folder), "small", Path(folder))
        write_recording(small=learns)
        write_checkpoint()
        tes_daq("keys", "throwaway")
        results, more_facts = write_stores.results(Path(folder)) if learns else ({}, {})
        write_numbers(Path(folder), results)
        for name, content in more_facts.items():
            write_json(f"{name}.json", content)
        write_json("commands.json", surface.commands())
        write_json("configuration.json", surface.configuration())
        write_json("python.json", surface.python_names())
        write_json("wire.schema.json", json.loads((checkout / "docs" / "wire.schema.json").read_text()))

        shutil.rmtree(files, ignore_errors=True)
        for name in ("recordings", "keys", "throwaway-keys", *(["stores"] if learns else [])):
            shutil.copytree(name, files / name)
        configurations = ("two", "small", "every-key", "init", "calibrated", "fitted")
        patterns = ("*.json", "*.npz", "*.checkpoint", "export.*", "faults.csv")
        for pattern in (*patterns, *(f"{name}.toml" for name in configurations)):
            for path in Path().glob(pattern):
                shutil.copy(path, files)


def main():
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    checkout = Path(sys.argv[1]).resolve()
    commit = subprocess.check_output(["git", "-C", checkout, "describe", "--always", "--dirty"], text=True)
    head = subprocess.check_output(["git", "-C", checkout, "rev-parse", "HEAD"], text=True)
    files = next((folder for folder in RELEASES if head.startswith(folder.name)), None)
    if files is None or "dirty" in commit:
        names = " or ".join(folder.name for folder in RELEASES)
        sys.exit(f"{checkout} is at {commit.strip()}: give an unchanged checkout of {names}")
    if not Path(estimator_core.__file__).is_relative_to(checkout):
        # This tree's packages are loaded by now, so start again with the release's, and this tree's tests.
        script = (
            f"import sys, daq_service, estimator_core; sys.path.insert(0, {str(HERE.parents[1])!r}); "
            "from tests.released.write_files import main; main()"
        )
        environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
        os.execve(sys.executable, [sys.executable, "-P", "-c", script, str(checkout)], environment)
    write_all(checkout, files)


if __name__ == "__main__":
    main()
