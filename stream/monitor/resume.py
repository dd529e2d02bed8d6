"""Brings a fresh engine to where a recorded night stopped."""

from collections.abc import Callable, Generator, Iterator
from functools import partial

from msgspec.structs import replace

from ...devices.chunks import span_s
from ...devices.night.reader import NightRecording
from ..events import EVENT_TYPES, Event, Sleep, decode_lines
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
        self._stored_until_s = dict.fromkeys(EVENT_TYPES, recording.end_s - _PENDING_S)

    def events(self, stamps: Stamper) -> Iterator[list[Event]]:
        """In batches. `stamps` then counts on from them."""
        for lines in self._recording.event_lines():
            for event in (batch := decode_lines(lines)):
                stamps.next_seq[event.type] = event.seq + 1
                if isinstance(event, Sleep) and event.event == "alarm":
                    self.alarm_s = event.t
                elif event.t > self._stored_until_s[event.type]:
                    self._stored_until_s[event.type] = event.t
            yield batch

    def replay(self, engine: Engine, n_beds: int) -> Generator[None, None, list[Event]]:
        """Pauses often. Gives the events that the stored signal has, but the file does not."""
        unstored: list[Event] = []
        ends, from_s = Ends(), self._recording.end_s - max(_LEAST_S, _BUDGET_S / n_beds)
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
        return [event for event in produced if event.t > self._stored_until_s[event.type]]
