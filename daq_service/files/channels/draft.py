"""Drafting the channel map from a run's own columns, for a person to check."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from daq_service.config import Config
from daq_service.config.reading import revised
from daq_service.config.writing import Place as Key
from daq_service.errors import InputError
from daq_service.files.channels.column_units import is_switch, overriding_unit, total_unit
from daq_service.files.channels.matching import bind
from daq_service.files.channels.plausibility import is_open, seems_on_change, typical
from daq_service.files.formats.detection import is_recorded, open_sheets
from daq_service.files.reader import config_for, read_run
from daq_service.files.time.clock import is_time_name
from daq_service.files.time.timeline import arrange
from daq_service.sheets.sheet import Column, FileWarning, Sheet, listed, quoted
from daq_service.units import KELVIN, USUAL_SYMBOLS, Quantity, Unit, name_key, parse_total, parse_unit

UNMATCHED = "?"
MAX_WORDS = 12
# Not "supply" and "return": whose supply is the store's inlet depends on who named it.
OTHER_WORDS: dict[str, tuple[str, ...]] = {
    "inlet": ("in", "tin", "entering", "ewt"),
    "outlet": ("out", "tout", "leaving", "lwt"),
}
OTHER_WORDS |= {"flow": ("gpm", "flw", "flowrate", "mflow", "volume", "durchfluss", "volumenstrom")}
OTHER_WORDS |= {"room": ("ambient", "amb", "tamb"), "ambient": ("room", "amb", "tamb")}

_CHANNEL_WORDS = {word for words in OTHER_WORDS.values() for word in words}
# What a name with no unit says of its quantity. "Flow temperature" is the first of them.
QUANTITY_WORDS: dict[Quantity, str] = {
    "temperature": r"temp|\b[elsr]wt\b|\bt\b",
    "flow": "flow|gpm|volum|durchfluss",
    "power": "power|energ|leistung",
}


@dataclass(frozen=True)
class _Candidate:
    """A column of numbers. `reading` is a typical one from its first rows, in its own unit; NaN if none.

    `name` finds it again. `place` tells it from another of that name in its table.
    """

    name: str
    column: Column
    unit_text: str
    reading: float
    switched: bool
    place: int

    @property
    def unit(self) -> Unit | None:
        return parse_unit(self.unit_text) or parse_total(self.unit_text)

    def is_open(self, quantity: Quantity = "temperature") -> bool:
        """As a channel of this quantity."""
        unit = self.unit or KELVIN
        # With no unit, a large number may as well be a flow or a power.
        if not self.unit and self.reading > 0 and self.could_be("flow") and self.reading < 1e6:
            return False
        return (
            self.could_be(quantity)
            and quantity == unit.quantity == "temperature"
            and is_open(self.reading * unit.scale + unit.offset)
        )

    def could_be(self, quantity: Quantity) -> bool:
        if self.unit:
            return self.unit.quantity == quantity
        if self.switched:
            return quantity in ("flow", "power")
        words = re.sub(r"[\W_]", " ", f"{self.name} {self.column.label}".casefold())
        said = (named for named, pattern in QUANTITY_WORDS.items() if re.search(pattern, words))
        return next(said, quantity) == quantity


def draft_config(paths: Sequence[Path], base: Config) -> tuple[Config, dict[Key, str]]:
    """`base` with a channel map for these files, and the notes to write beside it.

    A channel with no clear match is mapped to "?", so that the run is refused until someone has chosen.
    The note at ("files", "channels") sums up what is left to do.
    """
    if any(map(is_recorded, paths)):
        return config_for(paths, None), {("files", "channels"): "A recording needs no channel map."}
    sheets = open_sheets(paths, base)
    candidates = [c for sheet in sheets for c in _survey(sheet, sheets, base)]
    # The files of a log that was split in time repeat each other's columns.
    candidates = list({(c.name, c.place): c for c in reversed(candidates)}.values())[::-1]
    matches = dict(_match(candidates, base))
    claims = Counter(candidate for found, _ in matches.values() for candidate in found)
    chosen: dict[str, _Candidate] = {}
    notes: dict[Key, str] = {}
    for channel, (found, guessed) in matches.items():
        quantity = base.quantities[channel]
        sound = [candidate for candidate in found if not candidate.is_open(quantity)]
        if len(sound) == 1 and claims[sound[0]] == 1:
            chosen[channel] = sound[0]
            note = f"Reads {sound[0].reading:.5g} {sound[0].unit_text or '(no unit)'}."
            note = note if np.isfinite(sound[0].reading) else "No reading in the first rows."
            note += " A running total." if sound[0].unit and sound[0].unit.total else ""
            if (label := sound[0].column.label) not in ("", sound[0].name):
                note += f" The file also calls it {quoted(label)}."
            notes["files", "channels", channel] = note + (" A guess: check it." if guessed else "")
        else:
            notes["files", "channels", channel] = f"NOT MATCHED: {_why_not(found, quantity)}."
    for channel, candidate in chosen.items():
        if candidate.switched and channel not in base.files.when_on:
            notes["files", "when_on"] = (
                f'NEEDED, as {channel} is on or off: e.g. {{ {channel} = "30 L/min" }}'
            )
        elif not candidate.unit_text and base.quantities[channel] != "share":
            symbols = listed(USUAL_SYMBOLS[quantity := base.quantities[channel]])
            notes["files", f"{quantity}_unit"] = (
                f"NEEDED, as some columns state no unit: {symbols} or the like."
            )
    channels = {name: chosen[name].name if name in chosen else UNMATCHED for name in base.channels}
    draft = revised(base, str(paths[0]), files={"channels": channels})
    if changing := _logged_on_change(paths, draft, chosen):
        own = {name: one.model_dump(exclude_defaults=True) for name, one in draft.instruments.items()}
        for name in changing:
            own[name] = {"on_change": True} | own.get(name, {})
            notes["instruments", name, "on_change"] = (
                "A guess, as its readings come at uneven times: check it."
            )
        draft = revised(draft, str(paths[0]), instruments=own)
    notes["files", "channels"] = _summary(paths, draft, chosen, candidates)
    return draft, notes


def usual_flow_kg_s(paths: Sequence[Path], draft: Config) -> float | None:
    """The first meter's median while the pump runs, to two digits. None if the draft cannot read a flow."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FileWarning)
            blocks = read_run(paths, draft, optional=draft.channels[1:])
            flows = abs(np.concatenate([block.values[:, 0] for block in blocks]))
    except InputError:
        return None
    if not (flows := flows[np.isfinite(flows) & (flows > 0)]).size:
        return None
    return float(f"{np.median(flows[flows > np.percentile(flows, 99) / 5]):.2g}")


