"""`tes-daq run` under those of Windows' rules that tests/windows.py imitates."""

import ipaddress
import os
import signal
import socket

import psutil
import pytest
from mcap.reader import make_reader

from tests.processes.bench import WarmBench
from tests.processes.test_run import all_are_gone, children_of

pytestmark = pytest.mark.slow


def start(bench, command):
    return bench.launch("-m", "tests.windows", f"{command} --config config.toml", process_group=0)


def started(bench):
    """The run and its children, once an estimate is out."""
    heard, run = bench.subscribe(), start(bench, "run")
    run.says("running")
    heard.status(0)
    return run, children_of(run)


def assert_all_is_kept(bench):
    for path in bench.recordings.iterdir():
        with path.open("rb") as file:
            assert make_reader(file).get_summary()
    assert len(bench.recorded("sample")) == len(bench.recorded("estimate")) > 0
    assert len(list(bench.folder.glob("state/learnt-*.npz"))) == 1


def test_ctrl_c_finishes_the_recording_and_keeps_the_learning(bench):
    run, children = started(bench)
    os.killpg(run.pid, signal.SIGINT)
    assert run.wait() == 0, run.log
    assert all_are_gone(children)
    assert_all_is_kept(bench)


def test_a_closed_console_kills_only_run_and_the_others_finish(bench):
    run, children = started(bench)
    os.killpg(run.pid, signal.SIGKILL)
    run.wait()
    assert run.log.count("stopped") == len(children)
    assert_all_is_kept(bench)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with WarmBench(tmp_path_factory.mktemp("service")) as bench:
        yield bench, *started(bench)


def test_all_sockets_are_on_loopback(service):
    _, run, children = service
    held = [c for process in (psutil.Process(run.pid), *children) for c in process.net_connections("all")]
    named = [connection for connection in held if connection.laddr]
    assert {connection.family for connection in named} == {socket.AF_INET}
    assert all(ipaddress.ip_address(connection.laddr.ip).is_loopback for connection in named)


@pytest.mark.parametrize("role", ["run", "recorder"])
def test_a_second_copy_is_refused(service, role):
    second = start(service[0], role)
    assert second.wait() == 1
    assert second.log.startswith(f"tes-daq: another {role} is already running")


def test_a_service_at_another_address_runs_beside_it(service, bench):
    other = start(bench, "run --duration 0.1")
    assert other.wait() == 0, other.log
    assert service[1].popen.poll() is None


def test_forget_reaches_the_running_estimator(service):
    forget = start(service[0], "forget")
    assert forget.wait() == 0, forget.log
    assert "The running filters start afresh" in forget.log


def test_a_daq_by_itself_keeps_its_samples_in_a_file(bench):
    daq = start(bench, "daq")
    daq.says("ready")
    daq.signal(signal.SIGQUIT)  # Ctrl-Break
    assert daq.wait() == 0, daq.log
    assert "cannot keep samples" not in daq.log
    assert len(list(bench.folder.glob("state/*.ring"))) == 1
