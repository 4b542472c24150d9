"""Numbers that a logger wrote in place of readings."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from daq_service.config.rig import Limits
from daq_service.files.channels.matching import Binding
from daq_service.samples import DROPOUT_JUMP_K
from daq_service.sheets.cells import LOST
from daq_service.sheets.sheet import Place, quoted, warn

# No store leaves 0 °C with every one of its sensors between rows as close as this.
SUDDEN_S = 5.0
# Foreign bytes, read as numbers, are nearly all huge or tiny. A tiny one would pass for 0 °C.
TINY = 1e-20
# What a DS18B20 probe gives until it has measured, in each unit, and how far off its neighbours must be.
POWER_ON, POWER_ON_JUMP_K = {"C": 85.0, "F": 185.0}, 5.0
# A column with fewer values than this is a schedule, which may well step to 85 °C.
MEASURED_VALUES = 8


def blank_stand_ins(
    place: Place, bindings: Sequence[Binding], own: NDArray[np.float64], no_reading: Sequence[float]
) -> NDArray[np.float64]:
    """The readings, in the log's own units, without those that stand for no sensor."""
    lost = np.isin(own, no_reading)
    suspect = own == [POWER_ON.get(binding.unit.symbol, np.nan) for binding in bindings]
    for k in np.flatnonzero(suspect.any(axis=0)).tolist():
        rows = np.flatnonzero(np.isfinite(own[:, k]) & ~lost[:, k])
        column, same = own[rows, k], suspect[rows, k]
        if same.mean() > 0.25 or len(set(column[column % 1 != 0])) < MEASURED_VALUES:
            continue
        for start, stop in np.flatnonzero(np.diff(same, prepend=False, append=False)).reshape(-1, 2):
            beside = np.append(column[start - 1 : start], column[stop : stop + 1])
            if (abs(beside - column[start]) * bindings[k].unit.scale > POWER_ON_JUMP_K).all():
                lost[rows[start:stop], k] = True
                warn(
                    f"{place}: {quoted(bindings[k].column.name)} ({bindings[k].channel}) jumps to exactly "
                    "85 °C, as a DS18B20 probe does after a power cut; those count as missing readings"
                )
    return np.where(lost, LOST, own) if lost.any() else own


class Dropouts:
    """One pass through one log, in its own units, for zeros in every thermocouple at once, with a jump.

    The live screening has the same rule. Here it serves every command, and can judge the first rows too.
    """

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._last = np.zeros(0)
        self._warned = False

    def blank(
        self,
        place: Place,
        bindings: Sequence[Binding],
        time_s: NDArray[np.float64],
        values: NDArray[np.float64],
        in_si: NDArray[np.float64],
    ) -> None:
        """Make `in_si`, which is `values` converted, missing wherever they dropped out."""
        thermal = np.array([binding.unit.quantity == "temperature" for binding in bindings])
        zero = values == 0
        if (tiny := (abs(values) < TINY) & ~zero & thermal).any():
            in_si[tiny] = np.nan
            warn(f"{place}: some temperatures are damaged, such as 1e-200; they count as missing readings")
        if not len(self._last):
            self._last = np.full(len(bindings), np.nan)
        if not zero[:, thermal].any() and self._is_sound(in_si[-1])[thermal].all():
            self._last = in_si[-1].copy()
            return
        sound = self._is_sound(in_si) & thermal
        told, done = sound | (np.isfinite(in_si) & ~thermal), 0
        blank = ((zero & thermal).sum(axis=1) > 1) & ~(sound & ~zero).any(axis=1)
        for start, stop in np.flatnonzero(np.diff(blank, prepend=False, append=False)).reshape(-1, 2):
            self._remember(in_si[done:start], told[done:start])
            zeros, beside = zero[start] & thermal, self._last
            if (known := zeros & np.isfinite(beside)).sum() > 1:
                jumps_K = abs(beside - in_si[start])[known]
                # An inlet alone can really step to zero.
                dropped = np.count_nonzero(jumps_K) > 1 and jumps_K.max() > DROPOUT_JUMP_K
            elif stop < len(values) and time_s[stop] - time_s[stop - 1] <= SUDDEN_S:
                beside = in_si[stop]
                dropped = bool((abs(beside - in_si[start])[zeros] > DROPOUT_JUMP_K).all())
            else:
                dropped = False
            if dropped:
                in_si[start:stop][zero[start:stop] & (thermal | (beside != 0))] = np.nan
                self._warn(place, time_s[start])
            done = stop if dropped else start
        self._remember(in_si[done:], told[done:])

    def _remember(self, in_si: NDArray[np.float64], told: NDArray[np.bool_]) -> None:
        """Each channel's last sound reading, in whichever row it came."""
        if len(in_si):
            last = (-1 - told[::-1].argmax(axis=0), np.arange(told.shape[1]))
            self._last = np.where(told[last], in_si[last], self._last)

    def _is_sound(self, in_si: NDArray[np.float64]) -> NDArray[np.bool_]:
        return (in_si >= self._limits.min_K) & (in_si <= self._limits.max_K)

    def _warn(self, place: Place, time_s: float) -> None:
        if not self._warned:
            warn(
                f"{place}: at {time_s:.10g} s every thermocouple reads exactly 0, with a jump: a dropout or "
                "a power cut; these zeros and any like them count as missing readings"
            )
        self._warned = True
