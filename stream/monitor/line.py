"""A night's time line while signal flows into it: how far it has come, and when it turns."""

import math
from datetime import time as ClockTime
from typing import NamedTuple

from msgspec.structs import replace

from ...devices.chunks import Acceleration, Chunk, Gap, Idle, shifted, span_s
from ...dsp.timing import MAX_SPAN_S
from .dates import SAME_S, SLACK_S, Dates, Reached, after, night_bounds_unix_s

_LEAST_GAP_S = 0.01
_PROMPT_S = 5.0  # live signal arrives within this time
_LATEST_S = 15.0  # and even news of a silence within this


class NewNight(NamedTuple):
    origin_unix_s: float
    corrects: bool = False
    """Whether it only corrects the date of a night that has had no signal."""


class Line:
    signal_s: float  # These four are as in `Reached`.
    _settled_s: float
    heart_s: float
    acceleration_s: float

    def __init__(self, starts_at: ClockTime, dates: Dates, reached: Reached) -> None:
        self.dates, self._starts_at = dates, starts_at
        self.offset_s = 0.0
        """From the source's time line to the night's."""
        self.seam: str | None = None
        """The reason for a gap that must come before the next heart signal."""
        self._lag_s = self._lag_at_unix_s = -math.inf
        self._set(reached)

    @property
    def reached_s(self) -> float:
        return max(self.heart_s, self.acceleration_s)

    @property
    def empty(self) -> bool:
        return self.reached_s == -math.inf

    def begin(self, origin_unix_s: float, host_unix_s: float, now_unix_s: float) -> None:
        """Start the next night. `host_unix_s` is its t = 0 on the computer's clock."""
        _, ends_unix_s = night_bounds_unix_s(now_unix_s, self._starts_at)
        stretches = self.dates.stretch_closed(self.signal_s).stretches
        self.dates = Dates(origin_unix_s, ends_unix_s, host_unix_s, origin_unix_s, None, stretches)
        self.seam, self._lag_s = None, -math.inf
        self._set(Reached())

    def attach(self, offset_s: float, host_unix_s: float | None) -> None:
        """Settle where the source's signal goes. Its arrival puts its t = 0 at `host_unix_s`."""
        self.offset_s = offset_s
        if self.empty:
            self.seam, origin_unix_s = None, self.dates.origin_unix_s
            self._set_host(host_unix_s - offset_s if host_unix_s else origin_unix_s, _PROMPT_S)

    def ahead(self, source_s: float, now_unix_s: float) -> bool:
        """Whether signal has come faster than real time, as a backlog does."""
        return self.dates.host_unix_s + source_s + self.offset_s > now_unix_s + _LATEST_S

    def add(
        self, chunk: Chunk, start_s: float, end_s: float, now_unix_s: float
    ) -> list[Chunk | NewNight]:
        """Take a chunk that spans these times on the source's line."""
        if end_s + self.offset_s > max(self.heart_s, self.acceleration_s, 0.0) + MAX_SPAN_S:
            return [shifted(chunk, self.offset_s)]  # for the pipeline to refuse
        if not (0 <= now_unix_s - self._lag_at_unix_s < _PROMPT_S or isinstance(chunk, Gap)):
            self._follow_host(now_unix_s - end_s - self.offset_s, now_unix_s, chunk)
        out: list[Chunk | NewNight] = []
        at_s = (end_s if isinstance(chunk, Gap) else start_s) + self.offset_s
        if at_s >= self._turn_s and self._turns(chunk, at_s, end_s, now_unix_s):
            out.append(NewNight(self.dates.origin_unix_s))
        chunk = shifted(chunk, self.offset_s)
        start_s, end_s = start_s + self.offset_s, end_s + self.offset_s
        if isinstance(chunk, Idle):
            self.heart_s = max(self.heart_s, end_s)
            out.append(chunk)
        elif isinstance(chunk, Gap):
            if not self.seam:
                self.heart_s = self._settled_s = max(self.heart_s, end_s)
                began_last_night = start_s < 0 and self.offset_s
                out.append(Gap(0.0, end_s, chunk.reason) if began_last_night else chunk)
        elif isinstance(chunk, Acceleration):
            if rest := after(chunk, max(self.acceleration_s, 0.0 if self.offset_s else -math.inf)):
                self.acceleration_s, self.signal_s = end_s, max(self.signal_s, end_s)
                out.append(rest)
        elif self.seam:
            out += self._sew(chunk, start_s, self.seam)
        elif rest := after(chunk, 0.0) if start_s < -SAME_S and self.offset_s else chunk:
            self._heard(end_s)
            out.append(rest)
        return out

    def _heard(self, end_s: float) -> None:
        if end_s > self.heart_s:
            self.heart_s = self._settled_s = end_s
            self.signal_s = max(self.signal_s, end_s)

    def _sew(self, chunk: Chunk, start_s: float, reason: str) -> list[Chunk]:
        """One gap, from the last heart signal before a break to the first after it."""
        floor_s = max(self.heart_s, 0.0)
        rest = after(chunk, floor_s) if start_s < floor_s - SAME_S else chunk
        if rest is None or (span := span_s(rest)) is None:
            return []
        start_s, end_s = span
        lost_from_s = max(self._settled_s, 0.0)
        shift_s = max(0.0, floor_s - start_s, lost_from_s + _LEAST_GAP_S - start_s)
        gap = Gap(lost_from_s, start_s + shift_s - lost_from_s, reason)
        self.offset_s += shift_s
        self.dates = replace(self.dates, sender_unix_s=self.dates.sender_unix_s - shift_s)
        self.seam = None
        self._heard(end_s + shift_s)
        return [gap, shifted(rest, shift_s)]

    def _turns(self, chunk: Chunk, at_s: float, end_s: float, now_unix_s: float) -> bool:
        """Begin the next night at `at_s`, if it is due."""
        old, ahead = self.dates, self.ahead(end_s, now_unix_s)
        # The heart signal turns the night if it can, since it must not start before t = 0.
        sure_s = at_s - SLACK_S if isinstance(chunk, Acceleration) else at_s
        by_host = min(old.host_unix_s + sure_s, now_unix_s + _PROMPT_S) >= old.ends_unix_s
        over_s = old.origin_unix_s + sure_s - self.date_ends_unix_s
        if not (by_host or (ahead and over_s >= 0)):
            if over_s > SLACK_S:  # a wrong clock has passed the hour, which means nothing
                self._set_date_end(old.origin_unix_s + at_s)
            return False
        host_unix_s = old.host_unix_s + at_s
        origin_unix_s = old.origin_unix_s + at_s if ahead else host_unix_s
        self.begin(origin_unix_s, host_unix_s, max(now_unix_s, old.ends_unix_s * by_host))
        self.offset_s -= at_s
        if old.stamped_from_s is not None:
            sender_unix_s = old.sender_unix_s + at_s
            self.dates = replace(self.dates, sender_unix_s=sender_unix_s, stamped_from_s=0.0)
        return True

    def _follow_host(self, lag_s: float, now_unix_s: float, chunk: Chunk) -> None:
        """Signal that keeps pace with the computer's clock is live, whatever its date."""
        steady = abs(lag_s - self._lag_s) < min(_PROMPT_S, (now_unix_s - self._lag_at_unix_s) / 2)
        self._lag_s, self._lag_at_unix_s = lag_s, now_unix_s
        late_s = lag_s - self.dates.host_unix_s
        # News of a silence is late on purpose, so that says nothing about the clock.
        if steady and (late_s < -_LATEST_S or (late_s > _LATEST_S and not isinstance(chunk, Idle))):
            self._set_host(lag_s, _LATEST_S)

    def _set_host(self, host_unix_s: float, within_s: float) -> None:
        if abs(host_unix_s - self.dates.origin_unix_s) <= within_s:
            host_unix_s = self.dates.origin_unix_s  # the rest is delay
        if host_unix_s != self.dates.host_unix_s:
            self.dates = replace(self.dates, host_unix_s=host_unix_s)
            self._set_turn()

    def _set(self, reached: Reached) -> None:
        self.signal_s, self._settled_s, self.heart_s, self.acceleration_s = reached
        self._set_date_end(self.dates.origin_unix_s + max(self.reached_s, 0.0))

    def _set_date_end(self, unix_s: float) -> None:
        _, self.date_ends_unix_s = night_bounds_unix_s(unix_s + SAME_S, self._starts_at)
        self._set_turn()

    def _set_turn(self) -> None:
        """The first `t` at which either clock may turn the night."""
        dates = self.dates
        self._turn_s = min(
            dates.ends_unix_s - dates.host_unix_s, self.date_ends_unix_s - dates.origin_unix_s
        )
