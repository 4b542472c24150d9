"""`refined` for any number of modules: a bank for every few of them."""

import copy
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from estimator_core.compiling import Floats
from estimator_core.filters.interface import Method, Outputs, Present, Rows, Store
from estimator_core.filters.refined.bank import Bank
from estimator_core.filters.refined.findings import changes_of, findings_of
from estimator_core.filters.refined.linearisation import temperature_covariances
from estimator_core.filters.refined.present import presents_of
from estimator_core.learnt import Change, Findings, Learnt, Left
from estimator_core.network import OUTLET

# A bank's cost grows as the square of its modules, and its nodes. Within these, the whole cost is linear.
BANK_MODULES, BANK_NODES = 4, 400
# Modules learn together only if they have as many nodes, and neither is this many times as slow.
LIKE_PACE = 2


class RefinedFilter:
    def __init__(self, stores: Sequence[Store], method: Method) -> None:
        self.spans = list(_groups(stores))
        self.banks = [Bank(stores[span], method) for span in self.spans]
        outlets = {
            s.column: k for k, (wired, *_) in enumerate(stores) for at, s in wired.sensors if at == OUTLET
        }
        # For each bank, its inlets that are the outlet of a module in an earlier one.
        self._upstream = [
            [
                (c, outlets[c])
                for c in bank.rig.model.inlets["column"]
                if outlets.get(c, len(stores)) < span.start
            ]
            for span, bank in zip(self.spans, self.banks, strict=True)
        ]

    def step(self, rows: Rows, out: Outputs) -> None:
        if len(self.banks) == 1:
            self.banks[0].step(rows, out)
            return
        readings, held = rows.readings.copy(), rows.held.copy()
        for span, bank, upstream in zip(self.spans, self.banks, self._upstream, strict=True):
            blamed = {column: out.aside[:, column].copy() for column, _ in upstream}
            for column, module in upstream:
                lost = blamed[column] | ~np.isfinite(held[:, column])
                readings[lost, column] = held[lost, column] = out.estimates["probes_K"][lost, module, 0]
            own = _columns(out, span)
            bank.step(rows._replace(readings=readings, held=held), own)
            out.estimates[:, span], out.temperatures_K[:, span] = own.estimates, own.temperatures_K
            for column, aside in blamed.items():
                out.aside[:, column] |= aside

    def presents(self, doubts: bool) -> list[Present]:
        return [present for bank in self.banks for present in presents_of(bank.rig, doubts)]

    def correct(self, gains: Floats, offsets: Floats) -> None:
        for rig in (bank.rig for bank in reversed(self.banks)):
            state, meters = rig.state, rig.model.meters["column"]
            gains[meters], offsets[meters] = (
                state.drives["gain"],
                state.drives["unmetered"] * state.drives["direction"],
            )
            offsets[rig.model.inlets["column"]] = state.x[rig.inlets] - state.feeds["bias_K"]

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.banks = [bank.copy() for bank in self.banks]
        return twin

    @property
    def state(self) -> dict[str, np.ndarray]:
        return {
            f"bank{k}.{name}" if k else name: array
            for k, bank in enumerate(self.banks)
            for name, array in bank.state.items()
        }

    @property
    def learnt(self) -> list[Learnt]:
        return [
            Learnt(range(span.start, span.stop), tuple(bank.rig.unknowns.names), *map(np.copy, bank.learnt))
            for span, bank in zip(self.spans, self.banks, strict=True)
        ]

    def adopt(self, learnt: Learnt) -> None:
        for span, bank in zip(self.spans, self.banks, strict=True):
            if range(span.start, span.stop) == learnt.modules:
                return bank.adopt(learnt)
        raise ValueError(f"modules {learnt.modules.start + 1} to {learnt.modules.stop} do not learn together")

    def tell(self, module: int, word: Left, elapsed_s: float = 0.0) -> None:
        """How a module was left so long before the next row, or a person's word on it at that row."""
        for span, bank in zip(self.spans, self.banks, strict=True):
            if span.start <= module < span.stop:
                bank.tell(module - span.start, word, elapsed_s)

    @property
    def left(self) -> list[Left]:
        parts = [bank.left for bank in self.banks]
        return [one for part in parts for one in part] if all(parts) else []

    @property
    def changes(self) -> list[Change]:
        pairs = zip(self.spans, self.banks, strict=True)
        return [change for span, bank in pairs for change in changes_of(bank, span.start)]

    @property
    def findings(self) -> Findings:
        parts = [findings_of(bank) for bank in self.banks]
        return Findings(
            [module for part in parts for module in part.modules],
            [wax for part in parts for wax in part.waxes],
            [std_K for part in parts for std_K in part.curve_std_K],
            # A thermocouple between two banks is best known as an outlet.
            {column: found for part in reversed(parts) for column, found in part.sensors.items()},
            min((part.flow_gain for part in parts), key=lambda gain: gain.std),
        )

    @property
    def covariances(self) -> Floats:
        """Of each module's temperatures, padded with zeros to the largest."""
        blocks = [temperature_covariances(bank.rig) for bank in self.banks]
        most = max(block.shape[1] for block in blocks)
        return np.concatenate([np.pad(b, ((0, 0), *[(0, most - b.shape[1])] * 2)) for b in blocks])


def _groups(stores: Sequence[Store]) -> Iterator[slice]:
    first = 0
    for k, store in enumerate(stores):
        nodes, ratio = stores[first].network.nodes, store.step_ticks / stores[first].step_ticks
        alike = store.network.nodes == nodes and 1 / LIKE_PACE < ratio < LIKE_PACE
        if k > first and not (alike and k - first < min(BANK_NODES // nodes, BANK_MODULES)):
            yield slice(first, k)
            first = k
    yield slice(first, len(stores))


def _columns(out: Outputs, span: slice) -> Outputs:
    """Copies for some modules. The kernel takes whole arrays: a slice of one would have it compiled again."""
    return out._replace(
        estimates=out.estimates[:, span].copy(), temperatures_K=out.temperatures_K[:, span].copy()
    )
