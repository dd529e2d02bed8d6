"""The life of a live bed, as a state machine with no I/O. docs/clocks.md gives its rules.

    OPENING ──chunk or tick──▶ WATCHED ◀──chunk / retire──▶ LEAVING ──no alarm to come──▶ CLOSED

Each input brings the computer's time, and returns what the caller must then do, in order.
"""

import math
from collections.abc import Callable
from datetime import time as ClockTime
from enum import Enum, auto
from typing import NamedTuple

from msgspec.structs import replace

from ...devices.chunks import Chunk, Gap, Idle, Origin, Status
from .alarm import Alarm, AlarmWindow
from .dates import Dates, Reached, night_bounds_unix_s
from .line import Line, NewNight
from .roster import Entry
from .splice import Notice, Splice, Spliced

RETURN_S = 10.0
"""How long after a restart a bed waits for its source to speak of it."""
_OVERDUE_S = 10.0  # how long the turn of the night waits for a chunk to turn at


class Phase(Enum):
    OPENING = auto()
    WATCHED = auto()
    LEAVING = auto()
    CLOSED = auto()


class Save(NamedTuple):
    """Put this in the roster, in place of the entry of the night `replaces`."""

    entry: Entry
    replaces: str


class Begin(NamedTuple):
    night: str
    origin_unix_s: float


class End(NamedTuple):
    announce: bool = True


class Wake(NamedTuple):
    """Ring the alarm, once the `Save` before this is safe."""


Action = Save | Begin | End | Wake | Notice | Chunk


class Rules(NamedTuple):
    alarm: AlarmWindow | None
    new_night_at: ClockTime
    new_id: Callable[[], str]


def alarm_of(entry: Entry, window: AlarmWindow, now_unix_s: float) -> Alarm:
    """The alarm as it would stand if the monitor had been suspended since it saved the entry."""
    alarm = Alarm(window, entry.watched_from_unix_s)
    if entry.woken_unix_s is not None:
        alarm.rang_at(entry.woken_unix_s)
    if alarm.next_window(now_unix_s)[0] > entry.watched_until_unix_s:
        alarm.start_at(now_unix_s)
    return alarm


def is_expected(entry: Entry, window: AlarmWindow | None, now_unix_s: float) -> bool:
    """Whether a restart opens the bed unasked: to wake it, or to say that it has gone."""
    if entry.open or window is None:
        return entry.open
    start_unix_s, _ = alarm_of(entry, window, now_unix_s).next_window(now_unix_s)
    return start_unix_s <= entry.watched_until_unix_s


def retimed(entry: Entry, new_night_at: ClockTime) -> Entry:
    """For a restart with another `--new-night-at`, or in another time zone."""
    old = entry.dates
    if night_bounds_unix_s(old.ends_unix_s - 1, new_night_at)[1] == old.ends_unix_s:
        return entry
    during_unix_s = min(max(entry.watched_from_unix_s, old.host_unix_s), old.ends_unix_s - 1)
    _, ends_unix_s = night_bounds_unix_s(during_unix_s, new_night_at)
    if entry.watched_until_unix_s == old.ends_unix_s:
        entry = replace(entry, watched_until_unix_s=ends_unix_s)
    return replace(entry, dates=replace(old, ends_unix_s=ends_unix_s))


def first_entry(source: str, key: str, name: str, now_unix_s: float) -> Entry:
    dates = Dates(now_unix_s, now_unix_s, now_unix_s, now_unix_s)
    return Entry(source, key, name, "", dates, now_unix_s, now_unix_s)


