"""What the filter does not know of a rig, what it believes beforehand, and where each is in the state."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimator_core.compiling import Floats, Ints
from estimator_core.filters.interface import Store
from estimator_core.filters.refined import curves, layout
from estimator_core.filters.refined.joining import Joined
from estimator_core.materials import FREEZING, MELTING, Material
from estimator_core.parameters import LearntKey, ModuleParameters


class Value(NamedTuple):
    """One of a module's keys. `kinship` is the share of its prior variance that all modules have in common.

    `form` says what the state holds: the key's "value", its "log", or its "log ratio" or "excess" over the
    configured value. With "capacity" it is the value, and `std` and the bounds are in parts of the module's
    frozen heat capacity; with "loss", of that over its response time. With "curve" it is the value, and `std`
    shrinks with `curve_std_K`.
    """

    key: LearntKey
    form: str
    std: float
    kinship: float
    low: float
    high: float


# In the order of the columns in `layout`.
VALUES = (
    Value("conduction_factor", "log", 0.1, 0.8, -2.9, 2.9),
    Value("melt_convection_factor", "log", 0.4, 0.8, -1.6, 4.6),
    Value("convection_W_m2K", "log ratio", 0.3, 0.4, -3.0, 2.0),
    Value("flow_exponent", "value", 0.3, 0.6, -0.2, 1.1),
    Value("still_factor", "log", 0.5, 0.75, -3.0, 2.0),
    Value("entrance_exponent", "value", 0.15, 0.8, -0.4, 0.9),
    Value("circuit_factor", "log", 0.3, 0.4, -2.5, 2.0),
    Value("ambient_W_K", "loss", 0.003, 0.5, -0.0005, 1.0),
    Value("ambient_W", "loss", 0.003, 0.5, -100.0, 100.0),
    Value("housing_J_K", "capacity", 0.8, 0.7, -0.15, 1e4),
    Value("housing_lag_s", "log ratio", 0.5, 0.9, -2.0, 2.0),
    Value("latent_heat_J_kg", "excess", 0.07, 0.95, -0.8, 4.0),
    Value("plate_extra_J_K", "capacity", 0.25, 0.8, -0.15, 1e4),
    Value("curve_shift_K", "curve", 0.3, 0.0, -5.0, 5.0),
    Value("curve_stretch", "curve", 0.08, 0.0, -0.8, 2.0),
)

# What the walls of a store usually let through, as 6 cm of foam do; and the share by which a loss may be off.
LOSS_W_M2K, LOSS_SHARE, FITTINGS_W_K = 0.75, 0.6, 1.0
# These conductances wander together as a melt goes on. The deviation of their logarithm is at first this.
WANDERING, ROUGHNESS = [layout.LOG_CONDUCTION, layout.LOG_CONVECTION], 0.3

# A mass may be learnt as less than none, by up to this share of what it is fixed to. More would be unstable.
LIGHTEST = 0.75

# The melting curve's prior, in parts of `curve_std_K`: a shift of the whole, a bend, and a kink, each with
# the span of liquid fraction over which it holds. `WIDTH` is the share by which its width may be off.
CURVE_PRIOR = ((1.0, math.inf), (0.7, 0.25), (0.3, 0.06))
WIDTH = 0.35
# Likewise for the liquid fraction at each knot, and for how much lower the wax freezes than it melts.
FRACTION_PRIOR = ((0.04, 0.2),)
HYSTERESIS_PRIOR = ((0.5, math.inf), (0.15, 0.15))
# A paraffin undercools by up to about three times this.
UNDERCOOLING_STD_K = 0.7
# A thermocouple's lag, in parts of its pipe's time or if it is deep of the response time, and its place, in
# parts of its module's length and depth: the prior deviation and its kinship.
STREAM_LAG, WALL_LAG, DEEP_LAG = (0.8, 0.85), (0.2, 0.5), (1.0, 0.5)
ALONG, UP = (0.004 / 0.15, 0.0), (0.3 / 6.8, 0.7)


class Unknowns:
    """Everything in the state vector after the nodes. Each attribute holds indices into that vector.

    Up to `learnt.stop` they last, and `names` says what each is. The rest pass within minutes.
    """

    def __init__(self, stores: Sequence[Store], joined: Joined, response_s: float, learns: bool) -> None:
        self._response_s, self._learns = response_s, learns
        self._first = len(joined.model.nodes)
        self.names: list[str] = []
        self._blocks: list[tuple[Ints, Floats, Floats]] = []
        self._limits: list[tuple[dict[Any, float], float]] = []

        waxes: dict[tuple[Material, float], tuple[Ints, int]] = {}
        keys = [(network.material, wired.parameters.curve_std_K) for wired, network, *_ in stores]
        for k, key in enumerate(keys):
            if key not in waxes:
                waxes[key] = self._add_wax(k, key[0], stores[k].wired.parameters)
        self.knots = np.array([waxes[key][0] for key in keys])
        self.undercooling = np.array([waxes[key][1] for key in keys])
        self.values = self._add_values(stores, joined.model.modules["storing_J_K"])
        names = [f"column {meter.column} gain" if meter.column else "flow gain" for meter in joined.meters]
        gains, stds = np.transpose([(meter.gain, meter.gain_std) for meter in joined.meters])
        self.gains = self._add(names, gains, np.diag(stds**2), 0.25, 4.0)
        self._add_thermocouples(stores, joined)
        # The zero and the span of each module's gauge.
        self.gauges = np.zeros((len(stores), 2), np.int64)
        for k, gauge in enumerate(store.wired.gauge for store in stores):
            if gauge:
                names = [f"column {gauge.column} {key}" for key in ("zero", "span")]
                covariance = np.diag([gauge.zero_std, gauge.span_std]) ** 2
                self.gauges[k] = self._add(names, [gauge.zero, gauge.span], covariance, [-0.5, 0.3], [0.5, 3])
        # Three that the filter keeps of each module, and that no update moves.
        each, none = [f"module {k} " for k in range(len(stores))], np.zeros((len(stores),) * 2)
        self.roughness, self.roughest, self.confirmed = (
            self._add([one + key for one in each], none[0] + first, none, -math.inf, 0)
            for key, first in (("roughness", ROUGHNESS), ("roughest", 0.0), ("confirmed", 0.0))
        )
        # Of each module's wandering conductances, those whose deviation is not given.
        self.untried = [
            own[[column for column in WANDERING if VALUES[column].key not in store.wired.parameters.std]]
            for own, store in zip(self.values, stores, strict=True)
        ]
        self.learnt = slice(self._first, self._first + len(self.names))

        # The cold junction's error is followed by its rate.
        self.junction = self.learnt.stop
        self.discrepancy = self.junction + 2 + np.arange(len(stores))
        self.wander = self.discrepancy + len(stores)
        self.unmetered = self.wander[-1] + 1 + np.arange(len(joined.meters))
        # Each module's charge a frame ago, which only hindsight has a use for.
        self.earlier = self.unmetered[-1] + 1 + np.arange(len(stores))
        self.size = int(self.earlier[-1]) + 1

        self.mean, self.covariance = np.zeros(self.size), np.zeros((self.size, self.size))
        for at, mean, covariance in self._blocks:
            self.mean[at], self.covariance[np.ix_(at, at)] = mean, covariance
        # The columns of `values` that act on the heat balance directly, and are in any doubt.
        doubted = self.covariance.diagonal()[self.values[:, : layout.LATENT]].any(axis=0)
        self.acting = np.union1d(np.flatnonzero(doubted), WANDERING)
        # The state must keep `limits @ x >= floors`.
        self.limits, self.floors = np.zeros((len(self._limits), self.size)), np.zeros(len(self._limits))
        for row, (weights, floor) in enumerate(self._limits):
            self.limits[row, list(weights)], self.floors[row] = list(weights.values()), floor

    def _next(self, names: Sequence[str]) -> Ints:
        self.names += names
        return self._first + np.arange(len(self.names) - len(names), len(self.names))

    def _add(
        self, names: Sequence[str], mean: ArrayLike, covariance: ArrayLike, low: ArrayLike, high: ArrayLike
    ) -> Ints:
        at = self._next(names)
        self._describe(at, mean, covariance, low, high)
        return at

    def _describe(
        self, at: Ints, mean: ArrayLike, covariance: ArrayLike, low: ArrayLike, high: ArrayLike
    ) -> None:
        self._blocks.append((at, np.asarray(mean, float), np.asarray(covariance, float)))
        for i, value, least, most in np.broadcast(at, mean, low, high):
            if math.isfinite(least):
                self._limits += [({i: 1.0}, min(least, value)), ({i: -1.0}, -max(most, value))]

    def _add_wax(self, module: int, material: Material, p: ModuleParameters) -> tuple[Ints, int]:
        fractions = curves.fractions_for(material)
        knots_K = np.array([material.temperature_K(fractions, way) for way in (MELTING, FREEZING)])
        spread_K = knots_K[MELTING] - knots_K[MELTING, curves.KNOTS // 2]
        doubt = _doubt(p)
        melting = (
            _smooth(CURVE_PRIOR, fractions) * p.curve_std_K**2
            + np.outer(spread_K, spread_K) * (WIDTH * doubt) ** 2
        )
        freezing = melting + _smooth(HYSTERESIS_PRIOR, fractions) * p.curve_std_K**2
        names = [f"module {module} {way} at {f:g}" for way in ("melting", "freezing") for f in fractions]
        covariance = np.block([[melting, melting], [melting, freezing]])
        at = self._add(names, knots_K.ravel(), covariance, -math.inf, math.inf).reshape(2, -1)
        # Each curve rises, and the wax freezes no higher than it melts.
        for above, below in ((at[:, 1:], at[:, :-1]), (at[MELTING], at[FREEZING])):
            self._limits += [({a: 1.0, b: -1.0}, 0.0) for a, b in zip(above.flat, below.flat, strict=True)]
        inner = np.sqrt(4 * fractions * (1 - fractions)) * doubt
        names = [f"module {module} fraction at {f:g}" for f in fractions]
        liquid = self._add(
            names, fractions, _smooth(FRACTION_PRIOR, fractions) * np.outer(inner, inner), -math.inf, 0
        )
        steps = zip(liquid[1:], liquid[:-1], np.diff(fractions), strict=True)
        self._limits += [({a: 1.0, b: -1.0}, 0.3 * step) for a, b, step in steps]
        at = np.vstack([at, liquid])
        std_K = p.std.get("undercooling_K", UNDERCOOLING_STD_K * doubt)
        name = f"module {module} undercooling_K"
        return at, int(self._add([name], [material.undercooling_K], [[std_K**2]], 0.0, 20.0)[0])

    def _add_values(self, stores: Sequence[Store], capacities_J_K: Floats) -> Ints:
        names = [f"module {k} {value.key}" for k in range(len(stores)) for value in VALUES]
        at = self._next(names).reshape(len(stores), layout.MODULE_VALUES)
        parameters = [store.wired.parameters for store in stores]
        doubts = np.array([*map(_doubt, parameters)])
        networks = [store.network for store in stores]
        hosts_J_K = {
            layout.HOUSING_J_K: [network.capacity_J_K[network.stream.fluid].sum() for network in networks],
            layout.EXTRA_J_K: [network.capacity_J_K[network.walls].sum() for network in networks],
        }
        for column, value in enumerate(VALUES):
            scales = {"capacity": capacities_J_K, "loss": capacities_J_K / self._response_s}
            scale = scales.get(value.form, np.ones(len(stores)))
            given = np.array([getattr(p, value.key) for p in parameters])
            stated = np.array([p.std.get(value.key, math.nan) for p in parameters])
            if value.form in ("value", "capacity", "loss", "curve"):
                mean = given
            else:
                mean, stated = np.log(given) * (value.form == "log"), stated / given
            if column == layout.LATENT:
                # No reading tells more latent heat from more material, so one state is both.
                amounts = [p.std.get("amount_factor", math.nan) / p.amount_factor for p in parameters]
                stated = np.where(np.isnan(amounts), stated, np.hypot(np.nan_to_num(stated), amounts))
            usual = value.std * scale * (doubts if value.form == "curve" else 1)
            if column == layout.LOG_MELT_CONVECTION:
                usual *= [network.convecting_W_K.any() or network.rising_W_K.any() for network in networks]
            if column == layout.LOG_CIRCUIT:
                usual *= [len(network.circuits) > 1 for network in networks]
            if column == layout.AMBIENT_W_K and self._learns:
                # A loss that is neither given nor held is that of an insulated cube.
                volumes_m3 = np.array([network.storing_m3.sum() for network in networks])
                mean = np.where(
                    (given == 0) & np.isnan(stated), LOSS_W_M2K * 6 * volumes_m3 ** (2 / 3), given
                )
                usual = np.maximum(np.minimum(usual, FITTINGS_W_K), LOSS_SHARE * mean)
            low = value.low * scale
            if column in hosts_J_K:
                usual *= [network.unlisted_mass for network in networks]
                low = np.maximum(low, -LIGHTEST * np.array(hosts_J_K[column]))
            std = np.where(np.isnan(stated), usual, stated)
            self._describe(at[:, column], mean, _akin(std, value.kinship), low, value.high * scale)
        return at

    def _add_thermocouples(self, stores: Sequence[Store], joined: Joined) -> None:
        # One at the end of a reversible circuit has two parts to play, but one offset and one lag.
        every = list({sensor.column: sensor for sensor in joined.thermocouples}.values())
        columns, model = [sensor.column for sensor in every], joined.model
        playing = [columns.index(sensor.column) for sensor in joined.thermocouples]
        sensors, streams = model.sensors, model.streams
        in_stream = ~np.isin(columns, sensors["column"][sensors["stream"] < 0])
        deep, pipes_s = np.isin(columns, sensors["column"][joined.deep]), np.zeros(len(every))
        beside = np.where(
            sensors["stream"] < 0, streams["module"].searchsorted(sensors["module"]), sensors["stream"]
        )
        pipes_s[playing] = np.append(model.inlets["pipe_s"], streams["pipe_s"][beside])
        std_K = np.array([sensor.offset_std_K for sensor in every])
        names = [f"column {column} " for column in columns]
        offsets = self._add([name + "offset_K" for name in names], 0 * std_K, np.diag(std_K**2), -math.inf, 0)
        lags = self._next([name + "lag_s" for name in names])
        self.offsets, self.lags = offsets[playing], lags[playing]
        for kind, (share, kinship), times_s in (
            (in_stream, STREAM_LAG, pipes_s),
            (~in_stream & ~deep, WALL_LAG, pipes_s),
            (deep, DEEP_LAG, np.full(len(every), self._response_s)),
        ):
            chosen, times_s = [every[i] for i in np.flatnonzero(kind)], times_s[kind]
            stated_s = np.array([sensor.lag_std_s for sensor in chosen], float)
            covariance = _akin(np.where(np.isnan(stated_s), share * times_s, stated_s), kinship)
            self._describe(
                lags[kind], [s.lag_s for s in chosen], covariance, -0.5 * times_s, 20 * self._response_s
            )
        # Which of the sensors can be out of place, and by how much along and up.
        self.movable = np.flatnonzero(joined.model.sensors["stream"] < 0)
        moved, places = [every[i] for i in np.flatnonzero(~in_stream)], []
        sizes_m = np.array([network.size_m for _, network, *_ in stores])[joined.model.sensors["module"]]
        for way, (share, kinship), size_m in zip(("along", "up"), (ALONG, UP), sizes_m.T, strict=True):
            usual_m = share * size_m[self.movable]
            stated = [getattr(sensor, f"{way}_std_m") for sensor in moved]
            std_m = np.array(
                [usual if one is None else one for usual, one in zip(usual_m, stated, strict=True)]
            )
            names, mean_m = (
                [f"column {s.column} {way}_m" for s in moved],
                [getattr(s, f"{way}_m") for s in moved],
            )
            places.append(self._add(names, mean_m, _akin(std_m, kinship), -8 * usual_m, 8 * usual_m))
        self.places = np.array(places)


def _doubt(p: ModuleParameters) -> float:
    """A curve that is better known than usual is also taken to be so in its other respects."""
    return float(min(p.curve_std_K / ModuleParameters.model_fields["curve_std_K"].default, 1.0))


def _akin(std: Floats, kinship: float) -> Floats:
    return np.outer(std, std) * (kinship + (1 - kinship) * np.eye(len(std)))


def _smooth(terms: Sequence[tuple[float, float]], fractions: Floats) -> Floats:
    """The covariance between the knots of a sum of Matérn 3/2 processes."""
    apart = math.sqrt(3) * np.abs(fractions[:, None] - fractions)
    return np.asarray(sum(std**2 * (1 + apart / span) * np.exp(-apart / span) for std, span in terms))
