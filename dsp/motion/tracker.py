"""Activity and position every 10 s, and the epochs in which movement proves the sleeper awake."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..jit import F32, F64
from ..timing import EPOCH_S, STEP_S
from .position import Position, PositionTracker, is_upright

MOVING_MG = 50.0
"""Well above what breathing and the heartbeat cause, and well below walking."""
MOVING_S = 15
UPRIGHT_MOVING_S = 8
"""An epoch with this many seconds of movement, or of movement while upright, is wake."""
JUDGED_S = EPOCH_S - 3
"""An epoch's last seconds may arrive after its stage is due, so they never count."""

_MIN_STEP_S = 5
_LATEST_S = 3.0  # a step that is completed later than this is not published
_ROUNDING_S = 1e-6
_MAX_EPOCHS = 2 * 86400 // EPOCH_S  # that the acceleration may be ahead of the heart signal


class MotionStep(NamedTuple):
    end_s: float
    activity_mg: float
    position: Position


class _Second(NamedTuple):
    start_s: int
    activity_mg: float
    mean_mg: list[float]


class MotionTracker:
    """Works in whole seconds of the time line, so the chunking makes no difference."""

    def __init__(self) -> None:
        self.end_s = -math.inf
        self._waiting: list[tuple[F64, F32]] = []  # the second of each sample, and the samples
        self._open_s = math.inf  # the end of the step that the oldest unpublished sample is in
        self._seconds: list[_Second] = []
        self._last: _Second | None = None
        self._positions = PositionTracker()
        self._epoch, self._moving_s, self._upright_moving_s = 0, 0, 0
        self._wake_epochs: deque[int] = deque(maxlen=_MAX_EPOCHS)

    def push(
        self, t_s: float, fs_hz: float, samples_mg: F32, upside_down: bool | None = None
    ) -> list[MotionStep]:
        """Rows of x, y and z, in time order. A row that is not finite is missing."""
        if t_s >= self._open_s + _LATEST_S:
            self._measure(math.inf)
            self._seconds, self._open_s = [], math.inf
        seconds = np.floor(t_s + _ROUNDING_S + np.arange(len(samples_mg)) / fs_hz)
        self._waiting.append((seconds, samples_mg.copy()))
        self._open_s = min(self._open_s, _step_end_s(seconds[0]))
        self.end_s = t_s + len(samples_mg) / fs_hz
        if self.end_s + _ROUNDING_S < self._open_s:
            return []
        self._measure(self.end_s)
        self._open_s = _step_end_s(self.end_s + _ROUNDING_S)
        steps: dict[float, list[_Second]] = {}
        for second in self._seconds:
            steps.setdefault(_step_end_s(second.start_s), []).append(second)
        self._seconds = steps.pop(self._open_s, [])
        whole = (step for step in steps.items() if len(step[1]) >= _MIN_STEP_S)
        return [self._summarise(end_s, seconds, upside_down) for end_s, seconds in whole]

    def proves_wake(self, epoch_start_s: float) -> bool:
        """Ask about the epochs in order."""
        self._measure(self.end_s)
        epoch = round(epoch_start_s / EPOCH_S)
        while self._wake_epochs and self._wake_epochs[0] < epoch:
            self._wake_epochs.popleft()
        return bool(self._wake_epochs) and self._wake_epochs[0] == epoch

    def _measure(self, until_s: float) -> None:
        """Reduce the samples of each second that has ended to their mean and activity."""
        if not self._waiting:
            return
        seconds, samples = (np.concatenate(parts) for parts in zip(*self._waiting, strict=True))
        done = int(seconds.searchsorted(until_s + _ROUNDING_S - 1, "right"))
        self._waiting = [(seconds[done:], samples[done:])] if done < len(seconds) else []
        valid = np.isfinite(samples[:done]).all(axis=1)
        seconds, values = seconds[:done][valid], samples[:done][valid].astype(np.float64)
        if not len(seconds):
            return
        starts_s, index, counts = np.unique(seconds, return_inverse=True, return_counts=True)
        means = np.stack([np.bincount(index, axis) for axis in values.T], axis=1) / counts[:, None]
        spreads = np.bincount(index, ((values - means[index]) ** 2).sum(axis=1)) / counts
        for start_s, mean, spread in zip(starts_s, means.tolist(), spreads.tolist(), strict=True):
            # Against the second before, so that slow turning counts as well as shaking.
            last = self._last if self._last and self._last.start_s == start_s - 1 else None
            turn_mg = math.dist(mean, last.mean_mg) if last else 0.0
            self._add(_Second(int(start_s), math.sqrt(spread + turn_mg**2), mean))

    def _add(self, second: _Second) -> None:
        self._last = second
        self._seconds.append(second)
        epoch, offset_s = divmod(second.start_s, EPOCH_S)
        if epoch != self._epoch:
            self._epoch, self._moving_s, self._upright_moving_s = epoch, 0, 0
        if second.activity_mg > MOVING_MG and offset_s < JUDGED_S:
            self._moving_s += 1
            self._upright_moving_s += is_upright(*second.mean_mg)
            awake = self._moving_s >= MOVING_S or self._upright_moving_s >= UPRIGHT_MOVING_S
            if awake and not (self._wake_epochs and self._wake_epochs[-1] == epoch):
                self._wake_epochs.append(epoch)

    def _summarise(
        self, end_s: float, seconds: list[_Second], upside_down: bool | None
    ) -> MotionStep:
        x_mg, y_mg, z_mg = _medoid([second.mean_mg for second in seconds])
        activity_mg = sum(second.activity_mg for second in seconds) / len(seconds)
        return MotionStep(end_s, activity_mg, self._positions.push(x_mg, y_mg, z_mg, upside_down))


def _medoid(points: list[list[float]]) -> list[float]:
    """The point nearest to all others. After a turn, their mean would be neither position."""
    return min(reversed(points), key=lambda point: sum(math.dist(point, p) for p in points))


def _step_end_s(t_s: float) -> float:
    return STEP_S * (math.floor(t_s / STEP_S) + 1)
