"""Where a night lies on the computer's clock and on its sender's, and how far it has come."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from datetime import time as ClockTime

import msgspec
from msgspec.structs import replace

from ...devices.chunks import Acceleration, Chunk, Gap, Idle, Origin

AGREE_S = 60.0
"""Clocks that differ by less than this agree."""
JUMP_S = 1.0
"""A sender's clock that moves by more than this at once has been set."""

_MAX_RANGES = 16
_LONGEST_NIGHT_S = 26 * 3600.0  # the day on which clocks go back, and an hour for a slow clock


@dataclass(frozen=True, slots=True)
class SenderClock(Origin):
    """From here on, the sender's stamps put the source's t = 0 at `unix_s`. NaN if it has none."""


class Clocks(msgspec.Struct, frozen=True):
    """The roster's file holds these, so a change is a new format."""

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
    stored_stamps: tuple[tuple[float, float], ...] = msgspec.field(default=(), name="stretches")
    """The first and last stamp of each range of signal that was stored before then."""

    def is_tonight(self, now_unix_s: float) -> bool:
        return 0 < self.ends_unix_s - now_unix_s <= _LONGEST_NIGHT_S

    def stamped_until(self, end_s: float) -> Clocks:
        """With the range from `stamped_from_s` to `end_s` added to `stored_stamps`."""
        ranges = self.stored_stamps
        if self.stamped_from_s is not None and end_s > self.stamped_from_s:
            first, last = self.sender_unix_s + self.stamped_from_s, self.sender_unix_s + end_s
            if ranges and abs(first - ranges[-1][1]) < JUMP_S:
                first, ranges = ranges[-1][0], ranges[:-1]
            ranges = (*ranges, (first, last))[-_MAX_RANGES:]
        return replace(self, stamped_from_s=None, stored_stamps=ranges)

    def stamped_from(self, from_s: float, sender_unix_s: float, end_s: float) -> Clocks:
        """With the sender's clock as it stands from `from_s` on. The signal ends at `end_s`."""
        if self.stamped_from_s is not None and abs(sender_unix_s - self.sender_unix_s) <= JUMP_S:
            return replace(self, sender_unix_s=sender_unix_s)
        return replace(
            self.stamped_until(end_s), stamped_from_s=from_s, sender_unix_s=sender_unix_s
        )

    def set_back(self, stamp_s: float, end_s: float) -> Clocks:
        """The sender's clock shows this time again, so the stamps that follow are no repeats."""
        clocks = self.stamped_until(end_s)
        cut = [(a, stamp_s if a - AGREE_S < stamp_s < b else b) for a, b in clocks.stored_stamps]
        return replace(clocks, stored_stamps=tuple((a, b) for a, b in cut if a < b))


@dataclass(slots=True)
class Ends:
    """The `t` at which each part of a night ends so far."""

    heart_s: float = -math.inf
    """Its heart signal and gaps."""
    idle_s: float = -math.inf
    """The same, with any silence since."""
    acceleration_s: float = -math.inf
    signal_s: float = -math.inf
    """Its signal of either kind, without gaps and silence."""

    @property
    def night_s(self) -> float:
        return max(self.idle_s, self.acceleration_s)

    @property
    def empty(self) -> bool:
        return self.night_s == -math.inf

    def before(self, chunk: Chunk) -> float:
        """The end that a chunk of this kind must follow."""
        return self.acceleration_s if isinstance(chunk, Acceleration) else self.idle_s

    def add(self, chunk: Chunk, end_s: float) -> None:
        kind = type(chunk)
        if kind is Acceleration:
            self.acceleration_s = end_s
        elif end_s > self.idle_s:
            self.idle_s = end_s
        if kind is not Acceleration and kind is not Idle:
            self.heart_s = self.idle_s
        if end_s > self.signal_s and kind is not Gap and kind is not Idle:
            self.signal_s = end_s


def night_bounds_unix_s(unix_s: float, starts_at: ClockTime) -> tuple[float, float]:
    """The local times of day `starts_at` before and after a moment."""
    day = datetime.fromtimestamp(unix_s).date()
    if datetime.combine(day, starts_at).timestamp() > unix_s:
        day -= timedelta(days=1)
    start, end = (datetime.combine(day + timedelta(days=n), starts_at) for n in (0, 1))
    return start.timestamp(), end.timestamp()
