"""Sets each epoch's measures against the sleeper's own night so far.

People differ more than stages do, so a measure says most as a departure from its own baseline.
"""

import math

import numpy as np

from ..jit import F32, F64, kernel
from .measures import MEASURES

_BASELINE_EPOCHS = 360  # baselines forget over three hours
_HISTORY_EPOCHS = 1200
_RANK_SPANS = (20, 120, 960)
_REST_MARGIN = 0.12

_N = len(MEASURES)
_BEAT_MARKER = MEASURES.index("rmssd_300s")
_NIGHT = (
    "beat_level",
    *(f"level_rank_{span}" for span in _RANK_SPANS),
    *(f"level_change_{span}" for span in _RANK_SPANS),
    "level_below_rest",
    "settled",
    "hours",
    "rest_hours",
    "rest_settled",
)
FEATURES = (*MEASURES, *(f"{name}_relative" for name in MEASURES), *_NIGHT)
_N_FEATURES = len(FEATURES)


class Context:
    """Turns rows of `MEASURES` into rows of `FEATURES`. Skip epochs that have no signal."""

    def __init__(self) -> None:
        self._baselines = np.zeros((2, _N))  # count, mean
        self._levels = np.zeros(_HISTORY_EPOCHS, np.float32)  # newest first
        self._epochs = 0

    def push(self, measures: F64) -> F32:
        features = _relate(measures, self._baselines, self._levels, self._epochs)
        self._epochs += len(measures)
        return features


@kernel
def _relate(measures: F64, baselines: F64, levels: F32, epochs: int) -> F32:
    features = np.empty((len(measures), _N_FEATURES), np.float32)
    for e in range(len(measures)):
        row, out = measures[e], features[e]
        for i in range(_N):
            if not math.isnan(row[i]):
                baselines[0, i] = min(baselines[0, i] + 1, _BASELINE_EPOCHS)
                baselines[1, i] += (row[i] - baselines[1, i]) / baselines[0, i]
            out[i] = row[i]
            out[_N + i] = row[i] - baselines[1, i]
        known = min(epochs + e + 1, _HISTORY_EPOCHS)
        for i in range(known - 1, 0, -1):
            levels[i] = levels[i - 1]
        levels[0] = row[0]
        out[2 * _N] = not math.isnan(row[_BEAT_MARKER])
        _place_in_night(levels[:known], out[2 * _N + 1 :])
    return features


@kernel
def _place_in_night(levels: F32, out: F32) -> None:
    now = levels[0]
    for s, span in enumerate(_RANK_SPANS):
        recent = levels[:span]
        below, total = 0, 0.0
        for i in range(len(recent)):
            below += recent[i] < now
            total += recent[i]
        out[s] = (below + 0.5) / len(recent)
        out[3 + s] = math.asinh((now - total / len(recent)) / 0.03)
    low, high = -1.5, 1.0
    for _ in range(10):
        rest = (low + high) / 2
        if _count_above(levels, rest) > 0.1 * min(len(levels), 240):
            low = rest
        else:
            high = rest
    resting = _count_above(levels, rest - _REST_MARGIN)
    out[6] = math.asinh((rest - now) / 0.05)
    out[7] = 1 - math.exp(-len(levels) / 40)
    out[8] = min(len(levels) / 120, 8)
    out[9] = min(resting / 120, 8)
    out[10] = 1 - math.exp(-resting / 80)


@kernel
def _count_above(levels: F32, limit: float) -> int:
    count, threshold = 0, np.float32(limit)
    for i in range(len(levels)):
        count += levels[i] > threshold
    return count