def _logged_on_change(paths: Sequence[Path], draft: Config, chosen: Collection[str]) -> list[str]:
    """The channels whose first readings come at uneven times, and differ from one to the next."""
    units = {"temperature_unit": "C", "flow_unit": "kg/s", "power_unit": "W"}
    settings, found = draft.files.model_copy(update=units), []
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=FileWarning):
        config = draft.model_copy(update={"files": settings})
        chains = arrange(bind(open_sheets(paths, config), config, draft.channels), settings)
        for part, *_ in chains:
            rows = next(part.read())
            for name, values in zip(part.channels, rows.values.T, strict=True):
                if name in chosen and seems_on_change(rows.time_s, values, apart=len(chains) > 1):
                    found.append(name)
    return found


def _survey(sheet: Sheet, sheets: Sequence[Sheet], config: Config) -> Iterator[_Candidate]:
    own_names = set(map(name_key, config.channels))
    flags = {flag.index for column in sheet.columns for flag in column.flags if not sheet.own_times}
    for column in sheet.columns:
        if not is_time_name(column) and column.index not in flags:
            in_name = next(filter(parse_unit, (*column.inner_units, column.suffix)), column.suffix)
            unit_text = overriding_unit(column, config.files) or column.stated_unit or in_name
            unit_text = total.symbol if (total := total_unit(column, None, config.files)) else unit_text
            name, numbers = column.name, sheet.peek(column)
            # Files of one point each may all call it "Temperature".
            if (
                column.aliases
                and sum(c.name == name for s in sheets if not s.own_times for c in s.columns) > 1
            ):
                name = (
                    column.aliases[0]
                    if _word_runs(column.aliases[0]) & _CHANNEL_WORDS.union(own_names)
                    else name
                )
            switched = is_switch(column, numbers[np.isfinite(numbers)])
            place = 0 if column.aliases else column.index
            found = _Candidate(name, column, unit_text, typical(numbers), switched, place)
            # A slow channel may not have spoken yet.
            if np.isfinite(found.reading) or found.unit or column.key in own_names:
                yield found