class Life:
    """`reached` tells of the entry's night as stored. With `resumed`, that night is under way."""

    def __init__(
        self, entry: Entry, rules: Rules, reached: Reached, now_unix_s: float, *, resumed: bool
    ) -> None:
        self.phase = Phase.LEAVING if resumed else Phase.OPENING
        self._rules, self._saved = rules, entry
        self._alarm = alarm_of(entry, rules.alarm, now_unix_s) if rules.alarm else None
        if self._alarm is None or self._alarm.next_window(now_unix_s)[1] >= now_unix_s:
            entry = replace(entry, watched_from_unix_s=now_unix_s)
        self._entry = replace(entry, open=True)
        self._splice = Splice(Line(rules.new_night_at, entry.dates, reached))
        self._heard_unix_s = self._overdue_unix_s = math.inf
        self._leaves_unix_s = now_unix_s + RETURN_S

    def take(self, chunk: Chunk, now_unix_s: float) -> list[Action]:
        """`now_unix_s` is when the chunk arrived."""
        spliced: Spliced = []
        if self.phase is Phase.OPENING:
            origin = chunk if type(chunk) is Origin else Origin(now_unix_s)
            spliced = self._splice.begin(origin.unix_s, now_unix_s)
            spliced += [] if origin is chunk else self._splice.take(origin, now_unix_s)
        spliced += self._splice.take(chunk, now_unix_s)
        if not isinstance(chunk, Idle | Gap | Status):
            self._heard_unix_s = now_unix_s
            if not (self._entry.proven or isinstance(chunk, Origin)):
                self._entry = replace(self._entry, proven=True)
        return self._act(spliced, Phase.WATCHED)

    def check_alarm(self, stage: str | None, now_unix_s: float) -> list[Action]:
        """Call it with each new stage, and with None as the clock ticks."""
        if self._alarm is None or self.phase in (Phase.OPENING, Phase.CLOSED):
            return []
        if self.phase is Phase.LEAVING and not self._awaits_alarm(now_unix_s):
            return []
        if not self._alarm.check(now_unix_s, stage):
            return []
        self._entry = replace(self._entry, woken_unix_s=now_unix_s)
        return [*self._save(), Wake()]

    def tick(self, now_unix_s: float) -> list[Action]:
        """Call it as the clock ticks, whenever no chunk is waiting."""
        if self.phase is Phase.OPENING:
            return self._act(self._splice.begin(now_unix_s, now_unix_s), Phase.LEAVING)
        if self.phase is Phase.CLOSED:
            return []
        waited = not 0 < self._leaves_unix_s - now_unix_s <= RETURN_S
        if self.phase is Phase.LEAVING and waited and not self._awaits_alarm(now_unix_s):
            return self.close()
        if self._entry.dates.is_tonight(now_unix_s):
            self._overdue_unix_s = math.inf
            return self._save()
        self._overdue_unix_s = min(self._overdue_unix_s, now_unix_s)
        if now_unix_s < self._overdue_unix_s + _OVERDUE_S:
            return []
        return self._act(self._splice.begin(now_unix_s, now_unix_s), self.phase)

    def retire(self, now_unix_s: float) -> list[Action]:
        """The source has given the bed up. It stays for the alarm of the night it was heard in."""
        actions = self._act(self._splice.flush(), Phase.LEAVING)
        if self._heard_unix_s < math.inf:
            _, until_unix_s = night_bounds_unix_s(self._heard_unix_s, self._rules.new_night_at)
            self._entry = replace(self._entry, watched_until_unix_s=until_unix_s)
        self._leaves_unix_s = now_unix_s
        return actions + self.tick(now_unix_s)

    def close(self) -> list[Action]:
        """The bed ends here. If its alarm is still to come, a restart opens it again."""
        if self.phase in (Phase.OPENING, Phase.CLOSED):
            self.phase = Phase.CLOSED
            return []
        actions = self._act(self._splice.flush(), self.phase)
        self._entry, self.phase = replace(self._entry, open=False), Phase.CLOSED
        return [*actions, End(), *self._save()]

    def next_alarm(self, now_unix_s: float) -> tuple[float, float] | None:
        return self._alarm.next_window(now_unix_s) if self._alarm else None

    def _awaits_alarm(self, now_unix_s: float) -> bool:
        window = self.next_alarm(now_unix_s)
        return window is not None and window[0] <= self._entry.watched_until_unix_s

    def _act(self, spliced: Spliced, phase: Phase) -> list[Action]:
        actions: list[Action] = []
        for item in spliced:
            if not isinstance(item, NewNight):
                actions.append(item)
                continue
            if self.phase is not Phase.OPENING:
                actions.append(End(announce=not item.corrects))
            self._entry, self.phase = replace(self._entry, night=self._rules.new_id()), phase
            actions.append(Begin(self._entry.night, item.origin_unix_s))
        self.phase, dates = phase, self._splice.line.dates
        if dates is not self._entry.dates:
            self._entry = replace(self._entry, dates=dates)
        if phase is Phase.WATCHED and self._entry.watched_until_unix_s != dates.ends_unix_s:
            self._entry = replace(self._entry, watched_until_unix_s=dates.ends_unix_s)
        return actions if self._entry is self._saved else self._save() + actions

    def _save(self) -> list[Action]:
        if self._entry is self._saved:
            return []
        replaces, self._saved = self._saved.night, self._entry
        return [Save(self._entry, replaces)]
