"""What the last five minutes of the heart's rhythm look like, measured once an epoch.

Intervals are taken as logarithms, so that every change is relative, and laid on a 2 Hz grid.
Holes stay NaN and every statistic skips them: a strap that drops a quarter of its beats gives
noisier measures, but not different ones. A measure without enough data is NaN.
"""

import math

import numpy as np

from ..jit import F64, kernel
from ..step import Step
from .breathing import BREATHING_MEASURES, measure_breathing
from .series import GRID_HZ, last, log_rms, mean, moving_mean

EPOCH_S = 30.0
WINDOW_S = 300
_SPANS_S = (30, 90, WINDOW_S)
_BAND_EDGES_S = (5, 12, 30, 75)
_MAX_BEATS = 5 * WINDOW_S  # 300 bpm
_BEAT_BRIDGE_S = 3.5  # one rejected beat is bridged, a dropout is not
_READING_BRIDGE_S = 20.0  # watches report every few seconds, unevenly

_SHAPE = ("spread", "roughness", "dip", "rise", "slope", "skew", "band_8s", "band_20s", "band_50s")
RATE_MEASURES = (
    "level",
    *(f"offset_{age_s}s_ago" for age_s in range(0, 30, 5)),
    *(f"{name}_{span_s}s" for span_s in _SPANS_S for name in _SHAPE),
    "cycle_strength",
    "cycle_period",
)
"""These need only a heart rate."""
_SUCCESSIVE = ("rmssd", "mean_change", "change_memory", "rejected")
BEAT_MEASURES = (
    *(f"{name}_{span_s}s" for span_s in _SPANS_S for name in _SUCCESSIVE),
    *BREATHING_MEASURES,
)
"""These need every beat, and are NaN from heart rate alone."""
MEASURES = RATE_MEASURES + BEAT_MEASURES

_N_RATE = len(RATE_MEASURES)
_N_SHAPE = len(_SHAPE)
_N_SUCCESSIVE = len(_SUCCESSIVE)
_N_MEASURES = len(MEASURES)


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
        return _measure(self._beats, self._count, self._end_s, self._beat_level)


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
def _measure(beats: F64, count: int, end_s: float, beat_level: bool) -> F64:
    out = np.full(_N_MEASURES, np.nan)
    first = count
    while first > 0 and beats[0, first - 1] >= end_s - WINDOW_S:
        first -= 1
    t_s, rr_ms, log_nn = beats[0, first:count], beats[1, first:count], beats[2, first:count]
    grid = _resample(t_s, log_nn, end_s, _BEAT_BRIDGE_S if beat_level else _READING_BRIDGE_S)
    _measure_rate(grid, out[:_N_RATE])
    if beat_level:
        at = _N_RATE
        for span_s in _SPANS_S:
            _measure_successive(t_s, rr_ms, log_nn, end_s - span_s, out[at : at + _N_SUCCESSIVE])
            at += _N_SUCCESSIVE
        measure_breathing(grid, out[at:])
    return out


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
def _measure_rate(grid: F64, out: F64) -> None:
    smooth = moving_mean(grid, _BAND_EDGES_S[0])
    usual = mean(grid)
    out[0] = mean(last(grid, 30))
    for block in range(6):
        stop = len(grid) - 5 * GRID_HZ * block
        out[1 + block] = _squash(mean(grid[stop - 5 * GRID_HZ : stop]) - usual)
    for i, span_s in enumerate(_SPANS_S):
        _measure_shape(last(smooth, span_s), usual, out[7 + i * _N_SHAPE :])

    fine, band = smooth, np.empty(len(grid))
    for b in range(3):
        coarse = moving_mean(fine, _BAND_EDGES_S[b + 1])
        for j in range(len(grid)):
            band[j] = fine[j] - coarse[j]
        for i, span_s in enumerate(_SPANS_S):
            out[7 + i * _N_SHAPE + 6 + b] = log_rms(last(band, span_s))
        fine = coarse
    for j in range(len(grid)):
        band[j] = smooth[j] - fine[j]
    out[-2], out[-1] = _cycle(band)


@kernel
def _squash(change: float) -> float:
    """Linear for changes of a percent or two, logarithmic for surges."""
    return math.asinh(change / 0.02)


@kernel
def _measure_shape(x: F64, usual: float, out: F64) -> None:
    centre = mean(x)
    n = steps = 0
    square = cube = sum_i = sum_ii = sum_ix = travel = 0.0
    low, high = np.inf, -np.inf
    lag = 4 * GRID_HZ
    for i in range(len(x)):
        d = x[i] - centre
        if math.isnan(d):
            continue
        n += 1
        square += d * d
        cube += d * d * d
        sum_i += i
        sum_ii += i * i
        sum_ix += i * d
        low, high = min(low, x[i]), max(high, x[i])
        if i >= lag and not math.isnan(x[i - lag]):
            steps += 1
            travel += abs(x[i] - x[i - lag])
    if steps < lag:
        return
    spread = math.sqrt(square / n) + 0.002
    out[0] = math.log(spread)
    out[1] = math.log(travel / steps + 0.002)
    out[2] = _squash(low - usual)
    out[3] = _squash(high - usual)
    out[4] = _squash(len(x) * sum_ix / (sum_ii - sum_i * sum_i / n))
    out[5] = math.asinh(cube / n / spread**3)


@kernel
def _cycle(x: F64) -> tuple[float, float]:
    """Strength and log period of the 24 to 90 s swing of repeated apneas (Guilleminault 1984)."""
    stride = 3 * GRID_HZ
    best, period, trough = -np.inf, np.nan, np.inf
    for lag in range(2 * stride, 91 * GRID_HZ, stride):
        product = power = 0.0
        for i in range(lag, len(x), stride):
            pair = x[i] * x[i - lag]
            if not math.isnan(pair):
                product += pair
                power += (x[i] ** 2 + x[i - lag] ** 2) / 2
        if power > 0:
            trough = min(trough, product / power)
            if lag >= 24 * GRID_HZ and product / power - trough > best:
                best, period = product / power - trough, math.log(lag / GRID_HZ)
    return (np.nan if math.isnan(period) else best), period


@kernel
def _measure_successive(t_s: F64, rr_ms: F64, log_nn: F64, from_s: float, out: F64) -> None:
    intervals = rejected = changes = pairs = 0
    square = size = product = 0.0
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
            size += abs(change)
            if not math.isnan(previous):
                pairs += 1
                product += change * previous
        previous = change
    if pairs < 4:
        return
    # The floor hides the difference between clocks of 1 ms and of 10 ms.
    power = square / changes + 0.008**2
    out[0] = math.log(power) / 2
    out[1] = math.log(size / changes + 0.005)
    out[2] = product / pairs / power
    out[3] = math.sqrt(rejected / intervals)
