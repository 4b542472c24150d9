"""What systemd's journal receives. A file stands in for its stream."""

import os
import sys

import pytest

from tests.deploy.test_units import settings
from tests.processes import warm

PROGRAM = """
import warnings, structlog, typer
from daq_service.commands import main
from daq_service.errors import ServiceError
from daq_service.processes.runtime.logs import start_logging

@main.app.command()
def trial():
    {}

main.main()
"""


@pytest.fixture
def journal(tmp_path):
    def lines_of(*arguments, connected=True):
        with (tmp_path / "journal").open("w+") as stream:
            found = os.fstat(stream.fileno())
            env = os.environ | {"JOURNAL_STREAM": f"{found.st_dev}:{found.st_ino + (not connected)}"}
            command = [sys.executable, *arguments]
            warm.run(command, cwd=tmp_path, env=env, stdout=stream, stderr=stream, timeout=120)
            stream.seek(0)
            return [line for line in stream.read().splitlines() if line]

    return lines_of


@pytest.mark.slow
@pytest.mark.parametrize("command", ["recorder", "bridge"])
def test_every_line_of_a_configuration_error_is_an_error(journal, tmp_path, command):
    (tmp_path / "rig.toml").write_text("[recorder]\nrotate_s = -1\nkeep_days = -1\n")
    lines = journal("-m", "daq_service", command, "--config", "rig.toml")
    assert len(lines) > 1
    assert lines[0].startswith("<3>tes-daq: rig.toml")
    assert {line[:3] for line in lines} == {"<3>"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statement", "level"),
    [
        (r"raise ServiceError('one\ntwo')", 3),
        (r"raise KeyError('one') from ValueError('two')", 3),
        (r"raise typer.BadParameter('one\ntwo')", 3),
        (r"start_logging('p'); structlog.get_logger().error('one\ntwo')", 3),
        (r"start_logging('p'); structlog.get_logger().warning('one\ntwo')", 4),
        (r"warnings.warn('one\ntwo')", 4),
        (r"start_logging('p'); structlog.get_logger().info('one\ntwo')", 6),
        (r"print('one', 1); typer.echo('two')", 6),
    ],
)
def test_every_line_has_its_level_once(journal, statement, level):
    lines = journal("-c", PROGRAM.format(statement), "trial")
    assert len(lines) > 1
    assert all(line.startswith(f"<{level}>") and line.count(f"<{level}>") == 1 for line in lines), lines


@pytest.mark.slow
def test_any_other_stream_gets_no_levels(journal):
    program = PROGRAM.format("warnings.warn('one'); raise ServiceError('two')")
    assert journal("-c", program, "trial", connected=False) == ["tes-daq: warning: one", "tes-daq: two"]


def test_what_is_printed_before_the_program_runs_is_an_error_too():
    assert settings("tes-daq-.service.d/10-service.conf")["SyslogLevel"] == "err"
