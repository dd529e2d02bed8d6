"""Decides the date and time of a bed's t = 0, and sends it ahead of every other chunk."""

import time

from ..chunks import Chunk, Origin
from ..source import Sink, StampSink
from .clock import MAX_EARLY_S

_DATES_S = (1e9, 4e9)  # 2001 to 2096. A board that was never told the time counts from 1970.
_FUTURE_S = 60.0  # A date that is further ahead than this cannot be true.
_DRIFT_S = 0.02


class Dating:
    def __init__(self, name: str, sink: Sink, now_s: float) -> None:
        self._name, self._sink, self._sent = name, sink, False
        self.unix_s, self.lead_s = time.time(), -now_s  # The lead is bed time minus host time.
        self.final = False  # whether data have gone out, so that t = 0 can no longer move
        self._stamp_sink = sink if isinstance(sink, StampSink) else None
        self._sender_unix_s: float | None = None

    def put(self, chunk: Chunk) -> None:
        self._open()
        self._sink.put(self._name, chunk)

    def _open(self) -> None:
        if not self._sent:
            self._sent = True
            self._sink.put(self._name, Origin(self.unix_s))

    def make_room(self, length_s: float, arrival_s: float) -> None:
        """If a packet opens the bed, move t = 0 back to when its data began."""
        if not self._sent:
            short_s = max(0.0, length_s - arrival_s - self.lead_s)
            self.unix_s -= short_s
            self.lead_s += short_s

    def adopt(self, unix_s: float, now_s: float) -> float | None:
        """Believe a sender's date, so a backlog keeps its true times. Gives it as bed time."""
        if not _DATES_S[0] < unix_s < min(_DATES_S[1], time.time() + _FUTURE_S):
            return None
        if self.final:
            return unix_s - self.unix_s if 0 <= unix_s - self.unix_s < 86400 else None
        if not self._sent or not 0 <= unix_s - self.unix_s < now_s + self.lead_s + MAX_EARLY_S:
            self.unix_s = unix_s
            if self._sent:
                self.put(Origin(unix_s))
        return unix_s - self.unix_s

    def follow(self, stamp_s: float | None, t_s: float) -> None:
        """The next chunk starts at `t_s`, and has this stamp if its sender gives dates."""
        old_unix_s = self._sender_unix_s
        unix_s = stamp_s - t_s if stamp_s and _DATES_S[0] < stamp_s < _DATES_S[1] else None
        if unix_s == old_unix_s or (unix_s and old_unix_s and abs(unix_s - old_unix_s) < _DRIFT_S):
            return
        self._sender_unix_s = unix_s
        if self._stamp_sink:
            self._open()
            self._stamp_sink.put_sender_clock(self._name, unix_s)
