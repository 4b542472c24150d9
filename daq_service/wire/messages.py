"""Every message that is published or recorded. Each travels as two frames: its topic, then JSON."""

from collections.abc import Mapping
from typing import Any, ClassVar, Final, Literal

import orjson
from pydantic import BaseModel, ConfigDict, Field

from daq_service.status import Health, Status
from estimator_core.forecast.description import StoreDescription

VERSION: Final = 1
MAX_MESSAGE_BYTES = 16 * 2**20
STATUS_TEXT = tuple(status.name.lower() for status in Status)

Frames = tuple[bytes, bytes]


class Part(BaseModel):
    # Unknown keys are let through, so that a later release can add some.
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


class Message(Part):
    topic: ClassVar[bytes]

    version: Literal[1] = Field(description="Changes only if a key goes or its meaning changes.")
    run: str = Field(
        pattern=r"^[A-Za-z0-9-]{0,64}$", description="Names the run, within which ticks only rise."
    )

    def frames(self) -> Frames:
        return self.topic, self.model_dump_json().encode()

    @classmethod
    def pack(cls, fields: Mapping[str, Any]) -> Frames:
        """Encode without building the model, for what is sent on every tick. NaN becomes null."""
        return cls.topic, orjson.dumps({"version": VERSION, **fields})


class Timed(Message):
    tick: int = Field(ge=0, lt=2**53, description="Steps of 0.0125 s since the run began.")
    timestamp: float = Field(ge=0, lt=1e10, description="Epoch time of that tick, in seconds.")


class ModuleEstimate(Part):
    """One module. Its numbers are null only before the first estimate, while the status is stale."""

    name: str
    status: Status
    soc: float | None = Field(description="State of charge: 1 is frozen, or in a hot store molten.")
    soc_std: float | None = Field(description="Standard deviation of soc.")
    outlet_K: float | None = Field(description="Water leaving the module.")
    tc2_K: float | None = Field(description="At the upstream plate sensors.")
    tc3_K: float | None = Field(description="At the middle plate sensor.")
    tc4_K: float | None = Field(description="At the downstream plate sensors.")
    heat_W: float | None = Field(description="From the water into the module.")
    stored_J: float | None = Field(description="Enthalpy of every volume of the model.")
    remaining_J: float | None = Field(description="Heat that it can still take up; in a hot store, give.")
    melt_fraction: float | None = Field(description="Share of the wax that is liquid.")
    time_to_empty_s: float | None = Field(description="At the present inlet and flow; null means never.")
    time_to_full_s: float | None = Field(description="At the present inlet and flow; null means never.")
    misfit: int = Field(description="1 while the model does not fit the module, else 0.")
    resets: int = Field(description="How often this module's filter has had to start again.")
    capacity_confirmed: int = Field(0, description="1 once a whole melt has borne it out, else 0.")
    reasons: list[str] = Field([], description="Why its status is not ok, as short codes like stuck:f1.")
    temperatures_K: list[float] = Field(
        description="Row by row: fluid, wall, then equal shares of the material; each row from inlet to "
        "outlet. A module without a grid gives its nodes."
    )
    time_to_empty_low_s: float | None = Field(None, description="Two deviations sooner.")
    time_to_empty_high_s: float | None = Field(None, description="Two deviations later.")
    time_to_full_low_s: float | None = Field(None, description="Two deviations sooner.")
    time_to_full_high_s: float | None = Field(None, description="Two deviations later.")


class Estimate(Timed):
    """The state of the storage at one tick."""

    topic = b"estimate"

    monotonic_s: float = Field(description="The same instant on the service's steady clock.")
    sample_tick: int | None = Field(description="Of the last sample used. Below tick, this is a forecast.")
    sample_index: int | None = Field(description="How many samples of the run came before that one.")
    status: Status = Field(description="0 ok, 1 starting, 2 degraded, 3 coasting, 4 stale (do not use).")
    status_text: str
    reasons: list[str] = Field([], description="Those of all the modules. Empty if the status is ok.")
    soc: float | None = Field(description="Of all modules, weighted by capacity.")
    soc_std: float | None = Field(
        None, description="Its standard deviation, with the errors that are shared."
    )
    time_to_empty_s: float | None = Field(None, description="As a module's, for all the wax together.")
    time_to_full_s: float | None = Field(None, description="As a module's, for all the wax together.")
    time_to_empty_low_s: float | None = Field(None, description="Two deviations sooner.")
    time_to_empty_high_s: float | None = Field(None, description="Two deviations later.")
    time_to_full_low_s: float | None = Field(None, description="Two deviations sooner.")
    time_to_full_high_s: float | None = Field(None, description="Two deviations later.")
    modules: list[ModuleEstimate]
    period_s: float | None = Field(
        None,
        gt=0,
        description="Of a slow source, whose estimates come with each sample and about once a second. "
        "Null if they come on every tick.",
    )
    next_within_s: float = Field(
        0.0, ge=0, description="The next may take this long, with a slow source or a sped-up run; else 0."
    )
    replay: bool = Field(False, description="The samples are a file's, and not of the present.")
    speed: float = Field(1.0, gt=0, description="As asked by --speed. The run may go slower than that.")

    @property
    def is_played(self) -> bool:
        """Its ticks are not the wall clock's time."""
        return self.replay or self.speed != 1


