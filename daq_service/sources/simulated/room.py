"""The room that a store stands in, and what its insulation lets through."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from estimator_core.compiling import Floats, Ints
from estimator_core.parameters import TICK_S, ModuleParameters
from estimator_core.plant.service import DAY_S, HOUR_S
from estimator_core.shapes.building import network_of

# A run begins at midnight.
WARMEST_S = 15 * HOUR_S
# As shares of the most that the room may swing in a day: that swing, and the weather's.
DAILY_SHARE, WEATHER_SHARE = (0.3, 1.0), (0.0, 0.6)
WEATHER_DAYS = (4.0, 12.0)
# A tank holds so many times the volume of its material, with the exchanger and some room to spare.
TANK_OVER_MATERIAL = 1.2
# A loss that the configuration states is a data sheet's, which leaves out the pipes and the feet.
STATED_LOSS_FACTOR = (0.8, 1.6)


class Room(NamedTuple):
    """Two amplitudes about its mean temperature."""

    daily_K: float
    weather_K: float
    weather_period_s: float
    weather_phase: float

    def swing_K(self, ticks: Ints) -> Floats:
        time_s = TICK_S * ticks
        daily = np.cos(2 * np.pi * (time_s - WARMEST_S) / DAY_S)
        weather = np.sin(2 * np.pi * time_s / self.weather_period_s + self.weather_phase)
        return np.asarray(self.daily_K * daily + self.weather_K * weather)


def draw_room(most_K: float, rng: Generator) -> Room:
    daily_K, weather_K = (most_K * rng.uniform(*shares) for shares in (DAILY_SHARE, WEATHER_SHARE))
    return Room(daily_K, weather_K, DAY_S * rng.uniform(*WEATHER_DAYS), rng.uniform(0, 2 * np.pi))


def draw_loss_W_K(p: ModuleParameters, insulation_W_m2K: tuple[float, float], rng: Generator) -> float:
    if p.ambient_W_K:
        return p.ambient_W_K * rng.uniform(*STATED_LOSS_FACTOR)
    return surface_m2(p) * rng.uniform(*insulation_W_m2K)


def surface_m2(p: ModuleParameters) -> float:
    """Of a cylinder that holds the store, and is as tall as it is wide."""
    tank_m3 = p.spheres.bed_m3 if p.spheres else TANK_OVER_MATERIAL * network_of(p).storing_m3.sum()
    return 1.5 * math.pi * math.cbrt(4 * tank_m3 / math.pi) ** 2
