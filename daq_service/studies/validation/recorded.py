"""Studies of a recorded run, which has no true SOC: withheld sensors and the water's energy stand in."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.ndimage import label, uniform_filter1d

from daq_service.config import Config
from daq_service.config.reading import revised
from daq_service.errors import InputError
from daq_service.estimation.estimates import Estimates
from daq_service.estimation.flows import metered_kg_s
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from daq_service.sources.simulated.imperfections import IDEAL
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.status import Status
from daq_service.studies.fitting.solver import fit_runs
from daq_service.studies.runs import screened, unbroken
from daq_service.studies.validation.forecasts import recorded_forecasts
from daq_service.studies.validation.paper import (
    PlantRun,
    first_module,
    plant_study,
    rate_study,
    reading_errors_K,
)
from daq_service.studies.validation.results import Claim, Figure, Study, at_most, rms
from estimator_core.wiring import spot_name

MIN_RUN_S = 30
TOO_LITTLE = f"too little data: validate needs {MIN_RUN_S} s of flow and inlet readings without a gap"
STARTED_S = 10
NO_FIT, FITTED = "refined, no fit", "refined, fitted"


def recorded_studies(config: Config, run: Samples, fit: bool) -> Iterator[Study]:
    run = max(unbroken(screened(run, config), config), key=len)
    alone = first_module(config)
    own = Samples(
        run.tick, run.time_s, run.values[:, [config.channels.index(name) for name in alone.channels]]
    )
    known = own[np.flatnonzero(np.isfinite(own.values[:, :2]).all(axis=1))]
    if len(known) < 2 or known.time_s[-1] - known.time_s[0] < MIN_RUN_S:
        raise InputError(TOO_LITTLE)
    yield rate_study(alone, own, "Withheld sensors, on the recorded run")
    held = np.searchsorted(known.tick, np.arange(known.tick[0], known.tick[-1] + 1), side="right") - 1
    rig = SimulatedRig(alone, IDEAL, initial_K=float(np.nanmean(known.values[0, 1:])))
    plant = PlantRun(alone, rig, known.values[held, 1], np.maximum(known.values[held, 0], 0))
    yield plant_study(
        plant, "Fine plant, driven by the recorded inlet and flow", "This is the paper's own protocol."
    )
    paper, refined = (
        revised(config, "validate", filter={"preset": preset, "nx": None, "ny": None})
        for preset in ("paper", "refined")
    )
    modules = config.modules
    configs = {"paper": paper, NO_FIT: refined}
    if fit:
        ends = {k: (outlet,) for k in (0, len(modules) - 1) if (outlet := modules[k].outlet)}
        yield _withheld_study(paper, run, "tc3_K", {k: m.tc3 for k, m in enumerate(modules) if m.tc3}, 0.19)
        yield _withheld_study(paper, run, "outlet_K", ends, 0.18)
        configs[FITTED] = fit_runs([run], refined).config
    estimates = {name: Tracker(one).step(run) for name, one in configs.items()}
    if modules[-1].outlet and (study := _energy_study(config, run, estimates)):
        yield study
    if modules[-1].outlet:
        yield from (recorded_forecasts(one, run, name) for name, one in configs.items() if name != "paper")
    if fit:
        yield _agreement_study(config, run, estimates[NO_FIT], estimates[FITTED])
        if len(modules) > 1:
            yield _transfer_study(paper, run)


def recorded_store_studies(config: Config, run: Samples, fit: bool) -> Iterator[Study]:
    """For a store that the paper's filter cannot serve."""
    run = max(unbroken(screened(run, config), config), key=len)
    if np.isfinite(run.values[:, :2]).all(axis=1).sum() < 2 or np.ptp(run.time_s) < MIN_RUN_S:
        raise InputError(TOO_LITTLE)
    configs = {NO_FIT: config} | ({FITTED: fit_runs([run], config).config} if fit else {})
    yield from (_sensors_study(one, run, name) for name, one in configs.items())
    estimates = {name: Tracker(one).step(run) for name, one in configs.items()}
    if config.modules[-1].outlet and (study := _energy_study(config, run, estimates)):
        yield study
    if fit:
        yield _agreement_study(config, run, estimates[NO_FIT], estimates[FITTED])


def _sensors_study(config: Config, run: Samples, name: str) -> Study:
    study = Study(
        f"Each sensor, predicted without it, {name}",
        "By the model alone, from the inlet and the flow. A sensor inside a module that has an outlet is "
        "also predicted by the filter, with all those inside withheld. A fit has seen every sensor. Errors "
        "at an outlet count only while the fluid runs.",
    )
    withheld = [sensor for module in config.modules if module.outlet for sensor in module.plate]
    estimates = {"model alone": Tracker(config, method="model").step(run)}
    if withheld:
        estimates["withheld"] = Tracker(config, withheld).step(run)
    flows = metered_kg_s(config, run.values)[config.channels[0]] > 0
    for k, module in enumerate(config.modules):
        places = {sensor: place for place in ("tc2", "tc3", "tc4") for sensor in getattr(module, place)}
        places |= {sensor: spot_name(number) for number, sensor in enumerate(module.inside)}
        for sensor in module.sensors:
            field, counts = f"{places.get(sensor, 'outlet')}_K", flows | (sensor in places)
            errors_K = {
                how: np.where(counts, reading_errors_K(config, run, found, k, field, (sensor,)), np.nan)
                for how, found in estimates.items()
                if how != "withheld" or sensor in withheld
            }
            study.claims += [
                Claim(f"RMS error at {sensor}, {how}", "", f"{rms(errors):.3g} K")
                for how, errors in errors_K.items()
                if np.isfinite(errors).any()
            ]
            study.figures.append(Figure(f"Error at {sensor} (K)", run.time_s, run.values[:, 0], errors_K))
    return study


