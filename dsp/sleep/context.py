"""Sets each epoch's measures against the sleeper's own night so far.

People differ more than stages do, so a measure says most as a departure from its own baseline.
"""

import math

import numpy as np

from ..jit import F32, F64, I64, kernel
from .measures import MEASURES

_BASELINE_EPOCHS = 360  # baselines forget over three hours
_HISTORY_EPOCHS = 1200
_LEVEL_SPANS = (6, 20, 120, 960)
_REST_MARGIN = 0.12  # in log interval: a heart this much faster than at rest is up and about
_SURGES = tuple(math.asinh(depth / 0.02) for depth in (0.06, 0.12, 0.2, 0.3))
_RELATIVE_SURGES = (0.3, 0.6, 1.0)
_LONGEST_CALM_EPOCHS = 60

_KEY_NAMES = (
    "level",
    "spread_in_90s",
    "spread_in_300s",
    "dip_in_90s",
    "swing_12s_in_90s",
    "swing_30s_in_300s",
    "rmssd_in_90s",
    "breath_rate_in_90s",
)
_CALM = tuple(f"calm_{i}" for i in range(len(_SURGES) + len(_RELATIVE_SURGES)))
CLOCKS = ("settled", "hours", "rest_hours", "rest_settled")
_NIGHT = (
    *(f"level_{name}_{span}" for span in _LEVEL_SPANS for name in ("rank", "change")),
    "level_below_rest",
    *CLOCKS,
)
FEATURES = (
    *MEASURES,
    *(f"{name}_relative" for name in MEASURES),
    *(f"{name}_unusual" for name in _KEY_NAMES),
    *_CALM,
    *_NIGHT,
)

# An argument, not a constant: numba's cache would not notice a change in another file's names.
_KEYS = np.array([MEASURES.index(name) for name in (*_KEY_NAMES, "dip_in_30s")])
_N_NIGHT = len(_NIGHT)


class Context:
    """Turns rows of `MEASURES` into rows of `FEATURES`. Skip epochs that have no signal."""

    def __init__(self) -> None:
        self._baselines = np.zeros((2, len(MEASURES)))  # count, mean
        self._calm = np.zeros(len(_CALM))  # epochs since a surge of each size
        self._levels = np.zeros(_HISTORY_EPOCHS, np.float32)  # newest last
        self._epochs = 0

    def push(self, measures: F64) -> F32:
        features = np.empty((len(measures), len(FEATURES)), np.float32)
        _relate(measures, _KEYS, self._baselines, self._calm, self._levels, self._epochs, features)
        self._epochs += len(measures)
        return features


@kernel
def _relate(
    measures: F64, keys: I64, baselines: F64, calm: F64, levels: F32, epochs: int, features: F32
) -> None:
    n, dip = measures.shape[1], keys[-1]
    counts, means = baselines[0], baselines[1]
    for e in range(len(measures)):
        row, out = measures[e], features[e]
        for i in range(n):
            if not math.isnan(row[i]):
                counts[i] = min(counts[i] + 1, _BASELINE_EPOCHS)
                means[i] += (row[i] - means[i]) / counts[i]
            out[i] = row[i]
            out[n + i] = row[i] - means[i]
        for k, i in enumerate(keys[:-1]):
            out[2 * n + k] = abs(row[i] - means[i])

        for k in range(len(calm)):
            own = k - len(_SURGES)
            limit = -_SURGES[k] if own < 0 else means[dip] - _RELATIVE_SURGES[own]
            calm[k] = 0 if row[dip] < limit else min(calm[k] + 1, _LONGEST_CALM_EPOCHS)
            out[k - len(calm) - _N_NIGHT] = math.log1p(calm[k])

        for i in range(len(levels) - 1):
            levels[i] = levels[i + 1]
        levels[-1] = row[0]
        _place_in_night(levels[-(epochs + e + 1) :], out[-_N_NIGHT:])


@kernel
def _place_in_night(levels: F32, out: F32) -> None:
    now = float(levels[-1])
    for s, span in enumerate(_LEVEL_SPANS):
        recent = levels[-span:]
        total = 0.0
        for i in range(len(recent)):
            total += recent[i]
        out[2 * s] = (_count_above(recent, now) + 0.5) / len(recent)
        out[2 * s + 1] = math.asinh((now - total / len(recent)) / 0.03)

    # The resting level is the one that only the slowest 12 minutes pass. Time spent near it is a
    # clock that an evening on the sofa does not advance.
    low, high = -1.5, 1.0
    for _ in range(10):
        rest = (low + high) / 2
        if _count_above(levels, rest) > 0.1 * min(len(levels), 240):
            low = rest
        else:
            high = rest
    resting = _count_above(levels, rest - _REST_MARGIN)
    out = out[2 * len(_LEVEL_SPANS) :]
    out[0] = math.asinh((rest - now) / 0.05)
    out[1] = 1 - math.exp(-len(levels) / 40)
    out[2] = min(len(levels) / 120, 8)
    out[3] = min(resting / 120, 8)
    out[4] = 1 - math.exp(-resting / 80)


@kernel
def _count_above(levels: F32, limit: float) -> int:
    count, threshold = 0, np.float32(limit)
    for i in range(len(levels)):
        count += levels[i] > threshold
    return count
