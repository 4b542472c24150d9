"""Units as people write them, alone, in a column's name or among its properties."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

Quantity = Literal["temperature", "flow", "power", "share", "time"]

US_GALLON_M3 = 3.785411784e-3
BTU_J = 1055.05585262
MAX_UNIT_WORDS = 4
MAX_NAME_CHARACTERS = 200
_BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]\s*$")
_DEGREES = re.compile("°|deg", re.IGNORECASE)
_WORD = re.compile(r"[^\s_/,:\-]+")
# What can only be a unit, wherever it stands: in brackets, between commas, with a degree sign, or in full.
_WITHIN = re.compile(
    r"(?<=[(\[{<])[^()\[\]{}<>,;]{1,20}(?=[)\]}>,;])"
    r"|(?<=[,;])[^()\[\]{}<>,;]{1,20}(?=[(\[{<,;)\]])"
    r"|(?:[°*^\u030a\ufffd]|deg(?:rees?)?)[ _.]?[CFK](?![a-z])"
    r"|(?<![a-z])(?:o[CF]|celsius|centigrade|fahrenheit|kelvin|gpm|lpm|gph|lph)(?![a-z])"
    r"|(?<![a-z])(?:kg|g|lb[sm]?|m\^?3|m?l|gal)(?: ?/ ?|_per_|_)(?:s|sec|min|h|hr)(?![a-z])"
    r"|(?<=[ _])[CFK](?=[ _](?:avg|mean|average|min|max|smp|inst|raw)(?![a-z]))",
    re.IGNORECASE,
)
_UNIT_KEYS = ("unitstring", "niunitdescription", "unit", "units")
_UNIT_KEY = re.compile(r"(?!(wf)?x|time|niscale).*(units?(string|label|name|text)?|einheit|unité)|uom|e[g]?u")


@dataclass(frozen=True)
class Unit:
    """SI = reading × scale + offset. A flow by volume comes out in m³/s, and still needs a density.

    For a meter's running `total`, the reading in that formula is its rise a second.
    """

    symbol: str
    quantity: Quantity
    scale: float = 1.0
    offset: float = 0.0
    by_volume: bool = False
    total: bool = False


KELVIN = Unit("K", "temperature")
CELSIUS = Unit("C", "temperature", offset=273.15)
FAHRENHEIT = Unit("F", "temperature", 5 / 9, 459.67 * 5 / 9)
SECOND = Unit("s", "time")
FRACTION = Unit("fraction", "share")
PERCENT = Unit("%", "share", 0.01)
# Of a channel's readings, everywhere but in the user's own files.
SI_SYMBOLS: dict[Quantity, str] = {"temperature": "K", "flow": "kg/s", "power": "W", "share": ""}
USUAL_SYMBOLS: dict[Quantity, tuple[str, ...]] = {
    "temperature": ("C", "K", "F"),
    "flow": ("kg/s", "L/min", "gpm"),
    "power": ("W", "kW", "MW", "Btu/h"),
    "share": ("fraction", "%"),
    "time": ("s", "ms", "min", "h", "d"),
}

_SPANS = {
    Unit("ns", "time", 1e-9): "ns nanosecond nanoseconds",
    Unit("us", "time", 1e-6): "us usec micros microsecond microseconds",
    Unit("ms", "time", 1e-3): "ms msec millis millisecond milliseconds",
    SECOND: "s sec secs second seconds",
    Unit("min", "time", 60.0): "min mins minute minutes",
    Unit("h", "time", 3600.0): "h hr hrs hour hours",
    Unit("d", "time", 86_400.0): "d day days",
}
_OTHERS = {
    Unit("W", "power"): "w watt watts",
    Unit("kW", "power", 1e3): "kw kilowatt kilowatts",
    Unit("MW", "power", 1e6): "megawatt megawatts",
    Unit("Btu/h", "power", BTU_J / 3600): "btuh btuhr btuperh btuperhr btuperhour",
    FRACTION: "fraction",
    PERCENT: "percent pct",
}
# These lose their meaning with their letter case and punctuation.
_EXACT = {unit.symbol: unit for unit in (*_OTHERS, Unit("mW", "power", 1e-3))}
_AMOUNTS = (
    (1.0, False, "kg"),
    (1e-3, False, "g"),
    (0.45359237, False, "lb lbs lbm"),
    (1.0, True, "m3 cubicmeter cubicmeters cubicmetres"),
    (0.3048**3, True, "ft3 cuft cubicfeet"),
    (1e-3, True, "L liter liters litre litres"),
    (1e-6, True, "mL cc cm3"),
    (US_GALLON_M3, True, "gal usgal gallon gallons usgallons"),
)
_ENERGIES_J = {
    "J": 1.0,
    "kJ": 1e3,
    "MJ": 1e6,
    "GJ": 1e9,
    "Wh": 3600.0,
    "kWh": 3.6e6,
    "MWh": 3.6e9,
    "Btu": BTU_J,
}
_TOTALS = {
    symbol.lower(): Unit(symbol, "power", size, total=True) for symbol, size in _ENERGIES_J.items()
} | {
    word.lower(): Unit(words.split()[0], "flow", size, 0.0, by_volume, total=True)
    for size, by_volume, words in _AMOUNTS
    for word in words.split()
}


def _spellings() -> dict[str, Unit]:
    known = {word: unit for unit, words in (_SPANS | _OTHERS).items() for word in words.split()}
    for unit, words in (
        (KELVIN, "k kelvin kelvins"),
        (CELSIUS, "c celsius centigrade"),
        (FAHRENHEIT, "f fahrenheit"),
    ):
        prefixes = ("", "o", "deg", "degree", "degrees")
        known |= {prefix + word: unit for prefix in prefixes for word in words.split()}
    for size, by_volume, amounts in _AMOUNTS:
        for span, spans in _SPANS.items():
            if span.symbol in ("s", "min", "h"):
                unit = Unit(f"{amounts.split()[0]}/{span.symbol}", "flow", size / span.scale, 0.0, by_volume)
                tails = [per + word for per in ("", "per", "p") for word in spans.split()]
                known |= {amount + tail: unit for amount in amounts.lower().split() for tail in tails}
    # "gph" is gallons, not grams.
    known |= {"lpm": known["lmin"], "gpm": known["galmin"], "usgpm": known["galmin"], "gph": known["galh"]}
    return known


_SPELLINGS = _spellings()


def parse_unit(text: str) -> Unit | None:
    """Only ASCII letters and digits count, and a Cyrillic °C, so any code page's degree sign will do."""
    if text.strip(" {}") in ("ok", "Ok", "OK"):
        return None  # A status, and not "oK" for °K.
    plain = unicodedata.normalize("NFKC", text).lower().replace("μ", "u").replace("°\u0441", "c")
    return _EXACT.get(text.strip(" ()[]")) or _SPELLINGS.get(re.sub(r"\^?[-−]1\b|[^a-z0-9]", "", plain))


