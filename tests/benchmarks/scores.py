"""The figures by which the filter is held against a true SOC, beside a heat meter."""

from typing import NamedTuple

import numpy as np

from daq_service.estimation.tracker import Tracker
from daq_service.files.reader import read_run
from daq_service.samples import Samples
from daq_service.status import Status
from daq_service.studies.heat_meter import HeatMeter
from daq_service.studies.validation.results import rms
from daq_service.studies.validation.scoring import HONEST_FLOOR, HONEST_STDS

HEADER = f"{'':44}   RMS  meter     ok  if ok  honest  std/RMS"
# A store is empty below the first and full above the second, as shares of the range that its log covers.
EMPTY_SOC, FULL_SOC = 0.05, 0.95


class Score(NamedTuple):
    """RMS errors, the share ok, the largest error under ok, the share honest, and soc_std over the error."""

    rms: float
    meter_rms: float
    ok: float
    largest_if_ok: float
    honest: float
    caution: float

    def row(self, name):
        return "{:44} {:5.3f}  {:5.3f}  {:5.0%}  {:5.3f}  {:6.1%}  {:7.1f}".format(name, *self)


def read_log(path, config):
    """The samples, and the column `true_soc`."""
    return Samples.join(list(read_run([path], config))), np.genfromtxt(path, delimiter=",", names=True)[
        "true_soc"
    ]


def scorer(config, run, truth, withheld=()):
    """A function that scores the rows from a time on. The heat meter is told the true start."""
    found, metered = Tracker(config, withheld).step(run), HeatMeter(config, truth[0]).step(run).soc
    columns = abs(found.soc - truth), metered - truth, found.overall["soc_std"], found.status == Status.OK

    def score(from_s=0.0):
        error, meter, std, ok = (column[run.time_s >= from_s] for column in columns)
        honest = np.mean(error <= HONEST_STDS * std + HONEST_FLOOR)
        return Score(
            rms(error), rms(meter), ok.mean(), error[ok].max(initial=0), honest, rms(std) / rms(error)
        )

    return score


def third_cycle_s(time_s, soc, change_s):
    """When the store has twice been both full and empty since the change."""
    soc = (soc - soc.min()) / np.ptp(soc)
    ends = np.flatnonzero((time_s >= change_s) & ((soc < EMPTY_SOC) | (soc > FULL_SOC)))
    arrivals = ends[np.diff((soc[ends] > FULL_SOC).astype(int), prepend=-1) != 0]
    # The first is where it was, or where the change's own half cycle took it.
    return float(time_s[arrivals[4]])
