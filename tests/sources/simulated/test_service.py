"""The simulated rig as installed: its room, its service, and its changes in mid-run."""

import numpy as np
import pytest

from daq_service.config import Config, load_config
from daq_service.config.reading import revised
from daq_service.config.writing import write_config
from daq_service.errors import InputError
from daq_service.sources.simulated.drawing import draw
from daq_service.sources.simulated.imperfections import FLAWED, IDEAL, INSTALLED, Imperfections
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.studies.validation.trials import MeltCounter
from estimator_core import Grid
from estimator_core.plant.service import DAY_S, HOUR_S
from tests.ported import battery, ice_bank
from tests.rigs import one_module
from tests.stores import STORES, store_config

SMALL = Grid(nx=4, ny=8)
INSULATED = Imperfections(insulation_W_m2K=(1.0, 1.0), room_swing_K=4.0)


def run(config, flaws, schedule, seconds, period_s, **keys):
    """The readings by channel, with the time as "s", and the truth."""
    rig = SimulatedRig(config, flaws, schedule=schedule, grid=SMALL, **keys)
    samples, truth, _ = rig.run(round(80 * seconds), round(80 * period_s))
    return dict(zip(config.channels, samples.values.T, strict=True)) | {"s": samples.time_s}, truth


def changed(config, *changes):
    return revised(config, "test", simulated={"changes": changes})


def test_an_installed_rig_has_the_flawed_rigs_wax_and_sensors():
    flawed, installed = (draw(store_config("hot bed", seed=3), flaws) for flaws in (FLAWED, INSTALLED))
    assert (installed.flow_gain, str(installed.wax)) == (flawed.flow_gain, str(flawed.wax))
    np.testing.assert_array_equal(installed.offsets_K, flawed.offsets_K)
    assert "bypass" in str(installed) and "bypass" not in str(flawed)


def test_half_the_conductance_takes_twice_the_time():
    config = store_config("two streams", reference_flow_kg_s=0.5)
    gains_J = []
    for factor in (1.0, 0.5):
        rig = SimulatedRig(config, Imperfections(conductance=(factor, factor)), initial_K=289.5)
        _, truth, _ = rig.drive(
            np.full(20, 292.0), np.full(20, 0.5), round(800 / factor), round(800 / factor)
        )
        gains_J.append(truth.stored_J[-1, 0] - truth.stored_J[0, 0])
    assert gains_J[1] == pytest.approx(gains_J[0], rel=0.05)


@pytest.mark.parametrize("thermometer", ["room", None])
def test_ice_at_rest_melts_by_what_its_surface_lets_in_from_a_room_that_swings(thermometer):
    config = ice_bank(ambient=thermometer)
    rig = SimulatedRig(config, INSULATED, initial_K=273.15, grid=SMALL)
    samples, truth, _ = rig.drive(np.full(49, 273.15), np.zeros(49), 80 * 900, 80 * 900)
    room_K = 295.0 + rig.drawn.room.swing_K(samples.tick)
    # 1.2 m³ is a cylinder 1.152 m wide and tall.
    expected_J = 1.5 * np.pi * 1.152**2 * np.trapezoid(room_K - 273.15, samples.time_s)
    assert np.ptp(truth.stored_J) == pytest.approx(expected_J, rel=0.01)
    assert np.ptp(room_K) > 2
    if thermometer:
        assert samples.values[:, config.channels.index("room")] == pytest.approx(room_K, abs=0.35)


@pytest.mark.slow
def test_a_bank_is_charged_by_night_drawn_by_day_and_rests_at_the_weekend():
    read, truth = run(ice_bank(), INSTALLED, "fortnight", 14 * DAY_S, 600)
    day, hour, soc = read["s"] // DAY_S % 7, read["s"] % DAY_S / HOUR_S, truth.soc[:, 0]
    charges, draws = read["flow"] > 0.05, read["flow"] < -0.05
    assert hour[charges].max() < 9.5 <= hour[draws].min()
    assert (set(day[charges]), set(day[draws])) == ({0, 1, 2, 3, 4, 5}, {0, 1, 2, 3, 4})
    assert np.mean((soc > 0.05) & (soc < 0.95)) > 0.9 and np.ptp(soc[day == 3]) > 0.2


