"""What the entry point does for every command."""

from functools import partial

import pytest

from daq_service.commands.main import app
from tests.program import run_here


@pytest.fixture
def in_ascii(tmp_path):
    return partial(run_here, tmp_path, encoding="ascii")


def test_an_ascii_terminal_gets_plain_symbols(in_ascii):
    done = in_ascii("check")
    assert done.returncode == 0
    assert "3 x " in done.stdout and "W/(m2 K)" in done.stdout


def test_an_ascii_terminal_gets_any_other_letter_escaped(in_ascii):
    done = in_ascii("check", "--config", "Δ.toml")
    assert done.returncode == 2
    assert r"\u0394.toml" in done.stderr


def test_help_that_is_cut_to_a_narrow_ascii_terminal(in_ascii, monkeypatch):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 30)
    assert in_ascii("replay", "--help").returncode == 0


def test_a_file_that_ends_early_is_not_taken_for_the_user_giving_up(monkeypatch):
    def end_early(*_):
        raise EOFError("Ran out of input")

    monkeypatch.setattr("daq_service.config.reading.load_config", end_early)
    with pytest.raises(RuntimeError, match="Ran out of input"):
        app(["watch"])
