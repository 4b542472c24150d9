"""The manual's MATLAB, as printed, and the .mat export, with GNU Octave as the client."""

import contextlib
import json
import re
import shutil
import socket
import subprocess

import numpy as np
import pytest

from daq_service.files.writing.tables import write_samples
from daq_service.samples import Samples
from tests.bridge.store import PATIENCE_S, frames, free_port
from tests.conftest import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs GNU Octave")]
OCTAVE = ["octave-cli", "--norc", "--quiet", "--no-history"]


def printed(page):
    return re.findall("```matlab\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


def octave(folder, code):
    done = subprocess.run([*OCTAVE, "--eval", code], cwd=folder, capture_output=True, text=True, timeout=120)
    if "package instrument-control is not installed" in done.stderr:
        pytest.skip("needs Octave's instrument-control package, for tcpclient")
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.fixture
def recipe(tmp_path, default_bridge):
    """Runs code in which `before` and `step` are the manual's, and `store` is its Simulink block."""
    link, before, step, block = printed("bridge.md")
    service, port = default_bridge
    scripts = {"BridgeLink": link, "before": before.replace("5558", str(port)), "step": step, "store": block}
    for name, text in scripts.items():
        (tmp_path / f"{name}.m").write_text(text)
    yield lambda code: octave(tmp_path, f"pkg load instrument-control; port = {port}; began = tic; {code}")
    service.changes = {}


def steps_until(condition, step="step"):
    """A busy computer can make a reply late, which drops the connection."""
    return (
        f"before; do evalc('bridge.connect()'); said = evalc('{step}');"
        f"until {condition} || toc(began) > {PATIENCE_S}; disp(strtrim(said));"
    )


def test_the_recipe_reads_the_store(recipe):
    assert recipe(steps_until("frame(2) == 0")) == ["soc 0.500, empty in Inf s"]


def test_the_simulink_block_reads_the_store(recipe, tmp_path):
    (tmp_path / "+coder").mkdir()
    (tmp_path / "+coder" / "extrinsic.m").write_text("function extrinsic(name)\nend\n")
    assert recipe(steps_until("frame(2) == 0", "frame = store(); disp(frame(7))")) == ["0.5000"]


def test_the_recipe_gives_nans_without_a_bridge_and_for_a_wrong_length(recipe):
    reading = "bridge.connect(); disp(all(isnan(bridge.latest())));"
    links = (f"'127.0.0.1', {free_port()}, 10", "'127.0.0.1', port, 9")
    assert recipe("".join(f"bridge = BridgeLink({link}); {reading}" for link in links)) == ["1", "1"]


def test_a_silent_bridge_ends_the_step_and_only_connect_connects_again(recipe):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        said = recipe(
            f"bridge = BridgeLink('127.0.0.1', {silent.getsockname()[1]}, 10); step;"
            "bridge.connect(); bridge.connect(); step; step; step; bridge.connect();"
        )
        silent.setblocking(False)
        requests = []
        with contextlib.suppress(BlockingIOError):
            while True:
                with silent.accept()[0] as connection:
                    requests.append(connection.recv(16))
    assert said == ["go to a safe state"] * 4
    assert requests == [b"\x01", b""]


def test_in_matlab_the_recipe_limits_the_wait_for_a_connection(tmp_path):
    link = printed("bridge.md")[0].replace("OCTAVE_VERSION", "NOT_IN_MATLAB")
    (tmp_path / "BridgeLink.m").write_text(link)
    (tmp_path / "tcpclient.m").write_text(
        "function link = tcpclient(host, port, varargin)\nlink = struct(varargin{:});\nend\n"
    )
    code = "bridge = BridgeLink('127.0.0.1', 1, 10); bridge.connect(); disp(jsonencode(bridge.link))"
    assert json.loads(octave(tmp_path, code)[0]) == {"Timeout": 0.5, "ConnectTimeout": 1}


@pytest.mark.parametrize(
    ("changes", "seen"), [({"soc_std": 0.2}, "frame(8) == 0.2"), ({"status": 4}, "isnan(frame(2))")]
)
def test_the_recipe_goes_to_a_safe_state(recipe, default_bridge, changes, seen):
    default_bridge[0].changes = changes
    assert recipe(steps_until(seen)) == ["go to a safe state"]


def test_the_recipe_through_python_keeps_a_null_time_in_its_place(tmp_path):
    (tmp_path / "estimate.json").write_bytes(frames()[1])
    stand_in = """
        pyargs = @(varargin) varargin;
        estimate.model_dump_json = @() fileread('estimate.json');
        py.daq_service.client.Client = @(options) struct('latest', @() estimate);
    """
    said = octave(tmp_path, f"{stand_in}{printed('wire.md')[0]} printf('%g\\n', soc, empty_s)")
    assert said == ["0.25", "0.75", "Inf", "90"]


def test_octave_loads_the_mat_export_bit_for_bit(tmp_path):
    values = np.random.default_rng(0).uniform(280, 300, (5000, 2))
    values[3, 1] = np.nan
    samples = Samples.at_ticks(np.arange(5000) * 8, values)
    write_samples(tmp_path / "run.mat", {"flow": "flow", "f0": "temperature"}, [samples])
    code = """
        r = load('run.mat');
        assert(iscolumn(r.f0_K));
        disp(jsonencode(fieldnames(r)));
        printf('%.17g\\n', [r.time_s r.flow_kg_s r.f0_K]);
    """
    names, *numbers = octave(tmp_path, code)
    assert set(json.loads(names)) == {"tes_daq_version", "time_s", "flow_kg_s", "f0_K"}
    np.testing.assert_array_equal(np.array(numbers, float).reshape(3, -1), [samples.time_s, *values.T])
