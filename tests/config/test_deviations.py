"""No deviation loads that the filter cannot compute with."""

from typing import get_args

import numpy as np
import pytest

from daq_service.config import Config
from daq_service.config.reading import validated
from daq_service.config.rig import WIDEST_STD, Module
from daq_service.errors import InputError
from daq_service.estimation.tracker import Tracker
from daq_service.sources.simulated.rig import SimulatedRig
from estimator_core.parameters import LearntKey

WIRING = {"name": "m", "inlet": "inlet", "outlet": "outlet"}


@pytest.mark.parametrize("key", get_args(LearntKey))
def test_an_absurd_deviation_is_refused_with_its_key(key):
    with pytest.raises(InputError, match=rf"rig.toml: modules\[1\].std: {key} = 1e\+300"):
        validated({"modules": [WIRING | {"std": {key: 1e300}}]}, "rig.toml")


def test_every_other_deviation_has_a_greatest_value():
    for table in Config.model_json_schema()["$defs"].values():
        for key, rule in table.get("properties", {}).items():
            assert "_std" not in key or "maximum" in rule.get("anyOf", [rule])[0], key


@pytest.mark.long
def test_the_widest_deviations_give_finite_estimates_and_a_model():
    rules = Module.model_json_schema()["properties"]
    samples = SimulatedRig(Config(modules=[WIRING])).run(1200).samples
    for key in get_args(LearntKey):
        widest = WIDEST_STD * (rules[key]["maximum"] - rules[key]["minimum"])
        tracker = Tracker(Config(modules=[WIRING | {"std": {key: widest}}]))
        assert np.isfinite(tracker.step(samples).overall["soc_std"]).all(), key
        assert tracker.description.model_dump_json()
