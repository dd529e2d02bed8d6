"""How steady the breathing is, read from the ripple that it leaves in the beat intervals.

Breathing is metronomic in deep sleep, and erratic in REM and wake.
"""

import math
from typing import Annotated

import numpy as np

from ..jit import F64, kernel
from ..loops import dot, filled, minus, total
from ..nanstats import log_rms, mean, moving_mean
from ..records import Record, Records
from .series import GRID_HZ, SPANS_S, cosines_of, cycle, last, log_bands, spectrum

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
_BANDS_MHZ = tuple(1000 * _BAND_EDGES[:-1] // _LONG_S)
_TONE_SPANS_S = (60, _LONG_S)
_CYCLE_SPANS_S = (180, 300)
_NAME = "breath_{name}_in_{label}s"


class _Span(Record):
    depth: float
    rate: float
    purity: float
    flatness: float


class _Drift(Record):
    rate_drift: float
    depth_drift: float
    likeness: float  # of the newest segment's spectrum to that of the whole span


class _Cycle(Record):
    cycle_rise: float
    cycle_trough: float


class Respiration(Record):
    spans: Annotated[Records[_Span], SPANS_S, _NAME]
    drifts: Annotated[Records[_Drift], SPANS_S[1:], _NAME]
    tone: Annotated[F64, _TONE_SPANS_S, _NAME]
    cycles: Annotated[Records[_Cycle], _CYCLE_SPANS_S, _NAME]
    power: Annotated[F64, _BANDS_MHZ, "{name}_{label}mhz"]


@kernel
def measure_breathing(grid: F64, out: Respiration) -> None:
    """Fill `out` from five minutes of log intervals."""
    ripple = minus(grid, moving_mean(moving_mean(grid, 4 * GRID_HZ), 3 * GRID_HZ))
    _by_segments(ripple, out)
    log_bands(spectrum(last(ripple, _LONG_S), _LONG_COSINES), _BAND_EDGES, out.power)

    squares = np.empty(len(ripple))
    for i in range(len(ripple)):
        squares[i] = ripple[i] * ripple[i]
    depth = moving_mean(squares, 7 * GRID_HZ)
    for i in range(len(ripple)):
        ripple[i] /= math.sqrt(depth[i] + 1e-5)  # every breath equally deep: only timing is left
        depth[i] = math.log(depth[i] + 1e-5)
    for i, span_s in enumerate(_TONE_SPANS_S):
        out.tone[i] = -_flatness(spectrum(last(ripple, span_s), _LONG_COSINES))
    waxing = minus(depth, moving_mean(depth, 75 * GRID_HZ))
    for i, span_s in enumerate(_CYCLE_SPANS_S):
        out.cycles[i].cycle_rise, out.cycles[i].cycle_trough = cycle(last(waxing, span_s))


@kernel
def _by_segments(ripple: F64, out: Respiration) -> None:
    """Go back through half-overlapping segments, and report whenever they fill a span."""
    segments = len(ripple) // _HOP - 1
    rates, depths = filled(segments, np.nan), filled(segments, np.nan)
    newest, pooled = filled(_BINS, 0.0), filled(_BINS, 0.0)
    span = 0
    for s in range(segments):
        segment = ripple[len(ripple) - s * _HOP - _SEGMENT :][:_SEGMENT]
        power = spectrum(segment, _COSINES)
        whole = total(power)
        if whole > 0:
            rates[s], depths[s] = _peak(power)[0], log_rms(segment)
            for k in range(_BINS):  # normalised, or one movement would outweigh five minutes
                pooled[k] += power[k] / whole
        if s == 0:
            newest = power
        if s * _HOP + _SEGMENT == SPANS_S[span] * GRID_HZ:
            measures = out.spans[span]
            measures.depth = log_rms(last(ripple, SPANS_S[span]))
            measures.rate, measures.purity = _peak(pooled)
            measures.flatness = _flatness(pooled)
            if span:
                drift = out.drifts[span - 1]
                drift.rate_drift = math.log(_drift(rates[: s + 1]) + 0.003)
                drift.depth_drift = math.log(_drift(depths[: s + 1]) + 0.03)
                drift.likeness = _likeness(newest, pooled)
            span += 1


@kernel
def _peak(power: F64) -> tuple[float, float]:
    """The breathing peak's frequency and its share of the power."""
    top = _FIRST_PEAK_BIN
    for k in range(top, len(power)):
        top = k if power[k] > power[top] else top
    low, high = top - _PEAK_HALF_WIDTH, top + _PEAK_HALF_WIDTH + 1
    peak = total(power[low:high])
    return dot(power[low:high], _HZ[low:high]) / peak, peak / total(power)


@kernel
def _flatness(power: F64) -> float:
    """The log of the number of bins that the power is spread over."""
    return math.log(total(power) ** 2 / dot(power, power))


@kernel
def _likeness(a: F64, b: F64) -> float:
    return dot(a, b) / math.sqrt(dot(a, a) * dot(b, b))


@kernel
def _drift(values: F64) -> float:
    """Mean change between segments that do not overlap."""
    changes = minus(values[2:], values)
    for i in range(len(changes)):
        changes[i] = abs(changes[i])
    return mean(changes)
