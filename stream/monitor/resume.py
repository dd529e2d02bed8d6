"""Brings a fresh engine to where a recorded night stopped."""

import math
from collections.abc import Generator
from typing import NamedTuple

import msgspec

from ...devices.chunks import Gap, Idle, span_s
from ...devices.night.reader import NightRecording
from ..events import Event, Sleep, decode_lines
from ..outputs.base import Night
from ..pipeline.engine import Engine
from .dates import Reached
from .ward import Ward

# A ward cannot wait while every bed replays its whole night, so the beds share this much signal.
_BUDGET_S = 200 * 3600.0
_LEAST_S = 1800.0
_PENDING_S = 300.0  # no event is delayed for longer


class Rebuilt(NamedTuple):
    unstored: list[Event]
    """What the stored signal gives, but was not stored before the stop."""
    alarm_s: float | None
    """The `t` of the last stored alarm."""
    reached: Reached


_Rebuilding = Generator[None, None, Rebuilt]


def rebuild(recording: NightRecording, engine: Engine, night: Night, ward: Ward) -> _Rebuilding:
    """Replay the night, yielding often so that other beds go on. If that fails, end the night."""
    ward.counts["rebuilding"] += 1
    try:
        return (yield from _rebuild(recording, engine, night, ward))
    except Exception:
        ward.output.end(night)
        raise
    finally:
        ward.counts["rebuilding"] -= 1


def _rebuild(recording: NightRecording, engine: Engine, night: Night, ward: Ward) -> _Rebuilding:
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
        ward.output.restore(night, stored)
        yield

    # Compared by time, not by count, since the detector or the model may have changed meanwhile.
    unstored: list[Event] = []
    after_s = {kind: max(t, recording.end_s - _PENDING_S) for kind, t in stored_until_s.items()}
    from_s = recording.end_s - max(_LEAST_S, _BUDGET_S / ward.counts["rebuilding"])
    signal_s = -math.inf
    for count, chunk in enumerate(recording.chunks()):
        if (span := span_s(chunk)) and not isinstance(chunk, Gap | Idle):
            signal_s = max(signal_s, span[1])
        if span and span[1] >= from_s:
            unstored += (event for event in engine.push(chunk) if event.t > after_s[event.type])
            yield
        elif count % 256 == 0:
            yield
    unstored += (event for event in engine.flush() if event.t > after_s[event.type])
    line = engine.preprocessor
    reached = Reached(signal_s, line.settled_s, line.now_s, line.motion.end_s)

    renumbered = []
    for event in unstored:
        renumbered.append(msgspec.structs.replace(event, seq=next_seq[event.type]))
        next_seq[event.type] += 1
    engine.stamps.next_seq = next_seq
    return Rebuilt(renumbered, alarm_s, reached)
