"""Approximate entropy and the piecewise correlation dimension (Han et al.)."""

import math

import numpy as np

from ..jit import F64, kernel

MIN_TEMPLATES = 50
PD2_MIN_VALUES = 2 * MIN_TEMPLATES
PD2_EMBEDDING = 8
PD2_NEAREST = 0.15


def apen_tolerance(m: int, sd: float) -> float:
    """It grows with m: the usual 0.2 SD at m = 2 would match nothing at m = 8."""
    return 0.1 * m * sd


@kernel
def approximate_entropy(x: F64, m: int, r: float, min_templates: int = 1) -> float:
    """Pincus's ApEn(m, r), or NaN with too few templates. No template spans a NaN.

    A template cut short by a NaN is left out as well: it could only count as a failed match.
    """
    n = len(x)
    # Whether a template of m, or of m + 1, ends here; then also its count of matches.
    counted = np.empty(n, np.int32)
    short = np.empty(n, np.int32)
    long = np.empty(n, np.int32)
    runs = np.empty(n, np.int32)  # by lag: how many values in a row have matched
    whole = shorts = longs = 0
    for i in range(n):
        whole = whole + 1 if math.isfinite(x[i]) else 0
        short[i] = counted[i] = whole >= m and (i == n - 1 or math.isfinite(x[i + 1]))
        long[i], runs[i] = whole > m, 0
        shorts += short[i]
        longs += long[i]
    if longs < min_templates:
        return math.nan

    total = 0.0
    for i in range(n):
        # Slices and no branches, so that the loop is vectorised.
        later, later_counted = x[i + 1 :], counted[i + 1 :]
        later_short, later_long = short[i + 1 :], long[i + 1 :]
        value, own, length = x[i], counted[i], np.int32(m)
        found_short = found_long = np.int32(0)
        for k in range(len(later)):
            run = np.int32(runs[k] + 1) if abs(later[k] - value) <= r else np.int32(0)
            runs[k] = run
            is_short = np.int32(np.int32(run >= length) & own & later_counted[k])
            is_long = np.int32(run > length)
            later_short[k] += is_short
            later_long[k] += is_long
            found_short = np.int32(found_short + is_short)
            found_long = np.int32(found_long + is_long)
        if short[i] + found_short > 1:
            total += math.log(short[i] + found_short) / shorts
        if long[i] + found_long > 1:
            total -= math.log(long[i] + found_long) / longs
    return total + math.log(longs / shorts)


def pointwise_dimension(x: F64, first: int) -> float:
    """PD2, averaged over the delay vectors that end at `first` or later.

    Around each, the count of other vectors within a distance grows as that distance to the
    power PD2 (Skinner et al. 1993). The slope is fitted over the nearest 15 %.
    """
    if len(x) < PD2_MIN_VALUES:
        return math.nan
    vectors = np.lib.stride_tricks.sliding_window_view(x, PD2_EMBEDDING)
    ends = np.flatnonzero(np.isfinite(vectors.sum(axis=1))) + PD2_EMBEDDING - 1
    vectors = vectors[ends - PD2_EMBEDDING + 1]
    slopes = []
    for reference in np.flatnonzero(ends >= first):
        # Overlapping vectors are close for no dynamical reason.
        apart = np.abs(ends - ends[reference]) >= PD2_EMBEDDING
        distance = np.sort(np.linalg.norm(vectors[apart] - vectors[reference], axis=1))
        distance = distance[distance > 1e-6]
        if len(distance) < MIN_TEMPLATES:
            continue
        log_distance = np.log(distance[: int(PD2_NEAREST * len(distance))])
        if np.ptp(log_distance) > 1e-6:
            log_count = np.log(np.arange(1, len(log_distance) + 1))
            slopes.append(np.polyfit(log_distance, log_count, 1)[0])
    return float(np.mean(slopes)) if slopes else math.nan
