"""When a live bed opens, is woken and closes: a state machine with no I/O.

    OPENING ──chunk or tick──▶ WATCHED ◀──chunk / retire──▶ LEAVING ──no alarm to come──▶ CLOSED

Each input brings the computer's time. The caller then saves `entry`, and passes on what is placed.
"""

import math
from datetime import time as ClockTime
from enum import Enum, auto

from msgspec.structs import replace

from ...devices.chunks import Chunk, Gap, Idle, Origin, Status
from .alarm import Alarm, AlarmWindow
from .clocks import Ends, night_bounds_unix_s
from .placement import NewNight, Placed, Placement
from .roster import Entry

RETURN_S = 10.0
"""How long after a restart a bed waits for its source to speak of it."""
_OVERDUE_S = 10.0  # how long the next night waits for a chunk to begin at


class Phase(Enum):
    OPENING = auto()
    WATCHED = auto()
    LEAVING = auto()
    CLOSED = auto()


def is_expected(entry: Entry, window: AlarmWindow | None, now_unix_s: float) -> bool:
    """Whether a restart opens the bed unasked: to wake it, or to say that it has gone."""
    if entry.open or window is None:
        return entry.open
    start_unix_s, _ = _alarm_of(entry, window, now_unix_s).next_window(now_unix_s)
    return start_unix_s <= entry.watched_until_unix_s


def _alarm_of(entry: Entry, window: AlarmWindow, now_unix_s: float) -> Alarm:
    """The alarm as it would stand if the monitor had been suspended since it saved the entry."""
    alarm = Alarm(window, entry.watched_from_unix_s)
    if entry.woken_unix_s is not None:
        alarm.rang_at(entry.woken_unix_s)
    if alarm.next_window(now_unix_s)[0] > entry.watched_until_unix_s:
        alarm.start_at(now_unix_s)
    return alarm


class BedState:
    """`ends` are those of the entry's night as stored. With `resumed`, that night is under way."""

    def __init__(
        self,
        entry: Entry,
        ends: Ends,
        window: AlarmWindow | None,
        new_night_at: ClockTime,
        now_unix_s: float,
        *,
        resumed: bool,
    ) -> None:
        self.phase = Phase.LEAVING if resumed else Phase.OPENING
        self._alarm = _alarm_of(entry, window, now_unix_s) if window else None
        if self._alarm is None or self._alarm.next_window(now_unix_s)[1] >= now_unix_s:
            entry = replace(entry, watched_from_unix_s=now_unix_s)
        self.entry = replace(entry, open=True)
        self._placement = Placement(entry.clocks, ends, new_night_at)
        self._new_night_at = new_night_at
        self._heard_unix_s = self._overdue_unix_s = math.inf
        self._leaves_unix_s = now_unix_s + RETURN_S

    def take(self, chunk: Chunk, now_unix_s: float) -> Placed:
        """`now_unix_s` is when the chunk arrived."""
        placement, placed = self._placement, Placed()
        if self.phase is Phase.OPENING:
            origin = chunk if type(chunk) is Origin else Origin(now_unix_s)
            placed = placement.begin(origin.unix_s, now_unix_s) + placement.take(origin, now_unix_s)
        placed += placement.take(chunk, now_unix_s)
        if not isinstance(chunk, Idle | Gap | Status):
            self._heard_unix_s = now_unix_s
            if not (self.entry.had_signal or isinstance(chunk, Origin)):
                self.entry = replace(self.entry, had_signal=True)
        return self._enter(Phase.WATCHED, placed)

    def rings(self, stage: str | None, now_unix_s: float) -> bool:
        """Call it with each new stage, and with None as the clock ticks."""
        leaving = self.phase is Phase.LEAVING
        owed = self._awaits_alarm(now_unix_s) if leaving else self.phase is Phase.WATCHED
        if not (owed and self._alarm and self._alarm.check(now_unix_s, stage)):
            return False
        self.entry = replace(self.entry, woken_unix_s=now_unix_s)
        return True

    def tick(self, now_unix_s: float) -> Placed:
        """Call it as the clock ticks, whenever no chunk is waiting."""
        if self.phase is Phase.OPENING:
            return self._enter(Phase.LEAVING, self._placement.begin(now_unix_s, now_unix_s))
        waited = not 0 < self._leaves_unix_s - now_unix_s <= RETURN_S
        if self.phase is Phase.LEAVING and waited and not self._awaits_alarm(now_unix_s):
            return self.close()
        if self.phase is Phase.CLOSED or self.entry.clocks.is_tonight(now_unix_s):
            self._overdue_unix_s = math.inf
            return []
        self._overdue_unix_s = min(self._overdue_unix_s, now_unix_s)
        if now_unix_s < self._overdue_unix_s + _OVERDUE_S or self._placement.undecided:
            return []
        return self._enter(self.phase, self._placement.begin(now_unix_s, now_unix_s))

    def retire(self, now_unix_s: float) -> Placed:
        """The source has given the bed up. It stays for the alarm of the night it was heard in."""
        placed = self._enter(Phase.LEAVING, self._placement.flush())
        if self._heard_unix_s < math.inf:
            _, until_unix_s = night_bounds_unix_s(self._heard_unix_s, self._new_night_at)
            self.entry = replace(self.entry, watched_until_unix_s=until_unix_s)
        self._leaves_unix_s = now_unix_s
        return placed + self.tick(now_unix_s)

    def close(self) -> Placed:
        """The bed ends here. If its alarm is still to come, a restart opens it again."""
        placed = self._enter(self.phase, self._placement.flush())
        self.entry, self.phase = replace(self.entry, open=False), Phase.CLOSED
        return placed

    def next_alarm(self, now_unix_s: float) -> tuple[float, float] | None:
        return self._alarm.next_window(now_unix_s) if self._alarm else None

    def _awaits_alarm(self, now_unix_s: float) -> bool:
        window = self.next_alarm(now_unix_s)
        return window is not None and window[0] <= self.entry.watched_until_unix_s

    def _enter(self, phase: Phase, placed: Placed) -> Placed:
        self.phase, clocks = phase, self._placement.clocks
        if clocks is not self.entry.clocks:
            ids = [self.entry.night, *(item.id for item in placed if isinstance(item, NewNight))]
            self.entry = replace(self.entry, night=ids[-1], clocks=clocks)
        if phase is Phase.WATCHED and self.entry.watched_until_unix_s != clocks.ends_unix_s:
            self.entry = replace(self.entry, watched_until_unix_s=clocks.ends_unix_s)
        return placed
