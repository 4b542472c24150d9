"""Opening the MQTT or Modbus source that the configuration names."""

from daq_service.config import Config
from daq_service.extras import require_extra
from daq_service.sources.protocol import Bus


def open_bus(config: Config) -> Bus:
    """Raises `InputError`."""
    if config.source.kind == "mqtt":
        require_extra("mqtt")
        from daq_service.sources.mqtt.source import MqttSource

        return MqttSource(config)
    require_extra("modbus")
    from daq_service.sources.modbus.source import ModbusSource

    return ModbusSource(config)
