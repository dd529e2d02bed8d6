"""The recent normal-to-normal intervals that the windowed stages work on."""

from collections.abc import Sequence

import numpy as np

from ..jit import F64, kernel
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


@kernel
def _slide(row: F64, start: int, stop: int, fresh: F64) -> None:
    """Move `row[start:stop]` to the front, and put `fresh` after it."""
    kept, rest = row[start:stop], row[stop - start :]
    for i in range(len(kept)):
        row[i] = kept[i]
    for i in range(len(fresh)):
        rest[i] = fresh[i]


@kernel
def _push(rows: F64, count: int, t_s: F64, nn_ms: F64, from_s: float, limit: int) -> int:
    """Returns how many of the `count` entries were kept."""
    first = max(count + len(t_s) - limit, 0)
    while first < count and rows[0, first] < from_s:
        first += 1
    _slide(rows[0], first, count, t_s)
    _slide(rows[1], first, count, nn_ms)
    return count - first


class BeatWindow:
    """The beats of the last `span_s`. A NaN interval stands wherever the series is broken, so
    two finite neighbours always are successive heartbeats. Each `push` overwrites the arrays."""

    def __init__(self, span_s: float) -> None:
        self._span_s = span_s
        self._limit = int(span_s * MAX_BEATS_PER_S)
        self._rows = np.empty((2, 0))
        self._count = 0

    @property
    def t_s(self) -> F64:
        return self._rows[0, : self._count]

    @property
    def nn_ms(self) -> F64:
        return self._rows[1, : self._count]

    def push(self, step: Step) -> int:
        """Move on to the step's end, and return the index of its first entry."""
        t_s, nn_ms = entries(step)
        if len(t_s) > self._limit:
            t_s, nn_ms = t_s[-self._limit :], nn_ms[-self._limit :]
        if (lacking := min(self._count + len(t_s), self._limit) - self._rows.shape[1]) > 0:
            self._rows = np.hstack((self._rows, np.empty((2, lacking))))
        first = _push(self._rows, self._count, t_s, nn_ms, step.end_s - self._span_s, self._limit)
        self._count = first + len(t_s)
        return first


def trusted_series(steps: Sequence[Step]) -> tuple[F64, F64]:
    """All the steps' beat times and intervals, with a NaN wherever the series is broken."""
    t_s, nn_ms = zip(*map(entries, steps), strict=True)
    return np.concatenate(t_s), np.concatenate(nn_ms)
