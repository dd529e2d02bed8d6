"""Gathers beats into ten-second steps and judges each step's quality."""

import math

import numpy as np

from ..jit import F64, kernel
from ..step import Step
from ..timing import STEP_S
from .cleaning import MAX_RR_MS
from .rhythm import Rhythm
from .table import NN_MS, NO_BEATS, QRS, QUALITY, RR_MS, TIME_S

USABLE_SCORE = 0.5
RECOVERED_SCORE = 0.75
"""The score needed after a noisy step, so that a lucky stretch of noise gets no stage."""
READING_LIFE_S = 30.0
"""Steps count as usable for this long after a heart-rate reading."""

_MIN_RESTING_RR_MS = 310.0
"""Nobody in bed is faster; noise and the calibration signals of recorders are."""


@kernel
def _score(beats: F64, covered_s: float) -> float:
    """The share of the covered time that plausible intervals fill, each weighted by its quality."""
    good_s = 0.0
    for i in range(beats.shape[1]):
        if _MIN_RESTING_RR_MS <= beats[RR_MS, i] <= MAX_RR_MS:
            good_s += beats[QUALITY, i] * beats[RR_MS, i] / 1000.0
    # Whole intervals need not fill a step: about one is lost at its edges.
    return min(good_s / max(covered_s - 1.0, 1.0), 1.0)


class StepBuilder:
    """The open step. Beats are added in order, and all lie before `end_s`."""

    def __init__(self, start_s: float) -> None:
        self.end_s = 60.0 * math.floor(start_s / 60.0) + STEP_S
        self._beat_level = True
        self._parts: list[F64] = []
        self._covered_s = 0.0
        self._covered_from_s: float | None = None
        self._last_reading_s = -math.inf
        self._noisy = False
        self._rhythm = Rhythm()

    def expect(self, beat_level: bool) -> None:
        """Say whether beats or heart-rate readings follow. A step never mixes the two."""
        if beat_level != self._beat_level:
            self._beat_level, self._parts, self._covered_s = beat_level, [], 0.0

    def resume(self, t_s: float) -> None:
        """There is signal from `t_s` on."""
        self._covered_from_s = t_s

    def pause(self, t_s: float) -> None:
        """There is no signal from `t_s` on."""
        if self._covered_from_s is not None:
            self._covered_s += max(t_s - self._covered_from_s, 0.0)
        self._covered_from_s = None

    def add(self, beats: F64) -> None:
        self._parts.append(beats)

    def close(self) -> Step:
        end_s, covered_s, parts = self.end_s, self._covered_s, self._parts or [NO_BEATS]
        if self._covered_from_s is not None and self._covered_from_s < end_s:
            covered_s, self._covered_from_s = covered_s + (end_s - self._covered_from_s), end_s
        covered_s = min(covered_s, STEP_S)
        beats = parts[0].copy() if len(parts) == 1 else np.concatenate(parts, axis=1)
        t_s, rr_ms, nn_ms = beats[TIME_S], beats[RR_MS], beats[NN_MS]
        self.end_s, self._parts, self._covered_s = end_s + STEP_S, [], 0.0

        if self._beat_level:
            score = _score(beats, covered_s)
        else:
            valid_s = t_s[beats[QUALITY] > 0]
            if len(valid_s):
                self._last_reading_s = valid_s[-1]
            fresh = end_s - self._last_reading_s < READING_LIFE_S
            score = float(fresh and (covered_s > 0 or len(valid_s) > 0))

        usable = score >= (RECOVERED_SCORE if self._noisy else USABLE_SCORE)
        if usable:
            self._noisy = False
            reason = self._rhythm.push(beats) if self._beat_level else None
        else:
            self._noisy |= bool((beats[QUALITY] < 1.0).any())
            nn_ms[:] = np.nan
            reason = "poor_signal" if len(t_s) > 1 else "no_signal"
        level, qrs = self._beat_level, beats[QRS:]
        return Step(end_s, t_s, rr_ms, nn_ms, level, covered_s, score, usable, reason, False, qrs)
