"""What a user of a release might have written. It runs unchanged on that release and on this tree."""

import csv
import runpy
import shutil
import socket
import sys
import warnings
from unittest import mock

import numpy as np

from estimator_core import Grid, ModuleParameters, Plant, Sensor, SeriesFilter, WiredModule, in_series

METHODS = ("sdre", "ekf", "ukf")
# They rest on a rule of thumb, which may improve.
UNPROMISED = ("time_to_empty_s", "time_to_full_s")
LEARNT = "learnt-simulated-flawed-0.npz"

# Each replays faults.csv under `paper`. Of the last two only every ninth row is kept.
REPLAYS = {
    **{method: ("--config", "two.toml", "--preset", "paper", "--filter", method) for method in METHODS},
    "options": ("-c", "two.toml", "--preset=paper", "--states", "--withhold=m1_tc3,f2", "--update-rate=1"),
    "every_key": ("--config", "every-key.toml"),
}

# The text of a log, and the [files] table that explains it.
LOGS = {
    "units": (
        "stamp,pump,in,out\n0,3,50,11\n500,4.5,59,12.5\n1000,6,68,14\n",
        'time_column = "stamp"\ntime_unit = "ms"\nflow_unit = "L/min"\ntemperature_unit = "F"\n'
        'channels = { flow = "pump", f0 = "in", f1 = "out" }\nunits = { out = "C" }',
    ),
    "rate": (
        "flow_kg_s,入口,f1_C\n0.05,10,11\n0.06,12,11.5\n0.07,14,12\n",
        'rate_Hz = 4.0\nencoding = "cp932"\ntemperature_unit = "C"\nchannels = { f0 = "入口" }',
    ),
    "dates": (
        "time,flow_kg_s,f0_K,f1_K\n01/02/24 23:59:58,0.05,283,284\n01/02/24 23:59:59,0.05,284,285\n"
        "02/02/24 00:00:01,0.05,285,286\n",
        'date_order = "dmy"\nutc_offset_h = 2.0',
    ),
    "backwards": (
        "time_s,flow_kg_s,f0_K,f1_K\n0,0.05,283,284\n1,0.05,284,285\n2,0.05,285,286\n0.5,0.05,286,287\n"
        "3,0.05,287,288\n",
        'time_backwards = "skip"',
    ),
}


def tes_daq(*args):
    """Run a command in this process. It must succeed."""
    with (
        mock.patch.object(sys, "argv", ["tes-daq", *map(str, args)]),
        mock.patch.object(sys, "excepthook", sys.excepthook),
        mock.patch.object(warnings, "formatwarning", warnings.formatwarning),
    ):
        try:
            runpy.run_module("daq_service", run_name="__main__")
        except SystemExit as end:
            assert not end.code, f"{args} ended with status {end.code}"


def free_ports(count):
    probes = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [probe.getsockname()[1] for probe in probes]
    for probe in probes:
        probe.close()
    return ports


def read_table(path):
    """A CSV file's columns of numbers by name, in order. An empty cell is NaN."""
    with path.open(newline="") as file:
        columns = zip(*csv.reader(file), strict=True)
    return {
        name: np.array([float(cell or "nan") for cell in cells])
        for name, *cells in columns
        if name != "reasons"
    }


def replayed(name, files, scratch):
    options = (files / word if word.endswith(".toml") else word for word in REPLAYS[name])
    tes_daq("replay", files / "faults.csv", *options, "--out", scratch / f"{name}.csv")
    every = 1 if name in METHODS else 9
    return {column: values[::every] for column, values in read_table(scratch / f"{name}.csv").items()}


def exported_log(name, scratch):
    text, settings = LOGS[name]
    log, config, out = (scratch / f"{name}{ending}" for ending in (".txt", ".toml", ".csv"))
    log.write_text(text, "cp932")
    config.write_text(f'[files]\n{settings}\n[[modules]]\nname = "m"\ninlet = "f0"\noutlet = "f1"\n', "utf-8")
    tes_daq("export", log, "--config", config, "--out", out)
    return {column: values.tolist() for column, values in read_table(out).items()}


def install_learning(files, name, folder):
    """Put what was learnt of a store where a service that runs in `folder` looks for it."""
    (folder / "state").mkdir(exist_ok=True)
    shutil.copy(files / "stores" / name / LEARNT, folder / "state")


def ticks_and_readings(files):
    time_s, *readings = read_table(files / "faults.csv").values()
    return np.round(time_s * 80).astype(int), np.column_stack(readings)


def two_modules():
    """The wiring of faults.csv. The second module lacks some sensors, and its arguments are positional."""
    first, _ = in_series([ModuleParameters(), ModuleParameters()])
    sensors = (("outlet", Sensor(3, 0.004, 0.1)), ("tc2", Sensor(9, 0.02)), ("tc4", Sensor(13)))
    return [first, WiredModule(ModuleParameters(melting_point_K=290.5), Sensor(2, 0.01, 0.3), sensors)]


# The arguments of SeriesFilter after the modules and the preset.
FILTERS = {
    **{method: {"method": method} for method in (*METHODS, "model")},
    "stride": {"method": "model", "stride": 4},
    "grid": {"grid": Grid(nx=2, ny=5), "max_flow_kg_s": 0.2, "rest_flow_kg_s": 0.004},
}


def notebook(name, preset, files, **changes):
    """Use every method and property of a filter. Gives arrays, by name."""
    ticks, readings = ticks_and_readings(files)
    doubted, updates = np.full(readings.shape, np.nan), np.arange(len(ticks)) % 7 != 3
    doubted[10, 1], readings[10, 1] = readings[10, 1], np.nan

    series = SeriesFilter(two_modules(), preset, **FILTERS[name] | changes)
    assert series.tick is None
    early = series.step(ticks[:30], readings[:30], doubted=doubted[:30], updates=updates[:30])
    ahead = series.copy().coast(int(ticks[29]) + 100, states=True)
    late = series.step(ticks[30:], readings[30:], states=True)
    assert early.temperatures_K is None

    rows = np.concatenate([early.modules[11::9], ahead.modules, late.modules[::-15]])
    return {field: rows[field] for field in rows.dtype.names} | {
        "aside": late.aside,
        "temperatures_K": np.concatenate([ahead.temperatures_K, late.temperatures_K[-1:]]),
        "covariances": series.covariances,
        "capacities_J": series.capacities_J,
        "clock": np.array([series.tick, series.period_ticks]),
        "grid": np.array([series.grid.nx, series.grid.ny]),
    }


def plant_trace():
    """Half a melt and a freeze, in a module that sets the keys which `paper` ignores."""
    module = ModuleParameters(
        flow_exponent=0.4,
        reference_flow_kg_s=0.15,
        entrance_exponent=0.2,
        ambient_W_K=2.0,
        ambient_K=300.0,
        housing_J_K=300.0,
        housing_lag_s=5.0,
        plate_extra_J_K=60.0,
        sensor_height_m=0.002,
        hysteresis_K=1.0,
    )
    plant = Plant([module, ModuleParameters()], 283.0, Grid(nx=4, ny=6))
    return plant.run(np.repeat([298.0, 281.0], 1200), 0.04, 400)
