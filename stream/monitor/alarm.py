"""The wake-up alarm: once a day, at a good moment within a window of local time."""

import math
import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

from ...devices.errors import InputError

_WAKEABLE = ("light", "wake")
_CLOCK = r"([01]?[0-9]|2[0-3]):([0-5][0-9])"
# A computer that slept through the window must not ring hours later.
_LATEST_S = 3600.0


@dataclass(frozen=True, slots=True)
class AlarmWindow:
    """Local clock times. An `end` before `start` is on the next day."""

    start: time
    end: time

    @classmethod
    def parse(cls, text: str) -> AlarmWindow:
        match = re.fullmatch(rf"\s*{_CLOCK}\s*-\s*{_CLOCK}\s*", text)
        if not match:
            raise InputError(
                f"{text!r} is not an alarm window; give two 24-hour times, like 06:30-07:00"
            )
        numbers = [int(group) for group in match.groups()]
        window = cls(time(numbers[0], numbers[1]), time(numbers[2], numbers[3]))
        if window._length() > timedelta(hours=12):
            raise InputError(
                f"the alarm window {text!r} is longer than 12 hours; give the earlier time first"
            )
        return window

    def next_after(self, unix_s: float) -> tuple[float, float]:
        """Start and end, in Unix seconds, of the first window that ends at or after a time."""
        day = date.fromtimestamp(unix_s) - timedelta(days=1)
        while True:
            start = datetime.combine(day, self.start)
            end_unix_s = _first_reached(start + self._length())
            if end_unix_s >= unix_s:
                return _first_reached(start), end_unix_s
            day += timedelta(days=1)

    def _length(self) -> timedelta:
        start, end = (datetime.combine(date.min, clock) for clock in (self.start, self.end))
        return (end - start) % timedelta(days=1)


def _first_reached(local: datetime) -> float:
    """When the clock first shows this time, or jumps past it as daylight saving begins."""
    while datetime.fromtimestamp(local.timestamp()) != local:
        local += timedelta(minutes=1)
    return local.timestamp()


class Alarm:
    """One bed's alarm. It owes every window from `since_unix_s` on, or from its first use."""

    def __init__(self, window: AlarmWindow, since_unix_s: float | None = None) -> None:
        self._window = window
        self._due = (math.inf, math.inf)
        self._checked_unix_s = math.inf
        self._rang_for_unix_s: float | None = None
        if since_unix_s is not None:
            self.start_at(since_unix_s)

    def start_at(self, unix_s: float) -> None:
        self._due, self._checked_unix_s = self._window.next_after(unix_s), unix_s

    def next_window(self, now_unix_s: float) -> tuple[float, float]:
        """The window that it will next ring in. That may have ended up to an hour ago."""
        if now_unix_s < self._checked_unix_s - _LATEST_S:  # the clock has been set back
            self.start_at(now_unix_s)
        elif now_unix_s > self._due[1] + _LATEST_S:
            self._due = self._window.next_after(now_unix_s - _LATEST_S)
        self._checked_unix_s = now_unix_s
        if self._due[1] == self._rang_for_unix_s:
            self._due = self._window.next_after(self._due[1] + 1)
        return self._due

    def check(self, now_unix_s: float, stage: str | None) -> bool:
        """Whether to ring now. Call it with each new stage, and with None as the clock ticks."""
        start_unix_s, end_unix_s = self.next_window(now_unix_s)
        if now_unix_s >= end_unix_s or (now_unix_s >= start_unix_s and stage in _WAKEABLE):
            self._rang_for_unix_s = end_unix_s
            return True
        return False

    def rang_at(self, unix_s: float) -> None:
        """Note an alarm from before a restart, so that its window stays silent."""
        start_unix_s, end_unix_s = self._window.next_after(unix_s - _LATEST_S)
        if unix_s >= start_unix_s - 1:  # an event's time is rounded
            self._rang_for_unix_s = end_unix_s
