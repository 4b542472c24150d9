"""docs/shapes.md: its TOML loads, its Python runs, and its figures are true."""

import re
import textwrap
import tomllib

import pytest

from daq_service.config import load_config
from daq_service.config.data_sheet import DataSheet
from daq_service.config.reading import validated
from daq_service.estimation.scales import scales_of
from estimator_core.shapes.dimensions import Spheres, Spot, Tubes
from tests.conftest import ROOT

PAGE = (ROOT / "docs" / "shapes.md").read_text("utf-8")


def blocks(language):
    return [textwrap.dedent(block) for block in re.findall(rf"```{language}\n(.*?) *```", PAGE, re.DOTALL)]


def test_its_configurations_load_and_the_tank_is_as_it_says():
    tank, sheet, box = (validated(tomllib.loads(block), "shapes.md") for block in blocks("toml"))
    assert box.channels == ("flow", "inlet", "outlet", "core")
    (scale,) = scales_of(tank)
    assert scales_of(sheet)[0].capacity_J == pytest.approx(scale.capacity_J, rel=0.01)
    said = re.search(r"here (\d+) MJ.*about ([\d.]+) hours.*step: about (\d+) s", PAGE, re.DOTALL).groups()
    found = scale.capacity_J / 1e6, scale.melting_s_K / 10 / 3600, scale.step_s
    assert found == pytest.approx([*map(float, said)], rel=0.06)


def test_its_python_writes_a_configuration(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (program,) = blocks("python")
    exec(program, {})
    (scale,) = scales_of(load_config(tmp_path / "slab.toml"))
    assert scale.latent_J == pytest.approx(3 * 236_890)


def test_it_names_every_dimension_and_its_spots_load():
    assert {*Tubes.model_fields, *Spheres.model_fields} <= set(re.findall(r"`(\w+)`", PAGE))
    assert all(key in PAGE for key in DataSheet.model_fields)
    spots = tomllib.loads("\n".join(re.findall(r"\| `(inside\..*?)`", PAGE)))["inside"]
    assert [Spot(**spot).in_fluid for spot in spots.values()] == [False, True, False]
