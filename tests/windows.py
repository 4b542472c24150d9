"""Run tes-daq under those of Windows' rules that Linux can imitate: `python -m tests.windows 'COMMAND' ...`.

Only our own modules lose what is POSIX-only. The libraries have their own branches for Windows.
"""

import builtins
import errno
import os
import re
import shlex
import signal
import subprocess
import sys
import types
import warnings
from contextlib import suppress
from pathlib import Path
from unittest import mock

OURS = r"(daq_service|estimator_core)\b"
NO_MODULES = {
    "curses",
    "fcntl",
    "grp",
    "posix",
    "pty",
    "pwd",
    "readline",
    "resource",
    "syslog",
    "termios",
    "tty",
}
NO_NAMES = {
    "os": r"f?chown|fchmod|fork|gete?[ug]id|getloadavg|killpg|mkfifo|nice|p(read|write)|posix_.*"
    r"|sched_.*|setsid|statvfs|sysconf|uname|fdatasync|O_(CLOEXEC|DIRECTORY|NOFOLLOW|NONBLOCK)",
    "select": r"e?poll",
    "signal": r"SIG(?!(ABRT|BREAK|FPE|ILL|INT|SEGV|TERM|_DFL|_IGN)$).*|alarm|pause|pthread_.*|setitimer",
    "socket": r"AF_UNIX|MSG_DONTWAIT|MSG_NOSIGNAL|SO_REUSEPORT",
    "time": r"clock_.*|CLOCK_.*|tzset",
}
CREATE_NO_WINDOW = 0x08000000


def command(*lines):
    """The arguments and the environment that run each line, as the arguments of tes-daq, in one process."""
    root = str(Path(__file__).resolve().parents[1])
    env = os.environ | {"PYTHONPATH": root, "PYTHONIOENCODING": "cp1252", "PYTHONWARNDEFAULTENCODING": "1"}
    return {"args": [sys.executable, "-m", "tests.windows", *lines], "env": env, "encoding": "cp1252"}


def open_no_folder(path, *arguments):
    if Path(path).is_dir():
        raise PermissionError(errno.EACCES, "Permission denied")
    return os.open(path, *arguments)


def start_under_the_rules(arguments, *, creationflags=0, **options):
    """A child of `run`. Unless it has a console of its own, Ctrl-C reaches it too."""
    line = shlex.join(arguments[arguments.index("daq_service") + 1 :])
    apart = creationflags == CREATE_NO_WINDOW
    return subprocess.Popen(command(line)["args"], start_new_session=apart, **options)


OTHERWISE = {
    "ctypes": {"WinDLL": mock.Mock()},
    "os": {"open": open_no_folder},
    "signal": {"SIGBREAK": signal.SIGQUIT},
    "subprocess": {"CREATE_NO_WINDOW": CREATE_NO_WINDOW, "Popen": start_under_the_rules},
    "sys": {"platform": "win32"},
}


class Reduced(types.ModuleType):
    def __getattr__(self, name):
        if name in OTHERWISE.get(self.__name__, ()):
            return OTHERWISE[self.__name__][name]
        if re.fullmatch(NO_NAMES.get(self.__name__, ""), name):
            raise AttributeError(f"Windows has no {self.__name__}.{name}")
        return getattr(sys.modules[self.__name__], name)


def importing(name, globals=None, locals=None, fromlist=(), level=0, real=builtins.__import__):
    ours = re.match(OURS, (globals or {}).get("__name__", ""))
    if ours and name in NO_MODULES:
        raise ModuleNotFoundError(f"Windows has no {name}")
    module = real(name, globals, locals, fromlist, level)
    return Reduced(name) if ours and name in (*NO_NAMES, *OTHERWISE) else module


def refuse_open_files(event, arguments):
    if event in ("os.rename", "os.remove"):
        paths = {os.path.realpath(path) for path in arguments[: 2 if event == "os.rename" else 1]}
        for descriptor in Path("/proc/self/fd").iterdir():
            with suppress(FileNotFoundError):
                if str(descriptor.readlink()) in paths:
                    raise PermissionError(errno.EACCES, "Access is denied")


def impose_rules():
    builtins.__import__ = importing
    sys.addaudithook(refuse_open_files)
    warnings.filterwarnings("ignore", category=EncodingWarning)
    warnings.filterwarnings("error", category=EncodingWarning, module=OURS)


if __name__ == "__main__":
    impose_rules()
    from daq_service.commands.main import main

    for line in sys.argv[1:]:
        sys.argv[1:] = shlex.split(line)
        try:
            main()
        except SystemExit as end:
            if end.code:
                raise
