"""The MQTT output's topics, and what it tells Home Assistant about a bed."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, get_args
from urllib.parse import quote

import msgspec

from ...devices.chunks import LinkState
from ..events import Event, Hrv, Quality, Stage, StageName, Status
from .base import Night

_EXPIRE_AFTER_S = 120
_MEASURED = {"state_class": "measurement"}
_DIAGNOSTIC = {"entity_category": "diagnostic"}


class BedState(msgspec.Struct):
    """The latest of everything, in one message. None is unknown."""

    stage: str | None = None
    asleep: bool | None = None
    hr_bpm: float | None = None
    rmssd_ms: float | None = None
    quality_pct: int | None = None
    link: str | None = None
    battery_pct: int | None = None

    def update(self, event: Event) -> bool:
        """Whether the event bears on the state."""
        match event:
            case Stage(stage="unknown"):
                self.stage = self.asleep = None
            case Stage():
                self.stage, self.asleep = event.stage, event.stage != "wake"
            case Hrv():
                self.hr_bpm, self.rmssd_ms = event.hr_bpm, event.rmssd_ms
            case Quality():
                self.quality_pct = round(100 * event.score)
            case Status():
                self.link, self.battery_pct = event.state, event.battery_pct
            case _:
                return False
        return True


# By the field of `BedState` that each one shows.
_SENSORS: dict[str, dict[str, Any]] = {
    "stage": {
        "name": "Sleep stage",
        "icon": "mdi:sleep",
        "device_class": "enum",
        "options": [stage for stage in get_args(StageName) if stage != "unknown"],
    },
    "hr_bpm": {
        "name": "Heart rate",
        "icon": "mdi:heart-pulse",
        "unit_of_measurement": "bpm",
        "suggested_display_precision": 0,
        **_MEASURED,
    },
    "rmssd_ms": {
        "name": "RMSSD",
        "icon": "mdi:sine-wave",
        "unit_of_measurement": "ms",
        "suggested_display_precision": 0,
        **_MEASURED,
    },
    "quality_pct": {
        "name": "Signal quality",
        "unit_of_measurement": "%",
        **_MEASURED,
        **_DIAGNOSTIC,
    },
    "link": {"name": "Link", "device_class": "enum", "options": get_args(LinkState), **_DIAGNOSTIC},
    "battery_pct": {
        "name": "Battery",
        "device_class": "battery",
        "unit_of_measurement": "%",
        **_MEASURED,
        **_DIAGNOSTIC,
    },
}


@dataclass(frozen=True)
class Topics:
    prefix: str
    discovery: str | None
    """Home Assistant's prefix, or None to announce nothing."""

    @property
    def availability(self) -> str:
        return f"{self.prefix}/availability"

    def of_bed(self, bed: str, leaf: str) -> str:
        return f"{self.prefix}/{quote(bed, safe='')}/{leaf}"

    def configs(self, night: Night) -> Iterator[tuple[str, bytes]]:
        """The discovery topic and payload of each entity of a bed."""
        bed, node = night.source, self._node(night.source)
        shared = {
            "device": {
                "identifiers": [node],
                "name": f"Somnobeat {bed}",
                "model": "Synthetic sleeper" if night.synthetic else "Sleep monitor",
            },
            "origin": {"name": "Somnobeat"},
            "availability": [
                {"topic": self.availability},
                {"topic": self.of_bed(bed, "availability")},
            ],
            "availability_mode": "all",
        }
        for topic, key, entity in self._entities(bed):
            yield topic, msgspec.json.encode({"unique_id": f"{node}_{key}", **entity, **shared})

    def retained(self, bed: str) -> list[str]:
        """Every topic on which the broker keeps something for a bed."""
        return [*(topic for topic, _, _ in self._entities(bed)), self.of_bed(bed, "availability")]

    def _node(self, bed: str) -> str:
        # The digest keeps apart names that differ only in what an id may not contain.
        digest = hashlib.sha256(self.of_bed(bed, "").encode()).hexdigest()[:8]
        return f"somnobeat_{re.sub(r'[^A-Za-z0-9_-]+', '_', bed)[:32]}_{digest}"

    def _entities(self, bed: str) -> Iterator[tuple[str, str, dict[str, Any]]]:
        if self.discovery is None:
            return
        state = {"state_topic": self.of_bed(bed, "state"), "expire_after": _EXPIRE_AFTER_S}
        entities = {
            ("sensor", key): {**sensor, **state, "value_template": f"{{{{ value_json.{key} }}}}"}
            for key, sensor in _SENSORS.items()
        }
        entities["binary_sensor", "asleep"] = {
            "name": "Asleep",
            "icon": "mdi:bed",
            "value_template": "{{ value_json.asleep }}",
            "payload_on": "True",
            "payload_off": "False",
            **state,
        }
        entities["event", "sleep"] = {
            "name": "Sleep event",
            "state_topic": self.of_bed(bed, "sleep"),
            "event_types": ["onset", "awakening", "alarm"],
            "value_template": '{"event_type": "{{ value_json.event }}"}',
            "qos": 1,
        }
        for (component, key), entity in entities.items():
            yield f"{self.discovery}/{component}/{self._node(bed)}/{key}/config", key, entity
