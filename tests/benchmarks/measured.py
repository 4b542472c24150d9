"""The filter on three measured stores: python -m tests.benchmarks.measured FOLDER

FOLDER holds ice-tank/, spf-ice/ and packed-bed/; docs/validation.md says where they are from.
"""

import sys
import time
from pathlib import Path

import numpy as np

from daq_service.config import Config, load_config
from daq_service.config.reading import revised
from daq_service.estimation.tracker import Tracker
from daq_service.files.reader import read_run
from daq_service.samples import Samples
from daq_service.studies.fitting.solver import fit_runs
from daq_service.studies.heat_meter import HeatMeter
from daq_service.studies.validation.results import rms
from tests.benchmarks.scores import read_log

ICE_TANK = Path(__file__).resolve().parents[2] / "configs" / "ice-tank.toml"
# Until then the charge undercools, and its meter reads 0.07 with no ice.
ICE_RUNS = {"charging": 15_000, "discharging1": 0, "discharging3": 0}
HEIGHTS = (0.25, 0.5, 0.75, 1)


def ice_run(folder, name, from_s):
    """The samples, and the measured SOC."""
    path = folder / "ice-tank" / f"{name}.csv"
    samples = Samples.join(list(read_run([path], load_config(ICE_TANK))))
    kept = samples.time_s >= from_s
    return samples[kept], np.genfromtxt(path, delimiter=",", names=True)["soc"][kept]


def ice_errors(config, samples, soc, off=0.0, std=0.02):
    """The errors in SOC, and the estimates, from a start that is so far towards the middle."""
    start = {"start_soc": float(soc[0] + np.copysign(off, 0.5 - soc[0])), "start_soc_std": std}
    found = Tracker(revised(config, "start", filter=start)).step(samples)
    return found.soc - soc, found


def _said(errors, found, last=50):
    std = found.overall["soc_std"]
    honest, ok = np.abs(errors) <= 3 * std, found.status == 0
    return (
        f"RMS {rms(errors):.3f}, at the end {errors[-last:].mean():+.3f} ± {std[-1]:.3f}; "
        f"within 3 soc_std {honest.mean():.0%}; ok {ok.mean():.0%}, and then at most "
        f"{np.abs(errors[ok]).max(initial=0):.3f} off; faults {found.health.any(axis=1).mean():.1%}"
    )


def _meter_rms(config, samples, soc):
    return rms(HeatMeter(config, soc[0]).step(samples).soc - soc)


def coils(folder):
    """One freeze of a tank that its coils do not fill evenly, from its published dimensions."""
    config = revised(load_config(folder / "spf-ice" / "coils.toml"), "start", filter={"start_soc": 0.0})
    samples, soc = read_log(folder / "spf-ice" / "coils.csv", config)
    found = Tracker(config).step(samples)
    print(f"spf-ice: {_said(found.soc - soc, found, last=1)}")
    print(f"  a heat meter: RMS {_meter_rms(config, samples, soc):.3f}")


def ice_tank(folder):
    config = load_config(ICE_TANK)
    runs = {name: ice_run(folder, name, from_s) for name, from_s in ICE_RUNS.items()}
    for name, run in runs.items():
        print(f"{name}: {_said(*ice_errors(config, *run))}")
        print(f"  a heat meter, with no fit: RMS {_meter_rms(_guessed(config), *run):.3f}")
        print(f"  started 0.3 off: {_said(*ice_errors(config, *run, off=0.3, std=0.3))}")
        print(f"  told nothing: {_said((found := Tracker(config).step(run[0])).soc - run[1], found)}")
        others = [other for other in runs.values() if other is not run]
        measured = [(samples.time_s, soc) for samples, soc in others]
        fitted = fit_runs([samples for samples, _ in others], _guessed(config), measured=measured).config
        print(f"  from a guess, fitted to the other two: {_said(*ice_errors(fitted, *run))}")
        print(f"  from that guess alone: {_said(*ice_errors(_guessed(config), *run))}")
    whole, began_s = ice_run(folder, "charging", 0), time.process_time()
    errors, found = ice_errors(config, *whole)
    print(f"the whole charge, in {time.process_time() - began_s:.1f} s: {_said(errors, found)}")


