"""Steps of the heat balance, and how small changes carry through them.

The method is Alexander's two-stage SDIRK: second order, and L-stable, so that the fast nodes do not ring.
Each stage is a backward Euler step in enthalpy, solved by Newton's method on a banded matrix.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from estimator_core.forecast.balance import Balance, Drive
from estimator_core.forecast.description import StoreDescription
from estimator_core.forecast.phases import Phase, Phases
from estimator_core.materials import Floats

GAMMA = 1 - math.sqrt(0.5)
# The curves are straight between their rows, so Newton's method is exact once no node changes its row.
SOLVED_K = 1e-9
# It can also circle a corner, so later on every other try goes only half way. If that fails too, the step is
# halved, down to this share of the longest.
DAMPED_FROM, ITERATIONS, SHORTEST_SHARE = 3, 12, 1e-5
# The method overshoots a jump by up to a fifth. So where the fluid is this far from balance, as after a jump
# of the inlet, this share of the step is taken first.
JOLT_K, JOLT_SHARE = 0.75, 0.3
# Within one step of a plan, the next part is twice as long if no node has moved by this much.
CALM_K = 1.0


class Stage(NamedTuple):
    enthalpy_K: Floats
    temperature_K: Floats
    slope: Floats
    crossing: NDArray[np.bool_]
    heat_W: Floats
    factors: Any
    pivots: Any


class Step(NamedTuple):
    start: Phase
    end: Phase
    drive: Drive
    inertia_W_K: Floats
    conductances_W_K: Floats
    entries_W_K: Floats  # of the matrix G = d(heat)/dT
    stages: list[Stage]


class Integrator:
    def __init__(self, store: StoreDescription) -> None:
        self.balance = balance = Balance(store)
        self.phases, self._longest_s = Phases(store.modules, balance.firsts), store.longest_step_s
        self._last_drive: Drive | None = None
        n, self._inner = balance.nodes, balance.source < balance.nodes
        # Each link takes from G's diagonal, and adds beside it. The room only takes.
        rows = np.concatenate([balance.to, balance.to[self._inner], np.arange(n)])
        columns = np.concatenate([balance.to, balance.source[self._inner], np.arange(n)])
        places, self._entry = np.unique(rows * n + columns, return_inverse=True)
        rows, columns = np.divmod(places, n)
        self._G = csr_array((np.ones(len(places)), columns, rows.searchsorted(np.arange(n + 1))), (n, n))
        self._order = reverse_cuthill_mckee(self._G)
        self._rank = rank = np.argsort(self._order)
        self._width = width = int(np.abs(rank[rows] - rank[columns]).max())
        self._in_band = 2 * width + rank[rows] - rank[columns], rank[columns]

    def steps(self, start: Phase, u: Floats, step_s: float) -> Iterator[Step]:
        """As many as it takes to cover `step_s`, in equal parts. While little moves, a step takes more."""
        balance, drive = self.balance, self._last_drive
        if drive is None or drive.u.tobytes() != u.tobytes():
            drive = self._last_drive = balance.drive(u.copy())
        left = max(math.ceil(step_s / self._longest_s - 1e-9), 1)
        one_s, parts = step_s / left, 1
        while left:
            parts, before_K = min(parts, left), start.enthalpy_K
            waiting_s, left = [parts * one_s], left - parts
            while waiting_s:
                part_s, links_W_K = waiting_s.pop(), balance.conductances_W_K(start, drive)
                heat_W = balance.heat_W(links_W_K, start.temperature_K, drive)
                if part_s == one_s and self._is_jolted(links_W_K, heat_W):
                    waiting_s.append((1 - JOLT_SHARE) * part_s)
                    part_s *= JOLT_SHARE
                if step := self._step(start, drive, part_s, links_W_K, heat_W):
                    yield step
                    start = step.end
                elif part_s > SHORTEST_SHARE * self._longest_s:
                    waiting_s += [part_s / 2] * 2
                else:
                    raise ArithmeticError("the store's heat balance has no solution for these inputs")
            moved_K = np.abs(start.enthalpy_K - before_K).max()
            parts = 2 * parts if moved_K < CALM_K else parts if moved_K < 3 * CALM_K else max(parts // 2, 1)

    def _is_jolted(self, links_W_K: Floats, heat_W: Floats) -> bool:
        return bool((np.abs(heat_W) > JOLT_K * self.balance.summed(links_W_K))[self.balance.fluid].any())

    def _step(
        self, start: Phase, drive: Drive, step_s: float, links_W_K: Floats, heat_W: Floats
    ) -> Step | None:
        balance, order, width = self.balance, self._order, self._width
        entries_W_K: Floats = np.asarray(
            np.bincount(self._entry, np.concatenate([-links_W_K, links_W_K[self._inner], -balance.room_W_K]))
        )
        band = np.zeros((3 * width + 1, balance.nodes), order="F")
        band[self._in_band] = -entries_W_K
        inertia_W_K = balance.capacity_J_K / (GAMMA * step_s)

        base_K = x = start.enthalpy_K
        T, slope, stages, used = start.temperature_K, start.slope, [], None
        for _ in range(2):
            for tries in range(ITERATIONS):
                if used is None or used.tobytes() != slope.tobytes():
                    matrix, used = band * slope[order], slope
                    matrix[2 * width] += inertia_W_K[order]
                    factors, pivots, _ = lapack.dgbtrf(matrix, width, width, overwrite_ab=True)
                excess_W = heat_W - inertia_W_K * (x - base_K)
                rise_K = lapack.dgbtrs(factors, width, width, excess_W[order], pivots)[0][self._rank]
                if damped := tries >= DAMPED_FROM and tries % 2:
                    rise_K /= 2
                x, expected_K = x + rise_K, T + slope * rise_K
                T, slope, crossing = self.phases.reached(start, x)
                heat_W = balance.heat_W(links_W_K, T, drive)
                if not damped and np.abs(T - expected_K).max() < SOLVED_K:
                    stages.append(Stage(x, T, used, crossing & (used == 1), heat_W, factors, pivots))
                    break
            else:
                return None
            base_K = start.enthalpy_K + (1 / GAMMA - 1) * (x - start.enthalpy_K)
        end = self.phases.after(start, x, T)
        return Step(start, end, drive, inertia_W_K, links_W_K, entries_W_K, stages)

    def carry(
        self, step: Step, changes_K: Floats, forcing_W: Callable[[Stage], Floats], shifts_K: Floats | None
    ) -> Floats:
        """What becomes of each column of small changes to the start's enthalpies, to first order.

        `forcing_W` is the heat that goes with each column, and `shifts_K` moves the curves with it.
        """
        self._G.data = step.entries_W_K
        base_K = result_K = changes_K
        for stage in step.stages:
            # Between its curves, a node's temperature goes by where it was at the start.
            warmer_K = (stage.crossing * (step.start.slope - 1))[:, None] * changes_K
            if shifts_K is not None:
                warmer_K += (1 - np.where(stage.crossing, step.start.slope, stage.slope))[:, None] * shifts_K
            heat_W = step.inertia_W_K[:, None] * base_K + self._G @ warmer_K + forcing_W(stage)
            width = self._width
            result_K = lapack.dgbtrs(stage.factors, width, width, heat_W[self._order], stage.pivots)[0]
            result_K = result_K[self._rank]
            base_K = changes_K + (1 / GAMMA - 1) * (result_K - changes_K)
        return result_K

    def jacobian(self, step: Step) -> Floats:
        """Of the end's enthalpies, against the start's and then the inputs."""
        balance, n = self.balance, self.balance.nodes
        width, slopes = n + len(step.drive.u), balance.conductance_slopes(step.start, step.drive)
        slopes[:2] *= step.start.liquid_per_K[balance.melts]
        flows = np.add.outer(balance.flow_inputs, np.full(len(balance.to), n))
        places = balance.to * width + np.vstack([balance.melts, flows, balance.source])
        from_inlets_W_K = step.conductances_W_K * ~self._inner

        def forcing_W(stage: Stage) -> Floats:
            per_link = np.vstack([slopes * balance.drops_K(stage.temperature_K, step.drive), from_inlets_W_K])
            columns = np.bincount(places.ravel(), per_link.ravel(), n * width).reshape(n, width)
            columns[:, n:] += balance.by_inputs_W
            return np.asarray(columns)

        return self.carry(step, np.eye(n, width), forcing_W, None)
