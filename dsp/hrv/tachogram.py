"""The beat intervals on a grid of whole seconds."""

import math

import numpy as np

from ..jit import F64, kernel
from ..step import Step
from ..timing import STEP_S
from .window import BeatWindow

STEP = int(STEP_S)
UNSETTLED = 2
"""The interval around a step's last seconds usually ends in the next step."""


@kernel
def shift(x: F64) -> None:
    """Move a series on by one step."""
    for i in range(len(x)):
        x[i] = x[i + STEP] if i + STEP < len(x) else math.nan


@kernel
def _resample(t_s: F64, nn_ms: F64, first: int, origin_s: float, grid: F64) -> None:
    shift(grid)
    for beat in range(first, len(t_s)):
        if math.isfinite(nn_ms[beat]):
            end = t_s[beat] - origin_s
            start = math.ceil(end - nn_ms[beat] / 1000 - 1e-6)
            for i in range(max(start, 0), min(math.ceil(end), len(grid))):
                grid[i] = nn_ms[beat]


class Tachogram:
    """`nn_ms[i]` is the trusted interval in which the time `origin_s + i` lies, or else NaN.

    `beats` keeps the same intervals beat by beat, for `beats_s` seconds.
    """

    def __init__(self, seconds: int, beats_s: float = STEP_S) -> None:
        self.nn_ms = np.full(seconds, math.nan)
        self.origin_s = math.nan
        self.beats = BeatWindow(beats_s)

    def push(self, step: Step) -> None:
        first = self.beats.push(step)
        self.origin_s = step.end_s - len(self.nn_ms)
        _resample(self.beats.t_s, self.beats.nn_ms, first, self.origin_s, self.nn_ms)
