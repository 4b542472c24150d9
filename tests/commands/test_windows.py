"""The commands that work on files, under Windows' rules. tests/bridge runs the client under them too."""

import subprocess

import pytest

from tests import windows
from tests.conftest import ROOT
from tests.pages.test_dashboard import Dashboard, free_port

RELEASED = ROOT / "tests" / "released" / "4b6c0c5"


def run(folder, *lines, **options):
    return subprocess.run(**windows.command(*lines), cwd=folder, capture_output=True, timeout=280, **options)


@pytest.mark.slow
def test_the_commands_need_nothing_that_only_posix_has(tmp_path):
    # Code page 1252 has no Δ, and each command prints the name that it wrote.
    done = run(
        tmp_path,
        "simulate --duration 5 --out 'Δ run.csv'",
        "init --from 'Δ run.csv' --out Δ.toml",
        "replay 'Δ run.csv' --config Δ.toml --out Δ.csv",
        *(f"export '{RELEASED / 'recordings'}' --out Δ.{ending}" for ending in ("csv", "tdms", "mat")),
        "keys mpc",
        "bridge --layout",
    )
    assert done.returncode == 0, done.stderr
    assert {path.suffix for path in tmp_path.glob("Δ.*")} == {".toml", ".csv", ".tdms", ".mat"}
    assert "sent_timestamp" in done.stdout


@pytest.mark.slow
def test_the_dashboard_starts(tmp_path):
    dashboard = Dashboard.on(f"tcp://127.0.0.1:{free_port()}", tmp_path)
    program = windows.command(f"dashboard --config '{dashboard.config}'")
    with subprocess.Popen(**program, stdout=subprocess.PIPE) as process:
        try:
            assert dashboard.url in process.stdout.readline()
            assert dashboard.status_of("GET", "/", "localhost") == 200
        finally:
            process.kill()


@pytest.mark.slow
def test_an_output_that_another_program_holds_open_is_kept_and_named(tmp_path):
    (tmp_path / "out.csv").write_text("open in Excel")
    with (tmp_path / "out.csv").open() as held:
        done = run(tmp_path, f"export '{RELEASED / 'recordings'}' --out out.csv", stdin=held)
    assert done.returncode == 2
    assert "out.csv: cannot replace it: Access is denied; close the program" in done.stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "open in Excel")]


@pytest.mark.parametrize("code", ["import fcntl", "import os; os.nice", "from signal import SIGHUP"])
def test_the_rules_take_posix_from_our_modules_alone(code):
    def execute(module):
        exec(code, {"__name__": module, "__builtins__": {"__import__": windows.importing}})

    execute("numpy")
    with pytest.raises((ImportError, AttributeError)):
        execute("daq_service.files")
