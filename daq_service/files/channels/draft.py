"""Drafting the channel map from a run's own columns, for a person to check."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from daq_service.config import Config
from daq_service.config.reading import revised
from daq_service.config.writing import Place as Key
from daq_service.errors import InputError
from daq_service.files.channels.column_units import overriding_unit
from daq_service.files.channels.plausibility import is_open, typical
from daq_service.files.formats.detection import is_recorded, open_sheets
from daq_service.files.reader import config_for, read_run
from daq_service.files.time.clock import is_time_name
from daq_service.sheets.sheet import Column, FileWarning, Sheet, listed
from daq_service.units import KELVIN, Quantity, Unit, name_key, parse_unit

UNMATCHED = "?"
MAX_WORDS = 12
# Not "supply" and "return": whose supply is the store's inlet depends on who named it.
OTHER_WORDS = {"inlet": ("in", "tin", "entering"), "outlet": ("out", "tout", "leaving")}
OTHER_WORDS |= {"room": ("ambient", "amb", "tamb"), "ambient": ("room", "amb", "tamb")}


@dataclass(frozen=True)
class _Candidate:
    """A column of numbers. `reading` is a typical one from its first rows, in its own unit; NaN if none."""

    column: Column
    unit_text: str
    reading: float

    @property
    def unit(self) -> Unit | None:
        return parse_unit(self.unit_text)

    def is_open(self, quantity: Quantity = "temperature") -> bool:
        """As a channel of this quantity."""
        unit = self.unit or KELVIN
        return quantity == unit.quantity == "temperature" and is_open(self.reading * unit.scale + unit.offset)

    def could_be(self, quantity: Quantity) -> bool:
        return self.unit is None or self.unit.quantity == quantity


def draft_config(paths: Sequence[Path], base: Config) -> tuple[Config, dict[Key, str]]:
    """`base` with a channel map for these files, and the notes to write beside it.

    A channel with no clear match is mapped to "?", so that the run is refused until someone has chosen.
    The note at ("files", "channels") sums up what is left to do.
    """
    if any(map(is_recorded, paths)):
        return config_for(paths, None), {("files", "channels"): "A recording needs no channel map."}
    candidates = [c for sheet in open_sheets(paths, base) for c in _survey(sheet, base)]
    # The files of a log that was split in time repeat each other's columns.
    candidates = list({(c.column.name, c.column.index): c for c in reversed(candidates)}.values())[::-1]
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
            notes["files", "channels", channel] = note + (" A guess: check it." if guessed else "")
        else:
            notes["files", "channels", channel] = f"NOT MATCHED: {_why_not(found, quantity)}."
    for channel, candidate in chosen.items():
        if not candidate.unit_text and base.quantities[channel] != "share":
            notes["files", f"{base.quantities[channel]}_unit"] = "NEEDED, as some columns state no unit."
    channels = {name: chosen[name].column.name if name in chosen else UNMATCHED for name in base.channels}
    draft = revised(base, str(paths[0]), files={"channels": channels})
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


def _survey(sheet: Sheet, config: Config) -> Iterator[_Candidate]:
    own_names = set(map(name_key, config.channels))
    for column in sheet.columns:
        if not is_time_name(column):
            in_name = next(filter(parse_unit, (*column.inner_units, column.suffix)), column.suffix)
            unit_text = overriding_unit(column, config.files) or column.stated_unit or in_name
            found = _Candidate(column, unit_text, typical(sheet.peek(column)))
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
        for key in _word_runs(candidate.column.name) | _word_runs(candidate.column.label):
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
        )
        fitting = ([candidate for candidate in guess if candidate.could_be(quantity)] for guess in guesses)
        yield channel, (certain or next(filter(None, fitting), []), not certain)


def _word_runs(name: str) -> set[str]:
    """Every run of whole words: "TC15 M1A" has tc15, m1a and tc15m1a."""
    words = [name_key(word) for word in re.findall(r"[^\W_]+", name)[:MAX_WORDS]]
    return {"".join(words[start:stop]) for stop in range(len(words) + 1) for start in range(stop)}


def _names(candidates: Sequence[_Candidate]) -> str:
    return listed([candidate.column.name for candidate in candidates])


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
