"""Where a night lies on each clock, and which signal has been stored. See docs/clocks.md."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from datetime import time as ClockTime
from typing import NamedTuple

import msgspec
import numpy as np

from ...devices.chunks import Acceleration, Beats, Chunk, Ecg, HeartRate, Origin, points

SLACK_S = 60.0
"""Clocks that differ by less than this agree."""
SAME_S = 0.03
"""Times that differ by less than this are the same moment, as far as a sender's stamps can tell."""

_MAX_STRETCHES = 16
_LONGEST_NIGHT_S = 26 * 3600.0  # the day on which clocks go back, and an hour for a slow clock


@dataclass(frozen=True, slots=True)
class SenderClock(Origin):
    """From here on, the sender's stamps put the source's t = 0 at `unix_s`. NaN if it has none."""


class Dates(msgspec.Struct, frozen=True):
    origin_unix_s: float
    """The date of t = 0 that the night's events carry. It never changes."""
    ends_unix_s: float
    """When the computer's clock ends the night."""
    host_unix_s: float
    """What the computer's clock read at t = 0, going by the latest signal."""
    sender_unix_s: float
    """What the sender's clock read at t = 0, going by the latest signal."""
    stamped_from_s: float | None = None
    """The `t` from which the signal has had stamps of that clock."""
    stretches: tuple[tuple[float, float], ...] = ()
    """The first and last stamps of each stretch of signal that was stored before then."""

    def is_tonight(self, now_unix_s: float) -> bool:
        return 0 < self.ends_unix_s - now_unix_s <= _LONGEST_NIGHT_S

    def stretch_closed(self, end_s: float) -> "Dates":
        """With the signal up to `end_s` added to `stretches`."""
        stretches = self.stretches
        if self.stamped_from_s is not None and end_s > self.stamped_from_s:
            first, last = self.sender_unix_s + self.stamped_from_s, self.sender_unix_s + end_s
            if stretches and abs(first - stretches[-1][1]) < 1:
                first, stretches = stretches[-1][0], stretches[:-1]
            stretches = (*stretches, (first, last))[-_MAX_STRETCHES:]
        return msgspec.structs.replace(self, stamped_from_s=None, stretches=stretches)

    def set_back_to(self, stamp_s: float) -> "Dates":
        """The sender's clock shows this time again, so stamps from here on are no repeats."""
        kept = [(a, stamp_s if a - SLACK_S < stamp_s < b else b) for a, b in self.stretches]
        return msgspec.structs.replace(self, stretches=tuple((a, b) for a, b in kept if a < b))


class Reached(NamedTuple):
    """How far a night has come, in its own `t`."""

    signal_s: float = -math.inf
    """The end of its last signal of any kind."""
    settled_s: float = -math.inf
    """The end of its last heart signal or gap."""
    heart_s: float = -math.inf
    """The same, with any silence since."""
    acceleration_s: float = -math.inf


def night_bounds_unix_s(unix_s: float, starts_at: ClockTime) -> tuple[float, float]:
    """The local times of day `starts_at` before and after a moment."""
    day = datetime.fromtimestamp(unix_s).date()
    if datetime.combine(day, starts_at).timestamp() > unix_s:
        day -= timedelta(days=1)
    start, end = (datetime.combine(day + timedelta(days=n), starts_at) for n in (0, 1))
    return start.timestamp(), end.timestamp()


def after(chunk: Chunk, cut_s: float) -> Chunk | None:
    """The part of some signal that comes after a time: the chunk itself if that is all of it."""
    if isinstance(chunk, Beats | HeartRate):
        skip = int(np.searchsorted(chunk.times_s, cut_s + SAME_S))
        if not skip:
            return chunk
        return points(chunk, skip, None) if skip < len(chunk.times_s) else None
    if not isinstance(chunk, Ecg | Acceleration) or chunk.t_s >= cut_s:
        return chunk
    if isinstance(chunk, Acceleration):
        skip = round((cut_s - chunk.t_s) * chunk.fs_hz)
        rest = replace(
            chunk, t_s=chunk.t_s + skip / chunk.fs_hz, samples_mg=chunk.samples_mg[skip:]
        )
        return chunk if not skip else rest if len(rest.samples_mg) else None
    # A packet that is sent again was stored whole or not at all, and its stamp is less exact.
    if cut_s - chunk.t_s < SAME_S:
        return chunk
    skip = math.ceil((cut_s - chunk.t_s) * chunk.fs_hz - 0.01)
    if chunk.end_s - cut_s < SAME_S or skip >= len(chunk.samples):
        return None
    return replace(chunk, t_s=chunk.t_s + skip / chunk.fs_hz, samples=chunk.samples[skip:])
