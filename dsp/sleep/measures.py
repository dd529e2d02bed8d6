"""What the last five minutes of the heart's rhythm look like, measured once an epoch.

Intervals are taken as logarithms, so that every change is relative, and laid on a 2 Hz grid.
Holes stay NaN and every statistic skips them: a strap that drops a quarter of its beats gives
noisier measures, but not different ones. A measure without enough data is NaN.
"""

import math

import numpy as np

from ..jit import F64, kernel
from ..step import Step
from .rate import RATE_MEASURES, measure_rate
from .respiration import BREATHING_MEASURES, measure_breathing
from .series import GRID_HZ, SPANS_S

WINDOW_S = SPANS_S[-1]
_MAX_BEATS = 5 * WINDOW_S  # 300 bpm
_BEAT_BRIDGE_S = 3.5  # one rejected beat is bridged, a dropout is not
_READING_BRIDGE_S = 20.0  # watches report every few seconds, unevenly

_SUCCESSIVE = ("rmssd", "change_memory", "rejected")
BEAT_MEASURES = (
    *(f"{name}_in_{span_s}s" for span_s in SPANS_S for name in _SUCCESSIVE),
    *BREATHING_MEASURES,
)
"""These need every beat, and are NaN from heart rate alone."""
MEASURES = RATE_MEASURES + BEAT_MEASURES


class MeasureWindow:
    """Keeps the last five minutes of steps."""

    def __init__(self) -> None:
        self._beats = np.empty((3, _MAX_BEATS))  # time, raw interval, log of the normal interval
        self._count = 0
        self._beat_level = True
        self._end_s = 0.0

    def push(self, step: Step) -> None:
        self._end_s = step.end_s
        if step.reason is not None or not len(step.t_s):
            return
        if step.beat_level != self._beat_level:
            self._beat_level, self._count = step.beat_level, 0
        self._count = _append(self._beats, self._count, step.t_s, step.rr_ms, step.nn_ms)

    def measure(self) -> F64:
        """The `MEASURES` at the end of the latest step."""
        first = self._beats[0, : self._count].searchsorted(self._end_s - WINDOW_S)
        t_s, rr_ms, log_nn = self._beats[:, first : self._count]
        bridge_s = _BEAT_BRIDGE_S if self._beat_level else _READING_BRIDGE_S
        grid = _resample(t_s, log_nn, self._end_s, bridge_s)
        out = np.full(len(MEASURES), np.nan)
        measure_rate(grid, out)
        if self._beat_level:
            for i, span_s in enumerate(SPANS_S):
                own = out[len(RATE_MEASURES) + i * len(_SUCCESSIVE) :]
                _measure_successive(t_s, rr_ms, log_nn, self._end_s - span_s, own)
            measure_breathing(grid, out[-len(BREATHING_MEASURES) :])
        return out


@kernel
def _append(beats: F64, count: int, t_s: F64, rr_ms: F64, nn_ms: F64) -> int:
    for i in range(len(t_s)):
        if count == _MAX_BEATS:
            stale = 1
            while stale < count and beats[0, stale] < t_s[i] - WINDOW_S:
                stale += 1
            count -= stale
            for row in range(3):
                for j in range(count):
                    beats[row, j] = beats[row, j + stale]
        beats[0, count] = t_s[i]
        beats[1, count] = rr_ms[i]
        beats[2, count] = math.log(nn_ms[i] / 1000)
        count += 1
    return count


@kernel
def _resample(t_s: F64, values: F64, end_s: float, bridge_s: float) -> F64:
    """Join neighbours up to `bridge_s` apart by lines, and hold the newest for half as long."""
    grid = np.full(WINDOW_S * GRID_HZ, np.nan)
    at, before_s, before = 0, -np.inf, np.nan
    for i in range(len(t_s)):
        if math.isnan(values[i]):
            continue
        now_s = t_s[i] - (end_s - WINDOW_S)
        while at < len(grid) and at / GRID_HZ < now_s:
            if now_s - before_s <= bridge_s:
                share = (at / GRID_HZ - before_s) / (now_s - before_s)
                grid[at] = before + share * (values[i] - before)
            at += 1
        before_s, before = now_s, values[i]
    while at < len(grid) and at / GRID_HZ - before_s <= bridge_s / 2:
        grid[at] = before
        at += 1
    return grid


@kernel
def _measure_successive(t_s: F64, rr_ms: F64, log_nn: F64, from_s: float, out: F64) -> None:
    intervals = rejected = changes = pairs = 0
    square = product = 0.0
    previous = np.nan
    for i in range(1, len(t_s)):
        if t_s[i] < from_s:
            continue
        if not math.isnan(rr_ms[i]):
            intervals += 1
            rejected += math.isnan(log_nn[i])
        change = log_nn[i] - log_nn[i - 1] if t_s[i] - t_s[i - 1] < _BEAT_BRIDGE_S else np.nan
        if not math.isnan(change):
            changes += 1
            square += change * change
            if not math.isnan(previous):
                pairs += 1
                product += change * previous
        previous = change
    if pairs < 4:
        return
    # The floor hides the difference between clocks of 1 ms and of 10 ms.
    power = square / changes + 0.008**2
    out[0] = math.log(power) / 2
    out[1] = product / pairs / power
    out[2] = math.sqrt(rejected / intervals)
