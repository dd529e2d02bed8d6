"""Brings a fresh engine to where a recorded night stopped."""

import math
from collections.abc import Generator

import msgspec

from ..devices.files.night import NightRecording
from .engine import Engine
from .events import Event, Sleep, decode_lines
from .outputs.base import Night, Output


def rebuild(
    recording: NightRecording, engine: Engine, night: Night, output: Output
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
    for chunk in recording.chunks():
        unstored += (e for e in engine.push(chunk) if e.t > stored_until_s[e.type])
        yield
    if math.isfinite(engine.front.now_s):
        unstored += (e for e in engine.finish() if e.t > stored_until_s[e.type])

    renumbered = []
    for event in unstored:
        renumbered.append(msgspec.structs.replace(event, seq=next_seq[event.type]))
        next_seq[event.type] += 1
    engine.stamps.next_seq = next_seq
    return renumbered, alarm_s
