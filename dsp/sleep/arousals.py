"""Autonomic arousals: heart rate 8 % over its trailing median, for 3 s or more, during sleep."""

from typing import NamedTuple

import numpy as np

from ..hrv.window import BeatWindow, trusted
from ..step import Step


class Arousal(NamedTuple):
    t_s: float
    duration_s: float
    probability: float
    hr_rise_bpm: float


class ArousalDetector:
    def __init__(self) -> None:
        self._window = BeatWindow(90.0)
        self._run: list[tuple[float, float]] = []
        self._from_sleep = False

    def push(self, step: Step, asleep: bool | None) -> list[Arousal]:
        first = self._window.push(step)
        bpm = 60_000 / self._window.nn_ms
        known = bpm[np.isfinite(bpm)]
        if not trusted(step) or len(known) < 30:
            self._run = []
            return []
        median, found = float(np.median(known)), []
        for t_s, rate in zip(self._window.t_s[first:].tolist(), bpm[first:].tolist(), strict=True):
            if rate > 1.08 * median:
                if not self._run:
                    self._from_sleep = bool(asleep)
                self._run.append((t_s, rate - median))
                continue
            if self._run and self._from_sleep and t_s - self._run[0][0] >= 3:
                onset_s, rise = self._run[0][0], max(rise for _, rise in self._run)
                found.append(Arousal(onset_s, t_s - onset_s, min(1.0, 5 * rise / median), rise))
            self._run = []
        return found
