"""Sets each epoch's measures against the sleeper's own night so far.

People differ more than stages do, so a measure says most as a departure from its own baseline.
"""

import math
from typing import Annotated

import numpy as np

from ..jit import F32, F64, kernel
from ..nanstats import mean
from ..records import Record, Records, feature_names, view, zeros
from .measures import LEVEL, MEASURES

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
_KEYS = tuple(MEASURES.index(name) for name in _KEY_NAMES)
_DIP = MEASURES.index("dip_in_30s")
_SURGE_SIZES = len(_SURGES) + len(_RELATIVE_SURGES)


class _Level(Record):
    rank: float
    change: float


class _Clocks(Record):
    settled: float
    hours: float
    rest_hours: float
    rest_settled: float


class _Features(Record):
    measures: Annotated[F64, MEASURES, "{label}"]
    relative: Annotated[F64, MEASURES, "{label}_{name}"]
    unusual: Annotated[F64, _KEY_NAMES, "{label}_{name}"]
    calm: Annotated[F64, range(_SURGE_SIZES), "{name}_{label}"]
    levels: Annotated[Records[_Level], _LEVEL_SPANS, "level_{name}_{label}"]
    level_below_rest: float
    clocks: _Clocks


FEATURES = feature_names(_Features)
CLOCKS = feature_names(_Clocks)


class _Night(Record):
    epochs: int
    counts: Annotated[F64, len(MEASURES)]  # of the values in each mean
    means: Annotated[F64, len(MEASURES)]
    calm: Annotated[F64, _SURGE_SIZES]  # epochs since a surge of each size
    levels: Annotated[F32, _HISTORY_EPOCHS]  # newest last


class Context:
    """Turns rows of `MEASURES` into rows of `FEATURES`. Skip epochs that have no signal."""

    def __init__(self) -> None:
        self._state = zeros(_Night)

    def push(self, measures: F64) -> F32:
        features = np.full((len(measures), len(FEATURES)), np.nan)
        _add_baselines(measures, self._state, view(features, _Features))
        return features.astype(np.float32)


@kernel
def _add_baselines(measures: F64, state: Records[_Night], features: Records[_Features]) -> None:
    night = state[0]
    counts, means, calm, levels = night.counts, night.means, night.calm, night.levels
    for epoch in range(len(measures)):
        row, out = measures[epoch], features[epoch]
        for i in range(len(row)):
            if not math.isnan(row[i]):
                counts[i] = min(counts[i] + 1, _BASELINE_EPOCHS)
                means[i] += (row[i] - means[i]) / counts[i]
            out.measures[i], out.relative[i] = row[i], row[i] - means[i]
        for k, i in enumerate(_KEYS):
            out.unusual[k] = abs(out.relative[i])

        for k in range(len(calm)):
            own = k - len(_SURGES)
            limit = -_SURGES[k] if own < 0 else means[_DIP] - _RELATIVE_SURGES[own]
            calm[k] = 0 if row[_DIP] < limit else min(calm[k] + 1, _LONGEST_CALM_EPOCHS)
            out.calm[k] = math.log1p(calm[k])

        for i in range(len(levels) - 1):
            levels[i] = levels[i + 1]
        levels[-1] = row[LEVEL]
        night.epochs += 1
        _place_in_night(levels[-night.epochs :], out)


@kernel
def _place_in_night(levels: F32, out: _Features) -> None:
    now = float(levels[-1])
    for k, span in enumerate(_LEVEL_SPANS):
        recent = levels[-span:]
        out.levels[k].rank = (_count_above(recent, now) + 0.5) / len(recent)
        out.levels[k].change = math.asinh((now - mean(recent)) / 0.03)

    # Bisect for the resting level, which only the slowest tenth of the night (12 minutes at most)
    # exceeds. Time spent near it is a clock that an evening on the sofa does not advance.
    low, high = -1.5, 1.0
    for _ in range(10):
        rest = (low + high) / 2
        if _count_above(levels, rest) > 0.1 * min(len(levels), 240):
            low = rest
        else:
            high = rest
    resting = _count_above(levels, rest - _REST_MARGIN)
    out.level_below_rest = math.asinh((rest - now) / 0.05)
    out.clocks.settled = 1 - math.exp(-len(levels) / 40)
    out.clocks.hours = min(len(levels) / 120, 8)
    out.clocks.rest_hours = min(resting / 120, 8)
    out.clocks.rest_settled = 1 - math.exp(-resting / 80)


@kernel
def _count_above(levels: F32, limit: float) -> int:
    count, threshold = 0, np.float32(limit)
    for i in range(len(levels)):
        count += levels[i] > threshold
    return count
