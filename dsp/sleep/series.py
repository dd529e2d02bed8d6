"""Statistics of an evenly sampled series in which NaN marks a hole."""

import math

import numpy as np

from ..jit import F64, kernel

GRID_HZ = 2


@kernel
def last(x: F64, span_s: int) -> F64:
    return x[len(x) - span_s * GRID_HZ :]


@kernel
def mean(x: F64) -> float:
    total, n = 0.0, 0
    for value in x:
        if not math.isnan(value):
            total += value
            n += 1
    return total / n if n else np.nan


@kernel
def log_rms(x: F64) -> float:
    """With a floor of 0.1 %, below which there is only rounding."""
    total, n = 0.0, 0
    for value in x:
        if not math.isnan(value):
            total += value * value
            n += 1
    return math.log(total / n + 1e-6) / 2 if n else np.nan


@kernel
def moving_mean(x: F64, width_s: int) -> F64:
    """Centred, and narrower at the ends. Holes stay holes."""
    half = width_s * GRID_HZ // 2
    out = np.full(len(x), np.nan)
    total, n = 0.0, 0
    for i in range(-half, len(x)):
        if i + half < len(x) and not math.isnan(x[i + half]):
            total += x[i + half]
            n += 1
        if i > half and not math.isnan(x[i - half - 1]):
            total -= x[i - half - 1]
            n -= 1
        if i >= 0 and not math.isnan(x[i]):
            out[i] = total / n
    return out
