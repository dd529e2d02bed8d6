"""Gathers steps into epochs, and decides which have enough signal to be measured."""

import math
from collections import Counter
from typing import NamedTuple

from ..jit import F64
from ..step import Step
from ..timing import EPOCH_S, STEP_S, STEPS_PER_EPOCH
from .measures import LEVEL, MeasureWindow

_SIGNAL_TO_GO_ON_S = 8.0
_SIGNAL_TO_START_S = 15.0  # more than one step, so that a lucky step amid noise starts nothing
_RHYTHMS = ("irregular_rhythm", "paced_rhythm")


class Measured(NamedTuple):
    """An epoch's `MEASURES`, or the reason why it has none."""

    t_s: float
    measures: F64 | None
    reason: str | None
    beat_level: bool


class EpochMeter:
    def __init__(self) -> None:
        self._window = MeasureWindow()
        self._signal_s = 0.0
        self._needed_s = _SIGNAL_TO_START_S
        self._reasons: list[str] = []
        self._beat_level = True

    def push(self, step: Step) -> Measured | None:
        self._window.push(step)
        if step.reason is None:
            self._signal_s += step.covered_s
            self._beat_level = step.beat_level
        else:
            self._reasons.append(step.reason)
        if round(step.end_s / STEP_S) % STEPS_PER_EPOCH:
            return None

        measures, reason = None, self._reason_to_skip()
        if reason is None:
            measures = self._window.measure()
            if math.isnan(measures[LEVEL]):  # no normal interval at all, as in steady bigeminy
                measures, reason = None, "irregular_rhythm" if self._beat_level else "no_signal"
        self._needed_s = _SIGNAL_TO_START_S if reason else _SIGNAL_TO_GO_ON_S
        self._signal_s, self._reasons = 0.0, []
        return Measured(step.end_s - EPOCH_S, measures, reason, self._beat_level)

    def _reason_to_skip(self) -> str | None:
        if not self._reasons:
            return None if self._signal_s >= self._needed_s else "no_signal"
        reason, steps = Counter(self._reasons).most_common(1)[0]
        mostly_rhythm = reason in _RHYTHMS and steps > 1
        return reason if mostly_rhythm or self._signal_s < self._needed_s else None
