"""The thermocouples, meters and gauges: from what is so to what they read."""

import math

import numpy as np
from numpy.random import Generator

from daq_service.config import Config
from daq_service.sources.simulated.drawing import Drawn
from daq_service.sources.simulated.imperfections import Imperfections
from estimator_core.compiling import Floats, Ints, Records, kernel, record_type
from estimator_core.parameters import PRESET_GRIDS, TICK_S, Grid, ModuleParameters
from estimator_core.plant.taps import PLATE_POSITIONS, Heater, Inlet, OnWall, Outlet, Place
from estimator_core.plumbing import Pass
from estimator_core.shapes.rows import STORING, regridding

# Standing water in a pipe follows the room this slowly, and is flushed out by this much flow. The
# second is the reference rig's, and goes with the usual flow.
PIPE_LAG_S = 150.0
PIPE_WATER_KG = 0.01

# `source` is a column of the true temperatures. `error_K` is the pipe's temperature less the water's.
_THERMOCOUPLE = record_type("decay tip_K pipe_K error_K pipe_kg leak_kg_s", "source in_pipe meter")


class Instruments:
    """`places` are the plant's taps that they need, the heaters first. `rng` draws the noise."""

    def __init__(
        self,
        config: Config,
        flaws: Imperfections,
        drawn: Drawn,
        grid: Grid,
        rng: Generator,
        inlet_drifts: bool,
    ) -> None:
        self._drawn, self._rng, names = drawn, rng, config.channels_of("temperature")
        points, meters = flaws.point_sensors or flaws.misplacement_m > 0, config.meters
        self.places, columns, passes = _wiring(config, drawn, grid, points)
        self._heaters = len(config.channels_of("power"))
        self._gauged = [k for k, module in enumerate(config.modules) if module.level]
        numbers = {at: list(meters).index(route.meter) for at, route in config.routes.items()}
        # Where branches part, a reversed flow mixes: their columns, meters and shares.
        self._forks = [
            (columns[name], [numbers[at] for at in own], np.array([config.routes[at].share for at in own]))
            for name, own in passes.items()
            if len(columns[name]) > 1
        ]
        sizes = (
            np.array([meter.usual_kg_s for meter in meters.values()]) / ModuleParameters().reference_flow_kg_s
        )
        self._thermocouples = sensors = np.zeros(len(names), _THERMOCOUPLE)
        sensors["source"] = [columns[name][0] for name in names]
        sensors["meter"] = [numbers[passes[name][0]] if name in passes else 0 for name in names]
        sensors["pipe_kg"] = PIPE_WATER_KG * sizes[sensors["meter"]]
        sensors["leak_kg_s"] = drawn.leak_kg_s * (sensors["meter"] == 0)
        entries = [column for column, (_, place) in enumerate(self.places) if isinstance(place, Inlet)]
        sensors["in_pipe"] = (
            flaws.pipe_drift & drawn.in_water & (inlet_drifts | ~np.isin(sensors["source"], entries))
        )
        with np.errstate(divide="ignore"):
            self._thermocouples["decay"] = np.exp(-TICK_S / drawn.lags_s)
        self._zeros, self._gains = np.reshape([*drawn.further.values()], (-1, 2)).T
        self._noise_std = np.array(
            [
                flaws.flow_noise_kg_s * sizes[0],
                *(math.sqrt(config.thermocouple(name).variance_K2) for name in names),
                *flaws.flow_noise_kg_s * sizes[1:],
                *[flaws.power_noise_share] * self._heaters,
                *[flaws.gauge_noise] * len(self._gauged),
            ]
        )
        self._is_power = np.array([quantity == "power" for quantity in config.quantities.values()])
        phases = rng.spawn(1)[0].uniform(0, 2 * np.pi, 1 + len(names))
        self._junction_phase, self._hum_phases = phases[0], phases[1:]

    def start_at(self, temperature_K: float) -> None:
        self._thermocouples["tip_K"] = self._thermocouples["pipe_K"] = temperature_K

    def follow(
        self, tapped: Floats, rooms_K: Floats, air_K: Floats, flows_kg_s: Floats, held_ticks: Ints
    ) -> Floats:
        """Each thermocouple's tip and then each heater's power, in rows that last so many ticks.

        `rooms_K` is what the rooms' thermometers are in, and `air_K` what the pipes are.
        """
        true_K = np.ascontiguousarray(np.column_stack([tapped, rooms_K]))
        for columns, meters, shares in self._forks:
            back_kg_s = np.maximum(-flows_kg_s[:, meters] * shares, 0.0)
            rows = back_kg_s.any(axis=1)
            true_K[rows, columns[0]] = (back_kg_s * true_K[:, columns])[rows].sum(1) / back_kg_s[rows].sum(1)
        tips_K, speeds = np.empty((len(true_K), len(self._thermocouples))), np.abs(flows_kg_s, order="C")
        _follow(self._thermocouples, true_K, speeds, held_ticks, air_K, tips_K)
        return np.column_stack([tips_K, tapped[:, : self._heaters]])

    def junction_K(self, ticks: Ints) -> Floats:
        """The error that all the thermocouples share."""
        turns = 2 * np.pi * TICK_S * ticks / self._drawn.junction_period_s
        return np.asarray(self._drawn.junction_K * np.sin(turns + self._junction_phase))

    def read(self, ticks: Ints, flows_kg_s: Floats, followed: Floats, soc: Floats, hums: bool) -> Floats:
        """Rows of `Config.channels`. `followed` is from `follow`, and `soc` is by module."""
        drawn, turns, count = self._drawn, 2 * np.pi * TICK_S * ticks[:, None], len(self._thermocouples)
        values = self._noise_std * self._rng.standard_normal((len(ticks), len(self._noise_std)))
        values[:, 0] += drawn.flow_gain * flows_kg_s[:, 0]
        read_K = values[:, 1 : 1 + count]
        read_K += followed[:, :count] + drawn.offsets_K + self.junction_K(ticks)[:, None]
        if hums and drawn.hum_K.any():
            read_K += drawn.hum_K * np.sin(turns * drawn.mains_hz + self._hum_phases)
        if drawn.further:
            values[:, self._is_power] *= followed[:, count:]
            further = np.column_stack([flows_kg_s[:, 1:], followed[:, count:], soc[:, self._gauged]])
            values[:, 1 + count :] += self._zeros + self._gains * further
        return np.asarray(values)


