"""How steady the breathing is, read from the ripple that it leaves in the beat intervals.

Breathing is metronomic in deep sleep, and erratic in REM and wake.
"""

import math

import numpy as np

from ..jit import F64, kernel
from .series import (
    GRID_HZ,
    SPANS_S,
    cosines_of,
    cycle,
    last,
    log_bands,
    log_rms,
    moving_mean,
    spectrum,
    without_trend,
)

_SEGMENT = 30 * GRID_HZ
_HOP = _SEGMENT // 2
_HZ = np.arange(9, 41) / 80  # 7 to 30 breaths a minute
_COSINES = cosines_of(_HZ)
_BINS = len(_HZ)
_FIRST_PEAK_BIN = 4  # below 0.16 Hz a peak is more often the blood-pressure rhythm
_PEAK_HALF_WIDTH = 2

_LONG_S = 120
_BAND_EDGES = np.array([15, 19, 24, 30, 38, 48, 63])  # in cycles per long spectrum
_LONG_COSINES = cosines_of(np.arange(_BAND_EDGES[0], _BAND_EDGES[-1]) / _LONG_S)

_PER_SPAN = ("depth", "rate", "purity", "flatness")
_PER_LONG_SPAN = ("rate_drift", "depth_drift", "likeness")
BREATHING_MEASURES = (
    *(f"breath_{name}_in_{span_s}s" for span_s in SPANS_S for name in _PER_SPAN),
    *(f"breath_{name}_in_{span_s}s" for span_s in SPANS_S[1:] for name in _PER_LONG_SPAN),
    "breath_tone_in_60s",
    "breath_tone_in_120s",
    *(f"breath_cycle_{name}_in_{span_s}s" for span_s in (180, 300) for name in ("rise", "trough")),
    *(f"power_{1000 * edge // _LONG_S}mhz" for edge in _BAND_EDGES[:-1]),
)


@kernel
def measure_breathing(grid: F64, out: F64) -> None:
    """Fill `out` with the `BREATHING_MEASURES` of five minutes of log intervals."""
    ripple = without_trend(grid, moving_mean(moving_mean(grid, 4), 3))
    _by_segments(ripple, out[:12].reshape(3, 4), out[12:18].reshape(2, 3))
    log_bands(spectrum(last(ripple, _LONG_S), _LONG_COSINES), _BAND_EDGES, out[24:])

    depth = np.empty(len(ripple))
    for i in range(len(ripple)):
        depth[i] = ripple[i] ** 2
    depth = moving_mean(depth, 7)
    for i in range(len(ripple)):
        ripple[i] /= math.sqrt(depth[i] + 1e-5)  # every breath equally deep: only timing is left
        depth[i] = math.log(depth[i] + 1e-5)
    out[18] = -_flatness(spectrum(last(ripple, 60), _LONG_COSINES))
    out[19] = -_flatness(spectrum(last(ripple, _LONG_S), _LONG_COSINES))
    waxing = without_trend(depth, moving_mean(depth, 75))
    cycle(last(waxing, 180), out[20:])
    cycle(waxing, out[22:])


@kernel
def _by_segments(ripple: F64, per_span: F64, per_long_span: F64) -> None:
    """Go back through half-overlapping segments, and report whenever they fill a span."""
    segments = len(ripple) // _HOP - 1
    rates, depths = np.full(segments, np.nan), np.full(segments, np.nan)
    newest, pooled = np.zeros(_BINS), np.zeros(_BINS)
    span = 0
    for s in range(segments):
        segment = ripple[len(ripple) - s * _HOP - _SEGMENT :][:_SEGMENT]
        power = spectrum(segment, _COSINES)
        total = 0.0
        for k in range(_BINS):
            total += power[k]
        if total > 0:
            rates[s], depths[s] = _peak(power)[0], log_rms(segment)
            for k in range(_BINS):  # equal votes, or one movement would drown five minutes
                pooled[k] += power[k] / total
        if s == 0:
            newest = power
        if s * _HOP + _SEGMENT == SPANS_S[span] * GRID_HZ:
            out = per_span[span]
            out[0] = log_rms(last(ripple, SPANS_S[span]))
            out[1], out[2] = _peak(pooled)
            out[3] = _flatness(pooled)
            if span:
                out = per_long_span[span - 1]
                out[0] = math.log(_drift(rates[: s + 1]) + 0.003)
                out[1] = math.log(_drift(depths[: s + 1]) + 0.03)
                out[2] = _likeness(newest, pooled)
            span += 1


@kernel
def _peak(power: F64) -> tuple[float, float]:
    """The breathing peak's frequency and its share of the power."""
    top, total = _FIRST_PEAK_BIN, 0.0
    for k in range(_BINS):
        total += power[k]
        if k > top and power[k] > power[top]:
            top = k
    near = moment = 0.0
    for k in range(top - _PEAK_HALF_WIDTH, min(top + _PEAK_HALF_WIDTH + 1, _BINS)):
        near += power[k]
        moment += power[k] * _HZ[k]
    return moment / near, near / total


@kernel
def _flatness(power: F64) -> float:
    """The log of the number of bins that the power is spread over."""
    total = square = 0.0
    for value in power:
        total, square = total + value, square + value * value
    return math.log(total * total / square)


@kernel
def _likeness(a: F64, b: F64) -> float:
    ab = aa = bb = 0.0
    for k in range(len(a)):
        ab, aa, bb = ab + a[k] * b[k], aa + a[k] ** 2, bb + b[k] ** 2
    return ab / math.sqrt(aa * bb)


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
