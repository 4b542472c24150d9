"""Runs that begin alike are filtered once, up to where they part."""

from dataclasses import fields

import numpy as np

from daq_service.estimation.estimates import Estimates
from daq_service.estimation.tracker import Tracker

STRIDE = 50


class Branching:
    """`step` gives what a new tracker would, for test_tracker.py shows that a checkpoint changes no bit."""

    def __init__(self, config, sound):
        self._sound, self._trunk = sound, Tracker(config)
        self._saved, self._found = [self._trunk.snapshot()], []

    def step(self, samples):
        """`samples` are the sound run's first rows, with any readings changed."""
        assert np.array_equal(samples.tick, self._sound.tick[: len(samples)])
        changed = (samples.values != self._sound.values[: len(samples)]).any(axis=1)
        shared = np.append(changed, True).argmax() // STRIDE
        for k in range(len(self._found), shared):
            self._found.append(self._trunk.step(self._sound[k * STRIDE : (k + 1) * STRIDE]))
            self._saved.append(self._trunk.snapshot())
        (branch := self._trunk.another()).restore(self._saved[shared])
        parts = [*self._found[:shared], branch.step(samples[shared * STRIDE :])]
        columns = ([getattr(part, field.name) for part in parts] for field in fields(Estimates))
        return Estimates(*(None if column[0] is None else np.concatenate(column) for column in columns))