def _match(
    candidates: Sequence[_Candidate], base: Config
) -> Iterator[tuple[str, tuple[list[_Candidate], bool]]]:
    """For each channel, the columns that fit it best, and whether that is a guess."""
    by_name, by_words = defaultdict(list), defaultdict(list)
    for candidate in candidates:
        for key in {candidate.column.key, candidate.column.stem_key, *candidate.column.other_keys}:
            by_name[key].append(candidate)
        for key in _word_runs(candidate.name) | _word_runs(candidate.column.label):
            by_words[key].append(candidate)
    # Labs letter a plate's thermocouples along the flow: M1A to M1E.
    letters = {
        name: name_key(module.name) + letter
        for module in base.modules
        for name, letter in zip(module.plate, "abcdefghij", strict=False)
    }
    counts = Counter(base.quantities.values())
    for channel, quantity in base.quantities.items():
        certain = by_name[name_key(base.files.channels.get(channel, channel))] or by_name[name_key(channel)]
        guesses = (
            by_words[name_key(channel)],
            by_words[letters.get(channel, "")],
            list(dict.fromkeys(c for word in OTHER_WORDS.get(channel, ()) for c in by_words[word])),
            [c for c in candidates if c.unit] if counts[quantity] == 1 else [],
            by_words["pump"] if channel == "flow" else [],
        )
        fitting = ([candidate for candidate in guess if candidate.could_be(quantity)] for guess in guesses)
        found = certain or next(filter(None, fitting), [])
        # A meter's rate is better than its total, and either is better than a pump's state.
        best = min(map(_roughness, found), default=0)
        yield channel, ([c for c in found if _roughness(c) == best], not certain)


def _roughness(candidate: _Candidate) -> int:
    return 2 if candidate.switched else int(bool(candidate.unit and candidate.unit.total))


def _word_runs(name: str) -> set[str]:
    """Every run of whole words: "TC15 M1A" has tc15, m1a and tc15m1a."""
    name = re.sub("(?<=[a-z])(?=[A-Z])", " ", name)
    words = [name_key(word) for word in re.findall(r"[^\W_]+", name)[:MAX_WORDS]]
    return {"".join(words[start:stop]) for stop in range(len(words) + 1) for start in range(stop)}


def _names(candidates: Sequence[_Candidate]) -> str:
    return listed([candidate.name for candidate in candidates])


def _why_not(found: Sequence[_Candidate], quantity: Quantity) -> str:
    if not found:
        return "no column has a name like it"
    if all(candidate.is_open(quantity) for candidate in found):
        return f"{_names(found)} has the name, but is an open circuit (it reads {found[0].reading:.5g})"
    return f"choose among {_names(found)}" if len(found) > 1 else f"{_names(found)} fits another channel too"


def _summary(
    paths: Sequence[Path], draft: Config, chosen: dict[str, _Candidate], candidates: Sequence[_Candidate]
) -> str:
    unmatched = [channel for channel in draft.channels if channel not in chosen]
    sentences = [f"Matched {len(chosen)} of {len(draft.channels)} channels."]
    if unmatched:
        sentences.append(f'Put a column in place of "{UNMATCHED}" for {", ".join(unmatched)}.')
        used = set(chosen.values())
        unused, wanted = [c for c in candidates if c not in used], {draft.quantities[n] for n in unmatched}
        if spare := [c for c in unused if any(c.could_be(q) and not c.is_open(q) for q in wanted)]:
            sentences.append(f"Columns left: {_names(spare)}.")
        if opened := [c for c in unused if c.is_open() and c not in spare]:
            sentences.append(f"Open circuits, not to be used: {_names(opened)}.")
    if chosen:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FileWarning)
                read_run(paths, draft, optional=unmatched)
        except InputError as error:
            sentences.append(f"Also to settle: {str(error).splitlines()[0]}")
    return " ".join(sentences)
