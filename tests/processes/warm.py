"""Real processes that skip the start: each is forked from a parent that has our code and its kernels loaded.

Importing takes a process one to three seconds, and a fork a few hundredths. Each still has its own process
id, folder, environment and streams, is a child of whoever asked for it, and dies of the same signals.
A test of what a start imports, or of how the interpreter begins or ends, needs `subprocess` itself.
"""

import atexit
import contextlib
import ctypes
import functools
import gc
import importlib
import json
import os
import runpy
import signal
import socket
import subprocess
import sys
import threading
import traceback
from pathlib import Path

from tests import windows

ROOT = Path(__file__).resolve().parents[2]
PRELOADED = (
    "commands.main",
    "processes.console.supervisor",
    "processes.daq.loop",
    "processes.estimator.loop",
    "processes.publisher.loop",
    "processes.recorder.loop",
    "sources.recorded",
)
PR_SET_NAME, PR_SET_CHILD_SUBREAPER = 15, 36


class Popen(subprocess.Popen):
    """For `python -m` and `python -c`. Of subprocess's own work, only the fork and exec are replaced."""

    def _execute_child(self, args, executable, preexec_fn, close_fds, pass_fds, cwd, env, *more):
        if args[0] != sys.executable:
            return super()._execute_child(args, executable, preexec_fn, close_fds, pass_fds, cwd, env, *more)
        pipes, (new_session, group) = more[3:9], more[-2:]
        assert not (preexec_fn or pass_fds)
        streams = [own if end == -1 else end for own, end in enumerate((pipes[0], pipes[3], pipes[5]))]
        job = {
            "words": list(map(str, args[1:])),
            "folder": str(cwd or Path.cwd()),
            "environment": dict(os.environ if env is None else env),
            "new_session": new_session,
            "new_group": group == 0,
        }
        self.pid, self._child_created = self._start(streams, job), True
        self._close_pipe_fds(*pipes)

    def _start(self, streams, job):
        parent = _parent("tests.windows" in job["words"])
        socket.send_fds(parent, [json.dumps(job).encode()], streams)
        return int(parent.recv(16))


class _OwnFork(Popen):
    """How a warm `run` starts its four."""

    def _start(self, streams, job):
        return os.fork() or _become(streams, **job)


def run(command, timeout=280, **options):
    """As `subprocess.run` with its output captured as text."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with Popen(command, **options) as child:
        try:
            output = child.communicate(timeout=timeout)
        finally:
            child.kill()
    return subprocess.CompletedProcess(command, child.returncode, *output)


def tes_daq(folder, *words):
    return run([sys.executable, "-m", "daq_service", *words], cwd=folder)


@functools.cache
def _parent(as_on_windows):
    """The link to a warm parent, which ends when the link does. What it leaves behind becomes our child."""
    assert ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(1)) == 0
    ours, its = socket.socketpair(type=socket.SOCK_SEQPACKET)
    environment = os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", "-m", __name__, *["windows"] * as_on_windows]
    with its:
        parent = subprocess.Popen(command, stdin=its, env=environment)
    atexit.register(parent.wait)
    atexit.register(ours.close)
    return ours


def _load():
    for name in PRELOADED:
        importlib.import_module(f"daq_service.{name}")
    from daq_service.estimation.tracker import Tracker
    from daq_service.sources.simulated.rig import SimulatedRig
    from tests.rigs import one_module

    for preset in ("refined", "paper"):
        config = one_module(preset)
        Tracker(config).step(SimulatedRig(config).run(9).samples)


def _serve(link):
    while (request := socket.recv_fds(link, 2**20, 3))[0]:
        job, streams, *_ = request
        told, tell = os.pipe()
        if not (between := os.fork()):
            os.write(tell, b"%d" % (os.fork() or _become(streams, **json.loads(job))))
            os._exit(0)
        # Only now has the asker adopted it.
        os.waitpid(between, 0)
        link.send(os.read(told, 16))
        for descriptor in (told, tell, *streams):
            os.close(descriptor)


def _become(streams, words, folder, environment, new_session, new_group):
    """Be a new Python with that command line, and never return."""
    status = 1
    try:
        for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
            signal.signal(number, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        atexit._clear()
        if new_session or new_group:
            os.setsid() if new_session else os.setpgid(0, 0)
        for own, given in enumerate(streams):
            os.dup2(given, own)
        os.closerange(3, os.sysconf("SC_OPEN_MAX"))
        encoding = sys.stdout.encoding
        sys.stdout = sys.__stdout__ = os.fdopen(1, "w", encoding=encoding, closefd=False)
        sys.stderr = sys.__stderr__ = os.fdopen(2, "w", 1, encoding, "backslashreplace", closefd=False)
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        subprocess.Popen = _OwnFork
        status = _interpret(words)
        threading._shutdown()
        atexit._run_exitfuncs()
        with contextlib.suppress(OSError):
            sys.stdout.flush()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def _interpret(words):
    sys.dont_write_bytecode |= "-B" in words
    kind, *sys.argv = (word for word in words if word not in ("-B", "-P"))
    # The command line stays the parent's, so the name tells which process this is.
    ctypes.CDLL(None).prctl(PR_SET_NAME, sys.argv[:2][-1].encode())
    try:
        if kind == "-c":
            exec(sys.argv[0], {"__name__": "__main__"})
        else:
            sys.modules.pop(sys.argv[0], None)
            runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
    except SystemExit as end:
        return end.code or 0
    except Exception:
        sys.excepthook(*sys.exc_info())
        return 1
    return 0


if __name__ == "__main__":
    gc.disable()
    if "windows" in sys.argv:
        windows.impose_rules()
    else:
        importlib.import_module("daq_service.pages.dashboard.server")
    _load()
    gc.freeze()
    gc.enable()
    _serve(socket.socket(fileno=0))
