"""U-shaped dips of the beat intervals, by the method of Yazdani et al. 2018, made causal.

The relative energy (Rel-En) of the inverse intervals passes a hysteresis comparator. Each stretch
in which that is on is one candidate, tested for its duration and depth.
"""

import math
from functools import cache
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
SWITCH_ON, SWITCH_OFF = 1.2, 1.1
"""The comparator's thresholds. A constant rhythm gives 1."""
FLANK_S = 60
MIN_DURATION_S, MAX_DURATION_S = 15, 45
MIN_DEPTH = 0.15
EDGE = 0.3
"""A pattern begins and ends at this share of its depth."""
MIN_OBSERVED = 0.5
MAX_CANDIDATE_S = 180
MAX_OVERHANG_S = 40
"""A comparator that stays on for longer, in all or after the dip, has found a lasting change."""

_HALF_MEDIAN = MEDIAN_S // 2
_HISTORY = 260
_SMOOTHED = _HISTORY - UNSETTLED - _HALF_MEDIAN  # the smoothed series is known up to here
_COMPARED = _SMOOTHED - SHORT_S // 2  # and Rel-En up to here

# Rel-En tapers the signal and then raises it to the power. The long window peaks at the step
# being judged, and is cut off where the short one ends.
_TAPER = np.hamming(LONG_S // STEP + 1)[: LONG_S // STEP // 2 + 4] ** EXPONENT


class UPattern(NamedTuple):
    t_s: float
    duration_s: float
    depth_ms: float
    depth_pct: float
    area_ms_s: float


@kernel
def _relative_energy(raw: F64, smooth: F64, blocks: F64, taper: F64) -> F64:
    """Smooth a step further, and give Rel-En for the step that ends at `_COMPARED`.

    `blocks` holds each past step's mean energy.
    """
    shift(smooth)
    for i in range(_SMOOTHED - STEP, _SMOOTHED):
        smooth[i] = median(raw, i - _HALF_MEDIAN, i + _HALF_MEDIAN + 1, 3.0)

    energy = np.empty(SHORT_S + STEP)
    for i in range(len(energy)):
        energy[i] = (1000 / smooth[_SMOOTHED - len(energy) + i]) ** EXPONENT
    total = weight = 0.0
    for i in range(len(blocks) - 1):
        blocks[i] = blocks[i + 1]
        if math.isfinite(blocks[i]):
            total, weight = total + STEP * taper[i] * blocks[i], weight + STEP * taper[i]
    blocks[-1] = mean(energy, SHORT_S, len(energy), 1.0)
    output = np.empty(STEP)
    for k in range(STEP):
        long = total / weight
        typical_ms = 1000 / long ** (1 / EXPONENT)
        coefficient = mean(energy, k, k + SHORT_S, 1.0) / long
        output[k] = coefficient * typical_ms / smooth[_COMPARED - STEP + k]
        if math.isfinite(energy[k + SHORT_S]):  # both windows take in the next second
            total, weight = total + taper[-1] * energy[k + SHORT_S], weight + taper[-1]
    return output


@kernel
def _delineate(smooth: F64, trough: int) -> tuple[int, int, float]:
    """The first second of the dip around `trough`, the one after its last, and the flanks' level.

    The edges depend on the level and the flanks on the edges, so they are found in turns.
    """
    low, level = smooth[trough], math.nan
    start, stop = trough - MIN_DURATION_S, trough + MIN_DURATION_S
    for attempt in range(3):
        level = mean(smooth, start - FLANK_S, start, FLANK_S / 2) / 2
        level += mean(smooth, stop, stop + FLANK_S, FLANK_S / 2) / 2
        if attempt == 2 or not level > low:
            break
        edge = level - EDGE * (level - low)
        start, stop = trough, trough + 1
        while start > 1 and low <= smooth[start - 1] < edge:
            start -= 1
        while low <= smooth[stop] < edge:  # ends at the NaN that follows the known seconds
            stop += 1
    return start, stop, level


@kernel
def _seen(raw: F64, smooth: F64, start: int, stop: int, low: float) -> bool:
    """Whether the dip rises again at both edges, and they and most of it had trusted intervals."""
    return (
        smooth[start - 1] > low
        and smooth[stop] > low
        and math.isfinite(mean(raw, start - 3, start + 4, 2.0))
        and math.isfinite(mean(raw, stop - 3, stop + 4, 2.0))
        and math.isfinite(mean(raw, start, stop, MIN_OBSERVED * (stop - start)))
    )


@kernel
def _examine(raw: F64, smooth: F64, trough: int) -> tuple[int, int, float, float]:
    """What `_delineate` gives, and the dip's mean: NaN if too little of it was seen."""
    start, stop, level = _delineate(smooth, trough)
    seen = _seen(raw, smooth, start, stop, smooth[trough])
    return start, stop, level, mean(smooth, start, stop, 1.0) if seen else math.nan


@cache
def _warm_up() -> None:
    """`_examine` runs only for a candidate; compiling it at the night's first would stall it."""
    blank = np.full(_HISTORY, math.nan)
    _examine(blank, blank, FLANK_S)


class _Candidate(NamedTuple):
    trough_s: float
    off_s: float


class Compared(NamedTuple):
    """What the comparator saw and said, for each second of a step."""

    t_s: F64
    smooth_ms: F64
    rel_en: F64
    on: list[bool]


class UPatternDetector:
    """Reports a pattern once the minute after it has passed."""

    def __init__(self) -> None:
        self._tachogram = Tachogram(_HISTORY)
        self._smooth = np.full(_HISTORY, math.nan)
        self._blocks = np.full(len(_TAPER), math.nan)
        self._rel_en = np.full(STEP, math.nan)
        self._on = [False] * STEP
        self._on_s = math.nan  # when the comparator last switched on
        self._candidates: list[_Candidate] = []
        self._free_from_s = -math.inf

    @property
    def compared(self) -> Compared:
        """The latest step to pass the comparator, which runs 34 s behind the signal."""
        seconds = np.arange(_COMPARED - STEP, _COMPARED)
        t_s = seconds.astype(np.float64) + self._tachogram.origin_s
        return Compared(t_s, self._smooth[seconds], self._rel_en, self._on)

    def push(self, step: Step) -> list[UPattern]:
        _warm_up()
        self._tachogram.push(step)
        self._rel_en = _relative_energy(self._tachogram.nn_ms, self._smooth, self._blocks, _TAPER)
        self._compare()
        waiting, self._candidates = self._candidates, []
        return [found for candidate in waiting if (found := self._judge(candidate))]

    def _compare(self) -> None:
        """Run the comparator, and note the lowest second of each stretch in which it was on."""
        origin_s, on, self._on = self._tachogram.origin_s, self._on[-1], []
        for i, value in enumerate(self._rel_en.tolist(), _COMPARED - STEP):
            was_on, on = on, value > (SWITCH_OFF if on else SWITCH_ON)
            self._on.append(on)
            if on and not was_on:
                self._on_s = origin_s + i
            elif was_on and not on and origin_s + i - self._on_s <= MAX_CANDIDATE_S:
                first = int(self._on_s - origin_s)
                trough = first + int(self._smooth[first:i].argmin())
                self._candidates.append(_Candidate(origin_s + trough, origin_s + i))

    def _judge(self, candidate: _Candidate) -> UPattern | None:
        """A candidate whose second flank has not yet ended goes back on the list."""
        origin_s, raw, smooth = self._tachogram.origin_s, self._tachogram.nn_ms, self._smooth
        trough = int(candidate.trough_s - origin_s)
        start, stop, level, mean_ms = _examine(raw, smooth, trough)
        if min(stop, trough + MAX_DURATION_S) + FLANK_S > _SMOOTHED:
            self._candidates.append(candidate)
            return None
        low, duration_s = float(smooth[trough]), float(stop - start)
        start_s, end_s = origin_s + start, origin_s + stop
        if not (
            level - low > MIN_DEPTH * level
            and MIN_DURATION_S <= duration_s <= MAX_DURATION_S
            and candidate.off_s - end_s <= MAX_OVERHANG_S
            and start_s >= self._free_from_s
            and not math.isnan(mean_ms)
        ):
            return None
        self._free_from_s = end_s
        area = (level - mean_ms) * duration_s
        return UPattern(start_s, duration_s, level - low, 100 * (level - low) / level, area)
