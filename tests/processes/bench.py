"""A service of real processes in a scratch folder, with a subscriber that uses only pyzmq and json."""

import contextlib
import json
import os
import secrets
import socket
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path

import tomlkit
import zmq
from mcap.exceptions import McapError
from mcap.reader import NonSeekingReader

from daq_service.config import load_config
from daq_service.config.rig import reference_modules
from daq_service.estimation.tracker import Tracker
from daq_service.files.recording import as_live, read_samples
from daq_service.wire import sockets
from daq_service.wire.decoding import Decoder
from daq_service.wire.feed import ASK_AGAIN_S, Follower
from tests.processes import warm

ROOT = Path(__file__).resolve().parents[2]
ROLES = ("publisher", "recorder", "estimator", "daq")
# Long enough for the first compile on a busy machine.
PATIENCE_S = 240.0


def plates(count, **keys):
    """The first of the rig's four modules, as tables. A tick costs about as much again for each."""
    return [m.model_dump(mode="json", exclude_defaults=True) | keys for m in reference_modules(count)]


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def free_command_address():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return f"udp://127.0.0.1:{probe.getsockname()[1]}"


class Stream:
    """What a background thread has heard so far, and a way to wait for more."""

    def __init__(self):
        self.items = []
        self._changed = threading.Condition()
        self._closed = False

    def add(self, item):
        with self._changed:
            self.items.append(item)
            self._changed.notify_all()

    def close(self):
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def find(self, wanted, start=0):
        """The first item from `start` on that is wanted, as soon as there is one."""
        deadline_s = time.monotonic() + PATIENCE_S
        with self._changed:
            while True:
                for item in self.items[start:]:
                    if wanted(item):
                        return item
                start = max(start, len(self.items))
                heard = not self._closed and self._changed.wait(deadline_s - time.monotonic())
                assert heard, f"it never came; the last were {str(self.items[-8:])[-3000:]}"

    def wait_for_end(self):
        with self._changed:
            assert self._changed.wait_for(lambda: self._closed, PATIENCE_S)

    def next(self, wanted=lambda item: True):
        return self.find(wanted, len(self.items))


class Process:
    """Started as systemd starts a unit: with a notify socket and a watchdog."""

    def __init__(self, command, folder, variables=(), popen=subprocess.Popen, **options):
        self.lines, self.notices = Stream(), Stream()
        self._notify = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        name = f"tes-daq-test/{secrets.token_hex(8)}"
        self._notify.bind(f"\0{name}")
        environment = {key: value for key, value in os.environ.items() if not key.endswith("_DIRECTORY")}
        environment |= {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "400000", "PYTHONPATH": str(ROOT)}
        self.started_s = time.monotonic()
        self.popen = popen(
            [sys.executable, *map(str, command)],
            cwd=folder,
            env=environment | dict(variables),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            **options,
        )
        self.pid = self.popen.pid
        self._reader = threading.Thread(target=self._read_lines, daemon=True)
        self._reader.start()
        threading.Thread(target=self._read_notices, daemon=True).start()

    @property
    def log(self):
        return "".join(self.lines.items)

    def ready(self):
        try:
            self.notices.find(lambda notice: notice == "READY=1")
        except AssertionError:
            raise AssertionError(f"never ready:\n{self.log}") from None
        return self

    def says(self, text):
        return self.lines.find(lambda line: text in line)

    def fact(self, event, key):
        """The value that a line of its log gives for that key."""
        return self.says(event).split(f" {key}=")[1].split()[0]

    def signal(self, number):
        self.popen.send_signal(number)

    def wait(self):
        """For it, and for whatever else holds its output."""
        status = self.popen.wait(PATIENCE_S)
        self._reader.join(PATIENCE_S)
        return status

    def kill(self):
        self.popen.kill()
        self.wait()

    def _read_lines(self):
        with self.popen.stdout:
            for line in self.popen.stdout:
                self.lines.add(line)
        self.lines.close()
        with contextlib.suppress(OSError):
            self._notify.shutdown(socket.SHUT_RD)

    def _read_notices(self):
        with self._notify:
            while notice := self._notify.recv(65536):
                self.notices.add(notice.decode())
        self.notices.close()


class Subscriber(Stream):
    """Each message of one topic, with the steady time of its arrival added as `heard_s`."""

    def __init__(self, address, topic="estimate", keep=lambda message: message):
        super().__init__()
        self._socket = zmq.Context.instance().socket(zmq.SUB)
        self._socket.rcvhwm = 0
        self._socket.reconnect_ivl = 10
        self._socket.subscribe(topic)
        self._socket.connect(address)
        self._stopping = False
        self._thread = threading.Thread(target=self._listen, args=(keep,), daemon=True)
        self._thread.start()

    def ticks(self, count):
        """Let that many more go by."""
        start = len(self.items)
        return self.find(lambda message: True, start + count - 1)

    def after(self, seconds, wanted=lambda message: True):
        """The first wanted estimate of an instant at least that long from now.

        Neither arrivals nor their count tell the time: estimates come up to 0.4 s late, and in bursts.
        """
        instant_s = time.monotonic() + seconds
        return self.next(lambda message: message["monotonic_s"] >= instant_s and wanted(message))

    def status(self, status):
        """Of an instant from now on, and not one that was still on its way."""
        return self.after(0, lambda message: message["status"] == status)

    def between(self, first, last):
        return self.items[self.items.index(first) : self.items.index(last) + 1]

    def stop(self):
        self._stopping = True
        self._thread.join()
        return self.items

    def _listen(self, keep):
        with self._socket:
            while (arrived := self._socket.poll(50)) or not self._stopping:
                if arrived:
                    _, payload = self._socket.recv_multipart()
                    heard_s = time.monotonic()
                    self.add(keep(json.loads(payload, parse_constant=_refuse) | {"heard_s": heard_s}))
            self._socket.linger = 0
        self.close()


