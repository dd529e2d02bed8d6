"""U-shaped dips of the beat intervals, by the method of Yazdani et al. 2018, made causal.

The relative energy (Rel-En) of the inverse intervals passes a hysteresis comparator. While that
is on, each trough of the smoothed intervals is a candidate, tested for its duration and depth.
"""

import math
from typing import NamedTuple

import numpy as np

from ..hrv.tachogram import STEP, UNSETTLED, Tachogram, shift
from ..jit import F64, kernel
from ..nanstats import mean, median
from ..step import Step

MEDIAN_S = 15
SHORT_S = 50
LONG_S = 2000
EXPONENT = 10
SWITCH_ON, SWITCH_OFF = 0.3, 0.2
"""The comparator's thresholds. A constant rhythm gives 1, but the tenth power lets one earlier
surge depress the output for half an hour."""
FLANK_S = 60
MIN_DURATION_S, MAX_DURATION_S = 15, 45
MIN_DEPTH = 0.15
EDGE = 0.3
"""A pattern begins and ends at this share of its depth."""
MIN_OBSERVED = 0.65

_HALF_MEDIAN = MEDIAN_S // 2
_HISTORY = 2 * FLANK_S + MAX_DURATION_S + 35
_SMOOTHED = _HISTORY - UNSETTLED - _HALF_MEDIAN  # the smoothed series is known up to here


class UPattern(NamedTuple):
    t_s: float
    duration_s: float
    depth_ms: float
    depth_pct: float
    area_ms_s: float


@kernel
def _compare(raw: F64, smooth: F64, on: F64, blocks: F64, taper: F64) -> None:
    """Smooth a step further, and run Rel-En and the comparator as far as they can go.

    `blocks` holds each past step's mean energy.
    """
    shift(smooth)
    shift(on)
    for i in range(_SMOOTHED - STEP, _SMOOTHED):
        smooth[i] = median(raw, i - _HALF_MEDIAN, i + _HALF_MEDIAN + 1, 3.0)

    energy = np.empty(SHORT_S + STEP)
    for i in range(len(energy)):
        energy[i] = (1000 / smooth[_SMOOTHED - len(energy) + i]) ** EXPONENT
    newest = mean(energy, len(energy) - STEP, len(energy), 1.0)
    total = weight = 0.0
    for i in range(len(blocks)):
        blocks[i] = blocks[i + 1] if i + 1 < len(blocks) else newest
        if math.isfinite(blocks[i]):
            total, weight = total + taper[i] * blocks[i], weight + taper[i]
    long = total / weight
    typical_ms = 1000 / long ** (1 / EXPONENT)
    for k in range(STEP):
        i = _SMOOTHED - STEP - SHORT_S // 2 + k
        output = mean(energy, k, k + SHORT_S, 1.0) / long * typical_ms / smooth[i]
        on[i] = output > (SWITCH_OFF if on[i - 1] == 1 else SWITCH_ON)


@kernel
def _delineate(
    raw: F64, smooth: F64, on: F64, after: float
) -> tuple[int, int, float, float, float]:
    """The first pattern that starts at `after` or later and whose second flank has just ended.

    Returns its first second and the one after its last, the flanks' level, its depth and area.
    """
    last_stop = _SMOOTHED - FLANK_S
    for trough in range(last_stop - STEP - MAX_DURATION_S, last_stop):
        low = smooth[trough]
        if on[trough] != 1 or trough < after or smooth[trough - 1] <= low:
            continue
        if smooth[trough + 1] < low or math.isnan(low):
            continue
        # The edges depend on the flanks' level, and the flanks on the edges.
        start, stop = trough - MIN_DURATION_S, min(trough + MIN_DURATION_S, last_stop)
        level = math.nan
        for attempt in range(3):
            level = mean(smooth, start - FLANK_S, start, FLANK_S / 2) / 2
            level += mean(smooth, stop, stop + FLANK_S, FLANK_S / 2) / 2
            if attempt == 2 or not level > low:
                break
            edge = level - EDGE * (level - low)
            start, stop = trough, trough + 1
            while trough - start <= MAX_DURATION_S and low <= smooth[start - 1] < edge:
                start -= 1
            while stop - trough <= MAX_DURATION_S and low <= smooth[stop] < edge:
                stop += 1
        if not (
            level - low > MIN_DEPTH * level
            and MIN_DURATION_S <= stop - start <= MAX_DURATION_S
            and last_stop - STEP - 5 < stop <= last_stop
            and start >= after
            and smooth[start - 1] > low  # else an edge is unseen, or the trough lies elsewhere
            and smooth[stop] > low
            and math.isfinite(mean(raw, start - 2, start + 3, 3.0))
            and math.isfinite(mean(raw, stop - 2, stop + 3, 3.0))
            and math.isfinite(mean(raw, start, stop, MIN_OBSERVED * (stop - start)))
        ):
            continue
        area = (level - mean(smooth, start, stop, 1.0)) * (stop - start)
        return start, stop, level, level - low, area
    return 0, 0, math.nan, math.nan, math.nan


# The rising half of a Hamming window: the paper's is centred on the present, as this one is.
_TAPER = np.hamming(2 * LONG_S // STEP)[: LONG_S // STEP].copy()


class UPatternDetector:
    """Reports a pattern once the minute after it has passed."""

    def __init__(self) -> None:
        self._tachogram = Tachogram(_HISTORY)
        self._smooth = np.full(_HISTORY, math.nan)
        self._on = np.zeros(_HISTORY)
        self._blocks = np.full(len(_TAPER), math.nan)
        self._free_from_s = -math.inf

    def push(self, step: Step) -> list[UPattern]:
        self._tachogram.push(step)
        origin_s, series = self._tachogram.origin_s, (self._tachogram.nn_ms, self._smooth, self._on)
        _compare(*series, self._blocks, _TAPER)
        start, stop, level, depth, area = _delineate(*series, self._free_from_s - origin_s)
        if start == stop:
            return []
        self._free_from_s = origin_s + stop
        return [UPattern(origin_s + start, float(stop - start), depth, 100 * depth / level, area)]
