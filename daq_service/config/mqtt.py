"""The [mqtt] table: the broker, the topics that are read, and the one that is published."""

from typing import Annotated, ClassVar, Self

from pydantic import AfterValidator, Field, model_validator

from daq_service.config.host import CalledHost
from daq_service.config.points import USUAL_PERIOD_S, Period, Point
from daq_service.config.rig import Channel, Name
from daq_service.config.source import RigName
from estimator_core.settings import Settings

PLAIN_PORT, TLS_PORT = 1883, 8883
PASSWORD_VARIABLE = "TES_DAQ_MQTT_PASSWORD"
NO_PASSWORD = (
    "a configuration is copied into every recording, so it holds no password. Put that in a file of its "
    f"own, and name the file as password_file under [mqtt]; or set {PASSWORD_VARIABLE}"
)
FILE_KEYS = ("password_file", "ca_file", "cert_file", "key_file")


def _is_one_topic(topic: str) -> str:
    if not (0 < len(topic) <= 1000 and topic.isprintable()) or {"+", "#"} & set(topic):
        raise ValueError(
            f'{topic[:80]!r} is not one topic: write it in full, like "tank/inlet", with no + or #'
        )
    return topic


def _is_a_path(path: str) -> str:
    """The message does not repeat it, for it may be the secret itself."""
    if not (path and path.isprintable()) or "-----" in path:
        raise ValueError("give the file's name, not what it holds")
    return path


Topic = Annotated[str, AfterValidator(_is_one_topic)]
FileName = Annotated[str, AfterValidator(_is_a_path)]


class MqttPoint(Point):
    topic: Topic = Field(description="Where it is published.")
    field: str | None = Field(
        None, min_length=1, description='In a JSON payload, like "DS18B20.Temperature"; else a bare number.'
    )
    on_change: bool = Field(False, description="It is published only when it changes, and stands till then.")
    availability: Topic | None = Field(None, description='With on_change: says "online" while it is true.')

    @property
    def timing(self) -> Channel:
        """The source repeats a value for as long as it stands, so the filters need wait no longer."""
        return Channel(on_change=True) if self.on_change else super().timing

    @model_validator(mode="after")
    def _silence_has_an_end(self) -> Self:
        if self.on_change and not (self.max_age_s or self.availability):
            raise ValueError(
                "with on_change, a dead sensor is as silent as a steady one: give max_age_s, or the "
                "availability topic of its device"
            )
        if self.availability and not self.on_change:
            raise ValueError("availability is of use only with on_change = true")
        return self


class Mqtt(Settings):
    EXAMPLE: ClassVar[str] = 'topic = "a/b"'

    host: CalledHost = Field("127.0.0.1", description="The broker's name or address.")
    port: int | None = Field(None, ge=1, le=65535, description="Else 1883, or 8883 with TLS.")
    username: str | None = Field(None, min_length=1, max_length=1000, description="If the broker asks.")
    password_file: FileName | None = Field(None, description=f"Holds the password; else {PASSWORD_VARIABLE}.")
    tls: bool = Field(False, description="Encrypt, and check the broker's certificate.")
    ca_file: FileName | None = Field(None, description="Who signed that; else this computer's authorities.")
    cert_file: FileName | None = Field(None, description="Our own certificate, if the broker asks.")
    key_file: FileName | None = Field(None, description="Its key, unless cert_file has that too.")
    prefix: Topic = Field("tes-daq", description="`tes-daq mqtt` publishes on PREFIX/state.")
    publish_every_s: float | None = Field(
        None, ge=0.1, le=3600, description="How often; else as the source's period, from 1 to 10 s."
    )
    discovery: bool = Field(True, description="Tell Home Assistant of what is published.")
    discovery_prefix: Topic = Field("homeassistant", description="As set in Home Assistant.")
    period_s: Period = Field(USUAL_PERIOD_S, description="How often readings are expected.")
    rig: RigName | None = Field(None, description="Names what is learnt of the rig; else its channels do.")
    channels: dict[Name, MqttPoint] = Field(
        {}, description='The topic of each, e.g. inlet = { topic = "a/b", unit = "C" }.'
    )

    @property
    def broker_port(self) -> int:
        return self.port or (TLS_PORT if self.tls else PLAIN_PORT)

    @property
    def state_topic(self) -> str:
        return f"{self.prefix.rstrip('/')}/state"

    @property
    def availability_topic(self) -> str:
        return f"{self.prefix.rstrip('/')}/availability"

    @property
    def place(self) -> str:
        return f"the MQTT broker at {self.host} port {self.broker_port}"

    @property
    def origin(self) -> str:
        """Tells one rig from another."""
        return " ".join(sorted(name + point.meaning for name, point in self.channels.items()))

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.password_file and not self.username:
            raise ValueError("password_file needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("certificates are of use only with tls = true")
        return self
