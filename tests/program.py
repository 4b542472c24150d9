"""Two ways to run `tes-daq` to its end. Both give a `CompletedProcess` with text."""

import contextlib
import io
import subprocess
import sys
import warnings
from unittest import mock

from daq_service.commands.main import main

# What Python does not show unless asked.
HIDDEN = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)


def run_apart(folder, *args, env=None):
    """In a new Python, which takes a second or two to import and to load the compiled code."""
    command = [sys.executable, "-m", "daq_service", *map(str, args)]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=280)


def run_here(folder, *args, encoding="utf-8", stdout=None):
    """In this process, for a command that starts no thread or log and takes over no signal.

    An exception that would reach the user as a traceback is raised.
    """
    command, status = ["tes-daq", *map(str, args)], 0
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2))

    def show(*warning):
        err.write(warnings.formatwarning(*warning[:4]))

    with (
        contextlib.chdir(folder),
        mock.patch.multiple(sys, argv=command, stdout=stdout or out, stderr=err, excepthook=sys.excepthook),
        warnings.catch_warnings(action="default"),
        mock.patch.multiple(warnings, showwarning=show, formatwarning=warnings.formatwarning),
    ):
        for category in HIDDEN:
            warnings.simplefilter("ignore", category)
        try:
            main()
        except SystemExit as end:
            status = end.code or 0
    return subprocess.CompletedProcess(command, status, *(s.buffer.getvalue().decode() for s in (out, err)))
