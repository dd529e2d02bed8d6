"""Brings a fresh engine to where a recorded night stopped."""

import math
from collections.abc import Callable, Generator, Iterator
from functools import partial

from msgspec.structs import replace

from ...devices.chunks import span_s
from ...devices.night.reader import NightRecording
from ..events import EVENT_TYPES, Event, Sleep, Status, decode_lines
from ..pipeline.engine import Engine
from ..pipeline.stamps import Stamper
from .clocks import Ends

# A ward cannot wait while every bed replays its whole night, so the beds share this much signal.
_BUDGET_S = 200 * 3600.0
_LEAST_S = 1800.0
_PENDING_S = 300.0  # no event is delayed for longer


class StoredNight:
    def __init__(self, recording: NightRecording) -> None:
        self.ends = Ends()
        self.alarm_s: float | None = None
        """The `t` of the last stored alarm."""
        self._recording = recording
        self._stored_until_s = dict.fromkeys(EVENT_TYPES, -math.inf)
        self._analysed_s = -math.inf  # far behind the signal after a stop during compiling

    def events(self, stamps: Stamper) -> Iterator[list[Event]]:
        """In batches. `stamps` then counts on from them."""
        for lines in self._recording.event_lines():
            for event in (batch := decode_lines(lines)):
                stamps.next_seq[event.type] = event.seq + 1
                if isinstance(event, Sleep) and event.event == "alarm":
                    self.alarm_s = event.t
                elif not isinstance(event, Status):
                    self._stored_until_s[event.type] = event.t
                    self._analysed_s = max(self._analysed_s, event.t)
            yield batch

    def replay(self, engine: Engine, n_beds: int) -> Generator[None, None, list[Event]]:
        """Pauses often. Gives the events that the stored signal has, but the file does not."""
        unstored: list[Event] = []
        ends, from_s = Ends(), self._analysed_s - max(_LEAST_S, _BUDGET_S / n_beds)
        for count, chunk in enumerate(self._recording.chunks()):
            if span := span_s(chunk):
                ends.add(chunk, span[1])
            if span and span[1] >= from_s:
                unstored += self._unstored(engine, partial(engine.push, chunk))
                yield
            elif count % 256 == 0:
                yield
        unstored += self._unstored(engine, engine.flush)
        self.ends, next_seq = ends, engine.stamps.next_seq
        for index, event in enumerate(unstored):
            unstored[index] = replace(event, seq=next_seq[event.type])
            next_seq[event.type] += 1
        return unstored

    def _unstored(self, engine: Engine, produce: Callable[[], list[Event]]) -> list[Event]:
        next_seq = dict(engine.stamps.next_seq)
        produced, engine.stamps.next_seq = produce(), next_seq
        # Compared by time, not by count, since the detector or the model may have changed.
        since_s = self._analysed_s - _PENDING_S
        return [e for e in produced if e.t > max(self._stored_until_s[e.type], since_s)]
