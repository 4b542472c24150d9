"""From a filter's present to what lies ahead: the times to empty and full, and a store to forecast with."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from estimator_core.blocks import Block
from estimator_core.compiling import Floats
from estimator_core.filters.interface import Filter, Outputs, Rows, Store
from estimator_core.forecast.description import Input, StoreDescription
from estimator_core.forecast.present import described, string_of
from estimator_core.forecast.times import Outlook

UNITS = {"inlet": "K", "room": "K", "flow": "kg_s", "power": "W"}


class Foresight:
    def __init__(self, source: Filter, stores: Sequence[Store], columns: int, response_s: float) -> None:
        self._filter, self._columns, self._response_s = source, columns, response_s
        self._string, self.inputs = string_of(stores)
        self.pipe_s = float(min(alone.joined.model.streams["pipe_s"].min() for alone in self._string))
        self._outlook = Outlook(self._string, self.inputs, response_s, self.pipe_s)

    def copy(self, source: Filter) -> Self:
        """For a copy of the filter."""
        twin = copy.copy(self)
        twin._filter, twin._outlook = source, self._outlook.copy()
        return twin

    @property
    def state(self) -> dict[str, np.ndarray]:
        return self._outlook.state

    def step(self, block: Block) -> None:
        """Step the filter, which stops after each row from which the times are to be forecast."""
        (ticks, rows, out, result), outlook, first, filled = block, self._outlook, 0, 0
        if not len(ticks):
            self._filter.step(rows, out)
            outlook.rehearse(ticks, rows.readings, self._filter.presents(doubts=False))
        while first < len(ticks):
            due = outlook.next_due(ticks, rows.readings, first)
            if due - first == len(ticks):
                # With no stop, as on nearly every live tick, there is nothing to slice.
                self._filter.step(rows, out)
                outlook.fill(ticks, out.estimates, result.overall)
                return
            part, first = slice(first, due + 1), due + 1
            self._filter.step(Rows._make(a[part] for a in rows), Outputs._make(a[part] for a in out))
            if due < len(ticks):
                part, filled = slice(filled, due), due
                outlook.fill(ticks[part], out.estimates[part], result.overall[part])
                inputs = outlook.true_inputs(*self._corrections())
                outlook.look_ahead(ticks[due], self._filter.presents(doubts=False), inputs)
        outlook.fill(ticks[filled:], out.estimates[filled:], result.overall[filled:])

    def description(
        self, names: Sequence[str] | None, channels: Sequence[str], soc_stds: Sequence[float]
    ) -> StoreDescription:
        presents, (gains, offsets) = self._filter.presents(doubts=True), self._corrections()
        if not self._outlook.heard:
            raise ValueError("there is no estimate yet: the filter has had no reading of its inlet")
        inlet, flow, *_ = inputs = [
            Input(
                name=f"{channels[one.column] if channels else f'column{one.column}'}_{UNITS[one.kind]}",
                kind=one.kind,
                value=true / gains[one.column] + presents[0].junction_K * (one.kind == "inlet"),
                gain=gains[one.column],
                rest=one.rest,
                reversible=one.reversible,
            )
            for one, true in zip(self.inputs, self._outlook.true_inputs(gains, offsets), strict=True)
        ]
        names = names or [f"m{k + 1}" for k in range(len(presents))]
        return StoreDescription(
            inlet_K=inlet.value,
            flow_kg_s=flow.value,
            flow_gain=flow.gain,
            rest_flow_kg_s=flow.rest,
            longest_step_s=self._response_s,
            soc_std=soc_stds[-1],
            modules=list(map(described, self._string, presents, names, soc_stds)),
            inputs=inputs,
        )

    def times_s(self, state: Floats, melting_share: Floats, readings: Sequence[float]) -> Floats:
        """`readings` are of the first inputs. The others stay as they are."""
        presents, first = self._filter.presents(doubts=False), 0
        for k, now in enumerate(presents):
            own, first = slice(first, first + len(now.enthalpy_K)), first + len(now.enthalpy_K)
            presents[k] = now._replace(
                enthalpy_K=state[own] - now.junction_K, melting_share=melting_share[own]
            )
        gains, offsets = self._corrections()
        inputs = self._outlook.true_inputs(gains, offsets)
        for i, (one, value) in enumerate(zip(self.inputs, readings, strict=False)):
            runs = (abs(value) if one.reversible else value) > one.rest
            inputs[i] = gains[one.column] * value * runs - now.junction_K * (one.kind == "inlet")
        return self._outlook.times_s(presents, inputs)

    def _corrections(self) -> tuple[Floats, Floats]:
        gains, offsets = np.ones(self._columns), np.zeros(self._columns)
        self._filter.correct(gains, offsets)
        return gains, offsets
