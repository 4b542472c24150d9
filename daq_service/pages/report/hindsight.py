"""The SOC of a finished run as the smoother gives it, thinned for a plot."""

import warnings
from typing import NamedTuple

from daq_service.estimation.tracker import Tracker
from daq_service.pages.report.envelope import Envelope
from daq_service.studies.replaying import FinishedRun, estimates_of


class Hindsight(NamedTuple):
    """The whole store's "soc" and "soc_std", on the points of the live estimate; each module's first SOC."""

    envelope: Envelope
    first_socs: list[float]


def hindsight_of(run: FinishedRun) -> Hindsight:
    found = Hindsight(Envelope(), [])
    # The live pass warns of the same.
    with warnings.catch_warnings(action="ignore"):
        for block in estimates_of(run, Tracker(run.config), smooth=True):
            found.envelope.add(block.tick, {"soc": block.soc, "soc_std": block.overall["soc_std"]})
            if not found.first_socs:
                found.first_socs.extend(block.modules["soc"][0].tolist())
    return found
