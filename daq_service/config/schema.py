"""The whole configuration, and the rules that span its tables."""

import difflib
import zlib
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from daq_service.config.bridge import Bridge
from daq_service.config.dashboard import Dashboard
from daq_service.config.files import Files
from daq_service.config.modbus import Modbus
from daq_service.config.mqtt import Mqtt
from daq_service.config.ni import Ni
from daq_service.config.points import usual_max_age_s
from daq_service.config.pushed import Pushed
from daq_service.config.recorder import Recorder
from daq_service.config.rig import Channel, Filter, Limits, Module, Name, Thermocouple, reference_modules
from daq_service.config.service import Service
from daq_service.config.source import Simulated, SourceChoice
from daq_service.samples import FLOW
from daq_service.units import USUAL_SYMBOLS, Quantity, si_names
from estimator_core.parameters import Grid, reported_grid
from estimator_core.plumbing import Pass, PlumbingError, Route, routes_of
from estimator_core.settings import Settings

MAX_MODULES = 1000
# In parts of a meter's usual flow.
FLOW_LIMITS = {"max_flow_kg_s": 3.0, "rest_flow_kg_s": 0.03}
# The usual limits suit a plate with a reference flow in this range. Beyond it they go with that flow.
PLATE_FLOWS_KG_S = (0.02, 0.1)
# A store that works beyond the usual limits of temperature moves them this far past its own.
MARGIN_K = 50.0
# A gauge reads so far past empty and full, and an idle heater this share of its limit below zero.
GAUGE_MARGIN, POWER_MARGIN = 0.5, 0.01
CHANNEL_KEYS: dict[Quantity, set[str]] = {
    "flow": {"gain", "gain_std", *FLOW_LIMITS},
    "power": {"gain", "gain_std", "max_W"},
    "share": {"zero", "zero_std", "span", "span_std"},
}


class FlowMeter(NamedTuple):
    """All that the configuration says of one. `density_kg_m3` is of its fluid."""

    usual_kg_s: float
    rest_kg_s: float
    max_kg_s: float
    reversible: bool
    density_kg_m3: float
    gain: float
    gain_std: float


