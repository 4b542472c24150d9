"""The part of write_files.py that writes stores/, for the releases from f170a9f on.

It uses internal modules, as it only ever runs on a release's code.
"""

import contextlib
import math
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tomlkit

from tests.released import programs, service
from tests.released.programs import LEARNT, read_table, tes_daq

FLAWED = {"rig": "flawed", "seed": 0}
WAX = "temperature_C,melting,freezing\n11,0,0\n14,0.1,0.3\n17,0.6,0.9\n19,0.95,1\n21,1,1\n"
WIRING = {"name": "store", "inlet": "inlet", "outlet": "outlet"}
WALL = {"outer_diameter_m": 0.015, "wall_m": 0.001, "wall_conductivity_W_mK": 16.0, "wall_J_m3K": 3.4e6}

# Between them, and with every-key.toml, no key is left at its default.
PLATE = {
    "filter": {"flow_gain": 1.04, "flow_gain_std": 0.01},
    "modules": [
        WIRING
        | {"tc2": ["a"], "tc3": ["b"], "curve": "wax.csv", "curve_std_K": 1.0, "least_soc_std": 0.004}
        | {"curve_shift_K": 0.8, "curve_stretch": 0.2, "undercooling_K": 0.5, "conduction_factor": 0.6}
        | {"still_factor": 2.0, "ambient_W": 3.0, "ambient_W_K": 0.5, "housing_J_K": 150.0}
        | {"flow_exponent": 0.4, "entrance_exponent": 0.2, "plate_extra_J_K": 40.0}
        | {"std": {"latent_heat_J_kg": 9000.0, "housing_J_K": 50.0, "still_factor": 0.0}}
    ],
    "thermocouples": {
        "a": {"lag_s": 0.2, "lag_std_s": 0.1, "along_m": 0.003, "along_std_m": 0.002},
        "b": {"up_m": 0.0002, "up_std_m": 0.0001},
    },
}
TUBES = {
    "filter": {"nx": 3, "ny": 6},
    "modules": [
        WIRING
        | {"shape": "tubes", "reference_flow_kg_s": 0.2, "melt_convection_factor": 1.3}
        | {"fluid_viscosity_Pa_s": 0.002, "fluid_conductivity_W_mK": 0.5, "melting_width_K": 4.0}
        | {"soc_basis": "frozen", "soc_full_share": 0.9, "inside": {"core": {"along": 0.4, "depth": 0.3}}}
        | {
            "tubes": WALL
            | {"count": 4, "length_m": 1.0, "storage_m3": 0.002, "counterflow": True}
            | {"fin_diameter_m": 0.028, "fin_thickness_m": 0.0004, "fin_pitch_m": 0.006}
        }
    ],
}
SPHERES = {
    "modules": [
        WIRING
        | {"shape": "spheres", "reference_flow_kg_s": 0.06, "melting_point_K": 333.0, "melting_width_K": 5.0}
        | {"soc_full_K": 350.0, "soc_empty_K": 315.0, "inside": {"core": {"along": 0.6, "in_fluid": True}}}
        | {"spheres": WALL | {"bed_length_m": 0.3, "bed_diameter_m": 0.15, "porosity": 0.45}}
    ]
}
NETWORK = {
    "modules": [
        WIRING
        | {"shape": "network", "material": "hexadecane", "reference_flow_kg_s": 0.05}
        | {"inside": {"core": {"node": "near"}}}
        | {
            "network": {
                "nodes": [
                    *({"name": name, "fluid_kg": 0.1} for name in ("left", "right")),
                    {"name": "wall", "capacity_J_K": 300.0},
                    *({"name": name, "material_kg": 0.5} for name in ("near", "far")),
                ],
                "edges": [
                    {"between": ["left", "wall"], "conductance_W_K": 120.0},
                    {"between": ["right", "wall"], "conductance_W_K": 40.0},
                    {"between": ["wall", "near"], "conductance_W_K": 150.0},
                    {"between": ["near", "far"], "conductance_W_K": 90.0, "molten_W_K": 45.0},
                ],
                "streams": [
                    {"through": ["left"], "flow_share": 0.7},
                    {"through": ["right"], "flow_share": 0.3},
                ],
            }
        }
    ]
}
# Each with about how long it takes to melt, a warm and a cold inlet, and a flow.
RIGS = {
    "plate": (PLATE, 60, 296.0, 280.0, 0.05),
    "tubes": (TUBES, 600, 294.0, 280.0, 0.2),
    "spheres": (SPHERES, 600, 343.0, 320.0, 0.06),
    "network": (NETWORK, 600, 297.0, 280.0, 0.05),
}


def learn(store, melt_s):
    """Write the file as the estimator does. Live, these melts would take an hour."""
    from daq_service.config import load_config
    from daq_service.estimation.tracker import Tracker
    from daq_service.files.reader import read_run
    from daq_service.wire.learning import pack_learning

    log, config = Path(f"long-{store.name}.csv"), load_config(store / "rig.toml")
    tes_daq(
        "simulate", "-c", store / "rig.toml", "--duration", 10 * melt_s, "--rate", 120 / melt_s, "--out", log
    )
    tracker = Tracker(config)
    for block in read_run([log], config):
        tracker.step(block)
    (store / LEARNT).write_bytes(pack_learning(config, tracker.learnt))