def parse_total(text: str) -> Unit | None:
    """An amount that a meter counts, such as m³ or kWh."""
    return _TOTALS.get(re.sub(r"[ ()\[\]^_-]", "", unicodedata.normalize("NFKC", text).lower()))


def parse_amount(text: str) -> Unit | None:
    """Such as "30 L/min", as the unit in which that is 1."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([^\d\s.,].*)", text)
    unit = parse_unit(match[2]) if match else None
    return replace(unit, symbol=text, scale=float(match[1]) * unit.scale) if match and unit else None


def si_names(quantities: Mapping[str, Quantity]) -> tuple[str, ...]:
    """Each channel with its unit, as tables and messages name it: tap_flow_kg_s, cold_K, heater_W, level."""
    units = (SI_SYMBOLS[quantity].replace("/", "_") for quantity in quantities.values())
    return tuple(f"{name}_{unit}" if unit else name for name, unit in zip(quantities, units, strict=True))


def name_key(name: str) -> str:
    """What is left of a name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def is_unit_key(key: str) -> bool:
    """True of "Units", "Y_Unit_Label" and "engineering unit", but not of a key for the time axis."""
    return bool(_UNIT_KEY.fullmatch(name_key(key)))


def unit_among(properties: Mapping[str, object]) -> str:
    """A channel's unit, however its key is spelled. An unusual key counts only if it holds a known unit."""
    texts = {name_key(key): text.strip() for key, text in properties.items() if isinstance(text, str)}
    others = (text for key, text in texts.items() if is_unit_key(key) and parse_unit(text))
    return next(filter(None, (*map(texts.get, _UNIT_KEYS), *others)), "")


def unit_like_parts(name: str) -> list[str]:
    """The parts of a name that stand where a unit would, not only at its end: "Temp, °F (S/N: 7)"."""
    name = unicodedata.normalize("NFKC", name[:MAX_NAME_CHARACTERS])
    parts = []
    for match in _WITHIN.finditer(name):
        part = match[0].strip()
        # In "bath at 5 °C" it belongs to the number.
        if not re.search(r"(^|\s)[-+]?[\d.]+ ?$", name[: match.start()]):
            inner = [] if parse_unit(part) or part == name else unit_like_parts(part)
            parts += inner or [part]
    return parts


def units_mentioned(texts: Iterable[str]) -> tuple[str, ...]:
    """Units of readings anywhere in these texts. A lone K may be a type of thermocouple."""
    parts = (part.strip() for text in texts for part in (*text.split(":")[-1:], *unit_like_parts(text)))
    units = ((part, parse_unit(part)) for part in parts)
    return tuple(dict.fromkeys(p for p, unit in units if unit and unit.quantity != "time" and unit != KELVIN))


def split_unit(name: str) -> tuple[str, str]:
    """A column's name as stem and unit: "f0 (°C)", "flow_kg_s". The unit is "" if there is none."""
    name = unicodedata.normalize("NFKC", name)
    tail = max(0, len(name) - 40)
    bracketed = _BRACKETED.search(name, tail)
    if bracketed and parse_unit(bracketed[1]):
        return name[: bracketed.start()].strip(), bracketed[1].strip()
    starts = [word.start() for word in _WORD.finditer(name, tail)][1:][-MAX_UNIT_WORDS:]
    starts += [glued.start() for glued in _DEGREES.finditer(name, max(1, tail))]
    for start in starts:
        if name[start:].strip("°Â\u030a\ufffd ").isascii() and parse_unit(name[start:]):
            return name[:start].rstrip(" _/,:-"), name[start:]
    if bracketed and bracketed.start():
        return name[: bracketed.start()].strip(), bracketed[1].strip()
    return name, ""
