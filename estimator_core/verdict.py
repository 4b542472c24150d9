"""Why an estimate is not to be trusted. Its status follows from these reasons, and from nothing else."""

from enum import IntFlag

from estimator_core.compiling import Record, Records, kernel, part

OK, STARTING, DEGRADED = range(3)
# A filter says this while its SOC rests on a guess at the start, and that is not yet half as unsure.
GUESSING = -1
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


@kernel
def doubt_ahead(estimates: Records, max_soc_std: float) -> None:
    """For a forecast's rows, which keep the present reasons and may come to be unsure besides."""
    for row in range(len(estimates)):
        for module in estimates[row]:
            if module.soc_std > max_soc_std and module.status != STARTING:
                decide(module, module.reasons | _UNSURE)


@kernel
def judge(estimates: Records, max_soc_std: float) -> None:
    """Each `status` is as a filter gave it: 0, STARTING or GUESSING."""
    for row in range(len(estimates)):
        for module in estimates[row]:
            unsure = module.soc_std > max_soc_std
            starting = module.status == STARTING or (module.status == GUESSING and unsure)
            decide(module, (_STARTING if starting else _UNSURE * unsure) | _MISFIT * (module.misfit != 0))
