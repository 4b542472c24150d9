"""The messages by which Home Assistant finds the published numbers, each as a sensor of one device."""

import re
import zlib
from typing import Any

from daq_service.config.mqtt import Mqtt
from daq_service.wire.messages import STATUS_TEXT

# So many messages may fail to come before a sensor is unavailable, if our will has not said so sooner.
MISSED_MESSAGES, LEAST_EXPIRY_S = 3, 10
MAX_STATE_CHARACTERS = 255


def _number(name: str, key: str, factor: int, unit: str, digits: int, **more: str) -> dict[str, Any]:
    # A template that fails would leave the old value on show. `None` clears it.
    value = f"value_json.{key}"
    return {
        "name": name,
        "value_template": f"{{{{ ({value} * {factor}) | round(5) if {value} is number else None }}}}",
        "unit_of_measurement": unit,
        "state_class": "measurement",
        "suggested_display_precision": digits,
        **more,
    }


SENSORS = {
    "soc": _number("State of charge", "soc", 100, "%", 0, device_class="battery"),
    "soc_std": _number("Deviation of the state of charge", "soc_std", 100, "%", 1),
    "remaining": _number("Energy left", "remaining_kWh", 1, "kWh", 2, device_class="energy_storage"),
    "to_full": _number("Energy to full", "to_full_kWh", 1, "kWh", 2, device_class="energy_storage"),
    "time_to_empty": _number("Time to empty", "time_to_empty_s", 1, "s", 0, device_class="duration"),
    "time_to_full": _number("Time to full", "time_to_full_s", 1, "s", 0, device_class="duration"),
    "status": {
        "name": "Status",
        "value_template": "{{ value_json.status_text }}",
        "device_class": "enum",
        "options": list(STATUS_TEXT),
    },
    "reasons": {
        "name": "Reasons",
        # So would an empty text.
        "value_template": f"{{{{ (value_json.reasons | join(', '))[:{MAX_STATE_CHARACTERS}] or 'none' }}}}",
    },
}


def discovery_messages(settings: Mqtt, every_s: float) -> dict[str, dict[str, Any]]:
    """By topic."""
    prefix = settings.prefix.rstrip("/")
    slug = "_".join(re.findall("[a-z0-9]+", prefix.lower())) or "tes_daq"
    # Two prefixes may have one slug.
    device = f"{slug}_{zlib.crc32(prefix.encode()):08x}"
    shared = {
        "state_topic": settings.state_topic,
        "availability_topic": settings.availability_topic,
        "expire_after": max(LEAST_EXPIRY_S, round(MISSED_MESSAGES * every_s)),
        "device": {"identifiers": [device], "name": prefix, "model": "Latent thermal store"},
        "origin": {"name": "tes-daq"},
    }
    return {
        f"{settings.discovery_prefix}/sensor/{device}/{key}/config": {
            "unique_id": f"{device}_{key}",
            "default_entity_id": f"sensor.{slug}_{key}",
            **own,
            **shared,
        }
        for key, own in SENSORS.items()
    }
