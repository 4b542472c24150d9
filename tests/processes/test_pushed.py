"""A pushed source, from the sender's socket to the recording, through the real processes."""

import json
import re
import shutil
import signal
import socket
import struct

import numpy as np
import pytest

from daq_service.files.recording import read_samples
from daq_service.samples import Samples
from tests.bridge.store import free_port
from tests.bridge.test_octave import octave, printed
from tests.conftest import ROOT
from tests.processes.bench import PATIENCE_S, WarmBench

pytestmark = pytest.mark.slow

NAMES = ["time_s", "flow_kg_s", "inlet_C", "outlet_C"]
HEADER = ",".join(NAMES).encode() + b"\n"
FIELDS = {"fields": ["modules.soc", "modules.soc_std", "modules.temperatures"], "max_age_s": 60}


def pushed_bench(folder, bridge=FIELDS, **pushed):
    return WarmBench(
        folder,
        source={"kind": "pushed"},
        pushed={"port": free_port(), "reply": True, "reply_within_s": 60} | pushed,
        bridge=bridge,
        modules=[{"name": "m", "inlet": "inlet", "outlet": "outlet"}],
    )


def connect(bench):
    return socket.create_connection(("127.0.0.1", bench.config.pushed.port), PATIENCE_S)


def line(k):
    wobble = np.sin(k * k)
    return f"{k / 10},{0.05 + wobble / 1000},{10 + k / 50 + wobble / 20},{10 + wobble / 20}\n".encode()


def answer(link):
    frame = b""
    while len(frame) < 8 * 26:
        frame += (more := link.recv(8 * 26 - len(frame)))
        assert more
    return struct.unpack(">26d", frame)


def test_each_row_is_answered_recorded_and_replays_exactly_across_a_restart_of_its_sender(tmp_path):
    """Promises: exact replay."""
    with pushed_bench(tmp_path) as bench:
        run, answers = bench.start("run").ready(), []
        for _ in range(2):
            with connect(bench) as link:
                link.sendall(HEADER)
                for k in range(40):
                    link.sendall(line(k))
                    answers.append(answer(link))
        run.signal(signal.SIGINT)
        assert run.wait() == 0, run.log
        samples = Samples.join(list(read_samples([bench.recordings])[1]))
        replayed = bench.replayed(exactly=True)
        estimates = {
            e["tick"]: [(m["soc"], m["soc_std"]) for m in e["modules"]] for e in bench.recorded("estimate")
        }
        assert "sender clock" in [gap["cause"] for gap in bench.recorded("gap")]
    assert samples.values[:, 0].tolist() == [float(line(k).split(b",")[1]) for k in range(40)] * 2
    assert estimates == replayed
    assert [frame[3] for frame in answers] == [*range(1, 41)] * 2
    # On a busy computer a row may be old by the time that it is filtered, and is then answered by a forecast.
    own = [
        frame[6:8] == replayed[tick][0] for frame, tick in zip(answers, samples.tick.tolist(), strict=True)
    ]
    assert np.mean(own) > 0.5
    assert all(9 < value - 273.15 < 12 for frame in answers if frame[1] < 4 for value in frame[8:])
    assert [path.name for path in (tmp_path / "state").glob("learnt*")] == [
        f"learnt-pushed-{bench.config.pushed.port}.npz"
    ]


def test_a_daq_answers_stale_without_an_estimator_and_goes_on_with_its_run_after_a_kill(tmp_path):
    """Promises: never late."""
    with pushed_bench(tmp_path, reply_within_s=0.05) as bench:
        for count in (1, 2):
            daq = bench.start("daq").ready()
            with connect(bench) as link:
                link.sendall(HEADER + line(count))
                frame = answer(link)
            assert frame[1] == 4 and np.isnan(frame[6:]).all()
            kept, body = bench.fetch("samples", "", 0)
            assert kept.head == count
            daq.kill()
    assert json.loads(body[1][1])["cause"] == "daq restart"


def test_the_python_recipe_feeds_the_service(tmp_path):
    (recipe,) = re.findall("```python\n(.*?)```", (ROOT / "docs" / "pushed.md").read_text(), re.S)
    readings = iter([(0.05, 20.0, 11.0), (0.06, 21.0, 12.0)])
    assert len([text for text in recipe.splitlines() if text]) == 5
    with pushed_bench(tmp_path, reply=False) as bench:
        bench.start("daq").ready()
        with pytest.raises(StopIteration):
            exec(recipe.replace("5559", str(bench.config.pushed.port)), {"read_logger": readings.__next__})
        _, body = bench.fetch("samples", bench.running["daq"].fact("ready", "run"), 1)
    assert json.loads(body[-1][1])["readings"] == {"flow_kg_s": 0.06, "inlet_K": 294.15, "outlet_K": 285.15}


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs GNU Octave")
def test_the_matlab_recipe_reads_the_soc_and_is_safe_without_a_connection(tmp_path):
    with pushed_bench(tmp_path, bridge={}, format="doubles", columns=NAMES, reply_within_s=0.3) as bench:
        port = str(bench.config.pushed.port)
        for name, text in zip(("SampleLink", "before", "step"), printed("pushed.md"), strict=True):
            (tmp_path / f"{name}.m").write_text(text.replace("5559", port))
        bench.start_all(roles=("estimator", "daq"))
        said = octave(
            tmp_path,
            f"""pkg load instrument-control; began = tic; time_s = 0; before;
            do
                evalc('store.connect("127.0.0.1", {port})');
                time_s += 0.1; flow_kg_s = 0.05 + randn / 1e3;
                inlet_C = 4.85 + randn / 20; outlet_C = 4.85 + randn / 20;
                said = evalc('step');
            until frame(2) == 0 && frame(8) <= 0.05 || toc(began) > 100;
            disp(strtrim(said)); store = SampleLink(); step;""",
        )
    # The module is at the temperature at which it counts as full.
    assert float(said[0].removeprefix("soc ")) == pytest.approx(1, abs=0.02)
    assert said[1] == "go to a safe state"


@pytest.mark.parametrize(
    ("more", "status", "words"),
    [
        (b"", 0, ["inlet_C", "10.00 °C", 'from "time_s"', "The sender is ready."]),
        (
            b"1,2\n0.1,0.05,-67400,10\n",
            1,
            ["1 of its rows were dropped: it has 2 cells", "inlet: open circuit"],
        ),
    ],
)
def test_check_shows_what_arrives(tmp_path, more, status, words):
    with pushed_bench(tmp_path) as bench:
        check = bench.start("check", "--wait", PATIENCE_S)
        check.says("start the sender now")
        with connect(bench) as link:
            link.sendall(HEADER + line(0) + more)
            statuses = [answer(link)[1] for _ in range(1 + more.count(b"\n"))]
        assert check.wait() == status, check.log
    assert set(statuses) == {4}
    assert [word for word in words if word not in check.log] == []


def test_check_fails_if_nothing_arrives(tmp_path):
    with pushed_bench(tmp_path) as bench:
        check = bench.start("check", "--wait", 0)
        assert check.wait() == 1 and "no row came" in check.log
