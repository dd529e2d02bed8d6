"""Statistics that skip the NaNs which mark the holes in a series."""

import math
import sys

import numpy as np

from .jit import F32, F64, kernel
from .loops import filled


@kernel
def mean(x: F32 | F64, start: int = 0, stop: int = sys.maxsize, at_least: float = 1.0) -> float:
    """Of the finite values in `x[start:stop]`; NaN if there are fewer than `at_least`."""
    count = total = 0.0
    window = x[max(start, 0) : max(stop, 0)]
    for i in range(len(window)):
        if math.isfinite(window[i]):
            count, total = count + 1, total + window[i]
    return total / count if count >= at_least else math.nan


@kernel
def mean_product(a: F64, b: F64, at_least: float = 1.0) -> float:
    """Like `mean(a * b)`."""
    count = total = 0.0
    for i in range(len(a)):
        if math.isfinite(a[i] * b[i]):
            count, total = count + 1, total + a[i] * b[i]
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
def count_below(x: F64, limit: float) -> int:
    """How many finite values lie below `limit`."""
    count = 0
    for i in range(len(x)):
        count += (x[i] < limit) & (x[i] > -math.inf)
    return count


@kernel
def _ranked(x: F64, rank: int) -> float:
    """The finite value that has `rank` others before it. Counting is quicker than sorting."""
    low, high = -math.inf, math.inf
    for i in range(len(x)):
        if low < x[i] < high:
            low, high = (low, x[i]) if count_below(x, x[i]) > rank else (x[i], high)
    return low


@kernel
def median(x: F64, start: int = 0, stop: int = sys.maxsize, at_least: float = 1.0) -> float:
    """Takes the same arguments as `mean`."""
    window = x[max(start, 0) : max(stop, 0)]
    n = count_below(window, math.inf)
    if n < at_least:
        return math.nan
    upper = _ranked(window, n // 2)
    return upper if n % 2 else (_ranked(window, n // 2 - 1) + upper) / 2


@kernel
def log_rms(x: F64) -> float:
    """With a floor of 0.1 %, below which there is only rounding."""
    return math.log(mean_product(x, x) + 1e-6) / 2


@kernel
def moving_mean(x: F64, width: int) -> F64:
    """Centred, and narrower at the ends. NaN wherever `x` is."""
    half = width // 2
    out = filled(len(x), math.nan)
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
