"""The model of some modules, with its state and the covariance of that state's error."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from estimator_core.compiling import Floats
from estimator_core.filters.interface import Store
from estimator_core.filters.refined import curves, layout, sensitivity, waxes
from estimator_core.filters.refined.joining import join
from estimator_core.filters.refined.stepping import INLET_TICKS
from estimator_core.filters.refined.unknowns import Unknowns
from estimator_core.pace import STEPS_PER_RESPONSE, through_W_K
from estimator_core.parameters import TICK_S

# However much less metal is learnt, a wall keeps this share of its heat capacity.
LEAST_WALL = 0.1


class Rig:
    """`inlets`, `sensors` and `storing` are nodes. An inlet's state is the error in what it is fed."""

    def __init__(self, stores: Sequence[Store]) -> None:
        self.joined = joined = join(stores)
        self.model = model = joined.model
        self.response_ticks = STEPS_PER_RESPONSE * model.step_ticks
        self.response_s = self.response_ticks * TICK_S
        self.unknowns = Unknowns(stores, joined, self.response_s)
        streams = model.streams
        # Row k picks the streams that enter at inlet k.
        self.feeding = model.inlets["node"][:, None] == streams["entry"]
        self.reversible = model.meters["reversible"].copy()
        self.nodes, self.node_module = len(model.nodes), model.nodes["module"].copy()
        self.storing, self.storing_module = model.storing["node"].copy(), model.storing["module"].copy()
        self.inlets, self.sensors = model.inlets["node"].copy(), model.sensors["node"].copy()
        self.sensor_module, self.in_stream = model.sensors["module"].copy(), model.sensors["stream"] >= 0
        self.sensors_inside = np.bincount(self.sensor_module, ~self.in_stream, len(stores))
        self.deep = joined.deep
        self.through_W_K = np.array([through_W_K(store.wired.parameters, store.network) for store in stores])
        self.tap_sensor = np.searchsorted(self.sensors, model.taps["sensor"])
        self.noise_K2 = np.array([sensor.variance_K2 for sensor in joined.thermocouples])

        self.waxes = np.array([self._wax(k, store) for k, store in enumerate(stores)], waxes.WAX)
        self.latent_K = self.waxes["latent_K"].copy()

        self.P, x = self.unknowns.covariance.copy(), self.unknowns.mean.copy()
        self.state = layout.State(
            x=x,
            values=self._values_in(x),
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
        self.phase, self.fits = np.zeros(1, layout.PHASE), np.zeros(len(stores), layout.FIT)
        self.health = np.zeros(len(joined.thermocouples), layout.HEALTH)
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

    def _values_in(self, x: Floats) -> Floats:
        at = self.unknowns.values
        return x[at[0, 0] : at[-1, -1] + 1].reshape(at.shape)

    def copy(self) -> Self:
        twin, state = copy.copy(self), copy.deepcopy(self.state)
        twin.state, twin.P = state._replace(values=self._values_in(state.x)), self.P.copy()
        twin.phase, twin.fits, twin.health = self.phase.copy(), self.fits.copy(), self.health.copy()
        twin.gain_doubt = self.gain_doubt.copy()
        return twin

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """All that changes."""
        return self.state._asdict() | {
            "P": self.P,
            "phase": self.phase,
            "fits": self.fits,
            "sensors": self.health,
            "gain_doubt": self.gain_doubt,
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

    def storing_means(self, per_node: Floats) -> Floats:
        """Over each module's storing nodes, by capacity."""
        return np.bincount(self.storing_module, self.model.storing["share"] * per_node[self.storing]).astype(
            float
        )

    def refresh(self) -> None:
        """Bring all that follows from the state vector into line with it."""
        state, at, joined = self.state, self.unknowns, self.joined
        x, inlets = state.x, len(self.inlets)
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
