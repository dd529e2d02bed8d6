"""Puts a device's packets in order on its own clock, even if their timestamps are faulty."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Literal

from .clock import MAX_EARLY_S
from .drops import dropped_messages
from .packets import Intervals, PulseIntervals, Samples

_REMEMBERED = 64
_MAX_JITTER_S = 1.0
_MAX_RATE_ERROR = 0.06
_CONFIRM_S = 2.0
_MAX_SUSPECTS = 2000

Joint = Literal["follows", "jump", "reset"]


@dataclass(slots=True)
class Piece:
    """A packet with its place on the device's clock, and how it joins the one before."""

    packet: Samples | Intervals
    start_s: float
    end_s: float
    arrival_s: float
    joint: Joint


@dataclass(slots=True)
class _Stamped:
    packet: Samples | Intervals
    start_s: float
    length_s: float
    arrival_s: float
    fingerprint: int

    @property
    def end_s(self) -> float:
        return self.start_s + self.length_s


class Sequencer:
    """Drops repeated and late packets, smooths jittery stamps, and finds losses and resets.

    A packet stamped far from where it is expected is held as a suspect. If the old stream goes
    on, it is dropped. If more packets follow on from it, the device's clock was reset.
    """

    def __init__(self) -> None:
        self._next_s = 0.0  # where the next packet should start, smoothed
        self._stretch = 1.0  # device seconds per nominal second
        self._age_s = self._slip_s = self._jitter_s = 0.0
        self._last: _Stamped | None = None
        self._hole = (0.0, 0.0)
        self._seen: deque[int] = deque(maxlen=_REMEMBERED)
        self._newest_s = -math.inf  # Nothing stamped later can be among the seen.
        self._suspects: list[_Stamped] = []

    def push(self, packet: Samples | Intervals, arrival_s: float) -> list[Piece]:
        length_s = packet.length_s
        if packet.stamp_s is None:
            skipped_s = packet.skipped / (packet.fs_hz or 1) if isinstance(packet, Samples) else 0.0
            start_s = self._next_s + skipped_s
            self._next_s = start_s + length_s * self._stretch
            joint: Joint = "jump" if skipped_s else "follows"
            return [Piece(packet, start_s, self._next_s, arrival_s, joint)]
        data = packet.values if isinstance(packet, Samples) else packet.rr_s
        fingerprint = hash((packet.stamp_s, data.tobytes()))
        return self._sort(_Stamped(packet, packet.stamp_s, length_s, arrival_s, fingerprint))

    def new_link(self) -> None:
        """Nothing from before can follow, so the next stamp is believed whatever it says."""
        self._drop_suspects()
        self._seen.clear()
        self._last, self._hole = None, (0.0, 0.0)

    def undecided(self, now_s: float) -> bool:
        return bool(self._suspects) and now_s - self._suspects[0].arrival_s < 2 * _CONFIRM_S

    def confirm(self, now_s: float) -> list[Piece]:
        """The suspects, once they have proved to be the stream's continuation."""
        if len(self._suspects) < 2:
            return []
        first = self._suspects[0]
        forwards = first.start_s > self._next_s
        waited = now_s - first.arrival_s >= _CONFIRM_S or len(self._suspects) >= _MAX_SUSPECTS
        if not forwards and not waited:
            return []
        rest, self._suspects, self._hole = self._suspects[1:], [], (0.0, 0.0)
        pieces = [self._restart(first, "jump" if forwards else "reset")]
        return pieces + [piece for stamped in rest for piece in self._sort(stamped)]

    def _sort(self, new: _Stamped) -> list[Piece]:
        if self._last is None:
            ran_on = self._next_s > 0 and new.start_s > self._next_s + new.length_s / 2
            return [self._restart(new, "jump" if ran_on else "reset")]
        if new.start_s <= self._newest_s and new.fingerprint in self._seen:
            dropped_messages["duplicate"] += 1
            if self._suspects and 0 < new.start_s - self._suspects[-1].start_s < 2 * new.length_s:
                self._drop_suspects()  # They were the older part of the same repeat.
            return []
        error_s = min(new.start_s - self._next_s, new.start_s - self._last.end_s, key=abs)
        if self._suspects:
            suspect = self._suspects[-1]
            off_s = new.start_s - suspect.end_s
            if abs(off_s) <= abs(error_s) and -_MAX_JITTER_S < off_s < _reach_s(suspect, new):
                self._suspects.append(new)
                return self.confirm(new.arrival_s)
            self._drop_suspects()
        tolerance_s = self._tolerance_s(new, self._last)
        if (
            error_s < -tolerance_s
            and self._hole[0] < new.start_s + new.length_s / 2 < self._hole[1]
        ):
            dropped_messages["late"] += 1
            return []
        if not -max(_MAX_JITTER_S, tolerance_s) < error_s < _reach_s(self._last, new):
            self._suspects.append(new)
            return []
        return [self._restart(new, "jump") if error_s > tolerance_s else self._follow(new)]

    def _tolerance_s(self, new: _Stamped, last: _Stamped) -> float:
        if isinstance(new.packet, PulseIntervals):
            return 0.05  # so that even one short invalid beat leaves a gap
        if isinstance(new.packet, Intervals) and isinstance(last.packet, Intervals):
            # Some senders stamp the beat that ends the first interval.
            return 0.3 + abs(float(new.packet.rr_s[0] - last.packet.rr_s[0]))
        shortest_s = min(new.length_s, last.length_s)
        unknown_rate = _MAX_RATE_ERROR if self._age_s == 0 else 0.002
        usual_s = min(0.6 * shortest_s, 0.25) + unknown_rate * last.length_s
        return max(usual_s, self._jitter_s, 0.002)

    def _follow(self, new: _Stamped) -> Piece:
        """Track the stamps with a critically damped loop that starts quick and slows down."""
        start_s, length_s = self._next_s, new.length_s * self._stretch
        if isinstance(new.packet, Samples) and self._last:
            # A wrong rate puts every stamp off by the same amount; jitter does not.
            slip_s = new.start_s - self._last.end_s
            beyond_rate_s = abs(slip_s) - _MAX_RATE_ERROR * self._last.length_s
            jitter_s = max(abs(slip_s - self._slip_s) if self._age_s else 0.0, beyond_rate_s)
            self._slip_s = slip_s
            self._jitter_s = min(max(0.99 * self._jitter_s, jitter_s), _MAX_JITTER_S)
            self._age_s += new.length_s
            error_s = new.start_s - start_s
            memory_s = min(3 + self._age_s / 3, 30) * (1 + 10 * self._jitter_s)
            gain = min(0.3, new.length_s / memory_s)
            stretch = self._stretch + gain**2 * error_s / new.length_s
            self._stretch = min(max(stretch, 1 - _MAX_RATE_ERROR), 1 + _MAX_RATE_ERROR)
            limit_s = _MAX_RATE_ERROR * length_s
            length_s += min(max(2 * gain * error_s, -limit_s), limit_s)
        self._remember(new)
        self._last, self._next_s = new, start_s + length_s
        return Piece(new.packet, start_s, self._next_s, new.arrival_s, "follows")

    def _restart(self, new: _Stamped, joint: Joint) -> Piece:
        if joint == "jump" and new.start_s - self._next_s < 600:
            self._hole = (self._next_s, new.start_s)
        self._remember(new)
        self._last, self._next_s = new, new.start_s + new.length_s * self._stretch
        return Piece(new.packet, new.start_s, self._next_s, new.arrival_s, joint)

    def _remember(self, new: _Stamped) -> None:
        self._seen.append(new.fingerprint)
        if new.start_s > self._newest_s:
            self._newest_s = new.start_s

    def _drop_suspects(self) -> None:
        dropped_messages["late"] += len(self._suspects)
        self._suspects = []


def _reach_s(before: _Stamped, after: _Stamped) -> float:
    """The longest loss that could lie between two packets, going by their arrival."""
    return after.arrival_s - before.arrival_s + MAX_EARLY_S
