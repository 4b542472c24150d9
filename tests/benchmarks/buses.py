"""Logs played through a real broker and device: python -m tests.benchmarks.buses FOLDER [ROWS]

FOLDER holds heat-battery.csv, ice-bank.csv and ice-bank.toml. Each row goes through Mosquitto or libmodbus,
our source, the daq's rows and the filter. Only the clock is the log's, so that a week takes a minute.
The result is set beside `tes-daq replay` of the same rows, and beside the column `true_soc`.
"""

import contextlib
import csv
import itertools
import json
import re
import struct
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import tomlkit

from daq_service.config import Config
from daq_service.estimation.tracker import Tracker
from daq_service.processes.daq.gathering import Gathering, pace_of
from daq_service.processes.daq.history import SampleHistory
from daq_service.processes.daq.run import Run
from daq_service.sources.modbus.source import Poller
from daq_service.sources.mqtt.source import MqttSource
from daq_service.status import Status
from daq_service.studies.validation.results import rms
from daq_service.units import si_names
from daq_service.wire import sockets
from daq_service.wire.arrays import as_samples
from daq_service.wire.messages import Sample
from tests.buses.servers import Mosquitto, Neighbour, build_device, device, until
from tests.conftest import ROOT


class Daq:
    """The daq's gathering, by a clock that is set by hand."""

    def __init__(self, config, rows):
        self._config, self._now_s = config, 0.0
        self._history = SampleHistory(config.quantities, pace_of(config, 0.0), kept=2 * rows)
        self._gathering = Gathering(config, Run(self._history, lambda: self._now_s, lambda: self._now_s))

    def take(self, readings, standing, now_s):
        """And wait out the row, which no later message can join."""
        self._now_s = now_s
        if (
            again_s := self._gathering.take(readings, standing, now_s)
        ) < now_s + self._config.source_period_s:
            self._now_s = again_s
            self._gathering.take({}, standing, again_s)

    def estimates(self):
        frames = self._history.messages(0, self._history.head)
        samples = [Sample.model_validate_json(payload) for topic, payload in frames if topic == Sample.topic]
        return Tracker(self._config).step(as_samples(samples, si_names(self._config.quantities)))


def through_mqtt(store, rows, scratch):
    """With the topics of the manual's example."""
    example = tomllib.loads(re.search("```toml(.*?)```", (ROOT / "docs/buildings.md").read_text(), re.S)[1])
    with Mosquitto(scratch) as broker, Neighbour(broker.port) as house:
        mqtt = {"port": broker.port, "period_s": 10, "channels": example["mqtt"]["channels"]}
        config = Config(**store, source=example["source"], mqtt=mqtt)
        daq, last_W = Daq(config, len(rows)), None
        house.say("plug/status", "online", retain=True)
        with contextlib.closing(MqttSource(config)) as source:
            until(lambda: source.read(0) or not source.fault)
            for row in rows:
                litres_s = {
                    name: 1000 * row[f"{name}_kg_s"] / m.density_kg_m3 for name, m in config.meters.items()
                }
                water = {name: row[f"{name}_C"] for name in ("supply", "return")}
                payloads = {"plug/power": row["heater_W"]} if row["heater_W"] != last_W else {}
                payloads |= {
                    "battery/tap_flow": 60 * litres_s["tap_flow"],
                    "battery/cold": row["cold_C"],
                    "battery/hot": row["hot_C"],
                    "battery/probes": {name: row[f"{name}_C"] for name in ("bottom", "middle", "top")},
                    "heatpump/data": {"flow": 3600 * litres_s["pump_flow"], "water": water},
                    "cellar/temperature": row["room_C"],
                }
                for topic, payload in payloads.items():
                    house.client.publish(topic, json.dumps(payload))
                readings, last_W = {}, row["heater_W"]
                while "room" not in readings:
                    assert not source.fault
                    sockets.wait([source.bell], 1.0)
                    readings |= source.read(row["time_s"])
                daq.take(readings, source.standing(row["time_s"]), row["time_s"])
    return daq.estimates()


def through_modbus(store, rows, scratch):
    """As a controller in Fahrenheit would give them: in tenths, beside floats of both word orders."""
    channels = {
        name: {"register": k, "scale": 0.1, "unit": "F"} for k, name in enumerate(("inlet", "outlet", "room"))
    }
    channels["flow"] = {"register": 0, "table": "input", "type": "float32", "unit": "kg/h"}
    channels["level"] = {"register": 4, "type": "float32", "word_order": "little", "unit": "%"}
    with device(build_device(scratch), scratch) as (memory, link):
        modbus = link | {"period_s": 60, "timeout_s": 60, "channels": channels}
        config = Config(**store, source={"kind": "modbus"}, modbus=modbus)
        daq = Daq(config, len(rows))
        with contextlib.closing(Poller(config, time.sleep)) as poller:
            for row in rows:
                memory["holding"][:3] = [round(18 * row[f"{n}_C"] + 320) % 2**16 for n in list(channels)[:3]]
                memory["holding"][4:6] = struct.unpack("<2H", struct.pack("<f", 100 * row["level"]))
                memory["input"][:2] = struct.unpack(">2H", struct.pack(">f", 3600 * row["flow_kg_s"]))
                daq.take(dict(poller.poll()), {}, row["time_s"])
    return daq.estimates()


def replayed_soc(store, lines, scratch):
    (scratch / "store.toml").write_text(tomlkit.dumps(store))
    (scratch / "log.csv").write_text("".join(lines))
    command = [
        sys.executable,
        "-m",
        "daq_service",
        "replay",
        scratch / "log.csv",
        "-c",
        scratch / "store.toml",
    ]
    subprocess.run([*command, "--out", scratch / "soc.csv"], check=True, capture_output=True)
    return np.loadtxt(scratch / "soc.csv", delimiter=",", skiprows=1, usecols=1)


def main(folder, most_rows):
    (tank,) = tomllib.loads((folder / "ice-bank.toml").read_text())["modules"]
    plays = {
        "heat-battery": (through_mqtt, tomllib.loads((ROOT / "configs/heat-battery.toml").read_text())),
        "ice-bank": (through_modbus, {"modules": [tank | {"ambient": "room", "level": "level"}]}),
    }
    for log, (play, store) in plays.items():
        with (folder / f"{log}.csv").open() as file:
            lines = list(itertools.islice(file, most_rows + 1))
        rows = [{key: float(text) for key, text in row.items()} for row in csv.DictReader(lines)]
        with tempfile.TemporaryDirectory() as scratch:
            began_s = time.process_time()
            live = play(store, rows, Path(scratch))
            cpu_s, replayed = time.process_time() - began_s, replayed_soc(store, lines, Path(scratch))
        true, ok = np.array([row["true_soc"] for row in rows]), live.status == Status.OK
        apart = abs(live.soc - replayed)
        print(
            f"{log}, {play.__name__}: {len(rows):,} rows, {rows[-1]['time_s'] / 86_400:.1f} days, "
            f"{cpu_s:.0f} s of CPU; ok in {ok.mean():.1%}\n"
            f"  from replay: {rms(apart):.2g} RMS, {apart.max():.2g} at most\n"
            f"  from true_soc: {rms(live.soc - true):.4f} RMS (replay: {rms(replayed - true):.4f}), "
            f"{abs(live.soc - true)[ok].max(initial=0):.4f} at most while ok"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 10**7)
