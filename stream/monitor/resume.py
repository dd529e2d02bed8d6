"""Brings a fresh engine to where a recorded night stopped."""

import math
from collections.abc import Callable, Generator

import msgspec

from ...devices.chunks import span_s
from ...devices.night.reader import NightRecording
from ..events import Event, Sleep, decode_lines
from ..outputs.base import Night, Output
from ..pipeline.engine import Engine

# A ward cannot wait while every bed replays its whole night, so the beds share this much signal.
_BUDGET_S = 200 * 3600.0
_LEAST_S = 1800.0
_PENDING_S = 300.0  # no event is delayed for longer


def rebuild(
    recording: NightRecording,
    engine: Engine,
    night: Night,
    output: Output,
    n_beds: Callable[[], int],
) -> Generator[None, None, tuple[list[Event], float | None]]:
    """Replay the night, yielding often so that other beds go on.

    Returns the events that the stored signal gives but that were not stored before the stop, and
    the time of the last alarm.
    """
    next_seq = dict.fromkeys(engine.stamps.next_seq, 0)
    stored_until_s = dict.fromkeys(next_seq, -math.inf)
    alarm_s = None
    for lines in recording.event_lines():
        stored = decode_lines(lines)
        for event in stored:
            next_seq[event.type] = event.seq + 1
            if isinstance(event, Sleep) and event.event == "alarm":
                alarm_s = event.t
            else:
                stored_until_s[event.type] = event.t
        output.restore(night, stored)
        yield

    # Compared by time, not by count, since the detector or the model may have changed meanwhile.
    unstored: list[Event] = []
    after_s = {kind: max(t, recording.end_s - _PENDING_S) for kind, t in stored_until_s.items()}
    from_s = recording.end_s - max(_LEAST_S, _BUDGET_S / max(1, n_beds()))
    for count, chunk in enumerate(recording.chunks()):
        if (span := span_s(chunk)) and span[1] >= from_s:
            unstored += (event for event in engine.push(chunk) if event.t > after_s[event.type])
            yield
        elif count % 256 == 0:
            yield
    unstored += (event for event in engine.flush() if event.t > after_s[event.type])

    renumbered = []
    for event in unstored:
        renumbered.append(msgspec.structs.replace(event, seq=next_seq[event.type]))
        next_seq[event.type] += 1
    engine.stamps.next_seq = next_seq
    return renumbered, alarm_s
