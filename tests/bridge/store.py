"""A store of two modules whose every number differs, as messages and as a service that a bridge can hear."""

import socket
import subprocess
import threading
from contextlib import contextmanager

import numpy as np

from daq_service.config.rig import reference_modules
from daq_service.config.schema import Config
from daq_service.config.writing import write_config
from daq_service.estimation.time_ranges import KEYS as RANGE_KEYS
from daq_service.wire.messages import Estimate, Layout
from tests import windows
from tests.wire import scripted

NX, NY = 3, 10
PATIENCE_S = 60
# In °C, the module is the hundreds, the row the units and the column the hundredths.
TEMPERATURES_K = 273.15 + np.fromfunction(lambda m, row, column: 100 * m + row + column / 100, (2, NY, NX))


def frames(temperatures_K=TEMPERATURES_K, **changes):
    modules = [
        scripted.ZEROS
        | {
            "name": f"m{k + 1}",
            "soc": 0.25 + k / 2,
            "outlet_K": 300.0 + k,
            "time_to_empty_s": [None, 90.0][k],
        }
        | {"temperatures_K": values_K.ravel().tolist()}
        for k, values_K in enumerate(temperatures_K)
    ]
    whole = {"soc_std": 0.01, "time_to_empty_s": None, "time_to_full_s": 30.0, "modules": modules}
    whole |= dict.fromkeys(RANGE_KEYS) | {"speed": 1.0}
    return scripted.estimate(**whole | changes)


def estimate(*arguments, **changes):
    return Estimate.model_validate_json(frames(*arguments, **changes)[1])


def layout(run="r", nx=NX, ny=NY):
    return Layout(version=1, run=run, preset="refined", nx=nx, ny=ny, modules=[])


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Service:
    """Publishes while `changes` is not None."""

    def __init__(self, context):
        self.socket, self.address = scripted.listening(context)
        self.changes, self.ended = {}, threading.Event()

    def publish(self):
        while not self.ended.wait(0.0125):
            if (changes := self.changes) is not None:
                self.socket.send_multipart(layout().frames())
                self.socket.send_multipart(frames(**changes))


@contextmanager
def bridged(folder, **settings):
    """A service, and a real bridge to it that runs under Windows' rules."""
    with scripted.context() as context:
        service = Service(context)
        config = Config(modules=reference_modules(2), service={"address": service.address}, bridge=settings)
        write_config(config, folder / "rig.toml", "")
        thread = threading.Thread(target=service.publish)
        thread.start()
        bridge = subprocess.Popen(**windows.command("bridge -c rig.toml"), cwd=folder, stdout=subprocess.PIPE)
        try:
            assert "ready" in bridge.stdout.readline()
            yield service
            bridge.terminate()
            assert bridge.wait(PATIENCE_S) == 0
        finally:
            bridge.kill()
            bridge.communicate()
            service.ended.set()
            thread.join()
