"""Where each circuit's fluid comes from, and how much of which meter's flow it gets. No NumPy.

It follows from the thermometers: a circuit whose inlet is another's outlet is in series with it, and circuits
with one inlet are in parallel.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Generic, NamedTuple, TypeVar

Channel = TypeVar("Channel", bound=Hashable)
# A module's index, and that of one of its circuits. Its own is the first.
Pass = tuple[int, int]

SHARE_SLACK = 0.01


class Ends(NamedTuple, Generic[Channel]):
    """A circuit through one module, as its user gives it. What is None follows from the other circuits."""

    inlet: Channel
    outlet: Channel | None
    meter: Channel | None
    share: float | None
    reference_flow_kg_s: float
    reversible: bool


class Route(NamedTuple, Generic[Channel]):
    """`source` is the circuit just before it, if any, and `sink` the first of those just after it.

    With `branches`, other circuits have the same inlet.
    """

    meter: Channel
    share: float
    source: Pass | None
    sink: Pass | None = None
    reversible: bool = False
    branches: bool = False


class PlumbingError(ValueError):
    def __init__(self, module: int, reason: str) -> None:
        super().__init__(f"module {module + 1}: {reason}")
        self.module, self.reason = module, reason


def routes_of(modules: Sequence[Sequence[Ends[Channel]]], first_meter: Channel) -> dict[Pass, Route[Channel]]:
    """Raises `PlumbingError`. Parallel circuits with no share divide the flow as their reference flows do."""
    every = {(k, j): ends for k, circuits in enumerate(modules) for j, ends in enumerate(circuits)}
    routes: dict[Pass, Route[Channel]] = {}
    on_inlet = Counter(ends.inlet for ends in every.values())
    sources: dict[Channel, Pass | None] = {}
    branches: dict[tuple[Channel, Channel], list[Pass]] = {}
    for (k, j), ends in every.items():
        before = routes.get((k - 1, j))
        # A thermometer of its own at the inlet does not take a module out of the line.
        follows = before is not None and ends.meter in (None, before.meter) and ends.share is None
        source = sources.setdefault(ends.inlet, (k - 1, j) if follows else None)
        meter = ends.meter if ends.meter is not None else routes[source].meter if source else first_meter
        routes[k, j] = Route(meter, 1.0, source, None, ends.reversible, on_inlet[ends.inlet] > 1)
        branches.setdefault((ends.inlet, meter), []).append((k, j))
        if ends.outlet is not None:
            sources[ends.outlet] = k, j
    for at, route in routes.items():
        peers = branches[every[at].inlet, route.meter]
        upstream = routes[route.source] if route.source else None
        whole = upstream.share if upstream and upstream.meter == route.meter else 1.0
        left = whole - sum(every[peer].share or 0.0 for peer in peers)
        usual_kg_s = sum(every[peer].reference_flow_kg_s for peer in peers if every[peer].share is None)
        if left < (SHARE_SLACK if usual_kg_s else -SHARE_SLACK):
            raise PlumbingError(at[0], "the flow_share of those on its inlet add up to more than there is")
        routes[at] = route._replace(
            share=every[at].share or left * every[at].reference_flow_kg_s / usual_kg_s
        )
        if route.source and upstream and upstream.sink is None:
            routes[route.source] = upstream._replace(sink=at)
    _refuse_unclear_reversal(every, routes)
    return routes


def _refuse_unclear_reversal(every: dict[Pass, Ends[Channel]], routes: dict[Pass, Route[Channel]]) -> None:
    reversible: dict[Channel, bool] = {}
    for at, route in routes.items():
        ends = every[at]
        if reversible.setdefault(route.meter, ends.reversible) != ends.reversible:
            raise PlumbingError(
                at[0], "all that share a flow meter reverse together: give each reversible = true"
            )
        if ends.reversible and ends.outlet is None:
            raise PlumbingError(at[0], "a reversed flow enters at the outlet, so give a thermometer there")
        if ends.reversible and route.source and routes[route.source].sink != at:
            raise PlumbingError(at[0], "reversible branches must part before the first module, not after one")
