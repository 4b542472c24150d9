"""`refined`, the other shapes and what was learnt of them. A better filter passes; a lost key does not."""

import shutil

import numpy as np
import pytest

from tests.released import stores
from tests.released.programs import UNPROMISED, read_table, tes_daq
from tests.released.stored import SECOND, assert_begins_with, assert_taught, lost, numbers, settings, since
from tests.tiers import long_but

pytestmark = [
    since(SECOND),
    pytest.mark.filterwarnings("error:.*(damaged|malformed|missing|unfinished|left out)"),
]
each_store = pytest.mark.parametrize("name", stores.STORES)
chiefly_tubes = pytest.mark.parametrize("name", long_but(stores.STORES, "tubes"))


def assert_same_columns(new, old, every=1):
    assert_begins_with(new, old)
    assert new["time_s"][::every] == pytest.approx(old["time_s"])
    assert all(np.isfinite(new[column]).all() for column in old if not column.endswith(UNPROMISED))


def soc_error(soc, store):
    return np.sqrt(np.mean((soc - read_table(store / "log.csv")["true_soc"][::10]) ** 2))


def old_error(files, name):
    """By so much, a later filter may differ for the better."""
    return soc_error(numbers(files, f"{name} sdre")["soc"], files / "stores" / name)


@each_store
def test_a_configuration_keeps_every_value_and_derives_the_same_ones(files, name, tmp_path):
    store = files / "stores" / name
    for given in ("rig", "whole"):
        tes_daq("init", "--config", store / f"{given}.toml", "--out", tmp_path / f"{given}.toml")
        assert lost(settings(store / "whole.toml"), settings(tmp_path / f"{given}.toml")) == []


@pytest.mark.parametrize("name", ["bridge", "other-keys", "tubes/fitted"])
def test_the_other_keys_keep_their_values(files, name, tmp_path):
    path = files / "stores" / f"{name}.toml"
    tes_daq("init", "--config", path, "--out", tmp_path / "again.toml")
    assert lost(settings(path), settings(tmp_path / "again.toml")) == []


@pytest.mark.slow
@chiefly_tubes
def test_a_log_replays_to_the_same_columns_and_no_worse(files, name, tmp_path):
    """Promises: released numbers."""
    store = files / "stores" / name
    old, new = numbers(files, f"{name} sdre"), stores.replayed(store, tmp_path)
    assert_same_columns(new, old, every=10)
    assert soc_error(new["soc"][::10], store) < soc_error(old["soc"], store) + 0.02


@pytest.mark.slow
@each_store
def test_the_keys_describe_the_same_store(files, name, tmp_path):
    """Promises: released files.

    The model alone, which no tuning of the filter moves.
    """
    old = numbers(files, f"{name} model")
    store = shutil.copytree(files / "stores" / name, tmp_path / name)
    film = "".join(f"{key} = {value}\n" for key, value in stores.film_then(store).items())
    text = (store / "rig.toml").read_text().replace("[[modules]]\n", f"[[modules]]\n{film}")
    (store / "rig.toml").write_text(text)
    new = stores.replayed(store, tmp_path, *stores.MODEL_ALONE)
    assert new["soc"][::10] == pytest.approx(old["soc"], abs=0.03)
    assert new["store_remaining_J"].max() == pytest.approx(old["store_remaining_J"].max(), rel=0.03)


@pytest.mark.slow
def test_a_fitted_tank_is_estimated_no_worse(files, tmp_path):
    store = files / "stores" / "tubes"
    old, new = numbers(files, "tubes fitted"), stores.replayed(store, tmp_path, config="fitted.toml")
    assert soc_error(new["soc"][::10], store) < soc_error(old["soc"], store) + 0.01


@pytest.mark.slow
@chiefly_tubes
def test_a_plan_is_followed(files, name, tmp_path):
    store, old = files / "stores" / name, numbers(files, f"{name} plan")
    new = stores.planned(store, tmp_path, store / "log.csv", "--config", store / "rig.toml")
    assert_same_columns(new, old)
    assert new["soc"] == pytest.approx(old["soc"], abs=0.1 + old_error(files, name))


@pytest.mark.slow
@pytest.mark.parametrize("name", stores.STORES[1:])
def test_a_notebook_simulates_estimates_and_forecasts(files, name):
    new, old = stores.notebook(files / "stores" / name), numbers(files, f"{name} notebook")
    stores.assert_same_model(new, old, old_error(files, name))


@pytest.mark.parametrize("name", [*stores.STORES, "small"])
def test_each_value_that_was_learnt_is_adopted_with_its_deviation(files, name, tmp_path):
    """Promises: released files."""
    old, new = numbers(files, f"{name} findings"), stores.adopted(files / "stores" / name, tmp_path)
    for key, (value, std, *prior_std) in old.items():
        # What the data hardly touched is still the filter's own guess, which may change.
        if not prior_std or std < 0.8 * prior_std[0]:
            assert new[key][0] == pytest.approx(value, abs=std / 2), key
            assert std / 2 <= new[key][1] <= 2 * std, key


@pytest.mark.parametrize(
    ("name", "recording"), [("small", "recordings"), ("tubes", "stores/tubes/recordings")]
)
def test_a_recording_brings_its_learning_with_it(files, name, recording, tmp_path):
    """Promises: released files."""
    new = stores.planned(files / "stores" / name, tmp_path, files / recording)
    assert_taught(new["soc"], *(numbers(files, f"{name} {which}")["soc"] for which in ("taught", "untaught")))
