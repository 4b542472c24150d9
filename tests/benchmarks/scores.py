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


def score(config, run, truth, withheld=(), from_s=0.0):
    """Of the rows from that time on. The heat meter is told the true start."""
    found, rows = Tracker(config, withheld).step(run), run.time_s >= from_s
    metered = HeatMeter(config, truth[0]).step(run).soc
    error, std, ok = (
        abs(found.soc - truth)[rows],
        found.overall["soc_std"][rows],
        found.status[rows] == Status.OK,
    )
    honest = np.mean(error <= HONEST_STDS * std + HONEST_FLOOR)
    meter_rms = rms((metered - truth)[rows])
    return Score(rms(error), meter_rms, ok.mean(), error[ok].max(initial=0), honest, rms(std) / rms(error))
