"""The fields that every event has: source, sequence number and date."""

import math
from datetime import UTC, datetime, timedelta
from typing import Any

from ...dsp.step import BeatBatch
from ..events import EVENT_TYPES, Beat, Event

_UNIX_ZERO = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECONDS = [f".{ms:03}Z" for ms in range(1000)]
_SECONDS = [f"{second:02}" for second in range(60)]


def rounded(found: object, **digits: int) -> dict[str, float | None]:
    """The named attributes of `found`, each rounded to its digits. NaN becomes None."""
    fields: dict[str, Any] = digits
    for name, count in digits.items():
        value = getattr(found, name)
        fields[name] = round(float(value), count) if math.isfinite(value) else None
    return fields


class Stamper:
    def __init__(self, source: str, origin_unix_s: float | None) -> None:
        self.source = source
        self.origin_unix_s = origin_unix_s
        self.next_seq = dict.fromkeys(EVENT_TYPES, 0)
        self._minute: int | None = None
        self._minute_text = ""
        self._last: tuple[Any, ...] = (None, None, None, None)

    def make[E: Event](self, kind: type[E], t_s: float, **fields: Any) -> E:
        last_s, origin_unix_s, t, time = self._last
        if t_s != last_s or origin_unix_s != self.origin_unix_s:  # a step's events share a time
            time = self._date(t := round(float(t_s), 4))
            self._last = t_s, self.origin_unix_s, t, time
        seq = self.next_seq[kind.type]
        self.next_seq[kind.type] = seq + 1
        return kind(source=self.source, seq=seq, t=t, time=time, **fields)

    def beats(self, batch: BeatBatch) -> list[Event]:
        """Like `make` for each, but quicker: most events are beats."""
        events: list[Event] = []
        source, seq = self.source, self.next_seq[Beat.type]
        columns = batch.t_s.tolist(), batch.rr_ms.tolist(), batch.normal.tolist()
        for t_s, rr_ms, normal in zip(*columns, strict=True):
            t, rr_ms = round(t_s, 4), round(rr_ms, 2) if math.isfinite(rr_ms) else None
            time = self._date(t)
            events.append(Beat(source=source, seq=seq, t=t, time=time, rr_ms=rr_ms, normal=normal))
            seq += 1
        self.next_seq[Beat.type] = seq
        return events

    def _date(self, t_s: float) -> str | None:
        if self.origin_unix_s is None:
            return None
        minute, ms = divmod(round((self.origin_unix_s + t_s) * 1000), 60_000)
        if minute != self._minute:  # formatting a date costs more than all the rest of a beat
            self._minute = minute
            self._minute_text = (_UNIX_ZERO + timedelta(minutes=minute)).isoformat()[:17]
        return f"{self._minute_text}{_SECONDS[ms // 1000]}{_MILLISECONDS[ms % 1000]}"
