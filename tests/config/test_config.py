import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq_service.config import Config, load_config
from daq_service.config.reading import revised
from daq_service.config.writing import render_config
from daq_service.errors import InputError
from tests.rigs import one_module

MODULE = '[[modules]]\nname = "a"\ninlet = "in"\noutlet = "out"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MODULE + "lenght_m = 0.2", r"modules\[1\].lenght_m: unknown key; did you mean length_m"),
        (MODULE + "melting_point_C = 18", "did you mean melting_point_K"),
        (MODULE + "melting_point_K = 18", r"melting_point_K = 18: .*\(in kelvin\)"),
        (MODULE + "length_m = 150", r"\(in metres\)"),
        (MODULE + "length_m = 150 mm", "write the number alone"),
        (MODULE + "length_m = 0,15", "decimal point"),
        (MODULE + "length_m = nan", "finite"),
        (MODULE + "length_m = true", "length_m"),
        (MODULE + "fin_fraction = 16", "not percent"),
        (MODULE + "melting_point_K = 320", "must lie between soc_full_K"),
        (MODULE + 'tc3 = "plate"', "square brackets"),
        (MODULE + 'tc3 = ["OUT"]', "'out' has two roles"),
        (MODULE + 'tc3 = ["flow"]', "'flow' has two roles"),
        (MODULE + MODULE, "two are named 'a'"),
        (MODULE + '[[modules]]\nname = "b"\ninlet = "x"\noutlet = "in"', "order of the flow"),
        (MODULE.replace('"a"', '"=a()"'), "a name is"),
        ("[thermocouples.m1_tc33]\noffset_K = 1", "did you mean m1_tc3"),
        ("[filtre]", "did you mean filter"),
        ("[filter]\npreset = “paper”", "straight quotes"),
        ("version = 2", "upgrade"),
        ("", "is empty"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    (path := tmp_path / "rig.toml").write_text(text)
    with pytest.raises(InputError, match=f"(?s)rig.toml.*{message}"):
        load_config(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_files_saved_on_windows_load(tmp_path, encoding, line_end):
    text = f"# Prüfstand\n{MODULE}melting_point_K = 291.05 # 17.9 °C\n"
    (path := tmp_path / "rig.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert load_config(path).modules[0].melting_point_K == 291.05


@pytest.mark.slow
@given(st.text(), st.floats(-20, 20), st.integers(1, 64) | st.none())
def test_what_is_written_loads_back_whatever_the_comments(comment, offset_K, nx):
    config = revised(one_module(), "", filter={"nx": nx}, thermocouples={"f0": {"offset_K": offset_K}})
    text = render_config(config, comment, {("modules", 0, "length_m"): comment})
    assert Config.model_validate(tomllib.loads(text)) == config
