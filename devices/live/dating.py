"""Decides the date and time of a bed's t = 0, and sends it ahead of every other chunk."""

import time

from ..chunks import Chunk, Origin
from ..source import Sink
from .clock import MAX_EARLY_S

_DATES_S = (1e9, 4e9)  # 2001 to 2096. A board that was never told the time counts from 1970.


class Dating:
    def __init__(self, name: str, sink: Sink, now_s: float) -> None:
        self._name, self._sink, self._sent = name, sink, False
        self.unix_s, self.lead_s = time.time(), -now_s  # The lead is bed time minus host time.
        self.final = False  # whether data have gone out, so that t = 0 can no longer move

    def put(self, chunk: Chunk) -> None:
        if not self._sent:
            self._sent = True
            self._sink.put(self._name, Origin(self.unix_s))
        self._sink.put(self._name, chunk)

    def make_room(self, length_s: float, arrival_s: float) -> None:
        """If a packet opens the bed, move t = 0 back to when its data began."""
        if not self._sent:
            short_s = max(0.0, length_s - arrival_s - self.lead_s)
            self.unix_s -= short_s
            self.lead_s += short_s

    def adopt(self, unix_s: float, now_s: float) -> float | None:
        """Believe a sender's date, so a backlog keeps its true times. Gives it as bed time."""
        if not _DATES_S[0] < unix_s < _DATES_S[1]:
            return None
        if self.final:
            return unix_s - self.unix_s if 0 <= unix_s - self.unix_s < 86400 else None
        if not self._sent or not 0 <= unix_s - self.unix_s < now_s + self.lead_s + MAX_EARLY_S:
            self.unix_s = unix_s
            if self._sent:
                self.put(Origin(unix_s))
        return unix_s - self.unix_s
