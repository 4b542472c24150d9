"""The log's own thread."""

import subprocess
import sys

import pytest

PROGRAM = """
import threading, structlog
from daq_service.processes.runtime import logs

logs.FLUSH_TIMEOUT_S, gate, written = 120, threading.Event(), []
logs.start_logging("x", lambda line: gate.wait() and written.append(line))
for k in range(500):
    structlog.get_logger().info("line")
gate.set()
logs.flush_log()
print(len(written))
"""


@pytest.mark.slow
def test_a_flush_lets_every_waiting_line_out():
    assert subprocess.check_output([sys.executable, "-c", PROGRAM], text=True) == "500\n"
