"""Gathers beats into ten-second steps and judges each step's quality."""

import math

import numpy as np

from ..jit import F64
from ..step import STEP_S, Step
from .cleaning import MAX_RR_MS, MIN_RR_MS
from .rhythm import Rhythm

USABLE_SCORE = 0.5
READING_LIFE_S = 30.0
"""How long a heart-rate reading vouches for the steps after it."""


class StepBuilder:
    """The open step. Beats are added in order, and all lie before `end_s`."""

    def __init__(self, start_s: float) -> None:
        self.end_s = 60.0 * math.floor(start_s / 60.0) + STEP_S
        self.beat_level = True
        self._parts: list[F64] = []
        self._covered_s = 0.0
        self._covered_from_s: float | None = None
        self._last_reading_s = -math.inf
        self._rhythm = Rhythm()

    def resume(self, t_s: float) -> None:
        """There is signal from `t_s` on."""
        self._covered_from_s = t_s

    def pause(self, t_s: float) -> None:
        """There is no signal from `t_s` on."""
        if self._covered_from_s is not None:
            self._covered_s += max(t_s - self._covered_from_s, 0.0)
        self._covered_from_s = None

    def add(self, columns: F64) -> None:
        """Take the rows time, raw interval, trusted interval and quality, with a column a beat."""
        self._parts.append(columns)

    def close(self) -> Step:
        end_s = self.end_s
        if self._covered_from_s is not None and self._covered_from_s < end_s:
            self.pause(end_s)
            self.resume(end_s)
        covered_s = min(self._covered_s, STEP_S)
        t_s, rr_ms, nn_ms, quality = np.concatenate(self._parts or [np.empty((4, 0))], axis=1)
        self.end_s, self._parts, self._covered_s = end_s + STEP_S, [], 0.0

        if self.beat_level:
            plausible = (rr_ms >= MIN_RR_MS) & (rr_ms <= MAX_RR_MS)
            good_s = float((rr_ms * quality)[plausible].sum()) / 1000.0
            score = min(good_s / max(covered_s - 1.0, 1.0), 1.0)
        else:
            valid = t_s[quality > 0]
            if len(valid):
                self._last_reading_s = valid[-1]
            score = float(end_s - self._last_reading_s < READING_LIFE_S)
        usable = score >= USABLE_SCORE
        reason = None
        if not usable:
            nn_ms[:] = np.nan
            reason = "poor_signal" if len(t_s) > 1 else "no_signal"
        elif self.beat_level:
            reason = self._rhythm.push(rr_ms)
        return Step(end_s, t_s, rr_ms, nn_ms, self.beat_level, covered_s, score, usable, reason)
