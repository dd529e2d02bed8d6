"""Joins the spectra of the QRS measures and of the beat interval, and picks the breathing rate."""

import math
from typing import Annotated, NamedTuple

from ..beats.cleaning import MAX_RR_MS
from ..beats.table import QRS_HEIGHT, QRS_ROWS, QRS_SKEW
from ..jit import F64, kernel
from ..records import Record, Records, zeros
from ..step import Step
from .series import (
    BINS,
    BINS_PER_PEAK,
    STEPS,
    Phasors,
    Series,
    add_beat,
    close_step,
    open_step,
    set_time,
)

_INTERVAL = QRS_ROWS  # the series after those of the QRS complex
_SERIES = QRS_ROWS + 1
_MIN_MEASURED_S = 35.0

# Sampling alone moves each measure a little, and does so regularly in a steady heart. These floors
# lie well above that. Those of the QRS measures are shares of the complex, one for each row.
_QRS_FLOORS = (0.002, 0.002, 0.002, 0.01, 0.002)
_INTERVAL_FLOOR_MS = 1.0

_SLOWEST_PER_MIN = 6
# Below the HF band (0.15 Hz) the interval swings with blood pressure, whatever the breathing does.
_SLOWEST_INTERVAL_PER_MIN = 9
# Where those swings leave less than this share of the variance, the rest is scaled up.
_USUAL_REST = 0.4
_MAX_GAIN = 2.0
# Few sleepers are faster, so a peak above this is more often the second harmonic of a slower one.
_FAST_PER_MIN = 22.0
_MEMORY_STEPS = 10

# The clarity that it takes to find a rate, which noise seldom reaches; to go on following that
# rate; and to be fully confident.
_FIND_CLARITY = 0.32
_FOLLOW_CLARITY = 0.22
_FULL_CLARITY = 0.7
_FOLLOW_PER_MIN = 2.0


class BreathingRate(NamedTuple):
    rate_per_min: float
    """NaN when unsure."""
    confidence: float
    """From 0 to 1. At least 0.5 with a rate, and less without."""


class _State(Record):
    series: Annotated[Records[Series], _SERIES]
    wave: Phasors
    # The square of each rate's clarity: with the last few minutes' support, and without.
    joint: Annotated[F64, BINS]
    alone: Annotated[F64, BINS]
    slot: int  # of this step, in the rings
    intervals: Annotated[F64, STEPS]  # how many each step had, trusted or not
    intervals_s: Annotated[F64, STEPS]
    remembered: int  # steps in the series' usual shares
    rate_per_min: float  # the one being followed, or NaN


@kernel
def _add_step(state: _State, t_s: F64, rr_ms: F64, nn_ms: F64, qrs: F64, sinus: bool) -> None:
    slot, wave = state.slot, state.wave
    for i in range(len(t_s)):
        if not rr_ms[i] <= MAX_RR_MS:
            continue
        rr_s = rr_ms[i] / 1000.0
        state.intervals[slot] += 1.0
        state.intervals_s[slot] += rr_s
        set_time(wave, t_s[i])
        for row in range(_SERIES):
            if row == _INTERVAL:
                value, floor = nn_ms[i] if sinus else math.nan, _INTERVAL_FLOOR_MS
            elif i < qrs.shape[1]:
                value = qrs[row, i]
                floor = _QRS_FLOORS[row] * (qrs[QRS_HEIGHT, i] if row < QRS_SKEW else 1.0)
            else:
                continue
            if math.isfinite(value):
                add_beat(state.series[row], slot, wave, t_s[i], rr_s, value, floor)


@kernel
def _drop_slow_waves(share: F64) -> None:
    """Clear the bins below the HF band, and the flank of any peak there that reaches into it."""
    first = _SLOWEST_INTERVAL_PER_MIN
    while first < BINS and share[first] <= share[first - 1]:
        first += 1
    rest = 1.0
    for k in range(first):
        rest -= share[k] / BINS_PER_PEAK
        share[k] = 0.0
    gain = max(_USUAL_REST / max(rest, _USUAL_REST / _MAX_GAIN), 1.0)
    for k in range(first, BINS):
        share[k] *= gain


