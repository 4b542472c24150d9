"""The paper's studies of its filter, on the first module."""

from collections.abc import Iterator

import numpy as np

from daq_service.config import Config
from daq_service.config.reading import revised
from daq_service.config.rig import Module
from daq_service.estimation.estimates import Estimates
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from daq_service.sources.simulated.imperfections import IDEAL
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.studies.heat_meter import HeatMeter
from daq_service.studies.runs import without_bus
from daq_service.studies.validation.results import Claim, Figure, Study, at_most, rms
from estimator_core.compiling import Floats
from estimator_core.parameters import PRESET_GRIDS, TICK_RATE_HZ
from estimator_core.plant import FINE_GRID, schedule
from estimator_core.series import Method
from estimator_core.shapes.rows import regridding

GRID = PRESET_GRIDS["paper"]
USUAL_TICKS = 8
# The paper's two tables: RMS error in K at the withheld sensor, on its own experiment, by samples a second.
RATE_TABLES = {
    "TC1": {80: 0.2436, 10: 0.2617, 1: 0.3811, 0.2: 0.7526},
    "TC3": {80: 1.0022, 10: 1.1046, 1: 1.2048, 0.2: 1.3270},
}
SCHEDULE = (
    f"Hot and cold spells of {schedule.SPELL_S[0]} to {schedule.SPELL_S[1]} s alternate, at "
    f"{schedule.FLOW_KG_S[0]} to {schedule.FLOW_KG_S[1]} kg/s. The inlet goes {schedule.DRIVE[0]:.0%} to "
    f"{schedule.DRIVE[1]:.0%} of the way from the melting point to an SOC limit, with a lag of "
    f"{schedule.INLET_LAG_S[0]:g} to {schedule.INLET_LAG_S[1]:g} s. After {schedule.REST_CHANCE:.0%} of "
    f"spells the water stands for {schedule.REST_S[0]} to {schedule.REST_S[1]} s. The seed draws all."
)


def suits_paper(config: Config) -> bool:
    """Whether the paper's filter can serve this store."""
    return all(
        m.shape == "plate" and m.soc_basis == "enthalpy" and not (m.is_hot or m.inside)
        for m in config.modules
    )


def first_module(config: Config) -> Config:
    """As the paper has it: one module, its own grid, and none of the refined model's extras."""
    extras = {
        key: field.default
        for key, field in Module.model_fields.items()
        if (field.description or "").startswith("Refined only")
    }
    module = config.modules[0].model_copy(update=extras | {"curve": None})
    alone = without_bus(config).model_copy(update={"modules": (module,)})
    for table in ("thermocouples", "instruments"):
        kept = {name: value for name, value in getattr(alone, table).items() if name in alone.channels}
        alone = alone.model_copy(update={table: kept})
    return revised(alone, "validate", filter={"preset": "paper", "nx": None, "ny": None})


def withheld_sensors(config: Config) -> dict[str, tuple[str, tuple[str, ...]]]:
    """For TC1 and TC3, if the module has them: the field that estimates each, and its channels."""
    module = config.modules[0]
    both = {"TC1": ("outlet_K", (module.outlet,) if module.outlet else ()), "TC3": ("tc3_K", module.tc3)}
    return {name: sensor for name, sensor in both.items() if sensor[1]}


class PlantRun:
    """The fine plant under given inputs, with the paper's kind of sensors."""

    def __init__(self, config: Config, rig: SimulatedRig, inlet_K: Floats, flow_kg_s: Floats) -> None:
        self.config = config
        blocks, socs, fields, means = [], [], [], regridding(FINE_GRID, GRID).T
        for start in range(0, len(inlet_K), 4000):
            samples, truth, soc = rig.drive(inlet_K[start : start + 4000], flow_kg_s[start : start + 4000])
            blocks.append(samples)
            socs.append(soc[::USUAL_TICKS])
            fields.append(truth.temperatures_K[::USUAL_TICKS, 0].reshape(len(socs[-1]), -1) @ means)
        self.full_rate = Samples.join(blocks)
        self.samples = self.full_rate[::USUAL_TICKS]
        self.soc, self.temperatures_K = np.concatenate(socs), np.concatenate(fields)

    def errors(self, withhold: tuple[str, ...] = (), method: Method = "sdre") -> tuple[Floats, Floats]:
        """Of SOC and of each volume."""
        estimates = Tracker(self.config, withhold, method=method).step(self.samples, states=True)
        assert estimates.temperatures_K is not None
        return estimates.soc - self.soc, estimates.temperatures_K[:, 0] - self.temperatures_K

    def figure(self, title: str, lines: dict[str, Floats]) -> Figure:
        return Figure(title, self.samples.time_s, self.samples.values[:, 0], lines)


def simulated_studies(config: Config, duration_s: float) -> Iterator[Study]:
    config = first_module(config)
    rig = SimulatedRig(config, IDEAL)
    run = PlantRun(config, rig, *rig.schedule.take(round(duration_s * TICK_RATE_HZ)))
    method = (
        f"The paper's inputs are not published, so this is our own schedule of {duration_s:g} s. {SCHEDULE}"
    )
    yield plant_study(run, "Fine plant against the 3 × 7 filter", method)
    yield rate_study(config, run.full_rate, "Sample rate, on the fine plant")
    yield _filter_study(run)


