"""Autonomic arousals: probable rises in heart rate that keep to the usual scoring rules."""

import math
from collections import deque
from functools import cache
from typing import NamedTuple

import numpy as np

from ..step import Step
from ..timing import EPOCH_S, STEP_S
from .arousal_features import CHAIN, CLASSES, strongest_chain
from .arousal_finder import Rise, RiseFinder
from .arousal_model import ArousalModel, load_arousal_model

THRESHOLD = 0.3
MIN_DURATION_S = 3.0
SLEEP_BEFORE_S = 10.0


class Arousal(NamedTuple):
    t_s: float
    duration_s: float
    probability: float
    hr_rise_bpm: float


@cache
def _warm_up() -> None:
    """Some kernels run only for a rise; compiling them at the night's first would stall it."""
    finder = RiseFinder()
    for count, nn_ms in enumerate([1000.0] * 6 + [800.0] * 3, 1):
        t_s, nn = STEP_S * count + np.arange(0.5 - STEP_S, 0, 0.5), np.full(19, nn_ms)
        for rise in finder.push(Step(STEP_S * count, t_s, nn, nn, True, STEP_S, 1.0, True, None)):
            strongest_chain(rise.classes, np.zeros((CHAIN, CLASSES)))


class ArousalDetector:
    """Reports an arousal within 27 s of its end, as counted in steps."""

    def __init__(self, model: ArousalModel | None = None) -> None:
        self._model = model or load_arousal_model()
        self._finder = RiseFinder()
        self._sleep_ends_s: deque[float] = deque(maxlen=4)
        self._lasting: tuple[Rise, float] | None = None
        self._last_end_s = -math.inf

    def push(self, step: Step, asleep: bool | None) -> list[Arousal]:
        """`asleep` is about the last epoch that ended by `step.end_s`; None if it is unknown."""
        _warm_up()
        if asleep and step.end_s % EPOCH_S == 0:
            self._sleep_ends_s.append(step.end_s)
        rises = self._finder.push(step)
        found = self._finish()
        for rise in rises:
            if self._lasting is None and self._follows_sleep(rise.onset_s):
                probability = self._model.probability(rise)
                if probability >= THRESHOLD:
                    self._lasting = rise, probability
                    found += self._finish()
        return found

    def _follows_sleep(self, onset_s: float) -> bool:
        """An arousal may make its own epoch wake, so sleep in the epoch before counts too."""
        if onset_s < self._last_end_s + SLEEP_BEFORE_S:
            return False
        start_s = onset_s - onset_s % EPOCH_S
        return start_s in self._sleep_ends_s or (
            onset_s - start_s >= SLEEP_BEFORE_S and start_s + EPOCH_S in self._sleep_ends_s
        )

    def _finish(self) -> list[Arousal]:
        if self._lasting is None:
            return []
        rise, probability = self._lasting
        end_s = self._finder.end_s(rise)
        if end_s is None:
            return []
        self._lasting = None
        if end_s - rise.onset_s < MIN_DURATION_S:
            return []
        self._last_end_s = end_s
        rise_bpm = 60_000 / rise.peak_ms - 60_000 / rise.before_ms
        return [Arousal(rise.onset_s, end_s - rise.onset_s, probability, rise_bpm)]
