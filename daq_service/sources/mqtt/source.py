"""The MQTT source: the broker's messages, as readings."""

from daq_service.config import Config
from daq_service.mqtt.broker import Broker, Message
from daq_service.sources.mqtt.topics import Topics


class MqttSource:
    def __init__(self, config: Config) -> None:
        self.topics = Topics(config)
        self.broker = Broker(config.mqtt, self.topics.names)
        self.bell = self.broker.bell

    @property
    def fault(self) -> str:
        return self.broker.fault

    def read(self, now_s: float) -> dict[str, float]:
        readings: dict[str, float] = {}
        for event in self.broker.take():
            if isinstance(event, Message):
                readings |= self.topics.hear(*event, now_s)
            elif event.fault:
                self.topics.lose_link()
        return readings

    def standing(self, now_s: float) -> dict[str, float]:
        return self.topics.standing(now_s)

    def close(self) -> None:
        self.broker.close()
