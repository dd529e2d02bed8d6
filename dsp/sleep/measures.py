"""What the last five minutes of the heart's rhythm look like, measured once an epoch.

Intervals are taken as logarithms, so that every change is relative, and laid on a 2 Hz grid.
Short holes are interpolated. Longer ones stay NaN and the statistics skip them (only the slow
spectrum bridges those too), so lost beats add noise but little bias. Too little data gives NaN.

To add a measure, add a field to one of the records in `_Measures` and assign it in its kernel.
"""

import math
from typing import Annotated

import numpy as np

from ..jit import F64, kernel
from ..loops import filled, minus
from ..nanstats import count_below, mean_product
from ..records import Record, Records, feature_names, view
from ..step import Step
from .rate import Rate, measure_rate
from .respiration import Respiration, measure_breathing
from .series import GRID_HZ, SPANS_S

WINDOW_S = SPANS_S[-1]
_MAX_BEATS = 5 * WINDOW_S  # 300 bpm
_BEAT_BRIDGE_S = 3.5  # one rejected beat is bridged, a dropout is not
_READING_BRIDGE_S = 20.0  # watches report every few seconds, unevenly


class _Successive(Record):
    rmssd: float
    change_memory: float  # the correlation between one change of interval and the next
    rejected: float


class _Measures(Record):
    rate: Rate
    successive: Annotated[Records[_Successive], SPANS_S, "{name}_in_{label}s"]
    respiration: Respiration


MEASURES = feature_names(_Measures)
_RATE_MEASURES = feature_names(Rate)
BEAT_MEASURES = tuple(name for name in MEASURES if name not in _RATE_MEASURES)
"""These need every beat, and are NaN from heart rate alone."""
LEVEL = MEASURES.index("level")


class MeasureWindow:
    """Keeps the last five minutes of steps."""

    def __init__(self) -> None:
        self._beats: F64 = np.empty((3, 0))  # time, raw interval, normal interval
        self._beat_level = True
        self._end_s = 0.0

    def push(self, step: Step) -> None:
        self._end_s = step.end_s
        if step.reason is not None or not len(step.t_s):
            return
        if step.beat_level != self._beat_level:
            self._beat_level, self._beats = step.beat_level, self._beats[:, :0]
        beats = np.concatenate((self._beats, (step.t_s, step.rr_ms, step.nn_ms)), axis=1)
        self._beats = beats[:, -_MAX_BEATS:]

    def measure(self) -> F64:
        """The `MEASURES` at the end of the latest step."""
        first = self._beats[0].searchsorted(self._end_s - WINDOW_S)
        self._beats = self._beats[:, first:].copy()
        row = np.full(len(MEASURES), np.nan)
        _measure(self._beats, self._end_s, self._beat_level, view(row, _Measures))
        return row


@kernel
def _measure(beats: F64, end_s: float, beat_level: bool, out: Records[_Measures]) -> None:
    t_s, rr_ms, log_nn = beats[0], beats[1], np.empty(beats.shape[1])
    for i in range(len(log_nn)):
        log_nn[i] = math.log(beats[2, i] / 1000)
    grid = _resample(t_s, log_nn, end_s, _BEAT_BRIDGE_S if beat_level else _READING_BRIDGE_S)
    measure_rate(grid, out[0].rate)
    if beat_level:
        for i, span_s in enumerate(SPANS_S):
            _successive(t_s, rr_ms, log_nn, end_s - span_s, out[0].successive[i])
        measure_breathing(grid, out[0].respiration)


@kernel
def _resample(t_s: F64, values: F64, end_s: float, bridge_s: float) -> F64:
    """Join neighbours up to `bridge_s` apart by lines, and hold the newest for half as long."""
    grid = filled(WINDOW_S * GRID_HZ, np.nan)
    at, before_s, before = 0, -np.inf, np.nan
    for i in range(len(t_s)):
        if math.isnan(values[i]):
            continue
        now_s = t_s[i] - (end_s - WINDOW_S)
        while at < len(grid) and at / GRID_HZ < now_s:
            if now_s - before_s <= bridge_s:
                share = (at / GRID_HZ - before_s) / (now_s - before_s)
                grid[at] = before + share * (values[i] - before)
            at += 1
        before_s, before = now_s, values[i]
    while at < len(grid) and at / GRID_HZ - before_s <= bridge_s / 2:
        grid[at] = before
        at += 1
    return grid


@kernel
def _successive(t_s: F64, rr_ms: F64, log_nn: F64, from_s: float, out: _Successive) -> None:
    first = max(count_below(t_s, from_s), 1)
    changes = minus(log_nn[first:], log_nn[first - 1 :])
    intervals = rejected = 0
    for i in range(first, len(t_s)):
        if not t_s[i] - t_s[i - 1] < _BEAT_BRIDGE_S:
            changes[i - first] = np.nan
        if math.isfinite(rr_ms[i]):
            intervals, rejected = intervals + 1, rejected + math.isnan(log_nn[i])
    covariance = mean_product(changes[1:], changes, 4.0)
    if math.isnan(covariance):
        return
    # The floor hides the difference between clocks of 1 ms and of 10 ms.
    power = mean_product(changes, changes) + 0.008**2
    out.rmssd = math.log(power) / 2
    out.change_memory = covariance / power
    out.rejected = math.sqrt(rejected / intervals)
