"""The slow course of the heart rate: its level, surges and swings. A watch can give these."""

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
    mean,
    moving_mean,
    spectrum,
    squash,
    without_trend,
)

_SMOOTHING_S = (5, 12, 30, 75)
_LAGS_S = (1, 4, 15)
_FLOOR = 0.002  # smaller differences are rounding
_SPECTRUM_S = 120
_BAND_EDGES = np.array([1, 2, 4, 6, 9, 12, 15])  # in cycles per spectrum: 0.008 to 0.125 Hz
_COSINES = cosines_of(np.arange(_BAND_EDGES[0], _BAND_EDGES[-1]) / _SPECTRUM_S)

_SHAPE = ("spread", "skew", "slope", "dip", "rise", "lower_tail", "middle_half", "upper_tail")
_CHANGES = ("change", "change_skew")
_PER_SPAN = (
    *_SHAPE,
    *(f"{name}_{lag_s}s" for lag_s in _LAGS_S for name in _CHANGES),
    *(f"swing_{width_s}s" for width_s in _SMOOTHING_S[1:]),
)
_HEAD = (
    "level",
    *(f"offset_{age_s}s_ago" for age_s in (0, 10, 20)),
    "cycle_rise",
    "cycle_trough",
    *(f"power_{1000 * edge // _SPECTRUM_S}mhz" for edge in _BAND_EDGES[:-1]),
)
RATE_MEASURES = (*_HEAD, *(f"{name}_in_{span_s}s" for span_s in SPANS_S for name in _PER_SPAN))

_N_HEAD, _N_PER_SPAN, _N_SHAPE = len(_HEAD), len(_PER_SPAN), len(_SHAPE)
_N_MEASURES = len(RATE_MEASURES)


@kernel
def measure_rate(grid: F64, out: F64) -> None:
    """Begin `out` with the `RATE_MEASURES` of five minutes of log intervals."""
    usual = mean(grid)
    out[0] = mean(last(grid, 30))
    for block in range(3):
        out[1 + block] = squash(mean(last(grid, 10 * (block + 1))[: 10 * GRID_HZ]) - usual)
    log_bands(spectrum(_bridged(last(grid, _SPECTRUM_S)), _COSINES), _BAND_EDGES, out[6:])

    by_span = out[_N_HEAD:_N_MEASURES].reshape(len(SPANS_S), _N_PER_SPAN)
    fine = moving_mean(grid, _SMOOTHING_S[0])
    cycle(without_trend(fine, moving_mean(fine, _SMOOTHING_S[-1])), out[4:])
    for s, span_s in enumerate(SPANS_S):
        _shape(last(fine, span_s), usual, by_span[s])
        for j, lag_s in enumerate(_LAGS_S):
            _changes(grid, span_s, lag_s * GRID_HZ, by_span[s, _N_SHAPE + 2 * j :])
    for j in range(1, len(_SMOOTHING_S)):
        coarse = moving_mean(fine, _SMOOTHING_S[j])
        for i in range(len(grid)):
            fine[i] -= coarse[i]
        for s, span_s in enumerate(SPANS_S):
            by_span[s, j - len(_SMOOTHING_S)] = log_rms(last(fine, span_s))
        fine = coarse


@kernel
def _bridged(x: F64) -> F64:
    """Less its mean, with lines across inner holes, whose edges would leak into every band."""
    centre = mean(x)
    out = np.empty(len(x))
    before = -1
    for i in range(len(x)):
        out[i] = x[i] - centre
        if not math.isnan(x[i]):
            if before >= 0:
                for j in range(before + 1, i):
                    out[j] = out[before] + (out[i] - out[before]) * (j - before) / (i - before)
            before = i
    return out


@kernel
def _shape(x: F64, usual: float, out: F64) -> None:
    stride = 2 * GRID_HZ  # enough, since `x` is smooth
    centre = mean(x)
    ordered = np.empty(len(x))
    n = 0
    square = cube = sum_i = sum_ii = sum_ix = sum_x = 0.0
    for i in range(stride - 1, len(x), stride):
        d = x[i] - centre
        if math.isnan(d):
            continue
        square, cube = square + d * d, cube + d * d * d
        sum_i, sum_ii, sum_ix, sum_x = sum_i + i, sum_ii + i * i, sum_ix + i * d, sum_x + d
        at = n
        while at and ordered[at - 1] > x[i]:
            ordered[at] = ordered[at - 1]
            at -= 1
        ordered[at] = x[i]
        n += 1
    if n < 4:
        return
    spread = math.sqrt(square / n) + _FLOOR
    out[0] = math.log(spread)
    out[1] = math.asinh(cube / n / spread**3)
    out[2] = squash(len(x) * (n * sum_ix - sum_i * sum_x) / (n * sum_ii - sum_i * sum_i))
    out[3] = squash(ordered[0] - usual)
    out[4] = squash(ordered[n - 1] - usual)
    out[5] = math.log(ordered[n // 2] - ordered[n // 10] + _FLOOR)
    out[6] = math.log(ordered[n - 1 - n // 4] - ordered[n // 4] + _FLOOR)
    out[7] = math.log(ordered[n - 1 - n // 10] - ordered[n // 2] + _FLOOR)


@kernel
def _changes(grid: F64, span_s: int, lag: int, out: F64) -> None:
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
    out[0] = math.log((root / n) ** 2 + _FLOOR)
    out[1] = math.asinh(cube / n / (square / n + _FLOOR**2) ** 1.5)