def _withheld_study(
    paper: Config, run: Samples, field: str, sensors: Mapping[int, tuple[str, ...]], limit_K: float
) -> Study:
    withheld = [name for names in sensors.values() for name in names]
    study = Study(
        f"Fitted without {', '.join(withheld)}", "They are withheld from the fit and from both filters."
    )
    theirs, ours = (Tracker(c, withheld).step(run) for c in (paper, fit_runs([run], paper, withheld).config))
    for k, names in sensors.items():
        errors_K = {
            preset: reading_errors_K(paper, run, estimates, k, field, names)
            for preset, estimates in (("paper", theirs), ("refined", ours))
        }
        study.claims.append(Claim(f"RMS error at {names[0]}, paper", "", f"{rms(errors_K['paper']):.3g} K"))
        study.claims.append(
            at_most(f"RMS error at {names[0]}, refined", limit_K, rms(errors_K["refined"]), "K")
        )
        study.figures.append(Figure(f"Error at {names[0]} (K)", run.time_s, run.values[:, 0], errors_K))
    return study


def _energy_study(config: Config, run: Samples, estimates: Mapping[str, Estimates]) -> Study | None:
    """None if the water never gives heat."""
    first, last = config.modules[0], config.modules[-1]
    inlet_K, outlet_K = (
        run.values[:, config.channels.index(str(name))] for name in (first.inlet, last.outlet)
    )
    flow_kg_s = np.maximum(metered_kg_s(config, run.values)[config.channels[0]], 0)
    heat_J = np.nan_to_num(flow_kg_s * first.water_specific_heat_J_kgK * (inlet_K - outlet_K)) * np.gradient(
        run.time_s
    )
    spells, _ = label((uniform_filter1d(heat_J, 10) > 0) & (flow_kg_s > 0))
    rows = np.flatnonzero(spells == np.bincount(spells, heat_J * (spells > 0)).argmax())
    water_J = heat_J[rows].sum()
    if not spells[rows[0]] or water_J <= 0:
        return None
    study = Study(
        "Energy over the melt",
        f"The melt is the spell in which the water gives most heat: {run.time_s[rows[0]]:.0f} to "
        f"{run.time_s[rows[-1]]:.0f} s, {water_J / 1000:.1f} kJ by the raw flow, inlet and outlet.",
    )
    lines = {"water": np.cumsum(heat_J)}
    for name, found in estimates.items():
        lines[name] = found.modules["stored_J"].sum(axis=1)
        ratio = (lines[name][rows[-1]] - lines[name][rows[0]]) / water_J
        target, holds = ("", None) if name == "paper" else ("0.8 to 1.2", bool(abs(ratio - 1) <= 0.2))
        study.claims.append(Claim(f"stored energy over the water's, {name}", target, f"{ratio:.2f}", holds))
    for name, found in estimates.items():
        if name != "paper":
            degraded = np.mean(found.status == Status.DEGRADED)
            study.claims.append(Claim(f"estimates marked degraded, {name}", "", f"{100 * degraded:.3g} %"))
    lines = {name: (line - line[rows[0]]) / 1000 for name, line in lines.items()}
    study.figures.append(Figure("Energy since the melt began (kJ)", run.time_s, run.values[:, 0], lines))
    return study


def _agreement_study(config: Config, run: Samples, unfitted: Estimates, fitted: Estimates) -> Study:
    study = Study(
        "SOC with no fit, against the fitted one",
        f"Each module's, from {STARTED_S} s on. The joint deviation is the root of the sum of the squares "
        "of the two `soc_std`.",
    )
    started = run.time_s >= run.time_s[0] + STARTED_S
    apart = unfitted.modules["soc"] - fitted.modules["soc"]
    joint = np.hypot(unfitted.modules["soc_std"], fitted.modules["soc_std"])
    study.claims += [
        at_most("largest difference", 0.10, np.abs(apart)[started].max()),
        at_most("largest difference, in joint deviations", 3, np.abs(apart / joint)[started].max()),
    ]
    lines = {module.name: apart[:, k] for k, module in enumerate(config.modules)}
    study.figures.append(Figure("SOC with no fit, less the fitted one", run.time_s, run.values[:, 0], lines))
    return study


def _transfer_study(paper: Config, run: Samples) -> Study:
    half = len(paper.modules) // 2
    study = Study(
        f"Fitted on {', '.join(module.name for module in paper.modules[:half])} alone",
        "The other modules get what the fit takes all modules to share, and run as the model alone on their "
        "measured inlets. Their offsets are unknown, so each error has its mean removed.",
    )
    withheld = [name for module in paper.modules[half:] for name in module.sensors]
    for preset, config in (("paper", paper), ("refined", fit_runs([run], paper, withheld).config)):
        estimates = Tracker(config, method="model").step(run)
        for k, module in list(enumerate(paper.modules))[half:]:
            for field, names in (("outlet_K", module.sensors[: bool(module.outlet)]), ("tc3_K", module.tc3)):
                if names:
                    error_K = np.nanstd(reading_errors_K(paper, run, estimates, k, field, names))
                    study.claims.append(
                        Claim(f"RMS error at {names[0]}, {preset} model", "", f"{error_K:.3g} K")
                    )
    return study
