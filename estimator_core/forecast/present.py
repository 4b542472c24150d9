"""From what a filter holds of its modules now, to the description that a forecast starts from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from estimator_core.compiling import Records
from estimator_core.filters.interface import Present, Store
from estimator_core.filters.refined import curves, layout
from estimator_core.filters.refined.balance import apply_values
from estimator_core.filters.refined.joining import Joined, join, ways_of
from estimator_core.forecast.description import Edges, Kind, ModuleDescription, Stream, Table
from estimator_core.materials import FREEZING, MELTING
from estimator_core.wiring import outlet_name

NO_TAPS = np.zeros(0)


class Declared(NamedTuple):
    """An input of the store. An inlet is read at `back_column` instead while the input `flow` is negative."""

    kind: Kind
    column: int
    usual: float
    rest: float = 0.0
    reversible: bool = False
    flow: int = 0
    back_column: int = 0


class Alone(NamedTuple):
    """One module without its sensors. Its nodes are its own, then its housing's, then its inlets.

    Each of its streams has an inlet among the inputs, or else a feeder: a module, and one of its streams.
    `meters` and `room` are inputs too.
    """

    store: Store
    joined: Joined
    work: layout.Work
    inlets: list[int]
    feeders: list[tuple[int, int] | None]
    meters: list[int]
    room: int | None


def string_of(stores: Sequence[Store]) -> tuple[list[Alone], list[Declared]]:
    """The modules, and the inputs. The first of those are the first module's inlet and flow."""
    inputs: dict[int, Declared] = {}

    def declare(one: Declared) -> int:
        inputs.setdefault(one.column, one)
        return list(inputs).index(one.column)

    ways = [[(way.circuit, way.sign) for way in ways_of([store])] for store in stores]
    string, supplies = [], dict[tuple[int, int], int]()
    for k, store in enumerate(stores):
        wired, joined, feeders = (
            store.wired,
            join([store], with_sensors=False),
            list[tuple[int, int] | None](),
        )
        melt_K, streams = store.network.material.melting_point_K, joined.model.streams
        for (j, sign), meter in zip(ways[k], streams["meter"], strict=True):
            route, column = store.routes[j], wired.ports[j].inlet.column
            supply = supplies[route.source] if route.source else declare(Declared("inlet", column, melt_K))
            usual = joined.model.meters["reference"][meter]
            flow = declare(Declared("flow", route.meter.column, usual, route.meter.rest, route.reversible))
            supplies[k, j], known = supply, list(inputs.values())[supply]
            if not known.flow or (sign < 0 and flow == known.flow):
                # A reversed flow enters at the outlet of the last module, which is the last to get here.
                back = wired.ports[j].outlet if sign < 0 else None
                inputs[known.column] = known._replace(
                    flow=flow, back_column=back.column if back else known.column
                )
            by = route.source if sign > 0 else route.sink
            feeders.append(by and (by[0], ways[by[0]].index((by[1], sign))))
        meters = [
            declare(Declared("power", m["column"], m["reference"], m["rest"])) for m in joined.model.meters
        ]
        room = (
            None if wired.room is None else declare(Declared("room", wired.room, wired.parameters.ambient_K))
        )
        string.append(
            Alone(store, joined, joined.work(), [supplies[k, j] for j, _ in ways[k]], feeders, meters, room)
        )
    return string, list(inputs.values())


def described(alone: Alone, now: Present, name: str, soc_std: float) -> ModuleDescription:
    """On the thermocouples' own scale, like every temperature that is reported."""
    model, work, values, scale_K = alone.joined.model, alone.work, now.values.tolist(), now.junction_K
    apply_values(model, work, now.values[None], NO_TAPS)
    module, own, rows = model.modules[0], model.nodes[: len(now.enthalpy_K)], alone.store.network.rows
    melting, freezing = (
        Table(
            enthalpy_K=(table[curves.ENTHALPY] + scale_K).tolist(),
            temperature_K=(table[curves.TEMPERATURE] + scale_K).tolist(),
            liquid_fraction=table[curves.LIQUID].tolist(),
        )
        for table in now.tables[[MELTING, FREEZING]]
    )
    probes = np.hstack([now.probes, np.zeros((len(now.probes), len(model.housings)))])
    first, *more = (_stream(alone, s, values) for s in range(len(model.streams)))
    return ModuleDescription(
        name=name,
        fed_by=first.fed_by[0] if first.fed_by else -1,
        grid=(rows.grid.nx, rows.grid.ny) if rows else None,
        row_shares=rows.shares.tolist() if rows else [],
        enthalpy_K=(now.enthalpy_K + scale_K).tolist(),
        melting_share=now.melting_share.tolist(),
        capacity_J_K=now.capacity_J_K.tolist(),
        room_W_K=(own["exposure"] * values[layout.AMBIENT_W_K]).tolist(),
        room_W=(own["exposure"] * values[layout.AMBIENT_W]).tolist(),
        room_K=module["ambient_K"] + scale_K,
        room_input=alone.room,
        heater_input=alone.meters[module["heater"]] if module["heater"] >= 0 else None,
        heating=own["heating"].tolist() if module["heater"] >= 0 else [],
        storing=model.storing["node"].tolist(),
        melting=melting,
        freezing=freezing,
        edges=Edges(**_fields(work.edges, Edges)),
        stream=first,
        more_streams=more,
        probes=dict(zip(alone.store.network.probes, probes.tolist(), strict=False)),
        full_K=now.full_K + scale_K,
        empty_K=now.empty_K + scale_K,
        liquid_when=alone.store.wired.parameters.liquid_when if module["soc_by_share"] else None,
        zero_K=module["zero_K"] + scale_K,
        zero_J=module["zero_J"],
        soc_weight=alone.store.soc_weight,
        soc_std=soc_std,
        least_soc_std=alone.store.wired.parameters.least_soc_std,
        curve_std_K=now.curve_std_K,
        rate_std=now.rate_std,
    )


def _stream(alone: Alone, s: int, values: list[float]) -> Stream:
    """The first has the housing."""
    model, stream = alone.joined.model, alone.work.streams[s]
    cells, housings = (
        alone.work.cells[stream["cells_from"] : stream["cells_to"]],
        model.housings[: None if not s else 0],
    )
    bent = np.abs(stream["bend_by"]) > 1e-9
    return Stream.model_validate(
        _fields(stream, Stream)
        | _fields(cells, Stream)
        | {
            "upstream": np.where(cells["upstream"] == stream["entry"], -1, cells["upstream"]).tolist(),
            "housing": housings["node"].tolist(),
            "housing_J_K": (housings["share"] * values[layout.HOUSING_J_K]).tolist(),
            "housing_lag_s": model.modules["housing_lag_s"][0] * np.exp(values[layout.LOG_HOUSING_LAG]),
            "bend_at": stream["bend_at"][bent].tolist(),
            "bend_by": stream["bend_by"][bent].tolist(),
            "outlet": outlet_name(stream["circuit"]),
            "flow_input": alone.meters[stream["meter"]],
            "inlet_input": alone.inlets[s],
            "fed_by": alone.feeders[s],
        }
    )


def _fields(records: Records, kind: type[Edges | Stream]) -> dict[str, Any]:
    return {key: records[key].tolist() for key in kind.model_fields.keys() & set(records.dtype.names or ())}
