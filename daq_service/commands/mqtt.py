"""`tes-daq mqtt`."""

import signal
from contextlib import ExitStack, closing, suppress

from daq_service.commands.options import ConfigFile
from daq_service.commands.subscribing import ServiceAddress, ServiceKeys

LISTEN_S = 0.25
# As for `watch`: nothing that listens to a broker acts within a second.
MAX_AGE_S = 2.0


def mqtt(config_path: ConfigFile = None, address: ServiceAddress = None, keys: ServiceKeys = None) -> None:
    """Publish the estimate to an MQTT broker, where Home Assistant finds it by itself."""
    from daq_service.config.reading import load_config
    from daq_service.extras import require_extra

    config = load_config(config_path)
    require_extra("mqtt")
    from daq_service.client import Client
    from daq_service.mqtt.announcing import Announcer, log
    from daq_service.processes.runtime.lifecycle import Notifier
    from daq_service.processes.runtime.logs import start_logging
    from daq_service.steady import steady_s

    address = address or config.service.local_address
    start_logging("mqtt")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        client = stack.enter_context(Client(address, max_age_s=MAX_AGE_S, keys=keys))
        announcer = stack.enter_context(closing(Announcer(config, client)))
        log.info("ready", topic=config.mqtt.state_topic, service=address)
        notifier = stack.enter_context(closing(Notifier()))
        notifier.send("READY=1")
        while True:
            client.poll(LISTEN_S)
            announcer.advance(now_s := steady_s())
            notifier.feed_watchdog(now_s)