def _guessed(config):
    """Without the fitted values: 2 km of tube, its film by the correlation, and a true meter."""
    module = config.modules[0].model_dump(
        exclude={"convection_W_m2K", "flow_exponent", "melt_convection_factor"}
    )
    module |= {"fluid_viscosity_Pa_s": 0.006, "fluid_conductivity_W_mK": 0.44}
    module["tubes"] |= {"count": 40, "length_m": 50.0}
    return Config(modules=[module], filter={"flow_gain_std": config.filter.flow_gain_std})


def bed_errors_K(folder):
    """RMS errors at four heights: the filter's, and those of taking the wax to equal the water."""
    heights = bed_temperatures_K(folder)
    return np.transpose([[rms(ours - wax), rms(water - wax)] for wax, ours, water in heights])


def bed_temperatures_K(folder):
    """For each height: a sphere's centre as measured, and as filtered from the water alone; and the water."""
    tables = {
        (what, height): np.loadtxt(
            folder / "packed-bed" / f"Nallusamy2007_{what}_{height}L.csv", delimiter=",", skiprows=1
        )
        * [60, 1]
        + [0, 273.15]
        for what in ("HTF", "PCM")
        for height in HEIGHTS
    }
    wax = {f"wax{k}": {"along": float(height), "depth": 1.0} for k, height in enumerate(HEIGHTS)}
    water = {f"water{k}": {"along": height, "in_fluid": True} for k, height in enumerate(HEIGHTS[:-1])}
    module = {
        "name": "bed",
        "inlet": "inlet",
        "outlet": "outlet",
        "inside": wax | water,
        "shape": "spheres",
        # The bed's width and the spheres' wall are assumed. The flow gives 0.65 mm/s between the spheres.
        "spheres": {
            "outer_diameter_m": 0.055,
            "wall_m": 0.0008,
            "wall_conductivity_W_mK": 0.4,
            "bed_length_m": 0.46,
            "bed_diameter_m": 0.36,
            "porosity": 0.5,
        },
        "reference_flow_kg_s": 0.033,
        "fluid_viscosity_Pa_s": 4.7e-4,
        "fluid_conductivity_W_mK": 0.65,
        "melting_point_K": 333.15,
        "melting_width_K": 2.0,
        "latent_heat_J_kg": 213e3,
        "pcm_density_kg_m3": 820.0,
        "solid_specific_heat_J_kgK": 1850.0,
        "liquid_specific_heat_J_kgK": 2384.0,
        "solid_conductivity_W_mK": 0.4,
        "liquid_conductivity_W_mK": 0.15,
        "soc_full_K": 343.15,
        "soc_empty_K": 305.15,
    }
    config, time_s = Config(modules=[module]), np.arange(0, 9600, 30.0)
    *inside_K, outlet_K = (np.interp(time_s, *tables["HTF", height].T) for height in HEIGHTS)
    steady = np.full((len(time_s), 2), [0.033, 343.15])
    values = np.column_stack([steady, outlet_K, np.full((len(time_s), len(wax)), np.nan), *inside_K])
    found = Tracker(config, wax).step(Samples.at_times(time_s, values, 0.0)).modules[:, 0]
    for k, height in enumerate(HEIGHTS, 1):
        at_s, wax_K = tables["PCM", height].T
        yield (
            wax_K,
            np.interp(at_s, time_s, found[f"inside{k}_K"]),
            np.interp(at_s, *tables["HTF", height].T),
        )


if __name__ == "__main__":
    ice_tank(data := Path(sys.argv[1]))
    coils(data)
    ours, naive = (", ".join(f"{K:.1f}" for K in row) for row in bed_errors_K(data))
    print(f"packed bed: RMS errors {ours} K; taking the wax to equal the water, {naive} K")
