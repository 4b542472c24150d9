"""A start that leaves a unit down is a failure. A script stands in for systemctl."""

import re
import subprocess

import pytest

from tests.deploy.test_units import CHECK, DEPLOY, SERVICES, settings

SYSTEMCTL = """#!/bin/sh
among() { list=$1; shift; for unit; do case " $list " in *" $unit "*) return 0;; esac; done; return 3; }
case $1 in
show) echo "$WANTED" ;;
is-active) among "$ACTIVE" "$@" ;;
is-failed) among "$FAILED" "$@" ;;
is-enabled) among "$MASKED" "$@" && echo masked ;;
start | restart) echo "systemctl $*"; [ -z "$FAILED" ] ;;
esac
"""


@pytest.fixture
def shell(tmp_path):
    for name, text in {"systemctl": SYSTEMCTL, "journalctl": "#!/bin/sh\necho the cause\n"}.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)

    def run(*command, **units):
        env = {"PATH": f"{tmp_path}:/usr/bin:/bin"} | {key: " ".join(names) for key, names in units.items()}
        return subprocess.run(command, env=env, capture_output=True, text=True)

    return run


def check_command():
    program, flags, script = re.search(
        r"ExecStart=(\S+) (\S+) '(.*)'", (DEPLOY / CHECK).read_text(), re.S
    ).groups()
    return program, flags, script.replace("\\\n", " ").replace("$$", "$")


def test_the_target_requires_only_the_check_which_follows_every_unit():
    target = settings("tes-daq.target")
    assert target["Requires"] == target["After"] == CHECK
    followed = " ".join(re.findall("^After=(.*)", (DEPLOY / CHECK).read_text(), re.M))
    assert sorted(followed.split()) == SERVICES


@pytest.mark.parametrize("down", [0, 1, len(SERVICES)])
def test_the_check_names_each_unit_that_is_down(shell, down):
    result = shell(*check_command(), WANTED=SERVICES, ACTIVE=SERVICES[down:])
    assert result.returncode == min(down, 1)
    assert [line.split()[0] for line in result.stdout.splitlines()] == SERVICES[:down]


def test_the_check_passes_over_a_masked_unit(shell):
    assert shell(*check_command(), WANTED=SERVICES, ACTIVE=SERVICES[1:], MASKED=SERVICES[:1]).returncode == 0


@pytest.mark.parametrize(
    ("changed", "active", "failed", "says"),
    [
        ("yes", [], [], "Installed. Next"),
        ("yes", ["tes-daq.target"], [], "systemctl restart"),
        ("yes", ["tes-daq-publisher.service"], [], "systemctl restart"),
        ("", ["tes-daq.target"], [], "systemctl start"),
        ("yes", ["tes-daq.target"], ["tes-daq-daq.service"], "systemctl restart"),
        ("", ["tes-daq.target"], ["tes-daq-bridge.service"], "systemctl start"),
        ("yes", [], [CHECK, *SERVICES], "systemctl restart"),
    ],
)
def test_the_installer_fails_with_the_cause_if_a_unit_has_failed(shell, changed, active, failed, says):
    script = 'source "$1"; changed=$2; restart_or_advise'
    result = shell("bash", "-c", script, "bash", DEPLOY / "install.sh", changed, ACTIVE=active, FAILED=failed)
    assert any(line.startswith(says) for line in result.stdout.splitlines())
    assert (result.returncode, "the cause\n" in result.stderr) == (len(failed) > 0, len(failed) > 0)