def record(store):
    """A moment of a live run that starts from what was learnt."""
    with tempfile.TemporaryDirectory() as folder:
        address = f"tcp://127.0.0.1:{programs.free_ports(1)[0]}"
        Path(folder, "rig.toml").write_text(
            f'{(store / "rig.toml").read_text()}\n[service]\naddress = "{address}"\n'
        )
        programs.install_learning(Path(), store.name, Path(folder))
        command = [sys.executable, "-m", "daq_service", "run", "--config", "rig.toml", "--duration", "0.3"]
        subprocess.run(command, cwd=folder, check=True)
        shutil.copytree(Path(folder, "recordings"), store / "recordings")


def write_plan(store, inlet, melt_s, warm_K, cold_K, flow_kg_s):
    rows = (f"{k * melt_s / 6:g},{flow_kg_s},{warm_K if k < 7 else cold_K}\n" for k in range(12))
    (store / "plan.csv").write_text(f"time_s,flow_kg_s,{inlet}_K\n{''.join(rows)}")


def shorten(log):
    """To the digits that a logger writes."""
    table = read_table(log)
    rows = (",".join(f"{value:.7g}" for value in row) for row in np.column_stack(list(table.values())))
    log.write_text("\n".join([",".join(table), *rows]) + "\n")


def write_stores():
    from daq_service.config.bridge import FIELDS

    for name, (tables, melt_s, *inputs) in RIGS.items():
        (store := Path("stores", name)).mkdir(parents=True)
        (config := store / "rig.toml").write_text(tomlkit.dumps(tables | {"simulated": FLAWED}))
        if name == "plate":
            (store / "wax.csv").write_text(WAX)
        write_plan(store, "inlet", melt_s, *inputs)
        length = ("--duration", 2.5 * melt_s, "--rate", 60 / melt_s)
        tes_daq("simulate", "--config", config, *length, "--out", store / "log.csv")
        shorten(store / "log.csv")
        tes_daq("init", "--config", config, "--out", store / "whole.toml")
        learn(store, melt_s)
        if name == "tubes":
            record(store)
            tes_daq("fit", store / "log.csv", "--config", config, "--out", store / "fitted.toml")
    (store := Path("stores", "small")).mkdir()
    shutil.copy("small.toml", store / "rig.toml")
    write_plan(store, "f0", 60, 293.0, 280.0, 0.05)
    learn(store, 60)

    bridge = {"protocol": "udp", "byte_order": "little", "temperature_unit": "C", "nx": 2, "ny": 4}
    bridge |= {"fields": list(FIELDS), "max_age_s": 60.0}
    Path("stores/bridge.toml").write_text(tomlkit.dumps({"bridge": bridge}))
    others = {
        "simulated": {"command_address": "udp://127.0.0.1:6570", "command_timeout_s": 30.0},
        "ni": {"rate_hz": 10.0, "autozero": "none", "allow_simulated": True},
        "bridge": {"host": "127.0.0.2", "port": 6558, "rate_hz": 5.0},
        "filter": {"start_soc": 0.6, "start_soc_std": 0.03},
    }
    Path("stores/other-keys.toml").write_text(tomlkit.dumps(others))


def results(files):
    """Arrays for numbers.npz, and the contents of JSON files."""
    # The first release cannot import it.
    from tests.released import stores

    found = {}
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for name in stores.STORES:
            store = files / "stores" / name
            for method, options in (("sdre", ()), ("model", stores.MODEL_ALONE)):
                table = stores.replayed(store, scratch, *options)
                found[f"{name} {method}"] = {column: values[::10] for column, values in table.items()}
            found[f"{name} plan"] = stores.planned(
                store, scratch, store / "log.csv", "-c", store / "rig.toml"
            )
            if name != "plate":
                found[f"{name} notebook"] = stores.notebook(store)
        table = stores.replayed(files / "stores" / "tubes", scratch, config="fitted.toml")
        found["tubes fitted"] = {"soc": table["soc"][::10]}
        for name in (*stores.STORES, "small"):
            found[f"{name} findings"] = stores.adopted(files / "stores" / name, scratch)
        for name, home in (("small", files), ("tubes", files / "stores" / "tubes")):
            store, samples = files / "stores" / name, scratch / f"{name}.csv"
            tes_daq("export", home / "recordings", "--out", samples)
            runs = {"taught": [home / "recordings"], "untaught": [samples, "-c", store / "rig.toml"]}
            for which, run in runs.items():
                found[f"{name} {which}"] = {"soc": stores.planned(store, scratch, *run)["soc"]}

        for which in ("untaught", "taught"):
            (scratch / which).mkdir()
            with contextlib.chdir(scratch):
                seen = service.visit(files, scratch / which, taught=which == "taught")
            found[f"service {which}"] = stores.shown_learning(seen)
        found["service model"] = stores.use_model(seen.model)
        found["service held"] = {"temperatures_K": seen.temperatures_K}
        frames = {
            name: {
                key: value if math.isfinite(value) else None
                for key, value in zip(stores.bridge_layout(seen.folder / f"{name}.toml"), frame, strict=True)
            }
            for name, frame in seen.frames.items()
        }
    return found, {"service": frames | {"reply": seen.reply}}