class Config(Settings):
    """With no arguments: the reference rig, simulated."""

    version: Literal[1] = Field(1, description="Format of this file.")
    source: SourceChoice = Field(SourceChoice(), description="Where live samples come from.")
    simulated: Simulated = Field(Simulated(), description="The simulated rig.")
    ni: Ni = Field(Ni(), description="The NI hardware.")
    pushed: Pushed = Field(Pushed(), description="Samples that another program sends.")
    mqtt: Mqtt = Field(Mqtt(), description="The MQTT broker: readings from it, and estimates to it.")
    modbus: Modbus = Field(Modbus(), description="Readings from Modbus devices.")
    files: Files = Field(Files(), description="How to read recorded runs, and pushed rows.")
    service: Service = Field(Service(), description="Addresses, access and state of the live service.")
    recorder: Recorder = Field(Recorder(), description="Recordings.")
    dashboard: Dashboard = Field(Dashboard(), description="The live page.")
    bridge: Bridge = Field(Bridge(), description="Frames of doubles for LabVIEW, Simulink and MATLAB.")
    filter: Filter = Field(Filter(), description="The filter that each module gets.")
    limits: Limits = Field(Limits(), description="Readings outside these never reach a filter.")
    modules: tuple[Module, ...] = Field(
        reference_modules(), min_length=1, max_length=MAX_MODULES, description="In the order of the flow."
    )
    thermocouples: dict[Name, Thermocouple] = Field({}, description="Calibration, by channel.")
    instruments: dict[Name, Channel] = Field(
        {}, description="Timing of any channel; other meters, and gauges."
    )

    @property
    def bus(self) -> Mqtt | Modbus | None:
        """The source's table, if it is one of these."""
        if self.source.kind == "mqtt":
            return self.mqtt
        return self.modbus if self.source.kind == "modbus" else None

    @property
    def source_period_s(self) -> float | None:
        """How often readings are expected; None for a source that does not say."""
        return self.bus.period_s if self.bus else None

    @property
    def routes(self) -> dict[Pass, Route[str]]:
        """Of each circuit through each module."""
        return self._plumbing[0]

    @property
    def quantities(self) -> dict[str, Quantity]:
        """Of each of `channels`, in their order."""
        return self._plumbing[1]

    @property
    def channels(self) -> tuple[str, ...]:
        """The columns of every block of samples. The first is the first module's flow meter."""
        return tuple(self.quantities)

    def channels_of(self, quantity: Quantity) -> tuple[str, ...]:
        return tuple(name for name, its in self.quantities.items() if its == quantity)

    @property
    def store_thermocouples(self) -> tuple[str, ...]:
        """Every temperature but a room's."""
        rooms = {module.ambient for module in self.modules}
        return tuple(name for name in self.channels_of("temperature") if name not in rooms)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The least and the most that each of `channels` can soundly read, in their order."""
        ranges = dict.fromkeys(self.quantities, (self.limits.min_K, self.limits.max_K))
        for name, meter in self.meters.items():
            ranges[name] = (-meter.max_kg_s if meter.reversible else -meter.rest_kg_s, meter.max_kg_s)
        for name in self.channels_of("power"):
            most_W = self.instrument(name).max_W
            ranges[name] = (-POWER_MARGIN * most_W, most_W)
        for name in self.channels_of("share"):
            own = self.instrument(name)
            ranges[name] = (own.zero - GAUGE_MARGIN * own.span, own.zero + (1 + GAUGE_MARGIN) * own.span)
        return ranges

    def __copy__(self) -> Self:
        """`model_copy` may then put in other modules."""
        twin = super().__copy__()
        twin.__dict__.pop("_plumbing", None)
        return twin

    @cached_property
    def _plumbing(self) -> tuple[dict[Pass, Route[str]], dict[str, Quantity]]:
        """Raises `ValueError` if it is unsound."""
        modules = self.modules
        try:
            routes = routes_of([module.ends for module in modules], modules[0].flow or FLOW)
        except PlumbingError as error:
            raise ValueError(f"module {modules[error.module].name}: {error.reason}") from None
        first, *meters = dict.fromkeys(route.meter for route in routes.values())
        fluid = dict.fromkeys(name for m in modules for ends in m.ends for name in (ends.inlet, ends.outlet))
        rooms = dict.fromkeys(m.ambient for m in modules)
        groups: list[tuple[Quantity, list[str | None]]] = [
            ("flow", [first]),
            ("temperature", [*fluid, *(name for m in modules for name in m.plate), *rooms]),
            ("flow", [*meters]),
            ("power", [m.heater for m in modules]),
            ("share", [m.level for m in modules]),
        ]
        roles = [(name, quantity) for quantity, names in groups for name in names if name]
        _refuse_repeats([name for name, _ in roles], "modules: channel {!r} has two roles")
        _refuse_repeats(["time_s", *si_names(dict(roles))], "modules: two columns would be {!r}: rename one")
        return routes, dict(roles)

    @property
    def meters(self) -> dict[str, FlowMeter]:
        """The flow meters, by channel. The first goes by `[limits]` and `[filter]`."""
        meters: dict[str, FlowMeter] = {}
        for (k, j), route in self.routes.items():
            if route.meter not in meters:
                module, own = self.modules[k], self.instrument(route.meter)
                ends, limits = module.ends[j], self.limits
                usual_kg_s = ends.reference_flow_kg_s / route.share
                most, rest = (share * usual_kg_s for share in FLOW_LIMITS.values())
                span = (rest if own.rest_flow_kg_s is None else own.rest_flow_kg_s, own.max_flow_kg_s or most)
                meters[route.meter] = FlowMeter(
                    usual_kg_s,
                    *(span if meters else (limits.rest_flow_kg_s, limits.max_flow_kg_s)),
                    ends.reversible,
                    module.circuits[j - 1].density_kg_m3 if j else module.water_density_kg_m3,
                    *(
                        (own.gain, own.gain_std)
                        if meters
                        else (self.filter.flow_gain, self.filter.flow_gain_std)
                    ),
                )
        return meters

    def instrument(self, channel: str) -> Channel:
        """With `on_change` and `max_age_s` from its point or from `[limits]`, unless it has its own."""
        usual = Channel(on_change=self.limits.on_change, max_age_s=self.limits.max_age_s)
        if self.bus and (point := self.bus.channels.get(channel)):
            # Never unset: a channel could then be silent for hours, or a message a moment late be a fault.
            age = {"max_age_s": usual.max_age_s or usual_max_age_s(self.bus.period_s)}
            usual = usual.model_copy(update=age | point.timing.model_dump(exclude_defaults=True))
        own = self.instruments.get(channel)
        return usual.model_copy(update=own.model_dump(exclude_none=True)) if own else usual

    def instrument_keys(self, channel: str) -> set[str]:
        """Those that suit it. The first meter's own are under `[limits]` and `[filter]`."""
        own = () if channel == self.channels[0] else CHANNEL_KEYS.get(self.quantities[channel], ())
        return {"max_age_s", "on_change", *own}

    @property
    def grid(self) -> Grid:
        """That temperatures are reported on."""
        usual = reported_grid(self.filter.preset, self.modules[0].shape)
        return Grid(nx=self.filter.nx or usual.nx, ny=self.filter.ny or usual.ny)

    @property
    def rig_name(self) -> str:
        """Differs between any two rigs, so that what is learnt of one never reaches another."""
        if self.bus:
            return f"{self.source.kind}-{self.bus.rig or format(zlib.crc32(self.bus.origin.encode()), '08x')}"
        simulated, pushed = (
            f"-{self.simulated.rig}-{self.simulated.seed}",
            f"-{self.pushed.rig or self.pushed.port}",
        )
        return self.source.kind + {"simulated": simulated, "pushed": pushed}.get(self.source.kind, "")

    def thermocouple(self, channel: str) -> Thermocouple:
        return self.thermocouples.get(channel) or Thermocouple()

    @model_validator(mode="wrap")
    @classmethod
    def _limits_follow_the_store(cls, given: Any, validate: Callable[[Any], Self]) -> Self:
        """The usual limits are the reference plate's. Those that are not given go by the store."""
        if not isinstance(given, dict):
            return validate(given)
        own = given.get("limits", {})
        rig = validate(given | {"limits": {}})
        rig._refuse_unsound_wiring()
        rig._refuse_unsound_points()
        limits = rig._suited_limits() | dict(own) if isinstance(own, dict | Limits) else own
        return validate(given | {"modules": rig.modules, "limits": limits})

    def _suited_limits(self) -> dict[str, float]:
        usual_kg_s, plain = next(iter(self.meters.values())).usual_kg_s, Limits()
        suited = {key: share * usual_kg_s for key, share in FLOW_LIMITS.items()}
        if self.modules[0].shape == "plate":
            scale = usual_kg_s / min(max(usual_kg_s, PLATE_FLOWS_KG_S[0]), PLATE_FLOWS_KG_S[1])
            suited = {key: scale * getattr(plain, key) for key in FLOW_LIMITS}
        ends_K = [at_K for module in self.modules for at_K in (module.soc_full_K, module.soc_empty_K)]
        suited |= {"min_K": min(ends_K) - MARGIN_K} if min(ends_K) <= plain.min_K else {}
        suited |= {"max_K": max(ends_K) + MARGIN_K} if max(ends_K) >= plain.max_K else {}
        return {key: round(value, 9) for key, value in suited.items()}

    def _refuse_unsound_wiring(self) -> None:
        _refuse_repeats([module.name for module in self.modules], "modules: two are named {!r}")
        _refuse_repeats([n for m in self.modules for n in m.sensors], "modules: channel {!r} has two roles")
        outlets = {ends.outlet: k for k, module in enumerate(self.modules) for ends in module.ends}
        for k, module in enumerate(self.modules):
            if not (module.sensors or module.level):
                raise ValueError(
                    f"module {module.name} has no sensor, so its error is unbounded: give it an outlet, "
                    "or a thermocouple as tc2, tc3, tc4 or inside"
                )
            for inlet in (ends.inlet for ends in module.ends if outlets.get(ends.inlet, -1) >= k):
                raise ValueError(
                    f"module {module.name}: its inlet {inlet!r} is the outlet of itself or of a later "
                    "module; list the modules in the order of the flow"
                )
        thermocouples, quantities = self.channels_of("temperature"), self.quantities
        for name in self.thermocouples.keys() - set(thermocouples):
            mend = f"no module uses it{suggestion(name, thermocouples)}"
            if name in quantities:
                mend = f"it is a {quantities[name]}, so describe it under [instruments]"
            raise ValueError(f"thermocouples.{name}: {mend}")
        for name, own in self.instruments.items():
            if name not in quantities:
                raise ValueError(f"instruments.{name}: no module uses it{suggestion(name, self.channels)}")
            suited = self.instrument_keys(name)
            for key in own.model_dump(exclude_defaults=True).keys() - suited:
                mend = f"does not suit a {quantities[name]}; its keys are {', '.join(sorted(suited))}"
                if name == self.channels[0] and key in CHANNEL_KEYS["flow"]:
                    home = f"limits.{key}" if key in FLOW_LIMITS else f"filter.flow_{key}"
                    mend = f"of the first flow meter is given as {home}"
                raise ValueError(f"instruments.{name}: {key} {mend}")

    def _refuse_unsound_points(self) -> None:
        if self.bus is None:
            return
        table, points = f"{self.source.kind}.channels", self.bus.channels
        for name, point in points.items():
            if name not in self.quantities:
                hint = suggestion(name, self.channels) or f"; they use {', '.join(self.channels)}"
                raise ValueError(f"{table}.{name}: no module uses it{hint}")
            if mend := point.misfit(self.quantities[name]):
                raise ValueError(f"{table}.{name}: {mend}")
        if missing := [name for name in self.channels if name not in points]:
            unit = USUAL_SYMBOLS[self.quantities[missing[0]]][0]
            raise ValueError(
                f"{table} lacks {', '.join(missing)}: under [{table}], write a line for each, like "
                f'{missing[0]} = {{ {self.bus.EXAMPLE}, unit = "{unit}" }}'
            )


def suggestion(word: str, known: tuple[str, ...] | list[str]) -> str:
    """The tail of a message about a misspelt name; empty if nothing is close."""
    close = difflib.get_close_matches(word, known, n=1)
    return f"; did you mean {close[0]}?" if close else ""


def _refuse_repeats(names: list[str], message: str) -> None:
    # Tables are read without regard to letter case.
    for name, count in Counter(name.lower() for name in names).items():
        if count > 1:
            raise ValueError(message.format(name))
