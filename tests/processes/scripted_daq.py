"""The real daq process, on a stand-in for hardware that does what signals tell it.

SIGUSR1 is an overrun, SIGUSR2 steps the wall clock back an hour, and SIGHUP hangs the read for good.
Its clock runs 100 ppm fast.
"""

import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np

signals = []
true_time = time.time
time.time = lambda: true_time() - 3600 * (signal.SIGUSR2 in signals)
# What a warm parent has imported holds the true clock.
for name in [name for name in sys.modules if name.startswith("daq_service.processes.daq")]:
    del sys.modules[name]


class Hardware:
    has_clock = True

    def __init__(self, channels):
        self.noise = np.random.default_rng(0)
        self.usual = np.array([0.0] + [295.0] * (len(channels) - 1))

    def open(self):
        self.opened_s, self.tick = time.monotonic(), 0

    def read(self):
        from daq_service.processes.runtime.lifecycle import Notifier
        from daq_service.samples import Samples
        from daq_service.sources.protocol import SourceFault

        if signal.SIGUSR1 in signals:
            signals.remove(signal.SIGUSR1)
            raise SourceFault("overrun")
        if signal.SIGHUP in signals:
            # By the watchdog's way, so that it comes after the last feed.
            Notifier().send("STATUS=hanging")
            threading.Event().wait()
        self.tick += 1
        time.sleep(max(0.0, self.opened_s + self.tick / 80.008 - time.monotonic()))
        values = self.usual + self.noise.normal(0, np.where(self.usual, 0.08, 0.001))
        return Samples.at_ticks(np.array([self.tick - 1]), values[None])

    def close(self):
        pass


def main():
    from daq_service.config import load_config
    from daq_service.processes.daq.loop import serve
    from daq_service.processes.runtime.lifecycle import process

    for number in (signal.SIGUSR1, signal.SIGUSR2, signal.SIGHUP):
        signal.signal(number, lambda number, _: signals.append(number))
    config = load_config(Path(sys.argv[1]))
    with process("daq", config) as life:
        serve(life, config, Hardware(config.channels))


if __name__ == "__main__":
    main()