@pytest.mark.slow
def test_a_household_draws_briefly_and_charges_through_one_port_at_a_time():
    read, truth = run(battery(), IDEAL, "household", 4 * DAY_S, 10)
    taps, pumps, heats = read["tap_flow"] > 0.01, read["pump_flow"] > 0.01, read["heater"] > 100
    assert np.diff(taps.astype(int)).clip(0).sum() > 20 and taps.mean() < 0.05
    assert pumps.any() and heats.any() and np.diff(heats).sum() <= 2 * 2 * 4
    tap_J = -4185.6 * 10 * read["tap_flow"] @ (read["cold"] - read["hot"])
    pump_J = 4185.6 * 10 * read["pump_flow"] @ (read["supply"] - read["return"])
    assert pump_J - tap_J == pytest.approx(truth.water_J[-1, 0], abs=0.03 * tap_J)


@pytest.mark.long
@pytest.mark.parametrize("name", [*STORES, "plate"])
def test_whole_cycles_melt_every_installed_store(name):
    config = one_module() if name == "plate" else store_config(name)
    time_scale = SimulatedRig(config, grid=SMALL).scale.time
    _, truth = run(config, INSTALLED, "cycles", 650 * time_scale, time_scale)
    assert MeltCounter(1).fewest(truth.melt_fraction)[-1] >= 2


@pytest.mark.slow
def test_a_service_with_a_loss_is_the_same_however_it_is_cut_into_blocks():
    config = changed(ice_bank(), {"at_s": 30_000, "lost_share": 0.2})
    whole, cut = (SimulatedRig(config, INSTALLED, schedule="fortnight", grid=SMALL) for _ in range(2))
    blocks = [cut.run(80 * HOUR_S, 4800).soc for _ in range(24)]
    assert np.concatenate(blocks) == pytest.approx(whole.run(80 * DAY_S, 4800).soc, abs=1e-6)


def test_after_a_loss_the_same_heat_makes_a_larger_share_of_ice():
    read, truth = run(changed(ice_bank(), {"at_s": 18_000, "lost_share": 0.2}), IDEAL, "cycles", 30_000, 600)
    per_J = np.diff(truth.melt_fraction[:, 0]) / np.diff(truth.water_J[:, 0])
    at = np.searchsorted(read["s"], 18_000)
    assert per_J[[at - 2, at + 2]] * 999.8 * 333_550 == pytest.approx([1, 1 / 0.8], rel=0.03)


def test_a_change_to_an_instrument_changes_its_readings_and_nothing_else():
    config = changed(
        ice_bank(),
        {"at_s": 4000, "channel": "flow", "gain": 0},
        {"at_s": 2000, "channel": "flow", "gain": 1.25},
        {"at_s": 0, "channel": "inlet", "offset_K": 1},
        {"at_s": 3000, "channel": "inlet", "offset_K": 0},
    )
    (sound, before), (read, truth) = (run(c, INSTALLED, "cycles", 6000, 1000) for c in (ice_bank(), config))
    assert read["flow"] / sound["flow"] == pytest.approx([1, 1, 1.25, 1.25, 0, 0])
    assert read["inlet"] - sound["inlet"] == pytest.approx([1, 1, 1, 0, 0, 0])
    np.testing.assert_array_equal(read["outlet"], sound["outlet"])
    np.testing.assert_array_equal(truth.stored_J, before.stored_J)


def test_changes_are_written_and_read_back(tmp_path):
    config = changed(
        Config(), {"at_s": 5, "lost_share": 0.2, "module": "m2"}, {"at_s": 9, "channel": "flow", "gain": 0}
    )
    write_config(config, tmp_path / "rig.toml", "")
    assert load_config(tmp_path / "rig.toml") == config


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"channel": "flow"}, "give lost_share"),
        ({"lost_share": 0.1, "channel": "flow", "gain": 2}, "give lost_share"),
        ({"lost_share": 20}, "lost_share"),
        ({"lost_share": 0.1, "module": "tanks"}, "no module 'tanks'; did you mean tank"),
        ({"channel": "inlet", "gain": 2}, "no meter 'inlet'; there are flow, level"),
        ({"channel": "flow", "offset_K": 2}, "no thermometer 'flow'"),
    ],
)
def test_a_change_that_does_not_suit_the_rig_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        SimulatedRig(changed(ice_bank(), {"at_s": 1} | change))
