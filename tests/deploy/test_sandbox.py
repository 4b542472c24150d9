"""Paths that a unit's sandbox would swallow, judged by mounts like those that systemd 252 makes."""

import pytest

from daq_service.commands.options import live_config
from daq_service.errors import InputError
from daq_service.processes.runtime import sandbox
from tests.deploy.test_units import DEPLOY

MOUNTS = r"""
20 1 8:1 / / ro,relatime shared:1 - ext4 /dev/sda1 rw
21 20 0:5 / /tmp ro - tmpfs tmpfs rw
22 21 0:5 /systemd-private-1f-tes-daq-recorder.service-Ab/tmp /tmp rw - tmpfs tmpfs rw
23 20 8:1 /var/tmp/systemd-private-1f-tes-daq-recorder.service-Cd/tmp /var/tmp rw - ext4 /dev/sda1 rw
24 20 0:6 /systemd/inaccessible/dir /home ro,nosuid - tmpfs tmpfs rw,mode=755
29 20 0:6 /host/inaccessible/dir /root ro,nosuid - tmpfs tmpfs rw,mode=755
25 20 8:1 /var/lib/tes-daq /var/lib/tes-daq rw - ext4 /dev/sda1 rw
26 20 8:2 /rig\040data /srv/rig\040data rw - ext4 /dev/sdb1 rw
27 23 8:1 /var/tmp/bound /var/tmp/bound rw - ext4 /dev/sda1 rw
28 20 8:3 / /srv/failing ro - ext4 /dev/sdc1 ro,errors=remount-ro
"""
CURVE = 'service.curve_address = "tcp://127.0.0.1:5557"\n'


@pytest.fixture
def load(tmp_path, monkeypatch):
    (tmp_path / "mountinfo").write_text(MOUNTS)
    monkeypatch.setattr(sandbox, "MOUNTS", tmp_path / "mountinfo")
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/tes-daq")

    def as_unit(role, text):
        monkeypatch.setenv(sandbox.UNIT, role and f"tes-daq-{role}")
        (tmp_path / "rig.toml").write_text(f"version = 1\n{text}")
        return live_config(tmp_path / "rig.toml")

    return as_unit


@pytest.mark.parametrize(
    ("role", "text", "says"),
    [
        ("recorder", 'recorder.folder = "/var/tmp/r"', "recorder.folder: .* private /var/tmp.*deletes"),
        ("recorder", 'recorder.folder = "/var/lib/../tmp/r"', "/var/tmp/r is in"),
        ("recorder", 'recorder.folder = "/home/lab/r"', "hides.*ProtectHome=read-only and ReadWritePaths"),
        (
            "recorder",
            'recorder.folder = "/srv/r"',
            "read-only.*ReadWritePaths=/srv/r .*edit tes-daq-recorder",
        ),
        ("publisher", CURVE + 'service.keys_folder = "/root/k"', "keys_folder: .* hides"),
        ("estimator", 'service.state_folder = "/tmp/s"', "service.state_folder: .* private /tmp"),
        ("publisher", 'service.address = "ipc:///tmp/a"', "service.address: .*no other program sees"),
        ("publisher", 'service.curve_address = "ipc:///srv/a"', "curve_address: .*ReadWritePaths=/srv "),
        ("publisher", CURVE + 'service.keys_folder = "/tmp/k"', "keys_folder: .*PrivateTmp=no under"),
    ],
)
def test_a_swallowed_path_is_refused_only_by_the_unit_that_needs_it(load, role, text, says):
    assert load("", text) == load("daq", text)
    with pytest.raises(InputError, match=f"rig.toml: .*{says}"):
        load(role, text)


@pytest.mark.parametrize(
    ("role", "text"),
    [
        ("recorder", ""),
        ("estimator", ""),
        ("recorder", 'recorder.folder = "/srv/rig data/r"'),
        ("recorder", 'recorder.folder = "/var/tmp/bound/r"'),
        ("estimator", 'service.state_folder = "/srv/failing/s"'),
        ("publisher", 'service.address = "ipc://@rig"'),
        ("publisher", 'service.keys_folder = "/tmp/unused"'),
        ("publisher", CURVE + 'service.keys_folder = "/etc/tes-daq/keys"'),
    ],
)
def test_a_path_that_the_sandbox_lets_through_is_accepted(load, role, text):
    assert load(role, text) == load("", text)


def test_the_units_say_who_they_are():
    assert f"\nEnvironment={sandbox.UNIT}=%N\n" in (DEPLOY / "tes-daq-.service.d/10-service.conf").read_text()
