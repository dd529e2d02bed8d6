"""How steady the breathing is, read from the ripple that it leaves in the beat intervals.

Breathing is metronomic in deep sleep and erratic in REM and wake, which makes these the
measures that tell the stages apart best.
"""

import math

import numpy as np

from ..jit import F32, F64, kernel
from .series import GRID_HZ, last, log_rms, moving_mean

_SEGMENT = 30 * GRID_HZ
_HOP = _SEGMENT // 2
_SPANS_S = (30, 90, 300)
_HZ = np.arange(9, 41) / 80  # 7 to 30 breaths a minute
_BINS = len(_HZ)
_FIRST_PEAK_BIN = 4  # below 0.16 Hz a peak is more often the blood-pressure rhythm
_PEAK_HALF_WIDTH = 2

_PHASE = 2 * np.pi * np.outer(np.arange(_SEGMENT) / GRID_HZ, _HZ)
_TAPER = np.sin(np.pi * (np.arange(_SEGMENT) + 0.5) / _SEGMENT)[:, None]
_FOURIER = (_TAPER * np.hstack([np.cos(_PHASE), np.sin(_PHASE)])).astype(np.float32)

_PER_SPAN = ("breath_depth", "breath_rate", "breath_purity", "breath_entropy", "breath_echo")
_PER_LONG_SPAN = ("breath_rate_drift", "breath_depth_drift")
BREATHING_MEASURES = (
    *(f"{name}_{span_s}s" for span_s in _SPANS_S for name in _PER_SPAN),
    *(f"{name}_{span_s}s" for span_s in _SPANS_S[1:] for name in _PER_LONG_SPAN),
)


@kernel
def measure_breathing(grid: F64, out: F64) -> None:
    """Fill `out` with the `BREATHING_MEASURES` of five minutes of log intervals."""
    ripple = moving_mean(moving_mean(grid, 4), 3)
    for i in range(len(grid)):
        ripple[i] = grid[i] - ripple[i]

    segments = len(grid) // _HOP - 1  # newest first
    rates, depths = np.full(segments, np.nan), np.full(segments, np.nan)
    pooled = np.zeros(_BINS)
    span = 0
    for s in range(segments):
        stop = len(grid) - s * _HOP
        power = _spectrum(ripple[stop - _SEGMENT : stop])
        total = 0.0
        for k in range(_BINS):
            total += power[k]
        if total > 0:
            rates[s] = _peak(power)[0]
            depths[s] = log_rms(ripple[stop - _SEGMENT : stop])
            for k in range(_BINS):  # equal votes, or one movement would drown five minutes
                pooled[k] += power[k] / total
        if s * _HOP + _SEGMENT == _SPANS_S[span] * GRID_HZ:
            recent = last(ripple, _SPANS_S[span])
            rate_hz, purity, entropy = _peak(pooled)
            at = 5 * span
            out[at], out[at + 1], out[at + 2], out[at + 3] = (
                log_rms(recent),
                rate_hz,
                purity,
                entropy,
            )
            out[at + 4] = _echo(recent, rate_hz)
            if span:
                out[13 + 2 * span] = math.log(_drift(rates[: s + 1]) + 0.003)
                out[14 + 2 * span] = math.log(_drift(depths[: s + 1]) + 0.03)
            span += 1


@kernel
def _spectrum(segment: F64) -> F64:
    """Power at `_HZ`; zero when over half of the segment is missing."""
    sums: F32 = np.zeros(2 * _BINS, np.float32)
    present = 0
    for i in range(_SEGMENT):
        if not math.isnan(segment[i]):
            present += 1
            value = np.float32(segment[i])
            for k in range(len(sums)):
                sums[k] += value * _FOURIER[i, k]
    power = np.zeros(_BINS)
    if 2 * present >= _SEGMENT:
        for k in range(_BINS):
            power[k] = sums[k] ** 2 + sums[_BINS + k] ** 2
    return power


@kernel
def _peak(power: F64) -> tuple[float, float, float]:
    """The breathing peak's frequency and share of the power, and how flat the spectrum is."""
    top, total, square = _FIRST_PEAK_BIN, 0.0, 0.0
    for k in range(_BINS):
        total += power[k]
        square += power[k] ** 2
        if k > top and power[k] > power[top]:
            top = k
    near = moment = 0.0
    for k in range(top - _PEAK_HALF_WIDTH, min(top + _PEAK_HALF_WIDTH + 1, _BINS)):
        near += power[k]
        moment += power[k] * _HZ[k]
    return moment / near, near / total, math.log(total * total / square)


@kernel
def _echo(ripple: F64, rate_hz: float) -> float:
    """Correlation with the ripple one breath earlier."""
    if math.isnan(rate_hz):
        return np.nan
    lag = int(GRID_HZ / rate_hz)
    share = GRID_HZ / rate_hz - lag
    product = power = 0.0
    for i in range(lag + 1, len(ripple)):
        earlier = (1 - share) * ripple[i - lag] + share * ripple[i - lag - 1]
        if not math.isnan(earlier * ripple[i]):
            product += earlier * ripple[i]
            power += (earlier**2 + ripple[i] ** 2) / 2
    return product / power


@kernel
def _drift(values: F64) -> float:
    """Mean change between segments that do not overlap."""
    total, n = 0.0, 0
    for i in range(2, len(values)):
        change = abs(values[i] - values[i - 2])
        if not math.isnan(change):
            total += change
            n += 1
    return total / n if n else np.nan
