"""The Jain Research Lab's run, in each form that it was published in."""

import numpy as np
import pytest

from daq_service.config import Config, load_config
from daq_service.config.reading import revised
from daq_service.errors import InputError
from daq_service.files.channels.draft import UNMATCHED, draft_config
from daq_service.files.reader import read_run
from daq_service.samples import Samples
from daq_service.sheets.sheet import FileWarning
from tests.conftest import ROOT

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RIG = load_config(ROOT / "configs" / "rig-2024.toml")
OPEN = dict(
    zip(
        RIG.modules[3].sensors,
        ["TC24 F4", *(f"TC{19 + k} M4{x}" for k, x in enumerate("ABCDE"))],
        strict=True,
    )
)


def assert_is_the_run(paths, real_run):
    run = Samples.join(list(read_run(paths, RIG)))
    table = np.loadtxt(real_run / "run.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(run.time_s, table[:, 0])
    np.testing.assert_allclose(run.values[:, 0], table[:, 1], atol=1e-5, rtol=0)
    np.testing.assert_allclose(run.values[:, 1:] - 273.15, table[:, 2:], atol=1e-4, rtol=0)


@pytest.mark.parametrize("pattern", ["*.tdms", "run.csv"])
def test_one_configuration_reads_the_logs_and_the_table(real_run, pattern):
    assert_is_the_run(sorted(real_run.glob(pattern)), real_run)


@pytest.mark.long
def test_the_spreadsheet_can_stand_in_for_the_second_task(real_run):
    with pytest.warns(FileWarning, match="utc_offset_h = -4"):
        assert_is_the_run([*real_run.glob("TC*.tdms"), *real_run.glob("*.xlsx")], real_run)


def test_a_map_onto_the_open_circuits_is_named_as_such(real_run):
    config = revised(RIG, "map", files={"channels": RIG.files.channels | OPEN})
    with pytest.raises(InputError, match=r"TC19 M4A.*open circuit"):
        read_run(sorted(real_run.glob("*.tdms")), config)


@pytest.mark.slow
def test_the_draft_is_right_wherever_it_speaks(real_run):
    draft, _ = draft_config(sorted(real_run.glob("*.tdms")), Config())
    assert draft.files.channels == RIG.files.channels | dict.fromkeys(["flow", *OPEN], UNMATCHED)
