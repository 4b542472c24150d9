"""Why an estimate is not to be trusted. Its status follows from these reasons, and from nothing else."""

from enum import IntFlag

from estimator_core.compiling import Ints, Record, Records, kernel, part

OK, STARTING, DEGRADED = range(3)
# The usual limit on `soc_std`.
MAX_SOC_STD = 0.05


class Reason(IntFlag):
    STARTING = 1  # the filter has not yet found its place, after a start or a gap
    UNSURE = 2  # `soc_std` is over the limit
    MISFIT = 4  # the readings deny the model
    SENSOR = 8  # a channel that the module depends on is at fault


_STARTING, _UNSURE, _MISFIT, _SENSOR = map(int, Reason)


@part
def decide(module: Record, reasons: int) -> None:
    module.reasons = reasons
    module.status = STARTING if reasons & _STARTING else DEGRADED if reasons else OK


@part
def blame_sensor(module: Record) -> None:
    decide(module, module.reasons | _SENSOR)


def doubt_ahead(estimates: Records, max_soc_std: float) -> None:
    """For a forecast's rows, which keep the present reasons and may come to be unsure besides."""
    unsure = (estimates["soc_std"] > max_soc_std) & (estimates["status"] != STARTING)
    estimates["reasons"][unsure] |= _UNSURE
    estimates["status"][unsure] = DEGRADED


@kernel
def judge(estimates: Records, max_soc_std: float, unplaced: Ints) -> None:
    """A filter gives a `status` of 1 while it settles. The start then lasts until SOC is first sure enough."""
    for row in range(len(estimates)):
        for k in range(len(unplaced)):
            module = estimates[row, k]
            unsure = module.soc_std > max_soc_std
            unplaced[k] = module.status == STARTING or (unplaced[k] != 0 and unsure)
            decide(module, (_STARTING if unplaced[k] else _UNSURE * unsure) | _MISFIT * (module.misfit != 0))
