"""The MQTT output's topics, and what it tells Home Assistant about a bed."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, get_args
from urllib.parse import quote

import msgspec
from msgspec import UNSET, UnsetType

from ...devices.chunks import LinkState
from ...dsp.motion.position import Position
from ...dsp.timing import STEP_S
from ..events import Breathing, Event, Hrv, Motion, Quality, Stage, StageName, Status
from .base import Night

_EXPIRE_AFTER_S = 120
_CURRENT_S = 2 * STEP_S  # an event of every step that is this far behind has stopped coming
_MEASURED = {"state_class": "measurement"}
_DIAGNOSTIC = {"entity_category": "diagnostic"}


class StateMessage(msgspec.Struct, dict=True):
    """The latest of everything, in one message. None is unknown.

    What only some sensors give is left out, and has no entity, until this bed's has given it.
    """

    stage: str | None = None
    asleep: bool | None = None
    hr_bpm: float | None = None
    rmssd_ms: float | None = None
    quality_pct: int | None = None
    link: str | None = None
    battery_pct: int | None = None
    breathing_per_min: float | UnsetType | None = UNSET
    activity_mg: float | UnsetType | None = UNSET
    position: str | UnsetType | None = UNSET

    def __post_init__(self) -> None:
        self._given_s: dict[str, float] = {}  # when each of the optional fields last had a value

    @property
    def optional_fields(self) -> list[str]:
        """Those given so far. When there are more, the bed must be announced again."""
        return list(self._given_s)

    def update(self, event: Event) -> bool:
        """Whether the event bears on the state."""
        match event:
            case Stage(stage="unknown"):
                self.stage = self.asleep = None
            case Stage():
                self.stage, self.asleep = event.stage, event.stage != "wake"
            case Hrv():
                self.hr_bpm, self.rmssd_ms = event.hr_bpm, event.rmssd_ms
                for name, given_s in self._given_s.items():
                    if event.t - given_s >= _CURRENT_S:
                        setattr(self, name, None)
            case Breathing() if (
                event.rate_per_min is not None or self.breathing_per_min is not UNSET
            ):
                self._give(event.t, breathing_per_min=event.rate_per_min)
            case Motion():
                position = None if event.position == "unknown" else event.position
                self._give(event.t, activity_mg=event.activity_mg, position=position)
            case Quality():
                self.quality_pct = round(100 * event.score)
            case Status():
                self.link, self.battery_pct = event.state, event.battery_pct
            case _:
                return False
        return True

    def _give(self, t_s: float, **values: float | str | None) -> None:
        for name, value in values.items():
            setattr(self, name, value)
            self._given_s[name] = t_s


# By the field of `StateMessage` that each one shows.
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

_OPTIONAL_SENSORS: dict[str, dict[str, Any]] = {
    "breathing_per_min": {
        "name": "Breathing rate",
        "icon": "mdi:lungs",
        "unit_of_measurement": "breaths/min",
        "suggested_display_precision": 0,
        **_MEASURED,
    },
    "activity_mg": {
        "name": "Movement",
        "icon": "mdi:vibrate",
        "unit_of_measurement": "milli-g",
        "suggested_display_precision": 0,
        **_MEASURED,
    },
    "position": {
        "name": "Position",
        "icon": "mdi:rotate-3d-variant",
        "device_class": "enum",
        "options": [position for position in get_args(Position) if position != "unknown"],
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

    def configs(self, night: Night, optional: Iterable[str] = ()) -> Iterator[tuple[str, bytes]]:
        """The discovery topic and payload of each entity of a bed, with these optional ones."""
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
        for topic, key, entity in self._entities(bed, optional):
            yield topic, msgspec.json.encode({"unique_id": f"{node}_{key}", **entity, **shared})

    def retained(self, bed: str) -> list[str]:
        """Every topic on which the broker keeps something for a bed."""
        entities = self._entities(bed, _OPTIONAL_SENSORS)
        return [*(topic for topic, _, _ in entities), self.of_bed(bed, "availability")]

    def _node(self, bed: str) -> str:
        # The digest keeps apart names that differ only in what an id may not contain.
        digest = hashlib.sha256(self.of_bed(bed, "").encode()).hexdigest()[:8]
        return f"somnobeat_{re.sub(r'[^A-Za-z0-9_-]+', '_', bed)[:32]}_{digest}"

    def _entities(
        self, bed: str, optional: Iterable[str]
    ) -> Iterator[tuple[str, str, dict[str, Any]]]:
        if self.discovery is None:
            return
        state = {"state_topic": self.of_bed(bed, "state"), "expire_after": _EXPIRE_AFTER_S}
        entities = {
            ("sensor", key): {**sensor, **state, "value_template": f"{{{{ value_json.{key} }}}}"}
            for key, sensor in _SENSORS.items()
        }
        for key in optional:
            # The broker keeps the entity, while the next night's state begins without its field.
            template = f"{{{{ value_json.{key} | default(None) }}}}"
            entities["sensor", key] = {
                **_OPTIONAL_SENSORS[key],
                **state,
                "value_template": template,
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
