"""The whole configuration, and the rules that span its tables."""

import difflib
from collections import Counter
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from daq_service.config.bridge import Bridge
from daq_service.config.dashboard import Dashboard
from daq_service.config.files import Files
from daq_service.config.ni import Ni
from daq_service.config.pushed import Pushed
from daq_service.config.recorder import Recorder
from daq_service.config.rig import Filter, Limits, Module, Name, Thermocouple, reference_modules
from daq_service.config.service import Service
from daq_service.config.source import Simulated, SourceChoice
from daq_service.samples import FLOW
from estimator_core.parameters import Grid, reported_grid
from estimator_core.settings import Settings

MAX_MODULES = 1000
FLOW_LIMITS = {"max_flow_kg_s": 3.0, "rest_flow_kg_s": 0.03}


class Config(Settings):
    """With no arguments: the reference rig, simulated."""

    version: Literal[1] = Field(1, description="Format of this file.")
    source: SourceChoice = Field(SourceChoice(), description="Where live samples come from.")
    simulated: Simulated = Field(Simulated(), description="The simulated rig.")
    ni: Ni = Field(Ni(), description="The NI hardware.")
    pushed: Pushed = Field(Pushed(), description="Samples that another program sends.")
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

    @property
    def channels(self) -> tuple[str, ...]:
        """The columns of every block of samples: flow, the water thermocouples, then the plates'."""
        water = (name for module in self.modules for name in (module.inlet, module.outlet) if name)
        plate = (name for module in self.modules for name in module.plate)
        return (FLOW, *dict.fromkeys(water), *plate)

    @property
    def grid(self) -> Grid:
        """That temperatures are reported on."""
        usual = reported_grid(self.filter.preset, self.modules[0].shape)
        return Grid(nx=self.filter.nx or usual.nx, ny=self.filter.ny or usual.ny)

    @property
    def rig_name(self) -> str:
        """Differs between any two rigs, so that what is learnt of one never reaches another."""
        simulated, pushed = (
            f"-{self.simulated.rig}-{self.simulated.seed}",
            f"-{self.pushed.rig or self.pushed.port}",
        )
        return self.source.kind + {"simulated": simulated, "pushed": pushed}.get(self.source.kind, "")

    def thermocouple(self, channel: str) -> Thermocouple:
        return self.thermocouples.get(channel) or Thermocouple()

    @model_validator(mode="before")
    @classmethod
    def _flow_limits_follow_the_store(cls, given: Any) -> Any:
        """The usual limits are the reference plate's. Another shape's go by its own usual flow."""
        try:
            first, limits = dict(given["modules"][0]), dict(given.get("limits", {}))
            if first.get("shape", "plate") == "plate":
                return given
            flows = {
                key: round(share * first["reference_flow_kg_s"], 9) for key, share in FLOW_LIMITS.items()
            }
            return given | {"limits": flows | limits}
        except (LookupError, TypeError, ValueError):
            # The fields' own checks report it.
            return given

    @model_validator(mode="after")
    def _wiring_is_sound(self) -> Self:
        _refuse_repeats([module.name for module in self.modules], "modules: two are named {!r}")
        _refuse_repeats([n for m in self.modules for n in m.sensors], "modules: channel {!r} has two roles")
        _refuse_repeats(list(self.channels), "modules: channel {!r} has two roles")
        outlets = {module.outlet: k for k, module in enumerate(self.modules)}
        for k, module in enumerate(self.modules):
            if not module.sensors:
                raise ValueError(
                    f"module {module.name} has no sensor, so its error is unbounded: give it an outlet, "
                    "or a thermocouple as tc2, tc3, tc4 or inside"
                )
            if outlets.get(module.inlet, -1) >= k:
                raise ValueError(
                    f"module {module.name}: its inlet {module.inlet!r} is the outlet of itself or of a later "
                    "module; list the modules in the order of the flow"
                )
        thermocouples = self.channels[1:]
        for name in self.thermocouples.keys() - set(thermocouples):
            raise ValueError(f"thermocouples.{name}: no module uses it{suggestion(name, thermocouples)}")
        return self


def suggestion(word: str, known: tuple[str, ...] | list[str]) -> str:
    """The tail of a message about a misspelt name; empty if nothing is close."""
    close = difflib.get_close_matches(word, known, n=1)
    return f"; did you mean {close[0]}?" if close else ""


def _refuse_repeats(names: list[str], message: str) -> None:
    # Tables are read without regard to letter case.
    for name, count in Counter(name.lower() for name in names).items():
        if count > 1:
            raise ValueError(message.format(name))
