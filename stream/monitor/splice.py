"""Fits a source into a night when it starts, starts again, or its sender's clock jumps.

Stamps that lie in the past may be a backlog or a wrong clock. Only their pace tells which, so
signal whose place depends on that is held for a few seconds.
"""

import math
from typing import NamedTuple

from msgspec.structs import replace

from ...devices.chunks import Acceleration, Chunk, Gap, Idle, Origin, span_s
from ...devices.errors import InputError
from ...dsp.timing import DAY_S
from .dates import SAME_S, SLACK_S, SenderClock, after
from .line import Line, NewNight

_TRIAL_S = 8.0
_DRIFT_S = 1.0  # a sender's clock that moves by more than this at once has been set
_APART_S = 30.0  # how far acceleration and the heart signal may be from each other
_HOUR_S = 3600.0


class Notice(NamedTuple):
    text: str


Spliced = list[Chunk | NewNight | Notice]

_REPEATED = Notice("skipping a backlog for a time that has already been analysed")
_IN_FUTURE = Notice("the sender's dates lie in the future, so this computer's clock is used")


class _Pace:
    """Tells a backlog from live signal, which may come in bursts too."""

    _LIVE, _BURST_S, _MOST_S = 1.5, 10.0, 30.0

    def __init__(self, *, rushing: bool = False) -> None:
        self.end_s = self._at_unix_s = math.nan
        self._gain_s = self._MOST_S * rushing

    @property
    def rushing(self) -> bool:
        return self._gain_s > self._BURST_S

    def add(self, end_s: float, now_unix_s: float) -> None:
        if not math.isnan(self.end_s):
            end_s = max(end_s, self.end_s)
            gain_s = end_s - self.end_s - self._LIVE * max(0.0, now_unix_s - self._at_unix_s)
            self._gain_s = min(max(self._gain_s + gain_s, 0.0), self._MOST_S)
        self.end_s, self._at_unix_s = end_s, now_unix_s


class _Piece(NamedTuple):
    chunk: Chunk
    start_s: float
    end_s: float
    arrived_unix_s: float


