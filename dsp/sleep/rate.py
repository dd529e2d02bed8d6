"""The slow course of the heart rate: its level, surges and swings. A watch can give these."""

import math
from typing import Annotated

import numpy as np

from ..jit import F64, kernel
from ..loops import filled, minus
from ..nanstats import log_rms, mean, moving_mean, sort
from ..records import Record, Records
from .series import GRID_HZ, SPANS_S, cosines_of, cycle, last, log_bands, spectrum, squash

_SMOOTHING_S = (5, 12, 30, 75)
_LAGS_S = (1, 4, 15)
_AGES_S = (0, 10, 20)
_FLOOR = 0.002  # smaller differences are rounding
_SPECTRUM_S = 120
_BAND_EDGES = np.array([1, 2, 4, 6, 9, 12, 15])  # in cycles per spectrum: 0.008 to 0.125 Hz
_COSINES = cosines_of(np.arange(_BAND_EDGES[0], _BAND_EDGES[-1]) / _SPECTRUM_S)
_BANDS_MHZ = tuple(1000 * _BAND_EDGES[:-1] // _SPECTRUM_S)


class _Changes(Record):
    change: float
    change_skew: float


class _Span(Record):
    spread: float
    skew: float
    slope: float
    dip: float
    rise: float
    lower_tail: float
    middle_half: float
    upper_tail: float
    lags: Annotated[Records[_Changes], _LAGS_S, "{name}_{label}s"]
    swing: Annotated[F64, _SMOOTHING_S[1:], "{name}_{label}s"]


class Rate(Record):
    level: float
    offset: Annotated[F64, _AGES_S, "{name}_{label}s_ago"]
    cycle_rise: float
    cycle_trough: float
    power: Annotated[F64, _BANDS_MHZ, "{name}_{label}mhz"]
    spans: Annotated[Records[_Span], SPANS_S, "{name}_in_{label}s"]


@kernel
def measure_rate(grid: F64, out: Rate) -> None:
    """Fill `out` from five minutes of log intervals."""
    usual = mean(grid)
    out.level = mean(last(grid, 30))
    for i, age_s in enumerate(_AGES_S):
        out.offset[i] = squash(mean(last(grid, age_s + 10)[: 10 * GRID_HZ]) - usual)
    log_bands(spectrum(_bridged(last(grid, _SPECTRUM_S)), _COSINES), _BAND_EDGES, out.power)

    fine = moving_mean(grid, _SMOOTHING_S[0] * GRID_HZ)
    slow = moving_mean(fine, _SMOOTHING_S[-1] * GRID_HZ)
    out.cycle_rise, out.cycle_trough = cycle(minus(fine, slow))
    for i, span_s in enumerate(SPANS_S):
        _shape(last(fine, span_s), usual, out.spans[i])
        for j, lag_s in enumerate(_LAGS_S):
            _changes(grid, span_s, lag_s * GRID_HZ, out.spans[i].lags[j])
    for j, width_s in enumerate(_SMOOTHING_S[1:]):
        coarse = moving_mean(fine, width_s * GRID_HZ)
        swings, fine = minus(fine, coarse), coarse
        for i, span_s in enumerate(SPANS_S):
            out.spans[i].swing[j] = log_rms(last(swings, span_s))


@kernel
def _bridged(x: F64) -> F64:
    """`x` minus its mean. Inner holes are interpolated, since edges leak into every band."""
    out = minus(x, filled(len(x), mean(x)))
    before = -1
    for i in range(len(x)):
        if not math.isnan(x[i]):
            if before >= 0:
                for j in range(before + 1, i):
                    out[j] = out[before] + (out[i] - out[before]) * (j - before) / (i - before)
            before = i
    return out


@kernel
def _shape(x: F64, usual: float, out: _Span) -> None:
    stride = 2 * GRID_HZ  # enough, since `x` is smooth
    centre, ordered = mean(x), sort(x[stride - 1 :: stride])
    n = len(ordered)
    if n < 4:
        return
    square = cube = sum_i = sum_ii = sum_ix = sum_x = 0.0
    for i in range(stride - 1, len(x), stride):
        d = x[i] - centre
        if not math.isnan(d):
            square, cube = square + d * d, cube + d * d * d
            sum_i, sum_ii, sum_ix, sum_x = sum_i + i, sum_ii + i * i, sum_ix + i * d, sum_x + d
    spread = math.sqrt(square / n) + _FLOOR
    out.spread = math.log(spread)
    out.skew = math.asinh(cube / n / spread**3)
    out.slope = squash(len(x) * (n * sum_ix - sum_i * sum_x) / (n * sum_ii - sum_i * sum_i))
    out.dip = squash(ordered[0] - usual)
    out.rise = squash(ordered[n - 1] - usual)
    out.lower_tail = math.log(ordered[n // 2] - ordered[n // 10] + _FLOOR)
    out.middle_half = math.log(ordered[n - 1 - n // 4] - ordered[n // 4] + _FLOOR)
    out.upper_tail = math.log(ordered[n - 1 - n // 10] - ordered[n // 2] + _FLOOR)


@kernel
def _changes(grid: F64, span_s: int, lag: int, out: _Changes) -> None:
    """Typical size and skew of the changes over `lag` samples."""
    n = 0
    root = square = cube = 0.0
    for i in range(max(lag, len(grid) - span_s * GRID_HZ) + 1, len(grid), GRID_HZ):
        d = grid[i] - grid[i - lag]
        if not math.isnan(d):
            n += 1
            root += math.sqrt(abs(d))  # so that one surge does not set the size
            square, cube = square + d * d, cube + d * d * d
    if n < 4:
        return
    out.change = math.log((root / n) ** 2 + _FLOOR)
    out.change_skew = math.asinh(cube / n / (square / n + _FLOOR**2) ** 1.5)
