"""What each reason means for the number, and what to do: for the dashboard, the report and `watch`."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from daq_service.status import Health
from daq_service.wire.messages import Layout

MAX_NAMED = 4
# Beside the codes of the wire, for what the pages see by themselves.
CHANGE, GAP, RESET, SILENT = "change", "gap", "reset", "silent"

_WITHOUT_INPUT = "The heat that enters is inferred and not measured, so the error grows while this lasts."
_WITHOUT_SENSOR = "Its readings are left out. The SOC rests on the other sensors, and is less sure."
# What is wrong, what that means, and what to do. A sensor's fault means one of the two above.
_WORDS = {
    "starting": (
        "the filter is finding the state of {}",
        "The SOC is a first guess, and may yet jump.",
        "Wait. If it lasts, run the store to full or empty, or give the SOC with set-soc or --start-soc.",
    ),
    "unsure": (
        "the SOC of {} is unsure",
        "The true SOC may lie anywhere within the ±, which is wider than the limit.",
        "Run the store to full or empty, or give the SOC with set-soc or --start-soc.",
    ),
    "misfit": (
        "the model does not fit {}",
        "The SOC may be off by more than its ±.",
        "Check the dimensions, the wiring and the flow meter's scale. Then run tes-daq fit on a recording.",
    ),
    "coasting": (
        "the samples are late",
        "The SOC is a prediction from the last flow and inlet.",
        "If it lasts, look at the source of the readings, and at the service's log.",
    ),
    "stale": (
        "no fresh estimate is being made",
        "Do not use the SOC.",
        "See whether readings arrive and the estimator runs; the service's log says which has stopped.",
    ),
    SILENT: (
        "the service is silent",
        "There is no SOC.",
        "Start the service, or see its log. This page must have the same configuration.",
    ),
    CHANGE: ("{}", "The SOC goes by the new value.", "See whether that is so."),
    GAP: (
        "a gap in the samples",
        "Heat that passed meanwhile was not measured, so the SOC after it is less sure.",
        "Find why the readings stopped. If the store was used meanwhile, give the SOC.",
    ),
    RESET: (
        "the filter of {} had to start again",
        "It goes on from its last sound SOC.",
        "If it repeats, check the configuration, and keep the recording.",
    ),
    "missing": (
        "{} {is} missing",
        "",
        "Check the cable and the channel map. If it reports seldom, set limits.max_age_s or on_change.",
    ),
    "open": ("{} {is} open", "", "Mend the broken wire or the loose terminal."),
    "out_of_range": ("{} {is} out of range", "", "Check its unit and its wiring, or widen [limits]."),
    "stuck": ("{} {is} stuck", "", "Check the sensor, and whether a logger or gateway repeats an old value."),
    "spiking": ("{} {is} spiking", "", "Look for a loose terminal, or noise from a pump or heater."),
    "dead": (
        "{} {is} dead",
        "",
        "Fluid moves while the meter reads nothing: check its power and its signal.",
    ),
    "drifting": (
        "{} {is} drifting",
        "",
        "Check that it is still in its place, then calibrate or replace it.",
    ),
    "reversed": (
        "{} {is} reversed",
        "",
        "If the flow does run backward, give its modules reversible = true. If not, turn the meter's sign.",
    ),
}
# A later service may send a code that is not here.
_UNKNOWN = ("The service does not vouch for the SOC.", "Upgrade this program, or see the service's log.")


class Advice(NamedTuple):
    """`what` is a clause, and the next two are sentences. They hold for all of `codes`."""

    what: str
    meaning: str
    action: str
    codes: list[str]


def advice_on(codes: Iterable[str], layout: Layout | None = None) -> list[Advice]:
    """One for all the codes that call for the same, in their order."""
    modules, titles = (layout.modules, layout.titles) if layout else ([], {})
    outlets = {circuit.outlet for m in modules for circuit in m.circuits}
    inputs = {name for m in modules for c in m.circuits for name in (c.flow, c.inlet, m.heater)} - outlets
    groups: dict[tuple[str, str], list[str]] = {}
    for code in dict.fromkeys(codes):
        kind, _, subject = code.partition(":")
        meaning = _WORDS[kind][1] if kind in _WORDS else _UNKNOWN[0]
        meaning = meaning or (_WITHOUT_INPUT if subject in inputs else _WITHOUT_SENSOR)
        groups.setdefault((kind, meaning), []).append(code)
    found = []
    for (kind, meaning), group in groups.items():
        if kind not in _WORDS:
            found.append(Advice(listed(group), meaning, _UNKNOWN[1], group))
            continue
        (what, _, action), subjects = _WORDS[kind], [code.partition(":")[2] for code in group]
        if kind.upper() not in Health.__members__:
            subjects = [titles.get(name, name) for name in subjects]
        what = what.format(listed(subjects), **{"is": "are" if subjects[1:] else "is"})
        found.append(Advice(what, meaning, action, group))
    return found


def listed(names: Sequence[str]) -> str:
    """The first few, and a count of the rest."""
    if len(names) > MAX_NAMED:
        return f"{', '.join(names[: MAX_NAMED - 1])} and {len(names) - MAX_NAMED + 1} more"
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))
