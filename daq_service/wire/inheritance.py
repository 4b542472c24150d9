"""What filters take over of earlier learning, when the configuration may have been edited since."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daq_service.config import Config
from daq_service.wire.first_learning import corrected_keys, in_si
from daq_service.wire.learning import KeptGroup, columns_of, settings_of
from daq_service.wire.reliance import ALL, CURVE, CURVE_KEYS, OTHERS, VALUES, Unknown, resting_on
from estimator_core.learnt import Learnt

# An offset has been learnt once its deviation is this share of the configured one.
LEARNT_SHARE = 0.8
# An edit that would leave it more than so many of the latter from its key tells of another thermocouple.
PLAUSIBLE_STDS = 3.0
_WAX = re.compile(r"(melting|freezing|fraction) at .*|undercooling_K")


class Heritage(NamedTuple):
    """`dropped` has the unknowns that are left out, under the keys whose edit they rest on.

    `whole` is false if anything that was kept is left out or altered.
    """

    learnt: Learnt
    dropped: dict[tuple[str, ...], list[str]]
    whole: bool


def inherit(config: Config, prior: Learnt, groups: Sequence[KeptGroup]) -> Heritage:
    """For the modules of `prior`, from whichever groups had them. Raises `ValueError` if one is damaged."""
    span = prior.modules
    sources = [source for group in groups if (source := _Source(config, span, group)).places]
    channels = {str(column): channel for channel, column in columns_of(config, span).items()}
    picks: dict[str, tuple[_Source, int, float]] = {}
    dropped: dict[tuple[str, ...], dict[str, None]] = defaultdict(dict)
    for name in prior.names:
        kind, number, key = ["column", "0", "gain"] if name == "flow gain" else name.split(" ", 2)
        owner = config.modules[span[int(number)]].name if kind == "module" else channels.get(number, "")
        for source in sources:
            at, shift, edits = (
                source.of_module(owner, key) if kind == "module" else source.of_channel(owner, key)
            )
            if edits:
                dropped[tuple(edits)][f"{owner} {CURVE if ' at ' in key else key}"] = None
            elif at is not None:
                picks.setdefault(name, (source, at, shift))
    whole = not dropped and not any(shift for *_, shift in picks.values())
    return Heritage(_gathered(span, picks), {edits: list(lost) for edits, lost in dropped.items()}, whole)


def _gathered(span: range, picks: dict[str, tuple["_Source", int, float]]) -> Learnt:
    """Unknowns from two groups are independent, and so are two copies of a curve that is no longer shared."""
    mean, covariance = np.zeros(len(picks)), np.zeros((len(picks), len(picks)))
    blocks, copies = defaultdict(list), Counter[tuple[_Source, int]]()
    for i, (source, at, shift) in enumerate(picks.values()):
        mean[i] = source.learnt.mean[at] + shift
        blocks[source, copies[source, at]].append((i, at))
        copies[source, at] += 1
    for (source, _), pairs in blocks.items():
        new, old = np.transpose(pairs)
        covariance[np.ix_(new, new)] = source.learnt.covariance[np.ix_(old, old)]
    return Learnt(span, tuple(picks), mean, covariance)


class _Found(NamedTuple):
    """Where a group has an unknown, what to add to it, and the edits that rule it out."""

    at: int | None = None
    shift: float = 0.0
    edits: Sequence[str] = ()


class _Source:
    """A kept group, seen from the modules in `span`. `places` has those that it had, by their names now."""

    def __init__(self, config: Config, span: range, group: KeptGroup) -> None:
        self._config, self._group, self.learnt = config, group, group.learnt
        self._at = {name: i for i, name in enumerate(group.learnt.names)}
        count = len(group.learnt.names)
        if self.learnt.mean.shape != (count,) or self.learnt.covariance.shape != (count, count):
            raise ValueError("the learnt values do not match their names")
        names, kept = [module.name for module in config.modules], dict(enumerate(group.modules))
        self.places: dict[str, int] = {}
        for k in span:
            place = (
                group.modules.index(names[k]) if names[k] in group.modules else k - group.learnt.modules.start
            )
            # Or it has been renamed, and stands where it stood.
            if place in kept and (kept[place] == names[k] or kept[place] not in names):
                self.places[names[k]] = place
        self._edits = self._edited(span)
        if group.version == 1 and self.places:
            self._bring_up_to_date(span)

    def _edited(self, span: range) -> dict[Unknown, list[str]]:
        config, group = self._config, self._group
        excused = {key for k in span for key in corrected_keys(config.modules[k]) if group.version == 1}
        edits = defaultdict(list)
        for key, now, is_default in settings_of(config, span):
            table, *names = key.split(".")
            then = key
            if table == "modules":
                if names[0] not in self.places:
                    continue
                then = f"modules.{group.modules[self.places[names[0]]]}.{names[1]}"
            elif len(names) > 1 and names[names[0] == "channels"] not in group.columns:
                continue
            # A key that the writer did not know has changed only if it is not at its default.
            if key not in excused and (
                group.settings[then] != now if then in group.settings else not is_default
            ):
                for unknown in dict.fromkeys(resting_on(config, key, group.settings.get(then), now)):
                    edits[unknown].append(key)
        return dict(edits)

    def _bring_up_to_date(self, span: range) -> None:
        """That format's units go by the modules as they were, so it takes those unedited."""
        edits = sorted({key for (_, kind), keys in self._edits.items() if kind == OTHERS for key in keys})
        if span != self.learnt.modules or list(self.places) != self._group.modules:
            edits = ["the list of modules"]
        if edits := [key for key in edits if key.startswith(("modules.", "the "))]:
            scaled = ("housing_J_K", "plate_extra_J_K", "latent_heat_J_kg", "convection_W_m2K", "lag_s")
            for owner in (*self.places, *self._group.columns):
                self._edits = {(owner, key): edits for key in scaled} | self._edits
        else:
            self.learnt = in_si(self.learnt, self._group.settings, self._config)

    def of_module(self, module: str, key: str) -> _Found:
        if module not in self.places and _WAX.fullmatch(key):
            # A new module may share its curve with one that was there.
            curves = {
                m.name: m.model_dump(include={*CURVE_KEYS, "undercooling_K"}) for m in self._config.modules
            }
            module = next((name for name in self.places if curves[name] == curves[module]), module)
        if module not in self.places:
            return _Found()
        place = self._wax_of(self.places[module]) if _WAX.fullmatch(key) else self.places[module]
        kind = CURVE if " at " in key else key if key in VALUES else OTHERS
        at = self._at.get(f"module {place} {key}")
        return _Found() if at is None else _Found(at, 0.0, self._edits.get((module, kind), ()))

    def _wax_of(self, place: int) -> int:
        """A curve that modules share is named after the first of them."""
        group = self._group
        curves = [[group.settings.get(f"modules.{m}.{key}") for key in CURVE_KEYS] for m in group.modules]
        owners = (k for k in (place, *range(place)) if f"module {k} undercooling_K" in self._at)
        return next((k for k in owners if curves[k] == curves[place]), place)

    def of_channel(self, channel: str, key: str) -> _Found:
        column = self._group.columns.get(channel)
        at = self._at.get("flow gain" if (column, key) == (0, "gain") else f"column {column} {key}")
        if at is None:
            return _Found()
        edits = [*self._edits.get((channel, key), ()), *self._edits.get((channel, ALL), ())]
        if edits == [place := f"thermocouples.{channel}.offset_K"]:
            # What is learnt adds to the key, so the sum can stay as it was.
            now, learnt_K = self._config.thermocouple(channel), self.learnt.mean[at]
            shift_K = self._group.settings.get(place, 0.0) - now.offset_K
            known = self.learnt.covariance[at, at] < (LEARNT_SHARE * now.offset_std_K) ** 2
            if known and abs(learnt_K + shift_K) <= max(abs(learnt_K), PLAUSIBLE_STDS * now.offset_std_K):
                return _Found(at, shift_K)
        return _Found(at, 0.0, edits)