def _wiring(
    config: Config, drawn: Drawn, grid: Grid, points: bool
) -> tuple[list[tuple[int, Place]], dict[str, list[int]], dict[str, list[Pass]]]:
    """The plant's taps; each thermocouple's columns among those and then the rooms; and its circuits."""
    paper = PRESET_GRIDS["paper"]
    misplacements_m = dict(zip(config.channels_of("temperature"), drawn.misplacements_m, strict=True))
    # The paper's sensors read the mean of the lowest wax volumes of its grid.
    means = regridding(grid, paper).reshape(paper.ny, paper.nx, grid.ny, grid.nx)[STORING]
    places: list[tuple[int, Place]] = [(k, Heater()) for k, m in enumerate(config.modules) if m.heater]
    columns, passes = dict[str, list[int]](), dict[str, list[Pass]]()

    def tap(name: str, k: int, place: Place) -> None:
        columns.setdefault(name, []).append(len(places))
        places.append((k, place))
        if isinstance(place, Inlet | Outlet):
            passes.setdefault(name, []).append((k, place.circuit))

    for (k, j), route in config.routes.items():
        ends = config.modules[k].ends[j]
        if route.source is None:
            tap(ends.inlet, k, Inlet(j))
        elif ends.inlet not in columns:
            tap(ends.inlet, route.source[0], Outlet(route.source[1]))
        if ends.outlet:
            tap(ends.outlet, k, Outlet(j))
    for k, (module, p) in enumerate(zip(config.modules, drawn.modules, strict=True)):
        for third, on_plate in enumerate((module.tc2, module.tc3, module.tc4)):
            for name in on_plate:
                on_wall = OnWall(PLATE_POSITIONS[third] + misplacements_m[name] / _length_m(p))
                tap(name, k, on_wall if points or p.shape != "plate" else means[third])
        for name, spot in module.inside.items():
            along = spot.along + misplacements_m[name] / _length_m(p)
            tap(name, k, spot.model_copy(update={"along": along}))
    rooms = dict.fromkeys(m.ambient for m in config.modules if m.ambient)
    return places, columns | {name: [len(places) + n] for n, name in enumerate(rooms)}, passes


def _length_m(p: ModuleParameters) -> float:
    """Along the flow. A block and an own network have none, and their sensors stay in place."""
    if p.tubes is not None:
        return p.tubes.length_m
    if p.spheres is not None:
        return p.spheres.bed_length_m
    return p.length_m if p.shape == "plate" else math.inf


@kernel
def _follow(
    thermocouples: Records,
    true_K: Floats,
    flows_kg_s: Floats,
    held_ticks: Ints,
    air_K: Floats,
    tips_K: Floats,
) -> None:
    for row in range(len(true_K)):
        held_s, room_K = TICK_S * held_ticks[row], air_K[row]
        for j in range(len(thermocouples)):
            sensor = thermocouples[j]
            around_K, flow_kg_s = true_K[row, sensor.source], flows_kg_s[row, sensor.meter]
            if sensor.in_pipe:
                if flow_kg_s > 0:
                    sensor.error_K *= math.exp(-flow_kg_s * held_s / sensor.pipe_kg)
                    sensor.pipe_K = around_K + sensor.error_K
                else:
                    # The room and the leak pull at once, and over a long row they would overshoot.
                    room_per_s, leak_per_s = 1 / PIPE_LAG_S, sensor.leak_kg_s / sensor.pipe_kg
                    both_s = -math.expm1(-held_s * (room_per_s + leak_per_s)) / (room_per_s + leak_per_s)
                    to_room, to_leak = room_per_s * both_s, leak_per_s * both_s
                    sensor.pipe_K += to_room * (room_K - sensor.pipe_K) + to_leak * (around_K - sensor.pipe_K)
                    sensor.error_K = sensor.pipe_K - around_K
                around_K = sensor.pipe_K
            decay = sensor.decay if held_ticks[row] == 1 else sensor.decay ** held_ticks[row]
            sensor.tip_K = around_K + decay * (sensor.tip_K - around_K)
            tips_K[row, j] = sensor.tip_K
