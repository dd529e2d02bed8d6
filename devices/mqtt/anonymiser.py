"""Takes the names out of captured MQTT messages, and leaves what the decoders read."""

import re
from typing import Any

import msgspec

from .payload_fields import Content, Item

_KEYS = {field.encode_name for kind in (Content, Item) for field in msgspec.structs.fields(kind)}
_DATA_TYPES = ("ECG", "HR", "PPI", "ACC")
_NUMBER = rb"-?\d++(?:\.\d++)?+"
_BARE = re.compile(rb"\s*+(?:!|%s(?:\s*+,\s*+%s)*+,?)\s*+" % (_NUMBER, _NUMBER))


class Anonymiser:
    """A filter may match messages of any kind, so only what is known to be harmless is kept."""

    def __init__(self) -> None:
        self._topics: dict[str, int] = {}
        self._sensors: dict[str, int] = {}

    def topic(self, topic: str) -> str:
        return f"topic-{self._topics.setdefault(topic, len(self._topics) + 1)}"

    def payload(self, payload: bytes) -> bytes:
        """The very same bytes, if there is nothing to take out."""
        if _BARE.fullmatch(payload):
            return payload
        try:
            content = msgspec.json.decode(payload)
            kept = self._kept(content, "")
        except msgspec.DecodeError, UnicodeDecodeError, RecursionError:
            return b"?"
        # Of a key that is given twice, the first value is in the bytes but not in `content`.
        encoded = msgspec.json.encode(kept)
        same = kept == content and payload.count(b'"') == encoded.count(b'"')
        return payload if same else encoded

    def _kept(self, value: Any, key: str) -> Any:
        if key == "deviceId" and isinstance(value, str | int):
            return f"sensor-{self._sensors.setdefault(str(value), len(self._sensors) + 1)}"
        if isinstance(value, dict):
            return {name: self._kept(item, name) for name, item in value.items() if name in _KEYS}
        if isinstance(value, list):
            return [self._kept(item, "") for item in value]
        return "?" if isinstance(value, str) and value not in _DATA_TYPES else value
