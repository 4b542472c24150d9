"""The model of some modules, with its state and the covariance of that state's error."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from estimator_core.compiling import Floats, Ints, record_type
from estimator_core.filters.interface import Store
from estimator_core.filters.refined import curves, layout, sensitivity, waxes
from estimator_core.filters.refined.joining import join
from estimator_core.filters.refined.stepping import INLET_TICKS
from estimator_core.filters.refined.unknowns import WANDERING, Unknowns
from estimator_core.materials import MELTING
from estimator_core.pace import STEPS_PER_RESPONSE, through_W_K
from estimator_core.parameters import TICK_S

# However much less metal is learnt, a wall keeps this share of its heat capacity.
LEAST_WALL = 0.1

# What the filter remembers between frames: of itself, of each thermocouple, and of each module. The module
# that uses a field says what it means.
PHASE = record_type(
    "learning unseen evidence", "ready_tick heard_tick flowed_tick row_tick linked_tick rested suspect"
)
# The `linked_tick` of a state that owes nothing to the one a frame ago.
UNLINKED = -1
HEALTH = record_type("bias_K contrary uncounted_J_K expected_K2", "aside heard")
FIT = record_type(
    """mismatch_K2 unbalanced misfitting heading settled
    least_liquid most_liquid first_liquid first_std anchor_liquid denial denied_std denied_cycles""",
    "inside witnessed waits gauged off_gauge misfit",
)
# Of each lasting unknown, and then each SOC: what it was before the last denial, and its last change.
HISTORY = record_type("held before now", "noted tick")
# What a hypothesis may suspect of having changed. The thermometers are those in the pipes.
NOTHING, CAPACITIES, METERS, THERMOMETERS, ANYTHING = range(5)


class Rig:
    """`inlets`, `sensors` and `storing` are nodes. An inlet's state is the error in what it is fed."""

    def __init__(self, stores: Sequence[Store], learns: bool) -> None:
        self.joined = joined = join(stores)
        self.model = model = joined.model
        self.response_ticks = STEPS_PER_RESPONSE * model.step_ticks
        self.response_s = self.response_ticks * TICK_S
        self.unknowns = Unknowns(stores, joined, self.response_s, learns)
        streams = model.streams
        # Row k picks the streams that enter at inlet k.
        self.feeding = model.inlets["node"][:, None] == streams["entry"]
        self.reversible = model.meters["reversible"].copy()
        self.nodes, self.node_module = len(model.nodes), model.nodes["module"].copy()
        self.storing, self.storing_module = model.storing["node"].copy(), model.storing["module"].copy()
        self.inlets, self.sensors = model.inlets["node"].copy(), model.sensors["node"].copy()
        self.sensor_module, self.in_stream = model.sensors["module"].copy(), model.sensors["stream"] >= 0
        self.deep, modules = joined.deep, np.arange(len(stores))
        # A warmer outlet takes heat from its module (-1), and brings it to the one that it feeds (1).
        fed = streams["exit"][model.sensors["stream"], None] == streams["entry"]
        self.receiving = 1.0 * (fed @ (streams["module"][:, None] == modules)) - (
            self.sensor_module[:, None] == modules
        )
        # For each outlet, which of the thermocouples is at its stream's entry.
        read = np.append(self.inlets, np.where(self.in_stream, streams["exit"][model.sensors["stream"]], -1))
        self.upstream = (streams["entry"][model.sensors["stream"], None] == read).argmax(axis=1)
        self.driven_by = [
            np.setdiff1d([*streams["meter"][streams["module"] == k], heater], -1)
            for k, heater in enumerate(model.modules["heater"])
        ]
        self.through_W_K = np.array([through_W_K(store.wired.parameters, store.network) for store in stores])
        self.networks = [store.network for store in stores]
        self.width_K = np.array([network.material.melting_width_K for network in self.networks])
        self.tap_sensor = np.searchsorted(self.sensors, model.taps["sensor"])
        self.noise_K2 = np.array([sensor.variance_K2 for sensor in joined.thermocouples])

        self.waxes = np.array([self._wax(k, store) for k, store in enumerate(stores)], waxes.WAX)
        self.latent_K = self.waxes["latent_K"].copy()

        self.P, x = self.unknowns.covariance.copy(), self.unknowns.mean.copy()
        self.state = layout.State(
            x=x,
            values=x[self.unknowns.values],
            nodes=np.ones((layout.QUANTITIES, self.nodes)),
            sums=np.zeros((layout.SUMMED, self.nodes)),
            tables=np.zeros((len(stores), 2, 3, curves.KNOTS + 2)),
            tap_weights=joined.taps[0].copy(),
            probes=joined.probes[:, :, 0].copy(),
            progress=np.zeros(1, layout.PROGRESS),
            frame=np.zeros(1, layout.FRAME),
            drives=np.zeros(len(model.meters), layout.DRIVE),
            pipes=np.zeros(len(streams), layout.PIPE),
            gauges=np.zeros(len(stores), layout.GAUGE),
            feeds=np.zeros(len(self.inlets), layout.FEED),
            recent_K=np.zeros((len(self.inlets), INLET_TICKS)),
            tallies=np.zeros(len(self.sensors), layout.TALLY),
            verdicts=np.zeros(len(stores), layout.VERDICT),
        )
        self.state.drives["direction"], self.state.verdicts["room_K"] = 1.0, model.modules["ambient_K"]
        self.phase, self.fits = np.zeros(1, PHASE), np.zeros(len(stores), FIT)
        self.phase["linked_tick"] = UNLINKED
        self.health = np.zeros(len(joined.thermocouples), HEALTH)
        self.history = np.zeros(len(self.unknowns.names) + len(stores), HISTORY)
        # How the lasting unknowns move with the first meter's gain, from when that is taken as known.
        self.gain_doubt = np.zeros(len(self.unknowns.names))
        self.spare = np.empty_like(self.P)
        self.work = joined.work()

    def _wax(self, k: int, store: Store) -> tuple[Any, ...]:
        p, material, at = store.wired.parameters, store.network.material, self.unknowns
        by_enthalpy = p.soc_basis == "enthalpy"
        return (
            material.latent_J_m3 / material.solid_J_m3K,
            material.liquid_J_m3K / material.solid_J_m3K - 1,
            material.melting_point_K,
            *((p.soc_full_K, p.soc_empty_K) if by_enthalpy else p.liquid_when),
            curves.TEMPERATURE if by_enthalpy else curves.LIQUID,
            *(at.knots[k, 0, 0], at.values[k, 0], at.undercooling[k], at.discrepancy[k]),
            curves.undercooling_shape(material),
        )

    def copy(self) -> Self:
        return self._with({name: array.copy() for name, array in self.arrays.items()})

    def laid_over(self, memory: Ints) -> Self:
        """Another whose arrays are whatever this memory holds. It takes `size` numbers."""
        views, first = {}, 0
        for name, array in self.arrays.items():
            own, first = memory[first : first + array.nbytes // 8], first + array.nbytes // 8
            views[name] = own.view(array.dtype).reshape(array.shape)
        return self._with(views)

    def _with(self, arrays: dict[str, np.ndarray]) -> Self:
        twin = copy.copy(self)
        twin.state = layout.State._make(map(arrays.pop, layout.State._fields))
        vars(twin).update(arrays)
        return twin

    def become(self, other: Self) -> None:
        for own, theirs in zip(self.arrays.values(), other.arrays.values(), strict=True):
            own[...] = theirs

    @property
    def size(self) -> int:
        return sum(array.nbytes for array in self.arrays.values()) // 8

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """All that changes."""
        return self.state._asdict() | {
            "P": self.P,
            "phase": self.phase,
            "fits": self.fits,
            "health": self.health,
            "gain_doubt": self.gain_doubt,
            "history": self.history,
        }

    @property
    def learnt(self) -> tuple[Floats, ...]:
        """Views of the lasting unknowns' mean and covariance."""
        at = self.unknowns.learnt
        return self.state.x[at], self.P[at, at]

    @property
    def span_K(self) -> Floats:
        """Each module's enthalpy from SOC 1 to SOC 0."""
        return np.asarray(np.abs(self.state.verdicts["empty_K"] - self.state.verdicts["full_K"]))

    @property
    def liquids(self) -> Floats:
        return self.storing_means(self.state.nodes[layout.LIQUID_FRACTION])

    @property
    def charges(self) -> Floats:
        """Each module's SOC by enthalpy, not held from 0 to 1."""
        return self._by_enthalpy(self.state.x)

    @property
    def past_ends(self) -> Floats:
        """How far each module's enthalpy is beyond full or empty, as SOC, once its SOC is at either."""
        beyond = np.maximum(np.abs(self.charges - 0.5) - 0.5, 0)
        return np.asarray(beyond * (np.abs(self.socs() - 0.5) > 0.499) if beyond.any() else beyond)

    @property
    def lone_outlets(self) -> NDArray[np.bool_]:
        """The outlets that are the only witness to their module's heat."""
        return np.asarray(self.in_stream & (self.fits["witnessed"][self.sensor_module] == 0))

    def hear(self, read: NDArray[np.bool_]) -> None:
        """Count these sensors among those that have spoken since the start."""
        heard = self.health["heard"][len(self.inlets) :]
        if (read > heard).any():
            heard |= read
            inside = self.fits["inside"] = np.bincount(
                self.sensor_module, heard * ~self.in_stream, len(self.fits)
            )
            on_wall = inside - np.bincount(self.sensor_module, heard * self.deep, len(self.fits))
            self.fits["witnessed"] = (on_wall >= 2) & [network.even_wall for network in self.networks]
            steady = self.unknowns.wander[self.fits["witnessed"] == 1]
            self.state.x[steady] = self.P[steady] = self.P[:, steady] = 0

    def note(self, i: int, tick: int, before: float, now: float) -> None:
        """That the lasting unknown x[i] has changed."""
        entry = self.history[i - self.unknowns.learnt.start]
        entry["noted"], entry["tick"], entry["before"], entry["now"] = 1, tick, before, now

    def overrule(self, k: int, tick: int, before: float) -> None:
        """Note that module k's SOC was not what it had been taken for."""
        if (before := min(max(before, 0.0), 1.0)) != (now := min(max(self.socs()[k], 0.0), 1.0)):
            self.note(self.unknowns.learnt.stop + k, tick, before, now)

    def socs(self, x: Floats | None = None) -> Floats:
        """Not held from 0 to 1. With `x`, they are what they would be at those enthalpies, on melting."""
        modules, liquid = self.model.modules, self.state.nodes[layout.LIQUID_FRACTION].copy()
        if x is not None:
            for k, table in enumerate(self.state.tables[:, MELTING]):
                own = np.flatnonzero(self.node_module == k)
                liquid[own] = np.interp(x[own], table[curves.ENTHALPY], table[curves.LIQUID])
        full, empty = modules["liquid_when_full"], modules["liquid_when_empty"]
        by_share = (empty - self.storing_means(liquid)) / (empty - full)
        by_enthalpy = self._by_enthalpy(self.state.x if x is None else x)
        return np.asarray(np.where(modules["soc_by_share"], by_share, by_enthalpy))

    def _by_enthalpy(self, x: Floats) -> Floats:
        full_K, empty_K = self.state.verdicts["full_K"], self.state.verdicts["empty_K"]
        return np.asarray((empty_K - self.storing_means(x)) / (empty_K - full_K))

    def storing_means(self, per_node: Floats) -> Floats:
        """Over each module's storing nodes, by capacity."""
        return np.bincount(self.storing_module, self.model.storing["share"] * per_node[self.storing]).astype(
            float
        )

    def pin(self, k: int, soc_std: float, where_K: float) -> None:
        """Take module k's SOC as newly known. Its enthalpy moves with the latent heat, so as to keep that.

        Each node is unsure by `where_K` besides, at the cost of the others.
        """
        P, own, latent = self.P, self.storing_module == k, self.unknowns.values[k, layout.LATENT]
        nodes, shares = self.storing[own], self.model.storing["share"][own]
        molten_K = self.state.nodes[layout.LIQUID_FRACTION, nodes] * self.latent_K[k]
        P[nodes] = P[:, nodes] = 0
        P[nodes] = np.outer(molten_K, P[latent])
        P[:, nodes] = np.outer(P[:, latent], molten_K)
        elsewhere = (np.eye(len(nodes)) - shares) * where_K
        P[np.ix_(nodes, nodes)] += (soc_std * self.span_K[k]) ** 2 + elsewhere @ elsewhere.T
        self.fits["anchor_liquid"][k], self.phase["linked_tick"] = self.liquids[k], UNLINKED

    def refresh(self) -> None:
        """Bring all that follows from the state vector into line with it."""
        state, at, joined = self.state, self.unknowns, self.joined
        x, inlets = state.x, len(self.inlets)
        state.values[:] = x[at.values]
        state.values[:, WANDERING] += x[at.wander, None]
        waxes.fill_tables(self.waxes, x, state.tables)
        waxes.find_limits(self.waxes, state.tables, state.verdicts)
        state.drives["gain"], state.drives["unmetered"] = x[at.gains], x[at.unmetered]
        state.progress["junction_K"] = x[at.junction]

        bias_K, lag_s = x[at.offsets] + x[at.junction], x[at.lags]
        state.feeds["bias_K"], state.feeds["lag_s"] = bias_K[:inlets], lag_s[:inlets]
        # A lag may be learnt as less than none. Held at zero, noise could only ever push it up.
        state.tallies["bias_K"], state.tallies["lead_s"] = bias_K[inlets:], np.maximum(-lag_s[inlets:], 0)
        capacity_J_K = state.nodes[layout.CAPACITY_J_K]
        extra_J_K = joined.wall_shares * state.values[self.node_module, layout.EXTRA_J_K]
        capacity_J_K[:] = np.maximum(joined.capacity_J_K + extra_J_K, LEAST_WALL * joined.capacity_J_K)
        capacity_J_K[self.sensors] = np.maximum(lag_s[inlets:], 0)

        if len(at.movable):
            moved_m = np.zeros((2, len(self.sensors)))
            moved_m[:, at.movable] = x[at.places]
            state.tap_weights[:] = joined.taps[0] + (joined.taps[1:] * moved_m[:, self.tap_sensor]).sum(
                axis=0
            )
            moved_probes = (joined.places @ moved_m.T)[..., None] * joined.probes[:, :, 1:]
            state.probes[:] = joined.probes[:, :, 0] + moved_probes.sum(axis=2)
        sensitivity.resettle(self.model, state, self.work)
