"""Finds every brisk rise in heart rate, and where it starts and ends. The model judges them."""

import math
from typing import NamedTuple

import numpy as np

from ..hrv.tachogram import STEP, UNSETTLED, Tachogram, shift
from ..jit import F64, I64, kernel
from ..nanstats import mean, median
from ..step import Step
from .arousal_features import (
    HISTORY_S,
    beat_classes,
    rise_features,
    sinus_arrhythmia,
    spread_before,
)

DROP_S = 6
MIN_DROP_PCT = 3.0
"""A rise is a peak of the drop in mean interval from one `DROP_S` to the next."""
LOOK_AHEAD_S = 14
MEDIAN_S = 90
MAX_DURATION_S = 45
MAX_HOLE_S = 3
"""An ectopic beat leaves a hole this long. A longer hole ends a rise."""
NIGHT_STEPS = 8 * 360

_APART_S = LOOK_AHEAD_S - DROP_S
_LENGTH = HISTORY_S + STEP + UNSETTLED
_SETTLED = _LENGTH - UNSETTLED


class Rise(NamedTuple):
    onset_s: float
    peak_s: float
    before_ms: float
    peak_ms: float
    contrast: float
    """The fall of the interval, over its spread in the minute before."""
    features: tuple[float, ...]
    classes: I64
    """Of the beats from the onset on, for the likelihood ratios."""


@kernel
def _advance(nn_ms: F64, x: F64, drop: F64) -> tuple[int, int, float]:
    """Move on a step. Returns the seconds, at most two, at which the drop peaks, or else 0; and
    the size of the sinus arrhythmia."""
    shift(x)
    shift(drop)
    for i in range(_SETTLED - STEP, _SETTLED):
        x[i] = 100 * math.log(nn_ms[i])
        at = i + 1 - DROP_S
        drop[at] = mean(x, at - DROP_S, at, 3.0) - mean(x, at, at + DROP_S, 3.0)
    first = second = 0
    for at in range(_SETTLED - LOOK_AHEAD_S - STEP + 1, _SETTLED - LOOK_AHEAD_S + 1):
        peak = drop[at] >= MIN_DROP_PCT
        for k in range(1, _APART_S + 1):
            peak = peak and not (drop[at - k] >= drop[at] or drop[at + k] > drop[at])
        if peak:
            first, second = (first, at) if first else (at, 0)
    return first, second, sinus_arrhythmia(x[:_SETTLED], 90)


@kernel
def _outline(x: F64, at: int) -> tuple[int, int, float, float]:
    """The onset and peak of the fall at `at`, and the levels before it and at its peak.

    The onset is the corner of the best fit by a level line and then a ramp, which breathing
    moves far less than it would move a threshold crossing.
    """
    peak, low = at, math.inf
    for i in range(at, at + LOOK_AHEAD_S - 1):
        value = mean(x, i - 1, i + 2, 2.0)
        if value < low:
            peak, low = i, value
    knee, before = at, mean(x, at - 2 * DROP_S, at, 1.0)
    while knee < peak and not x[knee] <= low + 0.3 * (before - low):
        knee += 1

    onset, best, level = at, 0.0, math.nan
    for corner in range(at - DROP_S - 2, knee):
        n = sum_r = sum_rr = sum_x = sum_rx = 0.0
        for i in range(at - 3 * DROP_S, knee + 1):
            if math.isfinite(x[i]):
                ramp = max(i - corner, 0)
                n, sum_r, sum_rr = n + 1, sum_r + ramp, sum_rr + ramp * ramp
                sum_x, sum_rx = sum_x + x[i], sum_rx + ramp * x[i]
        covariance = sum_rx - sum_r * sum_x / n
        slope = covariance / (sum_rr - sum_r * sum_r / n)
        if slope < 0 and slope * covariance > best:
            onset, best, level = corner + 1, slope * covariance, (sum_x - slope * sum_r) / n
    return onset, peak, level, low


@kernel
def _unbroken(x: F64, start: int, stop: int) -> bool:
    hole = 0
    for i in range(start, stop):
        hole = 0 if math.isfinite(x[i]) else hole + 1
        if hole > MAX_HOLE_S:
            return False
    return True


@kernel
def _examine(nn_ms: F64, x: F64, at: int) -> tuple[int, int, float, float, float, float]:
    """The outline, its contrast, and the median interval before it: NaN if there is no rise."""
    onset, peak, before, low = _outline(x, at)
    seen = _unbroken(x, onset - MAX_HOLE_S, max(onset + MAX_HOLE_S, at) + 1)
    if not (seen and before - low >= MIN_DROP_PCT):
        return onset, peak, before, low, math.nan, math.nan
    contrast = (before - low + 1) / (spread_before(x, onset) + 1)
    median_ms = median(nn_ms, onset - MEDIAN_S, onset, MEDIAN_S / 3)
    return onset, peak, before, low, contrast, median_ms


class RiseFinder:
    def __init__(self) -> None:
        self._tachogram = Tachogram(_LENGTH, beats_s=4 * STEP)
        self._x = np.full(_LENGTH, math.nan)
        self._drop = np.full(_LENGTH, math.nan)
        self._night_breathing = 0.0
        self._night_steps = 0

    def push(self, step: Step) -> list[Rise]:
        """The rises that were steepest 16 to 25 s before the step's end."""
        self._tachogram.push(step)
        *seconds, size = _advance(self._tachogram.nn_ms, self._x, self._drop)
        if math.isfinite(size):
            self._night_steps = min(self._night_steps + 1, NIGHT_STEPS)
            self._night_breathing += (size - self._night_breathing) / self._night_steps
        return [rise for at in seconds if at and (rise := self._measure(at))]

    def _measure(self, at: int) -> Rise | None:
        origin_s, beats = self._tachogram.origin_s, self._tachogram.beats
        onset, peak, before, low, contrast, median_ms = _examine(self._tachogram.nn_ms, self._x, at)
        if not median_ms > 0:
            return None
        stop = at + LOOK_AHEAD_S
        first, last = beats.t_s.searchsorted((origin_s + onset, origin_s + stop))
        return Rise(
            onset_s=origin_s + onset,
            peak_s=origin_s + peak,
            before_ms=math.exp(before / 100),
            peak_ms=math.exp(low / 100),
            contrast=contrast,
            features=rise_features(self._x[stop - HISTORY_S : stop], self._night_breathing),
            classes=beat_classes(beats.nn_ms[first:last], median_ms),
        )

    def end_s(self, rise: Rise) -> float | None:
        """When the heart was halfway back, or the signal was lost. None while the rise lasts."""
        origin_s = self._tachogram.origin_s
        halfway_ms = (rise.before_ms + rise.peak_ms) / 2
        onset, peak = int(rise.onset_s - origin_s), int(rise.peak_s - origin_s)
        last = onset
        for i, nn_ms in enumerate(self._tachogram.nn_ms[onset:_SETTLED].tolist(), onset):
            if i - last > MAX_HOLE_S + 1:
                return origin_s + last
            if (i > peak and nn_ms > halfway_ms) or i - onset == MAX_DURATION_S:
                return origin_s + (i if nn_ms > 0 else last)
            if nn_ms > 0:
                last = i
        return None
