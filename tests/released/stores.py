"""What a user of stores/ might have written: `refined`, the other shapes, forecasts and the bridge.

It runs unchanged on the release that wrote the folder, and on this tree.
"""

import contextlib
import io
import os
import re
import tomllib
from unittest import mock

import numpy as np
import pytest

from estimator_core import (
    Grid,
    ModuleParameters,
    OwnNetwork,
    Plant,
    Sensor,
    SeriesFilter,
    Spheres,
    Spot,
    StoreModel,
    Tubes,
    WiredModule,
)
from tests.released.programs import LEARNT, read_table, tes_daq

# Each has a folder with rig.toml, a log of its simulated rig, a plan, and what the service learnt of it.
STORES = ("plate", "tubes", "spheres", "network")
# No reading after the first corrects the model.
MODEL_ALONE = ("--update-rate", 1e-4)
FORECAST_FIELDS = (
    "time_s soc soc_std module_soc module_soc_std outlet_K heat_W melt_fraction stored_J remaining_J "
    "temperatures_K"
)


def table_of(scratch, *command):
    out = scratch / "table.csv"
    out.unlink(missing_ok=True)
    tes_daq(*command, "--out", out)
    return read_table(out)


def replayed(store, scratch, *options, config="rig.toml"):
    return table_of(scratch, "replay", store / "log.csv", "--config", store / config, *options)


def film_then(store):
    """The two keys as that release derived them. Its tubes took a flow as turbulent from Re 2300 on."""
    derived = re.findall(
        r"^# (convection_W_m2K|flow_exponent) = (\S+)", (store / "whole.toml").read_text(), re.M
    )
    return {key: float(value) for key, value in derived if store.name == "tubes"}


def planned(store, scratch, *run):
    return table_of(scratch, "forecast", *run, "--inputs", store / "plan.csv")


def bridge_layout(config):
    """The names of the doubles, in order."""
    with contextlib.redirect_stdout(io.StringIO()) as text, mock.patch.dict(os.environ, COLUMNS="200"):
        tes_daq("bridge", "--config", config, "--layout")
    rows = re.findall(r"^\W*(\d+)\W+(\d+)\W+(\S+)", text.getvalue(), re.MULTILINE)
    assert [(int(a), int(b)) for a, b, _ in rows] == [(k, k + 1) for k in range(len(rows))]
    return [name for *_, name in rows]


def use_model(model, warm_K=300.0, flow_kg_s=0.05, step_s=2.0):
    """Use all that the manual says of a model. Gives arrays, by name, that do not depend on its states."""
    assert isinstance(model, StoreModel)
    inlet_K, flows_kg_s = [warm_K] * 8, [flow_kg_s] * 8
    ahead = model.forecast(inlet_K=inlet_K, flow_kg_s=flows_kg_s, step_s=step_s, grid=(3, 6))
    along, x, outputs = model.linearise(inlet_K, flows_kg_s, step_s, grid=(3, 6)), model.state, []
    for k in range(8):
        x = along.A[k] @ x + along.B[k] @ [warm_K, flow_kg_s] + along.c[k]
        outputs.append(along.C[k] @ x + along.d[k])
    later = ahead.model.with_state(x)
    one = later.linearise(step_s=step_s)
    y = one.C @ (one.A @ later.state + one.B @ [later.inlet_K, later.flow_kg_s] + one.c) + one.d
    return (
        {field: getattr(ahead, field) for field in FORECAST_FIELDS.split()}
        | {f"probe {place}_K": values for place, values in ahead.probes_K.items()}
        | {f"along {name}": values for name, values in zip(along.outputs, np.transpose(outputs), strict=True)}
        | {f"one {name}": np.array([value]) for name, value in zip(one.outputs, y, strict=True)}
    )


def assert_same_model(new, old, old_error=0.0):
    """Loose enough for a better filter, or a finer model. The old SOC was known to be off by `old_error`."""
    for name, values in old.items():
        if name.endswith(("_W", "_J")):
            allowed = 0.1 * abs(values).max()
            if old_error and name.endswith(("stored_J", "remaining_J")):
                allowed += old_error * old["capacities_J"].max()
        else:
            allowed = 1.5 if name.endswith("_K") else 0.05 + old_error
        assert new[name] == pytest.approx(values, abs=allowed), name


