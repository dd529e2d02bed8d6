"""Chooses the best kind of signal that a device sends: ECG, else intervals, else heart rate."""

import math

from .packets import Intervals, Pulse, PulseIntervals, Samples

FALL_BACK_S = 8.0
"""How long ECG must be absent before intervals are used, or intervals before heart rate."""

_RANK = {Samples: 2, Intervals: 1, PulseIntervals: 1, Pulse: 0}


class SignalSelector:
    """Beats from ECG and from a strap's intervals are not aligned, so only one kind is used."""

    def __init__(self) -> None:
        self._rank = -1
        self._passed_over_s = math.inf  # since when only a lesser kind has been arriving

    def connected(self, *, expect_ecg: bool) -> None:
        self._rank, self._passed_over_s = _RANK[Samples] if expect_ecg else self._rank, math.inf

    def expect_no_ecg(self) -> None:
        self._rank = -1

    def accepts(self, packet: Samples | Intervals | Pulse, now_s: float) -> bool:
        rank = _RANK[type(packet)]
        if rank < self._rank:  # Time in which neither kind came does not count against the better.
            self._passed_over_s = min(self._passed_over_s, now_s)
            if now_s - self._passed_over_s < FALL_BACK_S:
                return False
        self._rank, self._passed_over_s = rank, math.inf
        return True
