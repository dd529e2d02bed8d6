"""The recent normal-to-normal intervals that the windowed stages work on."""

from collections.abc import Sequence

import numpy as np

from ..jit import F64
from ..step import Step

MAX_BEATS_PER_S = 5


def trusted(step: Step) -> bool:
    """Whether the step's intervals say anything about the sinus rhythm, beat by beat."""
    return step.beat_level and step.usable and step.reason is None


def entries(step: Step) -> tuple[F64, F64]:
    """The step's beat times and intervals, or one NaN interval if they cannot be trusted."""
    if trusted(step):
        return step.t_s, step.nn_ms
    return np.array([step.end_s]), np.array([np.nan])


class BeatWindow:
    """The beats of the last `span_s`. A NaN interval stands wherever the series is broken, so
    two finite neighbours always are successive heartbeats."""

    def __init__(self, span_s: float) -> None:
        self._span_s = span_s
        self._limit = int(span_s * MAX_BEATS_PER_S)
        self.t_s: F64 = np.empty(0)
        self.nn_ms: F64 = np.empty(0)

    def push(self, step: Step) -> int:
        """Move on to the step's end, and return the index of its first entry."""
        t_s, nn_ms = entries(step)
        if len(t_s) > self._limit:
            t_s, nn_ms = t_s[-self._limit :], nn_ms[-self._limit :]
        expired = int(self.t_s.searchsorted(step.end_s - self._span_s))
        first = max(expired, len(self.t_s) + len(t_s) - self._limit)
        self.t_s = np.concatenate((self.t_s[first:], t_s))
        self.nn_ms = np.concatenate((self.nn_ms[first:], nn_ms))
        return len(self.t_s) - len(t_s)


def trusted_series(steps: Sequence[Step]) -> tuple[F64, F64]:
    """All the steps' beat times and intervals, with a NaN wherever the series is broken."""
    t_s, nn_ms = zip(*map(entries, steps), strict=True)
    return np.concatenate(t_s), np.concatenate(nn_ms)