def shown_learning(seen):
    """What a subscriber and a controller can see of it."""
    (wax,), shares = seen.published["learnt"]["waxes"], np.linspace(0.1, 0.9, 9)
    curves = {key: np.interp(shares, wax["liquid_fraction"], wax[key]) for key in ("melting_K", "std_K")}
    return curves | {"soc": seen.model.forecast([293.0] * 20, 0.05, 4.0).soc}


def plain_findings(findings):
    """By name: the value, its deviation, and its deviation before any data."""
    parts = {f"module {k}": found for k, found in enumerate(findings.modules)}
    parts |= {f"column {k}": found for k, found in findings.sensors.items()}
    parts["meter"] = {"flow_gain": findings.flow_gain}
    plain = {
        f"{part} {key}": np.array([one.value, one.std, one.prior_std])
        for part, found in parts.items()
        for key, one in found.items()
    }
    (wax,) = findings.waxes
    for share in (0.1, 0.3, 0.5, 0.7, 0.9):
        std_K = np.interp(share, wax.liquid_fraction, wax.std_K)
        for key in ("melting_K", "freezing_K"):
            plain[f"{key} at {share}"] = np.array(
                [np.interp(share, wax.liquid_fraction, getattr(wax, key)), std_K]
            )
    return plain


def adopted(store, scratch):
    """The findings of a filter that has started from the store's learnt file, and has seen no sample."""
    # Internal, but no command prints all that a file has taught. Follow these if they move.
    from daq_service.config.reading import load_config, revised
    from daq_service.estimation.tracker import Tracker
    from daq_service.processes.estimator.background import Background
    from daq_service.processes.estimator.learnt_file import LearntFile

    (scratch / "learnt-rig.npz").write_bytes((store / LEARNT).read_bytes())
    config = revised(load_config(store / "rig.toml"), "", service={"state_folder": str(scratch)})
    file, tracker = LearntFile(config, "rig", scratch / "checkpoint", Background()), Tracker(config)
    assert file.hand_to(tracker, file.load())
    return plain_findings(tracker.findings)


def notebook(store):
    """Simulate a store of another shape, estimate it, hand on the learning, and forecast."""
    (keys,) = tomllib.loads((store / "rig.toml").read_text())["modules"]
    shape, spot = keys["shape"], Spot(**keys.pop("inside")["core"])
    keys[shape] = {"tubes": Tubes, "spheres": Spheres, "network": OwnNetwork}[shape](**keys[shape])
    keys |= film_then(store)
    module = ModuleParameters(**{key: keys[key] for key in keys.keys() - {"name", "inlet", "outlet"}})
    plan = read_table(store / "plan.csv")
    cold_K, warm_K, flow_kg_s = plan["inlet_K"][-1], plan["inlet_K"][0], plan["flow_kg_s"][0]
    hold = round(plan["time_s"][1] * 80 / 10)
    inlet_K = np.full(30, warm_K)
    truth = Plant([module], cold_K, Grid(nx=6, ny=10)).run(inlet_K, flow_kg_s, hold=hold)
    plant = {f"true {name}": getattr(truth, name)[::5] for name in ("soc", "melt_fraction", "water_J")}

    _, *columns = (log := read_table(store / "log.csv")).values()
    ticks, readings = np.round(log["time_s"] * 80).astype(int)[:30], np.column_stack(columns[:4])[:30]
    wired = [WiredModule(module, Sensor(1), (("outlet", Sensor(2, lag_s=0.5)), (spot, Sensor(3))))]
    series, heir = (SeriesFilter(wired, flow_gain=1.01, flow_gain_std=0.01) for _ in range(2))
    result = series.step(ticks, readings)
    assert set(result.overall.dtype.names) >= {"soc_std", "time_to_empty_s", "time_to_full_s"}
    for learnt in series.learnt:
        heir.adopt(learnt)
    taught = plain_findings(heir.findings)
    for name, values in plain_findings(series.findings).items():
        assert taught[name][0] == pytest.approx(values[0], abs=values[1] / 4), name
    assert series.findings.waxes[0].as_curve().nearest_keys().keys() >= {"melting_point_K", "hysteresis_K"}
    model = use_model(series.model(), warm_K, flow_kg_s, hold / 80)
    # A deep volume's temperature depends on the grid, and a network's are its nodes'.
    model = {name: values for name, values in model.items() if not re.search(r"_T\d|temperatures", name)}
    return plant | model | {"capacities_J": series.capacities_J, "estimated soc": result.modules["soc"][::5]}
