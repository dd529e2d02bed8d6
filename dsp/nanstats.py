"""Statistics that skip the NaNs which mark the holes in a series."""

import math
import sys

import numpy as np

from .jit import F32, F64, kernel


@kernel
def mean(x: F32 | F64, start: int = 0, stop: int = sys.maxsize, at_least: float = 1.0) -> float:
    """Of the finite values in `x[start:stop]`; NaN if there are fewer than `at_least`."""
    count = total = 0.0
    for i in range(max(start, 0), min(stop, len(x))):
        if math.isfinite(x[i]):
            count, total = count + 1, total + x[i]
    return total / count if count >= at_least else math.nan


@kernel
def sort(x: F64) -> F64:
    """The finite values in rising order. By insertion, which suits short windows."""
    ordered, count = np.empty(len(x)), 0
    for value in x:
        if math.isfinite(value):
            k = count
            while k and ordered[k - 1] > value:
                ordered[k] = ordered[k - 1]
                k -= 1
            ordered[k] = value
            count += 1
    return ordered[:count]


@kernel
def median(x: F64, start: int = 0, stop: int = sys.maxsize, at_least: float = 1.0) -> float:
    """Takes the same arguments as `mean`."""
    ordered = sort(x[max(start, 0) : max(stop, 0)])
    n = len(ordered)
    return float(ordered[(n - 1) // 2] + ordered[n // 2]) / 2 if n >= at_least else math.nan


@kernel
def log_rms(x: F64) -> float:
    """With a floor of 0.1 %, below which there is only rounding."""
    return math.log(mean(x * x) + 1e-6) / 2


@kernel
def moving_mean(x: F64, width: int) -> F64:
    """Centred, and narrower at the ends. NaN wherever `x` is."""
    half = width // 2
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
