"""U-shaped dips of the beat intervals, by the method of Yazdani et al. 2018, made causal.

The relative energy (Rel-En) of the inverse intervals passes a hysteresis comparator. While that
is on, each trough of the smoothed intervals is a candidate, tested for its duration and depth.
"""

import math
from typing import NamedTuple

import numpy as np

from ..hrv.window import BeatWindow
from ..jit import F64, inline, kernel
from ..step import STEP_S, Step

MEDIAN_S = 15
SHORT_S = 50
LONG_S = 2000
EXPONENT = 10
SWITCH_ON, SWITCH_OFF = 1.0, 0.7
"""The comparator's thresholds, on an output that is 1 for a steady rhythm."""
FLANK_S = 60
MIN_DURATION_S, MAX_DURATION_S = 15, 45
MIN_DEPTH = 0.15
EDGE = 0.3
"""A pattern begins and ends at this share of its depth."""
MIN_OBSERVED = 0.65

_STEP = int(STEP_S)
_HALF_MEDIAN = MEDIAN_S // 2
_SETTLE = 2  # the interval around the step's last seconds has not ended yet
_HISTORY = 2 * FLANK_S + MAX_DURATION_S + 35
_SMOOTHED = _HISTORY - _SETTLE - _HALF_MEDIAN  # the smoothed series is known up to here
_RAW, _SMOOTH, _ON = range(3)


class UPattern(NamedTuple):
    t_s: float
    duration_s: float
    depth_ms: float
    depth_pct: float
    area_ms_s: float


@inline
def _mean(x: F64, start: int, stop: int, at_least: float) -> float:
    count = total = 0.0
    for i in range(start, stop):
        if math.isfinite(x[i]):
            count, total = count + 1, total + x[i]
    return total / count if count >= at_least else math.nan


@kernel
def _resample(t_s: F64, nn_ms: F64, origin_s: float, series: F64) -> None:
    """Move on a step: each second takes the interval it lies in, then the median around it."""
    raw, smooth = series[_RAW], series[_SMOOTH]
    for row in range(3):
        for i in range(_HISTORY):
            series[row, i] = series[row, i + _STEP] if i + _STEP < _HISTORY else math.nan
    for beat in range(len(t_s)):
        if math.isfinite(nn_ms[beat]):
            end = t_s[beat] - origin_s
            for i in range(max(math.ceil(end - nn_ms[beat] / 1000), 0), math.ceil(end)):
                raw[min(i, _HISTORY - 1)] = nn_ms[beat]
    ordered = np.empty(MEDIAN_S)
    for centre in range(_SMOOTHED - _STEP, _SMOOTHED):
        count = 0
        for value in raw[centre - _HALF_MEDIAN : centre + _HALF_MEDIAN + 1]:
            if math.isfinite(value):
                k = count
                while k and ordered[k - 1] > value:
                    ordered[k] = ordered[k - 1]
                    k -= 1
                ordered[k] = value
                count += 1
        if count >= 3:
            smooth[centre] = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2


@kernel
def _compare(series: F64, blocks: F64, taper: F64) -> None:
    """Run Rel-En and the comparator. `blocks` holds each past step's mean energy."""
    smooth, on = series[_SMOOTH], series[_ON]
    energy = np.empty(SHORT_S + _STEP)
    for i in range(len(energy)):
        energy[i] = (1000 / smooth[_SMOOTHED - len(energy) + i]) ** EXPONENT
    newest = _mean(energy, SHORT_S, SHORT_S + _STEP, 1)
    total = weight = 0.0
    for i in range(len(blocks)):
        blocks[i] = blocks[i + 1] if i + 1 < len(blocks) else newest
        if math.isfinite(blocks[i]):
            total, weight = total + taper[i] * blocks[i], weight + taper[i]
    long = total / weight
    typical_ms = 1000 / long ** (1 / EXPONENT)
    for k in range(_STEP):
        i = _SMOOTHED - _STEP - SHORT_S // 2 + k
        output = _mean(energy, k, k + SHORT_S, 1) / long * typical_ms / smooth[i]
        on[i] = output > (SWITCH_OFF if on[i - 1] == 1 else SWITCH_ON)


@kernel
def _delineate(series: F64, after: float) -> tuple[int, int, float, float, float]:
    """The first pattern that starts at `after` or later and whose second flank has just ended.

    Returns its first second and the one after its last, the flanks' level, its depth and area.
    """
    raw, smooth, on = series[_RAW], series[_SMOOTH], series[_ON]
    last_stop = _SMOOTHED - FLANK_S
    for trough in range(last_stop - _STEP - MAX_DURATION_S, last_stop):
        low = smooth[trough]
        if on[trough] != 1 or trough < after or smooth[trough - 1] <= low:
            continue
        if smooth[trough + 1] < low or math.isnan(low):
            continue
        # The edges depend on the flanks' level, and the flanks on the edges.
        start, stop = trough - MIN_DURATION_S, min(trough + MIN_DURATION_S, last_stop)
        level = math.nan
        for attempt in range(3):
            level = _mean(smooth, max(start - FLANK_S, 0), start, FLANK_S / 2) / 2
            level += _mean(smooth, stop, min(stop + FLANK_S, _SMOOTHED), FLANK_S / 2) / 2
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
            and last_stop - _STEP - 5 < stop <= last_stop
            and start >= after
            and smooth[start - 1] > low  # else an edge is unseen, or the trough lies elsewhere
            and smooth[stop] > low
            and math.isfinite(raw[start])
            and math.isfinite(_mean(raw, start, stop, MIN_OBSERVED * (stop - start)))
        ):
            continue
        area = (level - _mean(smooth, start, stop, 1)) * (stop - start)
        return start, stop, level, level - low, area
    return 0, 0, math.nan, math.nan, math.nan


# The rising half of a Hamming window: the paper's is centred on the present, as this one is.
_TAPER = np.hamming(2 * LONG_S // _STEP)[: LONG_S // _STEP].copy()


class UPatternDetector:
    """Reports a pattern once the minute after it has passed."""

    def __init__(self) -> None:
        self._window = BeatWindow(STEP_S)
        self._series = np.full((3, _HISTORY), math.nan)
        self._blocks = np.full(len(_TAPER), math.nan)
        self._free_from_s = -math.inf

    def push(self, step: Step) -> list[UPattern]:
        self._window.push(step)
        origin_s = step.end_s - _HISTORY
        _resample(self._window.t_s, self._window.nn_ms, origin_s, self._series)
        _compare(self._series, self._blocks, _TAPER)
        start, stop, level, depth, area = _delineate(self._series, self._free_from_s - origin_s)
        if start == stop:
            return []
        self._free_from_s = origin_s + stop
        return [UPattern(origin_s + start, float(stop - start), depth, 100 * depth / level, area)]
