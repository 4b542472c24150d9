"""Messages for the dashboard with known numbers in them, and a publisher that sends them on a real socket."""

import contextlib
import threading
import time

import numpy as np
import zmq

from daq_service.config import Config
from daq_service.status import Health, Status
from daq_service.units import SI_SYMBOLS
from daq_service.wire.layouts import layout_of
from daq_service.wire.messages import (
    Estimate,
    Layout,
    LearntCurves,
    ModuleEstimate,
    ModuleLayout,
    Sensor,
    SensorHealth,
)
from daq_service.wire.sections import completed

CONFIG = Config()
HEAD = {"version": 1, "run": "scripted"}


def layout(first_name="m1", preset="paper"):
    modules = [
        ModuleLayout.model_validate(module.model_dump(exclude={"inside"}) | {"name": name}, strict=False)
        for module, name in zip(CONFIG.modules, [first_name, "m2", "m3", "m4"], strict=True)
    ]
    return completed(Layout(**HEAD, preset=preset, nx=3, ny=7, modules=modules))


def learnt(*groups):
    """For each group of modules, a wax that melts 1 K above its configured curve and freezes 1 K below."""
    fractions = {"liquid_fraction": [0.0, 1.0]}
    configured = fractions | {"melting_K": [288.0, 292.0], "freezing_K": [288.0, 292.0]}
    wax = fractions | {"melting_K": [289.0, 293.0], "freezing_K": [287.0, 291.0], "std_K": [0.1, 0.1]}
    return LearntCurves(
        **HEAD, waxes=[wax | {"modules": names, "configured": configured} for names in groups]
    )


def estimate(status=Status.OK, first_name="m1", misfit=0, soc=0.5):
    """Only the first module has a melt front."""
    fields = [np.tile([293.0, 290.0, 287.0], 7).tolist()] + [[283.0] * 21] * 3
    modules = [
        ModuleEstimate(
            name=name,
            status=status,
            soc=0.2 * k,
            soc_std=0.004,
            outlet_K=288.0,
            tc2_K=291.0,
            tc3_K=290.15,
            tc4_K=289.0,
            heat_W=100.0 * k,
            stored_J=0.0,
            remaining_J=5000.0 * k,
            melt_fraction=0.4,
            time_to_empty_s=90.0,
            time_to_full_s=None,
            misfit=misfit * (k == 1),
            resets=0,
            temperatures_K=fields[k - 1],
        )
        for k, name in enumerate([first_name, "m2", "m3", "m4"], start=1)
    ]
    timing = {"tick": 800, "timestamp": time.time(), "monotonic_s": time.monotonic()}
    samples = {"sample_tick": 800, "sample_index": 800}
    text = status.name.lower()
    return Estimate(**HEAD, **timing, **samples, status=status, status_text=text, soc=soc, modules=modules)


def health(**faults):
    sensors = [
        Sensor(
            name=name,
            health=faults.get(name, Health.OK),
            health_text=faults.get(name, Health.OK).name.lower(),
            reading=283.15 + k if k else 0.08,
            unit="K" if k else "kg/s",
        )
        for k, name in enumerate(CONFIG.channels)
    ]
    return SensorHealth(**HEAD, tick=800, timestamp=time.time(), sensors=sensors, dropped_messages=0)


class Publisher:
    """Sends what `script()` returns, twenty times a second."""

    def __init__(self):
        self.script = list
        self._open("tcp://127.0.0.1:*")

    @contextlib.contextmanager
    def away(self):
        """Leave its address to another for a while."""
        self.close()
        try:
            yield
        finally:
            self._open(self.address)

    def _open(self, address):
        self._socket = zmq.Context().socket(zmq.PUB)
        self._socket.bind(address)
        self.address = self._socket.last_endpoint.decode()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._send)
        self._thread.start()

    def close(self):
        self._stop.set()
        self._thread.join()
        self._socket.context.destroy(linger=0)

    def _send(self):
        while not self._stop.wait(0.05):
            for message in self.script():
                self._socket.send_multipart(message.frames())


def with_ports(config, readings, **faults):
    """A layout, an estimate and a health for one half-molten module. `readings` are in SI, by channel."""
    drawing, module = layout_of(config, "scripted"), config.modules[0]
    outward_K, along_K = np.linspace(2, -2, drawing.ny)[:, None], np.linspace(1, -1, drawing.nx)
    field_K = (module.melting_point_K + outward_K + along_K).ravel().tolist()
    own = {"name": module.name, "temperatures_K": field_K, "outlet_K": readings[module.outlet], "soc": 0.5}
    sensors = [
        Sensor(
            name=name,
            health=faults.get(name, Health.OK),
            health_text=faults.get(name, Health.OK).name.lower(),
            reading=readings.get(name, module.melting_point_K),
            unit=SI_SYMBOLS[quantity],
        )
        for name, quantity in config.quantities.items()
    ]
    state = estimate().model_copy(update={"modules": [estimate().modules[0].model_copy(update=own)]})
    return drawing, state, health().model_copy(update={"sensors": sensors})
