"""Decides where a live source's signal belongs in time: in which night, and at which `t`.

A source has a time line of its own, and one offset moves it to the night's. The offset is chosen
again after each *break*: the source starts, its sender's clock jumps, or its stamps run into ones
that are stored. The first row that fits the signal after the break decides:

    1  Its stamps are stored, and it is not live      It is a repeat, and is skipped
    2  The night has no signal yet                    It dates the night
    3  It has no date of its own                      By the computer's clock
    4  After a restart, its dates carry on            By its dates, as if nothing had happened
    5  Its date is later than the night's             By its date, so that the night catches up
    6  Its date is over an hour earlier, and is       In a new night
       either right or a backlog's
    7  Anything else, so a wrong clock                By the computer's clock

A date in the future dates nothing. Stamps that go back may be a backlog or a clock that was set
back, and only their pace tells which: signal that keeps to real time for `TRIAL_S` is live.

The next night begins when the computer's clock reaches the hour, or a backlog's own dates do.
"""

import math
import secrets
from datetime import time as ClockTime
from typing import NamedTuple

from msgspec.structs import replace

from ...devices.chunks import SAME_S, Acceleration, Chunk, Gap, Idle, Origin, after, shifted, span_s
from ...devices.errors import InputError
from ...dsp.timing import DAY_S, MAX_SPAN_S
from .clocks import AGREE_S, JUMP_S, Clocks, Ends, SenderClock, night_bounds_unix_s

TRIAL_S = 8.0
BURST_S = 10.0  # live signal may come this much at a time
_DELAY_S = 15.0  # and arrives within this time
_APART_S = 30.0  # how far acceleration and the heart signal may be from each other
_LEAST_GAP_S = 0.01
_HOUR_S = 3600.0


class NewNight(NamedTuple):
    id: str
    origin_unix_s: float
    corrects: bool
    """Whether it only corrects the date of a night that has had no signal."""


class Notice(NamedTuple):
    text: str


Placed = list[Chunk | NewNight | Notice]

_REPEATED = Notice("skipping a backlog for a time that has already been analysed")
_IN_FUTURE = Notice("the sender's dates lie in the future, so this computer's clock is used")


class _Piece(NamedTuple):
    """A chunk, with its span on the source's time line, and the date that it gives t = 0 there."""

    chunk: Chunk
    start_s: float
    end_s: float
    zero_unix_s: float
    arrived_unix_s: float

    @property
    def date_unix_s(self) -> float:
        return self.zero_unix_s + self.start_s

    @property
    def age_s(self) -> float:
        return self.arrived_unix_s - self.zero_unix_s - self.end_s

    @property
    def in_future(self) -> bool:
        return self.date_unix_s > self.arrived_unix_s + AGREE_S


class _Pace:
    """Live signal lags the computer's clock by a steady amount. A backlog's lag keeps falling."""

    def __init__(self) -> None:
        self.lag_s = self._since_unix_s = -math.inf
        self.live = self.backlog = False
        self._kind: type = Acceleration

    def add(self, piece: _Piece) -> None:
        """Goes by the heart signal and its silences, if there are any."""
        kind, lag_s = type(piece.chunk), piece.arrived_unix_s - piece.end_s
        if kind is Gap or (kind is Acceleration and self._kind is not kind):
            return
        if abs(lag_s - self.lag_s) > BURST_S:
            self.backlog = lag_s < self.lag_s and kind is self._kind
            self.lag_s, self._since_unix_s = lag_s, piece.arrived_unix_s
        self.live, self._kind = piece.arrived_unix_s >= self._since_unix_s + TRIAL_S, kind
        self.backlog &= not self.live