@kernel
def _combine_spectra(state: _State) -> bool:
    """Work out each rate's clarity. False if too little was measured.

    Each spectrum is weighted by its own recent mean, so a measure that has been showing a steady
    peak counts for more than one that has not.
    """
    joint, alone = state.joint, state.alone
    state.remembered = min(state.remembered + 1, _MEMORY_STEPS)
    for k in range(BINS):
        joint[k] = alone[k] = 0.0
    measures, most_beats = 0, 0.0
    for row in range(_SERIES):
        series = state.series[row]
        beats = close_step(series, state.slot, _MIN_MEASURED_S)
        measures, most_beats = measures + (beats > 0), max(most_beats, beats)
        share, usual = series.share, series.usual_share
        if row == _INTERVAL:
            _drop_slow_waves(share)
        for k in range(BINS):
            usual[k] += (share[k] - usual[k]) * (1.0 / state.remembered)
            joint[k] += share[k] * usual[k]
            alone[k] += share[k] * share[k]
    if measures == 0:
        state.remembered = 0
        return False
    # Chance peaks are higher with fewer beats, and with more measures.
    scale = (most_beats / 60.0) ** 2 / math.sqrt(measures)
    for k in range(1, BINS):
        alone[k] *= scale
        joint[k] *= scale * min(_FAST_PER_MIN / k, 1.0) ** 2
    return True


@kernel
def _highest_peak(state: _State) -> tuple[float, float, float]:
    """Its rate, its clarity, and its clarity in this minute alone."""
    intervals = intervals_s = 0.0
    for step in range(STEPS):
        intervals += state.intervals[step]
        intervals_s += state.intervals_s[step]
    # One value a beat shows nothing above half the heart rate, and at half it shows alternans.
    fastest = min(int(30.0 * intervals / intervals_s) - 1, BINS - 2)
    rate_per_min, highest, alone = math.nan, 0.0, 0.0
    for k in range(_SLOWEST_PER_MIN, fastest + 1):
        below, here, above = state.joint[k - 1], state.joint[k], state.joint[k + 1]
        if below < here >= above and here > highest:
            rate_per_min = k + 0.5 * (above - below) / (2 * here - below - above)
            highest, alone = here, state.alone[k]
    return rate_per_min, math.sqrt(highest), math.sqrt(alone)


@kernel
def _push(
    states: Records[_State], t_s: F64, rr_ms: F64, nn_ms: F64, qrs: F64, usable: bool, sinus: bool
) -> tuple[float, float]:
    state = states[0]
    state.slot = (state.slot + 1) % STEPS
    state.intervals[state.slot] = state.intervals_s[state.slot] = 0.0
    for row in range(_SERIES):
        open_step(state.series[row], state.slot)
    if usable:
        _add_step(state, t_s, rr_ms, nn_ms, qrs, sinus)
    if not _combine_spectra(state):
        state.rate_per_min = math.nan
        return math.nan, 0.0
    if not usable:
        return math.nan, 0.0

    rate_per_min, clarity, alone = _highest_peak(state)
    following = abs(rate_per_min - state.rate_per_min) < _FOLLOW_PER_MIN
    needed = _FOLLOW_CLARITY if following else _FIND_CLARITY
    # The minute must also show the peak by itself, or a rate would outlast the breathing.
    if clarity < needed or alone < _FOLLOW_CLARITY:
        state.rate_per_min = math.nan
        return math.nan, 0.49 * min(clarity / _FIND_CLARITY, alone / _FOLLOW_CLARITY)
    state.rate_per_min = rate_per_min
    surplus = (clarity - _FOLLOW_CLARITY) / (_FULL_CLARITY - _FOLLOW_CLARITY)
    return rate_per_min, 0.5 + 0.5 * min(surplus, 1.0)


class BreathingTracker:
    """The breathing rate over the last minute. It must be given every step."""

    def __init__(self) -> None:
        self._state = zeros(_State)
        self._state[0].rate_per_min = math.nan
        for row in range(_SERIES):
            self._state[0].series[row].last_s = math.nan

    def push(self, step: Step) -> BreathingRate:
        usable = bool(step.usable and step.beat_level)
        # The intervals of an irregular or paced rhythm do not follow breathing. Its complexes do.
        sinus = step.reason is None
        found = _push(self._state, step.t_s, step.rr_ms, step.nn_ms, step.qrs, usable, sinus)
        return BreathingRate(*found)
