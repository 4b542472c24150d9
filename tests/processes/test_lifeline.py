"""The pipes between `run` and a child."""

import subprocess
import sys

import pytest

from daq_service.processes.runtime.lifeline import Notice, notify, split_notice


def test_a_notice_is_found_behind_half_a_line_of_other_output(capfdbinary):
    notify(Notice.COMPLAINT, "Δ.csv:\nno such file")
    (line,) = capfdbinary.readouterr().err.splitlines()
    assert split_notice(b"a warn" + line) == (b"a warn", Notice.COMPLAINT, "Δ.csv:\nno such file")


def test_other_output_passes_unchanged():
    assert split_notice(b"Traceback\n") == (b"Traceback\n", None, "")


@pytest.mark.slow
def test_the_lifeline_is_not_left_as_standard_input_for_libraries_to_wait_on():
    code = """if True:
        import os, queue
        from daq_service.processes.runtime import lifeline
        heard = queue.Queue()
        lifeline.hold(lambda: heard.put("go"), lambda: heard.put("end"))
        print(os.path.samestat(os.fstat(0), os.stat(os.devnull)), heard.get(), heard.get())
    """
    done = subprocess.run([sys.executable, "-c", code], input=b"\n", capture_output=True, timeout=120)
    assert done.stdout.split() == [b"True", b"go", b"end"]