class Placement:
    """Takes one bed's chunks, and gives them on its nights' time lines. It has no I/O."""

    def __init__(self, clocks: Clocks, ends: Ends, new_night_at: ClockTime) -> None:
        self.clocks, self._ends, self._new_night_at = clocks, ends, new_night_at
        self._dates_end_unix_s = self._hour_after(clocks.origin_unix_s + max(ends.night_s, 0.0))
        self._origin_unix_s: float | None = None  # the date of the source's t = 0, by its `Origin`
        self._sender_unix_s: float | None = None  # and by its sender's stamps
        self._offset_s = 0.0
        self._break_at_s = -math.inf  # how far along the source's line the offset holds
        self._restarted = True  # whether the source has lost its place since that was chosen
        self._gap_reason: str | None = "restart"  # of the gap that a break still owes
        self._held: list[_Piece] = []
        self._pace = _Pace()

    @property
    def undecided(self) -> bool:
        return bool(self._held)

    @property
    def _has_offset(self) -> bool:
        return self._break_at_s > -math.inf

    def take(self, chunk: Chunk, now_unix_s: float) -> Placed:
        """`now_unix_s` is when the chunk arrived."""
        if isinstance(chunk, SenderClock):
            return self._set_sender(None if math.isnan(chunk.unix_s) else chunk.unix_s)
        if isinstance(chunk, Origin):
            placed = self._restart()
            future = chunk.unix_s > now_unix_s + AGREE_S
            self._origin_unix_s, self._sender_unix_s = now_unix_s if future else chunk.unix_s, None
            return [*placed, _IN_FUTURE] if future else placed
        if (span := span_s(chunk)) is None:
            return []
        end_s = span[1] + self._offset_s
        far = end_s > MAX_SPAN_S and self._has_offset and end_s > self._ends.night_s + MAX_SPAN_S
        if far or not math.isfinite(span[0] + span[1]):
            raise InputError(f"times from {span[0]} to {span[1]} s make no sense; give seconds")
        zero_unix_s = self._sender_unix_s or self._origin_unix_s or now_unix_s - span[1]
        piece = _Piece(chunk, *span, zero_unix_s, now_unix_s)
        self._pace.add(piece)
        return self._append(piece) if piece.end_s <= self._break_at_s else self._hold(piece)

    def begin(self, origin_unix_s: float, now_unix_s: float) -> Placed:
        """Start a night without signal. Its first signal may still correct its date."""
        origin_unix_s = now_unix_s if origin_unix_s > now_unix_s + AGREE_S else origin_unix_s
        placed = self.flush()
        if self._has_offset:  # The source's time line runs on through its silence.
            self._origin_unix_s = self.clocks.host_unix_s + self._offset_s
        return [*placed, *self._restart(), self._new_night(origin_unix_s, now_unix_s, now_unix_s)]

    def flush(self, *, live: bool = False) -> Placed:
        """Place what is held."""
        held, self._held = self._held, []
        placed: Placed = []
        if live:
            self.clocks = self.clocks.set_back(held[0].date_unix_s, self._ends.signal_s)
            placed += self._set_offset(held[0], live=True)
        for piece in held:
            if piece.end_s <= self._break_at_s:
                placed += self._append(piece)
            elif not isinstance(piece.chunk, Gap):
                placed += self._append_unless_repeat(piece)
        return placed

    def _restart(self) -> Placed:
        placed = self.flush()
        self._break_at_s, self._pace = -math.inf, _Pace()
        self._restarted, self._gap_reason = True, "restart"
        return placed

    def _set_sender(self, unix_s: float | None) -> Placed:
        drifted = unix_s and abs(unix_s - (self._sender_unix_s or 0.0)) <= JUMP_S
        placed = [] if drifted else self.flush()
        self._sender_unix_s = unix_s
        if unix_s and not drifted:
            self._break_at_s, self._pace = -math.inf, _Pace()
        elif self._has_offset:
            self._note_stamps(self._ends.signal_s - self._offset_s)
        return placed

    def _hold(self, piece: _Piece) -> Placed:
        """Keep the signal after a break until it is known whether it is live, if that matters."""
        held, stamped = self._held, self._sender_unix_s is not None
        if isinstance(piece.chunk, Idle) and stamped:
            return self.flush() + ([] if self._ends.empty else self._append(piece))
        self._break_at_s, self._gap_reason = -math.inf, self._gap_reason or "clock_reset"
        if isinstance(piece.chunk, Gap):
            if held:
                held.append(piece)
            elif self._gap_reason != "restart":
                self._gap_reason = piece.chunk.reason
            return []
        held.append(piece)
        if self._pace.backlog or not stamped:
            return self.flush()
        hearts = (p for p in reversed(held) if not isinstance(p.chunk, Acceleration | Gap))
        last = next(hearts, piece)
        if self._unstored(last) is None or (self._is_older(last) and last.age_s > AGREE_S):
            waited_s = abs(piece.arrived_unix_s - held[0].arrived_unix_s)
            return self.flush(live=True) if waited_s >= TRIAL_S else []
        # A running source drops short repeats itself, so these were none.
        return self.flush(live=not self._restarted and self._unstored(held[0]) is not held[0].chunk)

    def _append_unless_repeat(self, piece: _Piece) -> Placed:
        """Row 1."""
        if (rest := self._unstored(piece)) is not piece.chunk:
            # Only a silence uses this offset, and then counts from the end of the night's signal.
            self._offset_s, self._restarted = self._ends.signal_s - piece.end_s, True
            self._break_at_s, self._gap_reason = -math.inf, self._gap_reason or "clock_reset"
        if rest is None or (span := span_s(rest)) is None:
            return [_REPEATED]
        piece = piece._replace(chunk=rest, start_s=span[0])
        return self._set_offset(piece, live=False) + self._append(piece)

    def _set_offset(self, piece: _Piece, *, live: bool) -> Placed:
        placed: Placed = []
        now_unix_s, first = piece.arrived_unix_s, self._ends.empty
        for zero_unix_s in (self._origin_unix_s, now_unix_s - piece.end_s):
            if first and piece.in_future and zero_unix_s:
                placed, piece = [_IN_FUTURE], piece._replace(zero_unix_s=zero_unix_s)
        if (offset_s := self._choose_offset_s(piece, live)) is None:
            placed.append(self._new_night(piece.date_unix_s, now_unix_s, now_unix_s, first))
            offset_s = -piece.start_s
        # A computer without a battery clock may wake up in the past; the night cannot.
        self._offset_s = max(offset_s, self._ends.before(piece.chunk) - piece.start_s)
        if self._ends.empty:
            self._gap_reason = None
            by_host = self._sender_unix_s is None and piece.age_s < AGREE_S
            by_date = by_host or isinstance(piece.chunk, Idle)
            self._set_host(piece.zero_unix_s if by_date else now_unix_s - piece.end_s)
        self._restarted, self._origin_unix_s = False, None
        self._note_stamps(piece.start_s)
        return placed

    def _choose_offset_s(self, piece: _Piece, live: bool) -> float | None:
        """None is a new night."""
        clocks, ends = self.clocks, self._ends
        now_s = piece.arrived_unix_s - clocks.host_unix_s
        by_date_s = piece.zero_unix_s - clocks.origin_unix_s
        by_sender_s = piece.zero_unix_s - clocks.sender_unix_s
        by_host_s = self._offset_s  # A running source keeps to the computer's clock itself.
        if self._restarted:
            by_host_s = max(now_s - piece.end_s, ends.night_s - piece.start_s)
        # A recording that is played fast runs on into the future while the monitor is down.
        played_fast = clocks.origin_unix_s + ends.night_s > piece.arrived_unix_s + AGREE_S
        reach_s = DAY_S if played_fast else AGREE_S
        older = self._is_older(piece)

        if ends.empty and self._sender_unix_s is None and not by_date_s:
            return 0.0  # Row 2, if its `Origin` began the night.
        if ends.empty:  # Row 2
            fits = -SAME_S <= piece.start_s + by_date_s <= now_s + AGREE_S
            return max(by_date_s, -piece.start_s) if fits else None
        if self._sender_unix_s is None and piece.age_s < AGREE_S and not piece.in_future:
            return piece.zero_unix_s - clocks.host_unix_s  # Row 3
        if self._restarted and not (live or older) and by_sender_s <= by_host_s + reach_s:
            return by_sender_s  # Row 4
        if by_date_s > by_host_s + AGREE_S and not piece.in_future:
            return by_date_s  # Row 5
        right = abs(piece.age_s) <= AGREE_S
        if by_date_s < by_host_s - _HOUR_S and (right or (older and not live)):
            return None  # Row 6
        return by_host_s  # Row 7

    def _is_older(self, piece: _Piece) -> bool:
        """Whether it comes from over an hour before the night, by the sender's own clock."""
        return not self._ends.empty and piece.date_unix_s < self.clocks.sender_unix_s - _HOUR_S

    def _unstored(self, piece: _Piece) -> Chunk | None:
        """What is left without the signal that is stored, or whose time has been given up."""
        if self._sender_unix_s is None:
            return piece.chunk
        ends, zero_unix_s = self._ends, self.clocks.sender_unix_s
        until_s = max(ends.before(piece.chunk), ends.night_s - _APART_S)
        ranges = *self.clocks.stored_stamps, (zero_unix_s - _HOUR_S, zero_unix_s + until_s)
        lasts = (last for first, last in ranges if first + SAME_S < piece.zero_unix_s + piece.end_s)
        return after(piece.chunk, max(lasts, default=-math.inf) - piece.zero_unix_s)

    def _note_stamps(self, from_s: float) -> None:
        """The offset holds from `from_s` on, until the sender's stamps reach stored ones."""
        self._break_at_s, signal_s = math.inf, self._ends.signal_s
        if (zero_unix_s := self._sender_unix_s) is None:
            self.clocks = self.clocks.stamped_until(signal_s)
            return
        offset_s = self._offset_s
        self.clocks = self.clocks.stamped_from(from_s + offset_s, zero_unix_s - offset_s, signal_s)
        firsts_s = (first - zero_unix_s + SAME_S for first, _ in self.clocks.stored_stamps)
        self._break_at_s = min((at_s for at_s in firsts_s if at_s > from_s), default=math.inf)

    def _append(self, piece: _Piece) -> Placed:
        # News of a silence is late on purpose, so it only counts when it is early.
        late_s = self._pace.lag_s - self._offset_s - self.clocks.host_unix_s
        error_s = -late_s if isinstance(piece.chunk, Idle) else abs(late_s)
        if self._pace.live and error_s > _DELAY_S:
            self._set_host(self._pace.lag_s)
        placed = self._next_night(piece)
        moved, start_s = shifted(piece.chunk, self._offset_s), piece.start_s + self._offset_s
        chunk: Chunk | None = moved
        floor_s = 0.0 if self._offset_s else -math.inf  # What lies before t = 0 is last night's.
        if isinstance(moved, Gap):
            if self._gap_reason:
                return placed
            if start_s < floor_s:
                chunk = Gap(0.0, start_s + moved.duration_s, moved.reason)
        elif isinstance(moved, Acceleration):
            chunk = after(moved, max(self._ends.acceleration_s, floor_s))
        elif self._gap_reason and not isinstance(moved, Idle):
            return placed + self._append_after_gap(moved, start_s, self._gap_reason)
        elif start_s < floor_s - SAME_S:
            chunk = after(moved, floor_s)
        if chunk:
            self._ends.add(chunk, piece.end_s + self._offset_s)
            placed.append(chunk)
        return placed

    def _append_after_gap(self, chunk: Chunk, start_s: float, reason: str) -> Placed:
        """One gap, from the last heart signal before a break to the first after it."""
        lost_from_s, floor_s = max(self._ends.heart_s, 0.0), max(self._ends.idle_s, 0.0)
        rest = after(chunk, floor_s) if start_s < floor_s - SAME_S else chunk
        if rest is None or (span := span_s(rest)) is None:
            return []
        start_s = max(span[0], floor_s, lost_from_s + _LEAST_GAP_S)
        shift_s, self._gap_reason = start_s - span[0], None
        self._offset_s += shift_s
        if self._sender_unix_s is not None:
            self.clocks = replace(self.clocks, sender_unix_s=self.clocks.sender_unix_s - shift_s)
        self._ends.add(rest, span[1] + shift_s)
        return [Gap(lost_from_s, start_s - lost_from_s, reason), shifted(rest, shift_s)]

    def _next_night(self, piece: _Piece) -> Placed:
        old, now_unix_s = self.clocks, piece.arrived_unix_s
        at_s = (piece.end_s if isinstance(piece.chunk, Gap) else piece.start_s) + self._offset_s
        # The heart signal begins the night if it can, since it must not start before t = 0.
        sure_s = at_s - AGREE_S if isinstance(piece.chunk, Acceleration) else at_s
        over_s = old.origin_unix_s + sure_s - self._dates_end_unix_s
        due = old.ends_unix_s <= min(old.host_unix_s + sure_s, now_unix_s + _DELAY_S / 3)
        ahead = old.host_unix_s + piece.end_s + self._offset_s > now_unix_s + _DELAY_S  # a backlog
        if not (due or (ahead and over_s >= 0)):
            if over_s > AGREE_S:  # a wrong clock has passed the hour, which means nothing
                self._dates_end_unix_s = self._hour_after(old.origin_unix_s + at_s)
            return []
        origin_unix_s = (old.origin_unix_s if ahead else old.host_unix_s) + at_s
        now_unix_s = max(now_unix_s, old.ends_unix_s) if due else now_unix_s
        night = self._new_night(origin_unix_s, old.host_unix_s + at_s, now_unix_s)
        self._offset_s -= at_s
        if self._has_offset:
            self._note_stamps(-self._offset_s)
        return [night]

    def _new_night(
        self, origin_unix_s: float, host_unix_s: float, now_unix_s: float, corrects: bool = False
    ) -> NewNight:
        stamps = self.clocks.stamped_until(self._ends.signal_s).stored_stamps
        _, ends_unix_s = night_bounds_unix_s(now_unix_s, self._new_night_at)
        self.clocks = Clocks(origin_unix_s, ends_unix_s, host_unix_s, origin_unix_s, None, stamps)
        self._dates_end_unix_s = self._hour_after(origin_unix_s)
        self._ends, self._gap_reason = Ends(), None
        return NewNight(secrets.token_hex(8), origin_unix_s, corrects)

    def _set_host(self, lag_s: float) -> None:
        unix_s, origin_unix_s = lag_s - self._offset_s, self.clocks.origin_unix_s
        only_delay = abs(unix_s - origin_unix_s) <= _DELAY_S
        self.clocks = replace(self.clocks, host_unix_s=origin_unix_s if only_delay else unix_s)

    def _hour_after(self, unix_s: float) -> float:
        return night_bounds_unix_s(unix_s + SAME_S, self._new_night_at)[1]
