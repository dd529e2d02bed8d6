"""From sample numbers to seconds, for a device whose true rate drifts."""

from collections import deque

from ..jit import F64

TOLERANCE_S = 1e-6
_FEW = 16  # values, for which NumPy is slower than Python


class SampleClock:
    """A piecewise linear clock over one unbroken run of samples.

    A new piece starts only where a chunk departs from the last one, so a file's times come from a
    single formula and are the same to the last bit in any chunking.
    """

    def __init__(self, t_s: float, fs_hz: float) -> None:
        self._pieces = deque([(0, t_s, fs_hz)])  # each one's first sample, time and rate
        self._samples = 0
        self.end_s = t_s

    def extend(self, t_s: float, fs_hz: float, count: int) -> None:
        if fs_hz != self._pieces[-1][2] or abs(t_s - self.end_s) > TOLERANCE_S:
            self._pieces.append((self._samples, t_s, fs_hz))
        self._samples += count
        first, start_s, _ = self._pieces[-1]
        self.end_s = start_s + (self._samples - first) / fs_hz

    def time_s(self, sample: float) -> float:
        """Calls must come in rising order: older pieces are forgotten."""
        pieces = self._pieces
        while len(pieces) > 1 and pieces[1][0] <= sample:
            pieces.popleft()
        first, start_s, fs_hz = pieces[0]
        return start_s + (sample - first) / fs_hz

    def times_s(self, samples: F64) -> F64 | list[float]:
        if len(samples) <= _FEW or len(self._pieces) > 1:
            return [self.time_s(sample) for sample in samples.tolist()]
        first, start_s, fs_hz = self._pieces[0]
        return start_s + (samples - first) / fs_hz
