"""The fields that every event has: source, sequence number and date."""

import math
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

from ..events import EVENT_TYPES, Event

_E = TypeVar("_E", bound=Event)
_UNIX_ZERO = datetime(1970, 1, 1, tzinfo=UTC)


def rounded(found: object, **digits: int) -> dict[str, float | None]:
    """The named attributes of `found`, each rounded to its digits. NaN becomes None."""
    return {
        name: round(float(value), n) if math.isfinite(value := getattr(found, name)) else None
        for name, n in digits.items()
    }


class Stamper:
    def __init__(self, source: str, origin_unix_s: float | None) -> None:
        self.source = source
        self.origin_unix_s = origin_unix_s
        self.next_seq = dict.fromkeys(EVENT_TYPES, 0)
        self._minute: int | None = None
        self._minute_text = ""

    def make(self, kind: type[_E], t_s: float, **fields: Any) -> _E:
        t_s = round(float(t_s), 4)
        seq = self.next_seq[kind.type]
        self.next_seq[kind.type] = seq + 1
        return kind(source=self.source, seq=seq, t=t_s, time=self._date(t_s), **fields)

    def _date(self, t_s: float) -> str | None:
        if self.origin_unix_s is None:
            return None
        minute, ms = divmod(round((self.origin_unix_s + t_s) * 1000), 60_000)
        if minute != self._minute:  # formatting a date costs more than all the rest of a beat
            self._minute = minute
            self._minute_text = (_UNIX_ZERO + timedelta(minutes=minute)).isoformat()[:17]
        return f"{self._minute_text}{ms / 1000:06.3f}Z"
