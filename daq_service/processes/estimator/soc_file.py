"""The file that keeps the SOC of one rig, and the words on it that have been used, for the next filters."""

import hashlib
import json
import math
from typing import Final, Literal

import structlog
from pydantic import Field

from daq_service.config import Config
from daq_service.config.rig import FOR_PEOPLE, Module
from daq_service.processes.estimator.background import Background
from daq_service.processes.estimator.state_file import StateFile
from daq_service.wire.messages import ModuleLeft, Part, Sample, Told
from estimator_core.filters.interface import UNKNOWN_SOC_STD
from estimator_core.parameters import TICK_S

FORMAT_VERSION: Final = 1
# Far more than can be given in the ten minutes that a checkpoint may be behind.
MAX_WORDS = 2000

log = structlog.get_logger()


class _Meaning(Part):
    """What a module's numbers stood for. `keys` is a digest of its keys and its grid."""

    keys: str
    soc_basis: str
    soc_full_K: float
    soc_empty_K: float
    soc_full_share: float


class _Kept(Part):
    """The modules as they were after the sample of this `run`, `index`, `tick` and `timestamp`."""

    format_version: Literal[1] = FORMAT_VERSION
    run: str = ""
    index: int = -1
    tick: int = -1
    timestamp: float = 0.0
    modules: list[ModuleLeft] = Field([])
    meanings: dict[str, _Meaning] = Field({})
    told: list[Told] = Field([])
    starts: list[tuple[float, str]] = Field([], description="Each start_soc that was used, and its last run.")


class SocFile:
    """Without a `rig`, as for samples from a file, nothing is read or written."""

    def __init__(self, config: Config, rig: str, disk: Background) -> None:
        self._modules = {module.name: module for module in config.modules}
        self._meanings = {module.name: _meaning(config, module) for module in config.modules}
        self._file = (
            StateFile(config.service.state_path / f"soc-{rig}.json", "the SOC", disk) if rig else None
        )
        # Each run of a simulation, or of a file, is of a new store.
        self.outlasts_runs = bool(rig) and not rig.startswith("simulated")
        self._kept = self._load(self._file) if self._file else _Kept()

    @property
    def told(self) -> list[Told]:
        return self._kept.told

    @property
    def is_empty(self) -> bool:
        return self._kept == _Kept()

    def has_used_start(self, soc: float, run: str) -> bool:
        return any(used == soc and (self.outlasts_runs or then == run) for used, then in self._kept.starts)

    def note_start(self, soc: float, run: str = "") -> None:
        starts = dict(self._kept.starts) | {soc: run}
        self._kept = self._kept.model_copy(update={"starts": list(starts.items())})

    def next_index(self, run: str) -> int:
        """Of the first sample of that run that the kept SOC has not counted."""
        return self._kept.index + 1 if run == self._kept.run else 0

    def has_counted(self, sample: Sample) -> bool:
        """Or another of its tick, for filters begin only between two ticks."""
        return sample.run == self._kept.run and sample.tick <= self._kept.tick

    def left_before(self, sample: Sample) -> list[tuple[ModuleLeft, float]]:
        """Each module that can go on from its kept SOC, and how long before the sample that was."""
        kept = self._kept
        if sample.run == kept.run:
            elapsed_s = (sample.tick - kept.tick) * TICK_S
        elif not (self.outlasts_runs and kept.modules):
            return []
        elif (elapsed_s := sample.timestamp - kept.timestamp) < 0:
            log.warning("the kept SOC is not used", reason="the clock has gone back, so its age is unknown")
            return []
        usable = (self._as_now(left) for left in kept.modules if left.name in self._modules)
        return [(left, elapsed_s) for left in usable if left]

    def _as_now(self, left: ModuleLeft) -> ModuleLeft | None:
        then, module = self._kept.meanings.get(left.name), self._modules[left.name]
        if then == self._meanings[left.name]:
            return left
        if then is None or (std := math.hypot(left.soc_std, _moved_by(then, module))) >= UNKNOWN_SOC_STD:
            log.warning("the kept SOC is not used", module=left.name, reason="SOC now means something else")
            return None
        return left.model_copy(update={"soc_std": std, "enthalpy_K": []})

    def save(self, last: Sample | None, left: list[ModuleLeft], told: list[Told]) -> None:
        """Returns at once. `left` is from after `last`; `told` are the words used since the last call."""
        for word in told:
            if word.is_start:
                self.note_start(word.soc, word.run)
        words = {word.id: word for word in (*self.told, *told)}
        news: dict[str, object] = {"told": list(words.values())[-MAX_WORDS:]}
        if last and left:
            news |= last.model_dump(include={"run", "index", "tick", "timestamp"})
            news |= {"modules": left, "meanings": self._meanings}
        kept = self._kept = self._kept.model_copy(update=news)
        if self._file and (told or left):
            self._file.replace(lambda: kept.model_dump_json().encode())

    @staticmethod
    def _load(file: StateFile) -> _Kept:
        try:
            text = file.path.read_bytes()
            if (version := json.loads(text)["format_version"]) == FORMAT_VERSION:
                return _Kept.model_validate_json(text)
            reason = f"it has format {version!r}, but this tes-daq reads up to {FORMAT_VERSION}"
        except (FileNotFoundError, NotADirectoryError):
            return _Kept()
        except OSError as error:
            reason = str(error)
        except (KeyError, TypeError, ValueError):
            reason = "damaged"
        log.warning("the file of the SOC is set aside", reason=reason, kept_as=str(file.set_aside()))
        return _Kept()


def _meaning(config: Config, module: Module) -> _Meaning:
    keys = module.model_dump_json(exclude=FOR_PEOPLE, exclude_defaults=True) + repr(
        (config.filter.nx, config.filter.ny)
    )
    soc_keys = module.model_dump(include=set(_Meaning.model_fields))
    return _Meaning(keys=hashlib.sha256(keys.encode()).hexdigest()[:16], **soc_keys)


def _moved_by(then: _Meaning, now: Module) -> float:
    """About how far the SOC of one and the same state can differ between the two."""
    if then.soc_basis != now.soc_basis or (
        now.soc_basis == "enthalpy" and (then.soc_full_K > then.soc_empty_K) != now.is_hot
    ):
        return math.inf
    if now.soc_basis != "enthalpy":
        return abs(then.soc_full_share / now.soc_full_share - 1)
    moved_K = abs(then.soc_full_K - now.soc_full_K) + abs(then.soc_empty_K - now.soc_empty_K)
    return moved_K * now.liquid_specific_heat_J_kgK / now.latent_heat_J_kg
