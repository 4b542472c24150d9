import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"
CHECK = "tes-daq-started.service"
SERVICES = sorted(path.name for path in DEPLOY.glob("*.service") if path.name != CHECK)
PROGRAM = "/opt/tes-daq/current/bin/tes-daq"


def settings(unit):
    lines = (DEPLOY / unit).read_text().splitlines()
    return dict(line.split("=", 1) for line in lines if "=" in line and not line.startswith("#"))


@pytest.fixture
def units(tmp_path):
    """A copy that runs this Python, since systemd checks that the program exists."""
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd-analyze")
    folder = shutil.copytree(DEPLOY, tmp_path / "units")
    for unit in folder.glob("*.service"):
        unit.write_text(unit.read_text().replace(PROGRAM, sys.executable))
    return folder


def analyze(units, *arguments):
    env = {"SYSTEMD_UNIT_PATH": f"{units}:", "PATH": "/usr/bin:/bin"}
    return subprocess.run(["systemd-analyze", *arguments], env=env, cwd=units, capture_output=True, text=True)


def complaints(units):
    # A misspelt key is only a warning, which does not change the exit status.
    result = analyze(units, "verify", "--man=no", "tes-daq.target", "tes_daq.slice", CHECK, *SERVICES)
    return result.returncode, [line for line in result.stderr.splitlines() if re.search("tes[-_]daq", line)]


def guards(units, unit):
    result = analyze(units, "security", "--offline=true", "--json=short", unit)
    return {item["json_field"] for item in json.loads(result.stdout) if item["set"]}


def install_units(folder):
    """The installer's own step. Returns whether it asks for a restart."""
    script = 'source "$1"; install_units "$2"; echo "$changed"'
    command = ["bash", "-c", script, "bash", DEPLOY / "install.sh", folder]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip() == "yes"


def test_systemd_finds_no_fault(units):
    assert complaints(units) == (0, [])


def test_systemd_would_find_a_fault_in_a_shared_file(units):
    with (units / "tes-daq-.service.d" / "10-sandbox.conf").open("a") as file:
        file.write("ProtectHom=yes\n")
    assert "ProtectHom" in complaints(units)[1][0]


@pytest.mark.parametrize("unit", SERVICES)
def test_systemd_sees_a_sandbox_that_spares_the_driver_and_the_compiler(units, unit):
    safe = guards(units, unit)
    assert {
        "UserOrDynamicUser",
        "NoNewPrivileges",
        "ProtectHome",
        "CapabilityBoundingSet_CAP_SYS_ADMIN",
    } <= safe
    for guard in ("PrivateDevices", "SystemCallFilter_mount"):
        assert (guard in safe) == (unit != "tes-daq-daq.service")
    compiles = unit in ("tes-daq-daq.service", "tes-daq-estimator.service", "tes-daq-mqtt.service")
    assert ("MemoryDenyWriteExecute" in safe) != compiles


@pytest.mark.parametrize("unit", ["tes-daq-daq.service", "tes-daq-recorder.service"])
def test_an_override_loosens_the_sandbox(units, unit):
    (units / f"{unit}.d").mkdir(exist_ok=True)
    (units / f"{unit}.d" / "override.conf").write_text("[Service]\nNoNewPrivileges=no\n")
    assert {"NoNewPrivileges", "ProtectHome"} & guards(units, unit) == {"ProtectHome"}


def test_the_daq_may_use_the_network_and_needs_none_of_the_drivers_units(units):
    shut = {"PrivateNetwork", "IPAddressDeny", "RestrictAddressFamilies_AF_INET_INET6"}
    assert not shut & guards(units, "tes-daq-daq.service")
    assert not {"Requires", "Requisite", "BindsTo"} & settings("tes-daq-daq.service").keys()


def test_every_drop_in_sorts_before_an_override():
    assert max(path.name for path in DEPLOY.glob("*.d/*")) < "override.conf"


def test_an_upgrade_removes_the_old_drop_ins_and_keeps_the_users(tmp_path):
    def files(folder):
        return {
            str(path.relative_to(folder)): path.read_text() for path in folder.rglob("*") if path.is_file()
        }

    old = ["tes-daq-.service.d/sandbox", "tes-daq-.service.d/service", "tes-daq-daq.service.d/sandbox"]
    users = ["tes-daq-.service.d/override", "tes-daq-daq.service.d/override", "other.service.d/sandbox"]
    assert install_units(tmp_path)
    for name in old + users:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.conf").write_text(name)
    assert install_units(tmp_path)
    shipped = {name: text for name, text in files(DEPLOY).items() if name != "install.sh"}
    assert files(tmp_path) == shipped | {f"{name}.conf": name for name in users}
    assert not install_units(tmp_path)


def test_the_way_of_a_tick_has_priority_that_cannot_shut_others_out():
    favoured = {unit: found for unit in SERVICES if int((found := settings(unit)).get("Nice", 0)) < 0}
    names = ("daq", "estimator", "publisher", "bridge")
    assert set(favoured) == {f"tes-daq-{name}.service" for name in names}
    assert int(favoured["tes-daq-bridge.service"]["Nice"]) > int(
        favoured["tes-daq-estimator.service"]["Nice"]
    )
    for found in favoured.values():
        assert "-" not in found["Slice"]
        assert int(settings(found["Slice"])["CPUWeight"]) > 100
        assert "CPUSchedulingPolicy" not in found


@pytest.mark.parametrize("unit", SERVICES)
def test_each_unit_is_watched_and_restarted_and_runs_a_real_command(unit, tes_daq):
    found = settings(unit)
    assert (found["Type"], found["Restart"], found["RestartPreventExitStatus"]) == ("notify", "always", "2")
    assert "WatchdogSec" in found
    assert found["PartOf"] == "tes-daq.target"
    assert (unit in settings("tes-daq.target")["Wants"].split()) != ("WantedBy" in found)
    program, *arguments = found["ExecStart"].split()
    assert program == PROGRAM
    assert tes_daq(*arguments, "--help").returncode == 0


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["--dashbord"], "unknown option --dashbord"),
        (["--config"], "--config needs a value"),
        (["--config", "no such.toml"], "no such.toml: no such file"),
        (["--python", "false"], "false is not Python 3.11"),
        (["--bridge", "--mqtt", "--dashboard", "--python", "false"], "false is not Python 3.11"),
    ],
)
def test_the_installer_refuses_bad_options(arguments, says):
    result = subprocess.run([DEPLOY / "install.sh", *arguments], capture_output=True, text=True)
    assert result.returncode == 2
    assert says in result.stderr