def plant_study(run: PlantRun, title: str, method: str) -> Study:
    study = Study(title, f"{method} Sensors read a volume's mean, at 10 S/s. The first second is not scored.")
    cases = {"all sensors": run.errors()}
    cases |= {
        f"without {name}": run.errors(channels)
        for name, (_, channels) in withheld_sensors(run.config).items()
    }
    scored = run.samples.time_s >= 1
    over_volumes_K = {case: np.sqrt((field_K**2).mean(axis=1)) for case, (_, field_K) in cases.items()}
    for case, (soc, field_K) in cases.items():
        study.claims += [
            at_most(f"largest SOC error, {case}", 0.02, np.abs(soc[scored]).max()),
            at_most(
                f"RMS error over all volumes at its worst, {case}",
                0.4,
                over_volumes_K[case][scored].max(),
                "K",
            ),
            Claim(
                f"RMS error over all volumes and the whole run, {case}", "", f"{rms(field_K[scored]):.3g} K"
            ),
        ]
    metered = HeatMeter(run.config, run.soc[0]).step(run.samples).soc - run.soc
    if np.isfinite(metered).all():
        study.claims.append(
            Claim("largest SOC error, heat meter", "", f"{np.abs(metered[scored]).max():.3g}")
        )
    for case, what, volumes, limit_K in (
        ("all sensors", "an unmeasured wax volume", slice(3 * GRID.nx, None), 0.6),
        ("without TC1", "TC1's volume", slice(GRID.nx - 1, GRID.nx), 2.0),
        ("without TC3", "TC3's volume", slice(2 * GRID.nx + 1, 2 * GRID.nx + 2), 1.0),
    ):
        if case in cases:
            worst_K = np.abs(cases[case][1][scored, volumes]).max()
            study.claims.append(at_most(f"largest error at {what}, {case}", limit_K, worst_K, "K"))
    soc, field_K = cases["all sensors"]
    study.figures = [
        run.figure("Inlet (K)", {"inlet": run.samples.values[:, 1]}),
        run.figure("Flow (kg/s)", {"flow": run.samples.values[:, 0]}),
        run.figure("SOC", {"plant": run.soc, "estimate": run.soc + soc}),
        run.figure("SOC error", {case: errors[0] for case, errors in cases.items()}),
        run.figure("Error at unmeasured volumes (K)", {"centre": field_K[:, 13], "top": field_K[:, 19]}),
        run.figure("RMS error over all volumes (K)", over_volumes_K),
    ]
    return study


def reading_errors_K(
    config: Config, run: Samples, estimates: Estimates, k: int, field: str, names: tuple[str, ...]
) -> Floats:
    """Module k's estimate less the readings that it was not given."""
    readings_K = [run.values[:, config.channels.index(n)] - config.thermocouple(n).offset_K for n in names]
    errors_K: Floats = estimates.modules[field][:, k] - np.mean(readings_K, axis=0)
    return errors_K


def rate_study(config: Config, run: Samples, title: str) -> Study:
    study = Study(
        title,
        "As in the paper, the whole data set is thinned, inputs too, and the error is against the withheld "
        "readings. The paper's figures are from its own experiment, so only their order can be tested.",
    )
    period_ticks = max(float(np.median(np.diff(run.tick))), 1.0)
    for name, (field, channels) in withheld_sensors(config).items():
        found_K, lines = [], {}
        for rate_hz, paper_K in RATE_TABLES[name].items():
            if (
                every := round(TICK_RATE_HZ / rate_hz / period_ticks)
            ) and TICK_RATE_HZ / rate_hz > 0.9 * period_ticks:
                thinned = run[::every]
                errors_K = reading_errors_K(
                    config, thinned, Tracker(config, channels).step(thinned), 0, field, channels
                )
                found_K.append(rms(errors_K))
                study.claims.append(
                    Claim(f"RMS error at {name}, {rate_hz:g} S/s", f"{paper_K} K", f"{found_K[-1]:.4f} K")
                )
                lines[f"{rate_hz:g} S/s"] = np.interp(run.time_s, thinned.time_s, errors_K)
        if len(found_K) > 1:
            rises = bool((np.diff(found_K) > 0).all())
            study.claims.append(
                Claim(f"error at {name} grows as the rate falls", "yes", "yes" if rises else "no", rises)
            )
        study.figures.append(Figure(f"Error at withheld {name} (K)", run.time_s, run.values[:, 0], lines))
    return study


def _filter_study(run: PlantRun) -> Study:
    study = Study(
        "SDRE against an EKF and a UKF", "The same model, noise and run, with all sensors at 10 S/s."
    )
    methods: tuple[Method, ...] = ("sdre", "ekf", "ukf")
    errors = {method.upper(): run.errors(method=method) for method in methods}
    unmeasured_K = {name: rms(field_K[:, 3 * GRID.nx :]) for name, (_, field_K) in errors.items()}
    for name, (soc, _) in errors.items():
        study.claims.append(
            Claim(f"RMS error at unmeasured wax volumes, {name}", "", f"{unmeasured_K[name]:.4f} K")
        )
        study.claims.append(Claim(f"largest SOC error, {name}", "", f"{np.abs(soc).max():.4f}"))
    best = min(unmeasured_K, key=unmeasured_K.__getitem__)
    study.claims.append(Claim("lowest error at unmeasured volumes", "SDRE", best, best == "SDRE"))
    study.figures = [
        run.figure("Error at the top centre volume (K)", {n: e[1][:, 19] for n, e in errors.items()})
    ]
    return study