def _refuse(constant):
    raise ValueError(f"a bare {constant} is not JSON")


class Bench:
    def __init__(self, folder, **tables):
        self.folder = folder
        # Bound but not listening: the publisher can have the port, and no other test is given it meanwhile.
        self._reserved = socket.socket()
        self._reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reserved.bind(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._reserved.getsockname()[1]}"
        self.config_path = folder / "config.toml"
        self.recordings = folder / "recordings"
        self.running = {}
        self._started, self._subscribers = [], []
        self.configure(**tables)

    def configure(self, **tables):
        tables["service"] = {"address": self.address} | tables.get("service", {})
        self.config_path.write_text(tomlkit.dumps(tables))
        self.config = load_config(self.config_path)

    @property
    def logs(self):
        """The end of each process's log, in the order of their starts."""
        return "\n".join("".join(process.lines.items[-40:]) for process in self._started)

    def launch(self, *command, **options):
        self._started.append(Process(command, self.folder, **options))
        return self._started[-1]

    def start(self, role, *arguments, **options):
        command = ("-m", "daq_service", role, "--config", self.config_path, *arguments)
        self.running[role] = self.launch(*command, **options)
        return self.running[role]

    def start_all(self, *daq_arguments, roles=ROLES):
        for process in [self.start(role, *(daq_arguments if role == "daq" else ())) for role in roles]:
            process.ready()

    def stop_all(self):
        """In systemd's order."""
        for role in reversed(ROLES):
            if process := self.running.pop(role, None):
                process.popen.terminate()
                assert process.wait() == 0, process.log

    def subscribe(self, topic="estimate", **options):
        self._subscribers.append(Subscriber(self.address, topic, **options))
        return self._subscribers[-1]

    def fetch(self, feed, run, index):
        """The answer that a follower of an inner feed gets, once there is an entry from `index` on."""
        deadline_s = time.monotonic() + PATIENCE_S
        follower = Follower(
            zmq.Context.instance(), sockets.inner_address(self.address, feed), "recorder", Decoder()
        )
        with follower.socket:
            follower.seek(run, index)
            while not (received := follower.receive()):
                assert time.monotonic() < deadline_s, f"the feed of {feed} never answered"
                follower.ask(time.monotonic())
                sockets.wait([follower.socket], ASK_AGAIN_S)
        return received

    def recorded(self, topic):
        """As the MCAP library's own reader sees them, file by file."""
        messages = []
        for path in sorted(self.recordings.glob("*.mcap")):
            with path.open("rb") as file, contextlib.suppress(McapError):
                reader = NonSeekingReader(file, validate_crcs=True)
                for _, _, message in reader.iter_messages([topic], log_time_order=False):
                    messages.append(json.loads(message.data))
        return messages

    def replayed(self, paths=None, exactly=False):
        """By tick, each module's SOC and its deviation from one uninterrupted filter over the recording."""
        paths, tracker, result = paths or [self.recordings], Tracker(self.config), {}
        with warnings.catch_warnings(action="ignore"):
            blocks = read_samples(paths)[1]
            for block in as_live(paths, blocks, tracker) if exactly else blocks:
                modules = tracker.step(block).modules[["soc", "soc_std"]]
                result |= zip(block.tick.tolist(), modules.tolist(), strict=True)
        return result

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for process in self._started:
            process.kill()
        for subscriber in self._subscribers:
            subscriber.stop()
        self._reserved.close()


class WarmBench(Bench):
    """For tests: its processes are forked ready to run, and its rig is one module unless told otherwise."""

    def configure(self, **tables):
        super().configure(**{"modules": plates(1)} | tables)

    def launch(self, *command, popen=warm.Popen, **options):
        return super().launch(*command, popen=popen, **options)

    def command(self, *words):
        """The output of a command that succeeds with this configuration."""
        done = warm.tes_daq(self.folder, *words, "--config", self.config_path)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def start_on_hardware(self, roles=("publisher", "recorder", "estimator")):
        daq = self.running["daq"] = self.launch("-m", "tests.processes.scripted_daq", self.config_path)
        self.start_all(roles=roles)
        return daq.ready()

    def checkpoint(self, heard):
        """Its path, once there is one."""
        path = self.folder / "state" / f"estimator-{sockets.instance_name(self.address)}.checkpoint"
        heard.next(lambda _: path.exists())
        return path

    def only_gap(self):
        """Every other tick of the run must have been recorded once, with its estimate."""
        (gap,), samples = self.recorded("gap"), self.recorded("sample")
        ticks = [*range(gap["after_tick"] + 1), *range(gap["tick"], samples[-1]["tick"] + 1)]
        assert [s["tick"] for s in samples] == [e["tick"] for e in self.recorded("estimate")] == ticks
        assert is_consecutive(samples, "index")
        return gap

    def __exit__(self, *exception):
        super().__exit__(*exception)
        # Shown if the test has failed.
        print(self.logs)


def own_estimates(messages):
    """By tick, in the form of `Bench.replayed`, leaving out forecasts."""
    return {
        message["tick"]: [(module["soc"], module["soc_std"]) for module in message["modules"]]
        for message in messages
        if message["tick"] == message["sample_tick"]
    }


def is_consecutive(messages, key="tick"):
    numbers = [message[key] for message in messages]
    return numbers == list(range(numbers[0], numbers[0] + len(numbers)))
