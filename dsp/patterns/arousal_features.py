"""What the arousal model is told about a rise in heart rate.

Series here are 100 log(interval), one value a second, so that differences read as percent.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import F64, I64, kernel
from ..loops import filled
from ..nanstats import mean, median

HISTORY_S = 300
CHAIN = 5
CLASS_EDGES_PCT = (-6.0, -2.0, 1.0, 3.0, 5.0, 8.0, 11.0, 15.0, 22.0)
CLASSES = len(CLASS_EDGES_PCT) + 1
NO_CLASS = -1
_FLOOR_PCT = 0.1  # keeps the logarithm of a steady rhythm's size in range


class Features(NamedTuple):
    cycling: float  # swings of about 15 to 60 s, as repeated apneas and arousals cause
    wandering: float  # slower swings, as in REM sleep and wake
    breathing: float  # sinus arrhythmia
    breathing_vs_night: float
    breathing_change: float  # how much the sinus arrhythmia changes within 10 s


@kernel
def beat_classes(nn_ms: F64, median_ms: float) -> I64:
    """Each beat's heart rate over the moving median, in ten classes (Basner et al. 2007)."""
    classes = np.empty(len(nn_ms), np.int64)
    for i in range(len(nn_ms)):
        rise_pct = 100 * (median_ms / nn_ms[i] - 1)
        classes[i] = 0 if math.isfinite(rise_pct) else NO_CLASS
        for edge in CLASS_EDGES_PCT:
            classes[i] += rise_pct > edge
    return classes


@kernel
def log_likelihood_ratio(classes: I64, first: int, table: F64) -> float:
    """The log likelihood ratio of an arousal, given the five beats from `first` on.

    An untrusted beat is no evidence either way.
    """
    total = 0.0
    for k in range(min(CHAIN, len(classes) - first)):
        if classes[first + k] != NO_CLASS:
            total += table[k, classes[first + k]]
    return total


@kernel
def strongest_chain(classes: I64, table: F64) -> float:
    best = -math.inf
    for first in range(max(len(classes) - CHAIN + 1, 1)):
        best = max(best, log_likelihood_ratio(classes, first, table))
    return best


@kernel
def band(x: F64, narrow: int, wide: int) -> F64:
    """The size of the difference between two centred moving means, of odd widths."""
    total, count = filled(len(x) + 1, 0.0), filled(len(x) + 1, 0.0)
    for i in range(len(x)):
        known = math.isfinite(x[i])
        total[i + 1], count[i + 1] = total[i] + (x[i] if known else 0.0), count[i] + known
    out = filled(len(x), math.nan)
    for i in range(len(x)):
        a, b, c, d = i - wide // 2, i - narrow // 2, i + narrow // 2 + 1, i + wide // 2 + 1
        if a >= 0 and d <= len(x) and math.isfinite(x[i]) and count[d] - count[a] > 0.6 * wide:
            inner = (total[c] - total[b]) / (count[c] - count[b])
            out[i] = abs(inner - (total[d] - total[a]) / (count[d] - count[a]))
    return out


@kernel
def _swings(x: F64, narrow: int, wide: int, seconds: int) -> float:
    """The log of their median size, which a single large swing does not raise."""
    size, count = band(x, narrow, wide)[-seconds:], (min(seconds, len(x)) + 1) // 2
    for i in range(count):  # every other second is enough
        size[i] = size[2 * i]
    return math.log(median(size, 0, count, 10.0) + _FLOOR_PCT)


@kernel
def sinus_arrhythmia(x: F64, seconds: int) -> float:
    """The log of the sinus arrhythmia's size over the last `seconds`."""
    return math.log(mean(band(x[-seconds:], 1, 5), 0, seconds, 20.0) + _FLOOR_PCT)


@kernel
def _change(size: F64) -> float:
    """The mean change in 10 s of the log of `size`, smoothed over 9 s, during the last 150 s."""
    local, change = np.empty(160), np.empty(150)
    for k in range(len(local)):
        i = len(size) - len(local) + k
        local[k] = math.log(mean(size, i - 8, i + 1, 5.0) + _FLOOR_PCT)
        if k >= 10:
            change[k - 10] = abs(local[k] - local[k - 10])
    return mean(change, 0, len(change), 20.0)


@kernel
def rise_features(x: F64, night_breathing: float) -> Features:
    """Of the last `HISTORY_S`; NaN while there is too little signal."""
    size = sinus_arrhythmia(x, 120)
    return Features(
        cycling=_swings(x, 9, 31, 165),
        wandering=_swings(x, 31, 61, 270),
        breathing=size,
        breathing_vs_night=size - night_breathing,
        breathing_change=math.log(_change(band(x, 1, 5)) + 0.03),
    )


@kernel
def spread_before(x: F64, onset: int) -> float:
    """The mean deviation over the minute before `onset`, with breathing smoothed away."""
    level, deviation = mean(x, onset - 60, onset, 10.0), np.empty(60)
    for k in range(len(deviation)):
        deviation[k] = abs(mean(x, onset - k - 5, onset - k, 3.0) - level)
    return mean(deviation, 0, len(deviation), 10.0)
