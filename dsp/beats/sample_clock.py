"""From sample numbers to seconds, for a device whose true rate drifts."""

from collections import deque
from typing import NamedTuple

TOLERANCE_S = 1e-6


class _Anchor(NamedTuple):
    sample: int
    t_s: float
    fs_hz: float

    def time_s(self, sample: float) -> float:
        return self.t_s + (sample - self.sample) / self.fs_hz


class SampleClock:
    """A piecewise linear clock over one unbroken run of samples.

    A new piece starts only where a chunk departs from the last one, so a file's times come from a
    single formula and are the same to the last bit in any chunking.
    """

    def __init__(self, t_s: float, fs_hz: float) -> None:
        self._anchors = deque([_Anchor(0, t_s, fs_hz)])
        self._samples = 0

    @property
    def end_s(self) -> float:
        return self._anchors[-1].time_s(self._samples)

    def extend(self, t_s: float, fs_hz: float, count: int) -> None:
        if fs_hz != self._anchors[-1].fs_hz or abs(t_s - self.end_s) > TOLERANCE_S:
            self._anchors.append(_Anchor(self._samples, t_s, fs_hz))
        self._samples += count

    def time_s(self, sample: float) -> float:
        """Calls must come in rising order: older pieces are forgotten."""
        anchors = self._anchors
        while len(anchors) > 1 and anchors[1].sample <= sample:
            anchors.popleft()
        return anchors[0].time_s(sample)
