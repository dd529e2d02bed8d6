"""Rhythms that say nothing about sleep: persistently irregular, or fixed as by a pacemaker."""

import math
from typing import Annotated

from ..jit import F32, F64, any_order, kernel
from ..records import Record, Records, zeros
from .cleaning import MAX_RR_MS, MIN_RR_MS
from .table import BROAD, NN_MS, RR_MS

_REASONS = (None, "irregular_rhythm", "paced_rhythm", "poor_signal")
_SINUS, _IRREGULAR, _PACED, _ARTEFACT = range(4)

_MIN_BEATS = 16
_RECENT_BEATS = 48
_WINDOW_BEATS = 256
_HISTORY_BEATS = 1024

# Sinus rhythm repeats itself: a beat's rate is close to that of the beat before it, or of the beat
# a breath or an ectopic cycle earlier. In fibrillation there is no such lag.
_AGREE_BPM = 3.5
_MAX_LAG = 8
_MIN_AGREEING = 0.3

# A sinus rate drifts, and further over longer times, even if it hardly varies from beat to beat.
# Over the whole history it strays at least this far from its mean.
_WANDER_BPM = 0.4
# Breathing moves single intervals further than the jitter of beat times does.
_JITTER_MS = 10.5
# Where the complexes look paced too, a roughly steady mean rate is evidence enough.
_BROAD_WANDER_BPM = 3.0


class _History(Record):
    bpm: Annotated[F32, _WINDOW_BEATS]  # of every interval, oldest first
    nn_ms: Annotated[F32, _HISTORY_BEATS]
    bpm_count: int
    nn_count: int
    broad: float  # share of recent complexes
    irregular: bool


@kernel
def _append(history: F32, count: int, values: F64, as_rates: bool) -> int:
    """Add the positive intervals, dropping the oldest. Returns how many the history now holds."""
    fresh = 0
    for i in range(len(values)):
        fresh += values[i] > 0
    excess = min(max(count + fresh - len(history), 0), count)
    count -= excess
    later = history[excess:]
    for i in range(count):
        history[i] = later[i]
    for i in range(len(values)):
        if values[i] > 0 and count < len(history):
            history[count] = 60000.0 / values[i] if as_rates else values[i]
            count += 1
    return count


@kernel
def _agreement(bpm: F32, first_lag: int, enough: float) -> float:
    """The largest share of beats that agree with an earlier one, over eight lags."""
    best = 0.0
    for lag in range(first_lag, min(first_lag + _MAX_LAG, len(bpm) // 4)):
        agreeing, later = 0, bpm[lag:]
        for i in range(len(later)):
            agreeing += abs(later[i] - bpm[i]) < _AGREE_BPM
        best = max(best, agreeing / len(later))
        if best >= enough:
            break
    return best


@any_order
def _total(nn_ms: F32) -> float:
    """Exact, since double precision has room for all their digits."""
    total = 0.0
    for i in range(len(nn_ms)):
        total += nn_ms[i]
    return total


@kernel
def _is_fixed(nn_ms: F32, broad: bool) -> bool:
    """Whether four fifths of the short means stay closer to the long mean than sinus rates do."""
    block = min(16, len(nn_ms) // 4)  # averaging hides the jitter of beat times
    blocks = len(nn_ms) // block
    mean_ms = _total(nn_ms) / len(nn_ms)
    moved = 0
    for i in range(len(nn_ms)):
        moved += abs(nn_ms[i] - mean_ms) > _JITTER_MS
    if not broad and moved > len(nn_ms) // 5:
        return False
    wander_bpm = _BROAD_WANDER_BPM if broad else _WANDER_BPM
    limit_ms = wander_bpm * mean_ms**2 / 60000.0 * math.sqrt(len(nn_ms) / _HISTORY_BEATS)
    strays = 0
    for b in range(blocks):
        block_ms = _total(nn_ms[len(nn_ms) - (b + 1) * block :][:block]) / block
        strays += abs(block_ms - mean_ms) > limit_ms
        if strays > blocks // 5:
            return False
    return True


@kernel
def _classify(state: Records[_History], beats: F64) -> int:
    past = state[0]
    for i in range(beats.shape[1]):
        past.broad += (beats[BROAD, i] - past.broad) / 16.0
    past.bpm_count = _append(past.bpm[:], past.bpm_count, beats[RR_MS], True)
    past.nn_count = _append(past.nn_ms[:], past.nn_count, beats[NN_MS], False)

    if past.bpm_count >= _MIN_BEATS:
        bpm = past.bpm[: past.bpm_count]
        # Raising the flag takes stronger evidence than keeping it up.
        limit = _MIN_AGREEING + (0.1 if past.irregular else 0.0)
        near = _agreement(bpm, 1, limit)
        past.irregular = (
            near < limit
            and _agreement(bpm[-_RECENT_BEATS:], 1, 2 * limit) < 2 * limit
            # Deep sinus arrhythmia is still more like its near past than its far past.
            and (past.irregular or len(bpm) < 128 or near < 1.5 * _agreement(bpm, 16, 1.0))
        )
        if past.irregular:
            impossible = 0
            for rate in bpm:
                impossible += not MIN_RR_MS <= 60000.0 / rate <= MAX_RR_MS
            return _ARTEFACT if impossible > len(bpm) // 50 else _IRREGULAR

    if past.nn_count >= _MIN_BEATS:
        nn_ms, broad = past.nn_ms[: past.nn_count], past.broad > 0.6
        if _is_fixed(nn_ms[-_WINDOW_BEATS:], broad) or _is_fixed(nn_ms, broad):
            return _PACED
    return _SINUS


class Rhythm:
    """Judges the last few minutes of usable beats."""

    def __init__(self) -> None:
        self._state = zeros(_History)

    def push(self, beats: F64) -> str | None:
        """Take a step's table of beats and give the reason, if any, why it cannot be staged."""
        return _REASONS[_classify(self._state, beats)]