def times_of(state: Estimate | ModuleEstimate) -> dict[str, tuple[float | None, float | None, float | None]]:
    """To each end: the time, the low and the high."""
    return {
        "empty": (state.time_to_empty_s, state.time_to_empty_low_s, state.time_to_empty_high_s),
        "full": (state.time_to_full_s, state.time_to_full_low_s, state.time_to_full_high_s),
    }


class Sensor(Part):
    name: str
    health: Health = Field(description="0 ok, 1 withheld; anything higher is a fault.")
    health_text: str
    reading: float | None = Field(description="As read, before any offset; null if there is none.")
    unit: Literal["K", "kg/s", "W", ""] = Field(description="Empty for a gauge, which reads from 0 to 1.")


class SensorHealth(Timed):
    """Each sensor's newest reading, and what is known of it. A flow meter comes first."""

    topic = b"health"

    sensors: list[Sensor]
    dropped_messages: int = Field(description="Malformed, oversized or wrong-version messages so far.")


class SpotLayout(Part):
    """A thermocouple inside a module."""

    name: str
    along: float = Field(description="Share of the way from the inlet to the outlet.")
    depth: float = Field(description="Share of the way from the wall to the furthest material.")
    in_fluid: bool = Field(description="It reads the fluid, at no depth.")
    node: str | None = Field(description="In a module without a grid, this alone says where it is.")


class NodeLayout(Part):
    name: str
    holds: str = Field(description='"fluid", "material", or only "heat".')
    along: float = Field(description="Share of the way from the inlet to the outlet.")


class CircuitLayout(Part):
    """One fluid's way through a module."""

    name: str | None = Field(None, description="Null for the module's own.")
    flow: str = Field(description="The channel of its flow meter.")
    inlet: str
    outlet: str | None
    share: float = Field(1.0, description="Of that meter's flow.")
    rest_flow_kg_s: float = Field(0.0, description="That meter wanders this far at rest.")
    reversible: bool = Field(False, description="A negative flow enters at the outlet.")
    opposed: bool = Field(False, description="Its inlet is at the end of the module's outlet.")
    ways: list[list[int]] = Field([], description="Without a grid: its streams, each up to where they mix.")


class SectionLayout(Part):
    """How a module's rows lie in a cut along the flow."""

    form: str = Field(description='The material is "flat" on the wall, "around" it, or "within" it.')
    fluid: float = Field(description="Depth of the fluid's row, over that of all the material.")
    wall: float = Field(description="Likewise, of the wall.")
    depths: list[float] = Field(description="Where the rows of material begin and end: 0 at the wall, to 1.")
    captions: list[str] = Field(description="Words for the fluid, the wall and the material.")


class ModuleLayout(Part):
    """The four dimensions are 0 in a module that is given without lengths."""

    name: str
    inlet: str
    outlet: str | None
    tc2: list[str]
    tc3: list[str]
    tc4: list[str]
    length_m: float = Field(description="Along the flow.")
    channel_height_m: float = Field(description="Of a tube, its inner radius; of spheres, 0.")
    plate_thickness_m: float = Field(description="Of the wall between the fluid and the material.")
    pcm_height_m: float = Field(description="From the wall to the furthest material.")
    melting_point_K: float
    shape: str = Field("plate", description='"plate", "tubes", "spheres", "block" or "network".')
    material: str | None = Field(None, description="Its name, if it is a built-in one.")
    soc_basis: str = Field("enthalpy", description='SOC is by "enthalpy", or the "frozen" or "molten" share.')
    soc_full_share: float = Field(1.0, description="By a share: so much of the material is that at SOC 1.")
    is_hot: bool = Field(False, description="It is full when molten, and not when frozen.")
    inside: list[SpotLayout] = Field([], description="Its other thermocouples.")
    has_grid: bool = Field(True, description="If false, its temperatures_K are those of nodes, in order.")
    nodes: list[NodeLayout] = Field([], description="Only without a grid, like edges and streams.")
    edges: list[list[int]] = Field([], description="Pairs of nodes, counted from 0, that conduct heat.")
    streams: list[list[int]] = Field([], description="The nodes that each stream passes, in order.")
    reference_flow_kg_s: float | None = Field(None, description="Its usual flow.")
    latent_J: float | None = Field(None, description="The latent heat of all its material, as configured.")
    melting_s_K: float | None = Field(
        None, description="About how long a melt takes at that flow, times how far the inlet is above it."
    )
    step_s: float | None = Field(None, description="About how often its estimate changes.")
    circuits: list[CircuitLayout] = Field([], description="Its own first.")
    heater: str | None = Field(None, description="The channel of its heater's power.")
    ambient: str | None = Field(None, description="The channel of its room's temperature.")
    level: str | None = Field(None, description="The channel of its gauge of SOC.")
    sensors: list[SpotLayout] = Field([], description="All of tc2, tc3, tc4 and inside, with their places.")
    section: SectionLayout | None = Field(None, description="Only with a grid.")
    display_name: str | None = Field(None, description="What people call it, if not by its name.")

    @property
    def title(self) -> str:
        return self.display_name or self.name