class Splice:
    def __init__(self, line: Line) -> None:
        self.line = line
        self._attached = False
        self._adrift = True  # whether the source's own time line has lost touch with the night's
        self._origin_unix_s: float | None = None  # the date of the source's t = 0, by its word
        self._sender_unix_s: float | None = None  # and by its sender's stamps
        self._stored_from_s = math.inf  # where the source's line runs into stored signal
        self._held: list[_Piece] = []
        self._pace = _Pace()
        line.seam = "restart"

    def take(self, chunk: Chunk, now_unix_s: float) -> Spliced:
        if isinstance(chunk, SenderClock):
            return self._set_sender(None if math.isnan(chunk.unix_s) else chunk.unix_s)
        if isinstance(chunk, Origin):
            return self._set_origin(chunk.unix_s, now_unix_s)
        if (span := span_s(chunk)) is None:
            return []
        if not math.isfinite(span[0] + span[1]):
            raise InputError(
                f"times from {span[0]} to {span[1]} s make no sense; give finite times"
            )
        if self._attached and span[1] <= self._stored_from_s:
            return [*self.line.add(chunk, span[0], span[1], now_unix_s)]
        return self._join(_Piece(chunk, *span, now_unix_s))

    def begin(self, origin_unix_s: float, now_unix_s: float, *, corrects: bool = False) -> Spliced:
        """Start a night that has no signal yet. Its first signal may still correct its date."""
        out, line = self.flush(), self.line
        if self._attached:
            self._origin_unix_s = line.dates.host_unix_s + line.offset_s
        self._detach("restart", adrift=True)
        if origin_unix_s > now_unix_s + SLACK_S:
            origin_unix_s = now_unix_s
        line.begin(origin_unix_s, now_unix_s, now_unix_s)
        return [*out, NewNight(origin_unix_s, corrects)]

    def flush(self) -> Spliced:
        """No more is coming, so what is held was no live signal."""
        return self._release(live=False)

    def _set_origin(self, unix_s: float, now_unix_s: float) -> Spliced:
        out, dates = self.flush(), self.line.dates
        self._detach("restart", adrift=True)
        if unix_s > now_unix_s + SLACK_S:
            unix_s = now_unix_s
            out.append(_IN_FUTURE)
        self._origin_unix_s, self._sender_unix_s = unix_s, None
        shown_unix_s = dates.origin_unix_s + now_unix_s - dates.host_unix_s
        if self.line.empty and abs(unix_s - shown_unix_s) > SLACK_S:
            out += self.begin(unix_s, now_unix_s, corrects=True)
        return out

    def _set_sender(self, unix_s: float | None) -> Spliced:
        old_unix_s, line = self._sender_unix_s, self.line
        drifted = old_unix_s and unix_s and abs(unix_s - old_unix_s) <= _DRIFT_S
        out = [] if drifted else self.flush()
        self._sender_unix_s = unix_s
        if unix_s is not None and not drifted:
            self._detach(line.seam or "clock_reset", adrift=self._adrift)
        elif self._attached:
            self._note_stamps(line.signal_s - line.offset_s)
        return out

    def _detach(self, reason: str, *, adrift: bool, rushing: bool = False) -> None:
        self._attached, self._adrift, self._pace = False, adrift, _Pace(rushing=rushing)
        self.line.seam = reason

    def _check_stored(self, piece: _Piece) -> None:
        if self._attached and piece.end_s > self._stored_from_s:
            rushing = self.line.ahead(piece.end_s, piece.arrived_unix_s)
            self._detach("clock_reset", adrift=False, rushing=rushing)

    def _join(self, piece: _Piece) -> Spliced:
        self._check_stored(piece)
        held, line = self._held, self.line
        if isinstance(piece.chunk, Idle) and self._sender_unix_s is not None:
            until_s = line.signal_s + piece.end_s - self._pace.end_s
            out = self.flush()
            if self._attached:
                out += line.add(*piece)
            elif not line.empty and until_s > line.heart_s:  # silence after repeats counts too
                idle = Idle(until_s - line.offset_s)
                out += line.add(idle, idle.until_s, idle.until_s, piece.arrived_unix_s)
            return out
        if isinstance(piece.chunk, Gap) and not held:
            line.seam = "restart" if line.seam == "restart" else piece.chunk.reason
            return []
        held.append(piece)
        if isinstance(piece.chunk, Gap):
            return []
        self._pace.add(piece.end_s, piece.arrived_unix_s)
        if self._pace.rushing:
            return self._release(live=False)
        if not self._in_doubt(piece):
            # A source that has been running recognises short repeats itself.
            set_back = not self._adrift and self._new_part(held[0]) is not held[0].chunk
            return self._release(live=set_back)
        waited_s = abs(piece.arrived_unix_s - held[0].arrived_unix_s)
        return self._release(live=True) if waited_s >= _TRIAL_S else []

    def _in_doubt(self, piece: _Piece) -> bool:
        if (sender_unix_s := self._sender_unix_s) is None:
            return False
        if self._new_part(piece) is None:
            return True
        if self.line.empty or abs(sender_unix_s + piece.end_s - piece.arrived_unix_s) <= SLACK_S:
            return False
        by_stamps_s = sender_unix_s - self.line.dates.sender_unix_s
        if piece.start_s + by_stamps_s < -_HOUR_S:
            return True
        future = sender_unix_s + piece.start_s > piece.arrived_unix_s
        return self._adrift and future and by_stamps_s > self._by_host_s(piece) + SLACK_S

    def _new_part(self, piece: _Piece) -> Chunk | None:
        """What is left without the signal that has been stored, or whose time has been given up."""
        if (sender_unix_s := self._sender_unix_s) is None:
            return piece.chunk
        line, stretches = self.line, list(self.line.dates.stretches)
        if not line.empty:
            own_s = line.acceleration_s if isinstance(piece.chunk, Acceleration) else line.heart_s
            zero_unix_s, until_s = line.dates.sender_unix_s, max(own_s, line.reached_s - _APART_S)
            stretches.append((zero_unix_s - _HOUR_S, zero_unix_s + until_s))
        ends = (last for first, last in stretches if first + SAME_S < sender_unix_s + piece.end_s)
        return after(piece.chunk, max(ends, default=-math.inf) - sender_unix_s)

    def _release(self, *, live: bool) -> Spliced:
        held, self._held, line = self._held, [], self.line
        out: Spliced = []
        if live and self._sender_unix_s is not None:
            stamp_s = self._sender_unix_s + held[0].start_s
            line.dates = line.dates.stretch_closed(line.signal_s).set_back_to(stamp_s)
            out += self._attach(held[0], live=True)
        for piece in held:
            self._check_stored(piece)
            out += line.add(*piece) if self._attached else self._by_stamps(piece)
        return out

    def _by_stamps(self, piece: _Piece) -> Spliced:
        if isinstance(piece.chunk, Gap):
            return []
        rest = self._new_part(piece)
        self._adrift |= rest is not piece.chunk
        if rest is None or (span := span_s(rest)) is None:
            return [_REPEATED]
        piece = _Piece(rest, *span, piece.arrived_unix_s)
        return self._attach(piece, live=False) + self.line.add(*piece)

    def _attach(self, piece: _Piece, *, live: bool) -> Spliced:
        line, now_unix_s, sender_unix_s = self.line, piece.arrived_unix_s, self._sender_unix_s
        out: Spliced = []
        if line.empty:
            place = self._first_place(piece)
            if sender_unix_s and sender_unix_s + piece.start_s > now_unix_s + SLACK_S:
                out.append(_IN_FUTURE)
        elif sender_unix_s is None:
            place = self._undated_place(piece)
        else:
            place = self._stamped_place(piece, sender_unix_s, live=live)
        if isinstance(place, NewNight):
            out.append(place)
            line.begin(place.origin_unix_s, now_unix_s, now_unix_s)
            place = -piece.start_s
        host_unix_s = now_unix_s - piece.end_s
        # Without stamps the date is the computer's already, and a small difference is delay.
        delayed = host_unix_s - place - line.dates.origin_unix_s <= SLACK_S
        same = sender_unix_s is None and (delayed or isinstance(piece.chunk, Idle))
        line.attach(place, None if same else host_unix_s)
        self._attached, self._adrift, self._origin_unix_s = True, False, None
        self._note_stamps(piece.start_s)
        return out

    def _note_stamps(self, from_s: float) -> None:
        line, sender_unix_s = self.line, self._sender_unix_s
        dates, self._stored_from_s = line.dates, math.inf
        if sender_unix_s is None:
            line.dates = dates.stretch_closed(line.signal_s)
            return
        zero_unix_s = sender_unix_s - line.offset_s
        if dates.stamped_from_s is None or abs(zero_unix_s - dates.sender_unix_s) > _DRIFT_S:
            dates = dates.stretch_closed(line.signal_s)
            dates = replace(dates, stamped_from_s=from_s + line.offset_s)
        line.dates = replace(dates, sender_unix_s=zero_unix_s)
        starts_s = (first - sender_unix_s + SAME_S for first, _ in dates.stretches)
        self._stored_from_s = min((at_s for at_s in starts_s if at_s > from_s), default=math.inf)

    # Each of the following gives the offset from the source's time line to the night's.

    def _first_place(self, piece: _Piece) -> float | NewNight:
        dates, now_unix_s = self.line.dates, piece.arrived_unix_s
        if self._sender_unix_s is None and self._origin_unix_s == dates.origin_unix_s:
            return 0.0
        for zero_unix_s in (self._sender_unix_s, self._origin_unix_s):
            if zero_unix_s is not None and zero_unix_s + piece.start_s <= now_unix_s + SLACK_S:
                break
        else:
            zero_unix_s = now_unix_s - piece.end_s
        offset_s = zero_unix_s - dates.origin_unix_s
        if -SAME_S <= piece.start_s + offset_s <= now_unix_s - dates.host_unix_s + SLACK_S:
            return max(offset_s, -piece.start_s)
        return NewNight(zero_unix_s + piece.start_s, corrects=True)

    def _undated_place(self, piece: _Piece) -> float | NewNight:
        line, zero_unix_s = self.line, self._origin_unix_s
        if zero_unix_s is None:
            return self._by_host_s(piece)
        # A computer without a battery clock may wake up in the past; the night cannot.
        if zero_unix_s + piece.end_s > piece.arrived_unix_s - SLACK_S:
            return max(zero_unix_s - line.dates.host_unix_s, line.reached_s)
        unix_s = zero_unix_s + piece.start_s  # a plug-in that gives dates of its own
        if line.dates.origin_unix_s - _HOUR_S < unix_s < line.date_ends_unix_s:
            return max(zero_unix_s - line.dates.origin_unix_s, line.reached_s)
        return NewNight(unix_s)

    def _stamped_place(self, piece: _Piece, zero_unix_s: float, *, live: bool) -> float | NewNight:
        dates, now_unix_s = self.line.dates, piece.arrived_unix_s
        unix_s, by_host_s = zero_unix_s + piece.start_s, self._by_host_s(piece)
        by_stamps_s, by_date_s = (
            zero_unix_s - dates.sender_unix_s,
            zero_unix_s - dates.origin_unix_s,
        )
        older = piece.start_s + by_stamps_s < -_HOUR_S
        future = unix_s > now_unix_s + SLACK_S
        current = abs(zero_unix_s + piece.end_s - now_unix_s) <= SLACK_S
        # A recording that is played fast runs on into the future while the monitor is down.
        reach_s = DAY_S if future and self._pace.rushing else SLACK_S
        if self._adrift and not (live or older) and by_stamps_s <= by_host_s + reach_s:
            return by_stamps_s
        if future or (live and not current):
            return by_host_s
        if by_date_s > by_host_s + SLACK_S:  # the night's dates were behind, and can catch up
            return by_date_s if unix_s < self.line.date_ends_unix_s else NewNight(unix_s)
        if by_date_s < by_host_s - _HOUR_S and (current or older):
            return NewNight(unix_s)
        return by_host_s

    def _by_host_s(self, piece: _Piece) -> float:
        line = self.line
        if not self._adrift:
            return line.offset_s
        offset_s = piece.arrived_unix_s - piece.end_s - line.dates.host_unix_s
        return max(offset_s, line.reached_s - piece.start_s)
