"""Measures of a peak and its surroundings."""

import math

import numpy as np

from ..jit import F64, kernel
from ..nanstats import count_below
from ..records import Record

_BEFORE_S = 1.15
AFTER_S = 0.12
_PROBES_S = AFTER_S - np.arange(20) * (_BEFORE_S + AFTER_S) / 19
_QRS_GUARD_S = 0.13
CLEAR_MARGIN = 0.9


class Candidate(Record):
    column: int
    due: int  # the cursor at which it may be accepted
    deadline: int  # and after which that counts as a search-back
    t_s: float
    size: float
    steepness: float
    contrast: float
    odds: float
    typical: bool  # nearly the same shape and size as the usual beat
    total: float  # the odds of the best chain that ends here
    previous: int  # the candidate before it in that chain


@kernel
def contrast(energy: F64, peak: int, first: int, fs_hz: float) -> float:
    """Log of the peak's amplitude over that of its surroundings, from column `first` on.

    This is Rel-En's short window over its long one, but with a geometric mean in the long window,
    which a neighbouring beat or artefact hardly moves.
    """
    product, count = 1.0, 0
    inverse = 1.0 / energy[peak]
    for k in range(len(_PROBES_S)):
        i = peak + int(_PROBES_S[k] * fs_hz)
        if i >= first:
            product *= min(max(energy[np.uint64(i)] * inverse, 1e-4), 1.0)
            count += 1
    return -0.5 * math.log(product) / count


@kernel
def steepness(band: F64, peak: int, fs_hz: float) -> float:
    """Log of the steepest slope in the complex. A T wave can be as tall as R, but not as steep."""
    reach = round(0.05 * fs_hz)
    slope = 1e-300
    for i in range(peak - reach, peak + reach):
        slope = max(slope, abs(band[i + 1] - band[i]))
    return math.log(slope * fs_hz)


@kernel
def margin(energy: F64, peak: int, last_beat: int, fs_hz: float) -> float:
    """Log of a beat's amplitude over the largest since the beat before; NaN if that is too near.

    It is cut off just above `CLEAR_MARGIN`.
    """
    guard = round(_QRS_GUARD_S * fs_hz)
    start, stop = max(last_beat + guard, peak - round(fs_hz)), peak - guard
    if stop - start < 0.04 * fs_hz:
        return np.nan
    between, rival = energy[start:stop], 0.99 * math.exp(-2 * CLEAR_MARGIN) * energy[peak]
    if count_below(between, rival) < len(between):  # much quicker than finding the largest
        for i in range(len(between)):
            rival = max(rival, between[i])
    return 0.5 * math.log(energy[peak] / rival)


@kernel
def is_broad(energy: F64, peak: int, fs_hz: float) -> bool:
    """Whether the complex is still strong 100 ms from its peak, as paced ones are.

    Bundle branch blocks have fallen to under a quarter of their amplitude by then.
    """
    reach = round(0.1 * fs_hz)
    return bool(max(energy[peak - reach], energy[peak + reach]) > 0.33**2 * energy[peak])


@kernel
def is_electrical(raw: F64, quantum: float, peak: int, fs_hz: float) -> bool:
    """Whether the peak is a step, as at a rail, or the converter's last bit flickering."""
    half = round(0.1 * fs_hz)
    window = raw[peak - half : peak + half + 1]
    low = high = window[0]
    for i in range(len(window)):
        low, high = min(low, window[i]), max(high, window[i])
    extent, step = high - low, abs(window[-1] - window[0])
    return bool(step > 0.85 * extent or extent < 3.0 * quantum)