class Layout(Message):
    """The grid behind temperatures_K, and each module's channels and shape."""

    topic = b"layout"

    preset: str
    nx: int = Field(description="Volumes in a row.")
    ny: int = Field(description="Rows.")
    modules: list[ModuleLayout]
    quantities: dict[str, str] = Field(
        {}, description='Of each channel: "temperature", "flow", "power" or "share".'
    )
    finished: bool = Field(False, description="The run is a replay, and has come to its end.")

    @property
    def titles(self) -> dict[str, str]:
        """What people call each module, by its name."""
        return {module.name: module.title for module in self.modules}


class ConfiguredCurves(Part):
    """What the filter began from."""

    liquid_fraction: list[float]
    melting_K: list[float]
    freezing_K: list[float]


class WaxCurves(Part):
    """Where a wax melts and freezes, undercooling apart. Straight lines join the points."""

    modules: list[str] = Field(description="Those that share this curve.")
    liquid_fraction: list[float] = Field(description="Rising from 0 to 1.")
    melting_K: list[float] = Field(description="Where each fraction is reached on warming.")
    freezing_K: list[float] = Field(description="Where each fraction is reached on cooling.")
    std_K: list[float] = Field(description="Standard deviation of each melting_K.")
    configured: ConfiguredCurves


class Remark(Part):
    """Something that happened to the filters' idea of the rig."""

    tick: int = Field(ge=0, lt=2**53)
    timestamp: float = Field(ge=0, lt=1e10)
    text: str = Field(description="For people: its wording may change.")


class LearntCurves(Message):
    """Each wax's curves as learnt so far. The paper preset learns nothing, and sends none."""

    topic = b"learnt"

    waxes: list[WaxCurves]
    changes: list[Remark] = Field([], description="The last few that were found in the rig, or set by hand.")


class Model(Timed):
    """The store after the sample of this tick, as `Client.model` needs it. Its insides are the client's."""

    topic = b"model"

    sent_s: float = Field(description="When it was sent, on the service's steady clock.")
    store: StoreDescription


class Sample(Timed):
    """One row of raw readings."""

    topic = b"sample"

    index: int = Field(ge=0, description="How many samples of the run came before this one.")
    monotonic_s: float = Field(description="The same instant on the service's steady clock.")
    next_tick: int = Field(description="When the next sample is expected.")
    readings: dict[str, float] = Field(
        description="flow_kg_s, f0_K, heater_W, level, ...; without those that gave no value."
    )


class Gap(Timed):
    """Samples are missing between after_tick and tick."""

    topic = b"gap"

    after_tick: int = Field(description="Of the last sample before the gap; -1 if there is none.")
    cause: str


class Configuration(Message):
    """The whole configuration, as the recorder read it."""

    topic = b"configuration"

    config: dict[str, Any]


class ModuleLeft(Part):
    """A module as the filters left it."""

    name: str
    soc: float = Field(description="Not held from 0 to 1.")
    soc_std: float = Field(ge=0)
    resting: bool = Field(description="Nothing flowed.")
    enthalpy_K: list[float] = Field([], description="Of each of the filter's own nodes; may be empty.")


class FilterStart(Timed):
    """The live filters as they stood just before a sample: where an exact replay can begin."""

    topic = b"filter"

    sample_index: int
    config: dict[str, Any] = Field(description="The whole configuration, as the estimator read it.")
    fingerprint: str = Field(description="Changes with anything that the estimates depend on.")
    state: str | None = Field(description="NumPy .npz in base64; null if the filters began from nothing.")
    learnt: str | None = Field(None, description="What they had learnt, for other versions: .npz in base64.")
    part: int = Field(0, description="From 0. Join the parts' state and learnt; only the first has config.")
    parts: int = 1
    afresh: bool = Field(False, description="The filters begin here, from learnt and left alone.")
    left: list[ModuleLeft] = Field([], description="Their SOC, for other versions; in the first part.")
    elapsed_s: float = Field(0.0, ge=0, description="How long before the sample they were left so.")


class Word(Part):
    """A person's word on the SOC."""

    id: str = Field(pattern=r"^[0-9a-f]{16}$")
    soc: float = Field(ge=0, le=1)
    soc_std: float = Field(gt=0, le=0.5)
    module: str | None = Field(None, description="Null for every module.")
    given_at: float = Field(description="Epoch time, in seconds.")
    is_start: bool = Field(False, description="It is start_soc, and not from `tes-daq set-soc`.")


class Told(Word, Timed):
    """A word that the filters were given just before a sample, and after any `filter` message there."""

    topic = b"told"

    sample_index: int
    in_mark: bool = Field(False, description="It is from before they began, so that message's left has it.")


PUBLISHED: tuple[type[Message], ...] = (Estimate, SensorHealth, Layout, LearntCurves, Model)
RECORDED: tuple[type[Message], ...] = (Configuration, Sample, Gap, FilterStart, Told, Estimate, SensorHealth)
