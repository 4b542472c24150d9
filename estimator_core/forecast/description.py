"""A store at one instant, with all that has been learnt of it, as plain numbers that can be sent."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Kind = Literal["inlet", "flow", "power", "room"]


class _Plain(BaseModel):
    # Unknown keys are let through, so that a later release can add some.
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Edges(_Plain):
    """Each has the resistance fixed_K_W + 1 / half a + 1 / half b. A half changes as its node melts."""

    a: list[int]
    b: list[int]
    fixed_K_W: list[float]
    frozen_a_W_K: list[float]
    molten_a_W_K: list[float]
    frozen_b_W_K: list[float]
    molten_b_W_K: list[float]
    rising_W_K: list[float] = Field([], description="Besides, while a is molten and warmer than b.")


class Stream(_Plain):
    """A circuit in one direction: its nodes, the exit last. Each has a film to a wall.

    Those of a module's first stream each have a node of the housing.
    """

    fluid: list[int]
    upstream: list[int] = Field(description="The node that feeds each; -1 for the inlet.")
    flow_share: list[float]
    wall: list[int]
    housing: list[int]
    film_W_K: list[float] = Field(description="At the reference flow.")
    fixed_K_W: list[float]
    frozen_W_K: list[float] = Field(description="The wall's half of the edge.")
    molten_W_K: list[float]
    housing_J_K: list[float]
    housing_lag_s: float
    specific_heat_J_kgK: float
    reference_flow_kg_s: float
    flow_exponent: float
    still_factor: float
    rest_flow_kg_s: float | None = Field(None, description="Below it the film nears that of standing fluid.")
    bend_at: list[float] = Field([], description="Logarithms of the flow over the reference flow.")
    bend_by: list[float] = Field([], description="What flow_exponent gains from each on.")
    outlet: str = Field("outlet", description="The probe that reads its exit.")
    flow_input: int = 1
    share: float = Field(1.0, description="Of that flow; negative if it runs while that is.")
    inlet_input: int = 0
    fed_by: tuple[int, int] | None = Field(
        None, description="A module and its stream, in place of that inlet."
    )


class Table(_Plain):
    """Straight lines join the rows."""

    enthalpy_K: list[float]
    temperature_K: list[float]
    liquid_fraction: list[float]


class ModuleDescription(_Plain):
    """A node's state is its enthalpy over its capacity_J_K: its temperature, unless it can melt."""

    name: str
    fed_by: int = Field(description="The module whose outlet is this one's inlet; -1 for the first inlet.")
    grid: tuple[int, int] | None = Field(description="nx and ny of the nodes before the housing's.")
    row_shares: list[float] = Field(description="Of the material, in each storing row of that grid.")
    enthalpy_K: list[float]
    melting_share: list[float] = Field(description="From 0 on the freezing curve to 1 on the melting one.")
    capacity_J_K: list[float]
    room_W_K: list[float]
    room_W: list[float] = Field(description="What each node gains from the room while it is at room_K.")
    room_K: float
    room_input: int | None = Field(None, description="In place of room_K.")
    heater_input: int | None = None
    heating: list[float] = Field([], description="Each node's share of that power.")
    storing: list[int] = Field(description="The nodes that melt, and that SOC counts.")
    melting: Table
    freezing: Table
    edges: Edges
    stream: Stream
    more_streams: list[Stream] = []
    probes: dict[str, list[float]] = Field(description="For each place, a weight for each node.")
    full_K: float = Field(description="The storing nodes' mean state at SOC 1.")
    empty_K: float = Field(description="The same at SOC 0.")
    liquid_when: tuple[float, float] | None = Field(description="Full and empty, if SOC goes by the melt.")
    zero_K: float = Field(description="Enthalpy is counted from here, less zero_J.")
    zero_J: float
    soc_weight: float = Field(description="This module's share of the overall SOC.")
    soc_std: float
    least_soc_std: float
    curve_std_K: float
    rate_std: float = Field(description="The share by which SOC may move faster or slower than modelled.")

    @property
    def streams(self) -> list[Stream]:
        return [self.stream, *self.more_streams]

    def feeder(self, stream: int) -> tuple[int, int] | None:
        return self.streams[stream].fed_by or ((self.fed_by, 0) if not stream and self.fed_by >= 0 else None)


class Input(_Plain):
    name: str = Field(description="Its channel and its unit.")
    kind: Kind
    value: float = Field(description="Now. Of an inlet: the fluid that enters, at whichever end.")
    gain: float = Field(1.0, description="The true flow or power over that.")
    rest: float = Field(0.0, description="Its meter wanders this far at rest.")
    reversible: bool = False


class StoreDescription(_Plain):
    inlet_K: float
    flow_kg_s: float = Field(description="As the meter reads it.")
    flow_gain: float = Field(description="The true flow over that.")
    rest_flow_kg_s: float = Field(description="The meter wanders this far at rest.")
    longest_step_s: float = Field(description="A longer step is taken in parts.")
    soc_std: float
    modules: list[ModuleDescription] = Field(min_length=1)
    inputs: list[Input] = Field([], description="All of them, beginning with that inlet and that flow.")

    @property
    def every_input(self) -> list[Input]:
        """An older service sends no `inputs`."""
        return self.inputs or [
            Input(name="inlet_K", kind="inlet", value=self.inlet_K),
            Input(
                name="flow_kg_s",
                kind="flow",
                value=self.flow_kg_s,
                gain=self.flow_gain,
                rest=self.rest_flow_kg_s,
            ),
        ]
