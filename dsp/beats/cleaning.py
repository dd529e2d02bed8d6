"""Which beats are normal and which intervals can be trusted, decided as each beat arrives."""

import numpy as np

from ..jit import F64, Bool, kernel
from ..records import Record, Records, zeros
from .table import NN_MS, NORMAL_SHAPE, RR_MS, TIME_S

MIN_RR_MS = 250.0
MAX_RR_MS = 2500.0

# How much shorter than expected an interval may be, as a share of it: a multiple of this heart's
# usual change from beat to beat, so that deep sinus arrhythmia passes while a steady heart is held
# to more. The floor grows with the interval, since a slow heart has more vagal tone to drop.
_SWINGS = 4.0
_TOLERANCE_PER_S = 0.16
_MAX_TOLERANCE = 0.3
# An early beat with no pause after it starts a real rise in rate, if its interval is at least
# this share of the expected one.
_STEEPEST_RISE = 0.67
# The vagus can slow a heart by half within one beat. A missed beat doubles the interval.
_STEEPEST_FALL = 1.55
# This many like intervals in a row are a new rate, however far from the old one.
_NEW_RATE_BEATS = 4


class _History(Record):
    last_s: float
    last_rr_ms: float
    last_normal: bool
    last_normal_shape: bool
    last_nn_ms: float
    mean_nn_ms: float  # over about six beats; 0 before the first interval
    swing: float  # running median of the relative change between trusted intervals
    alike: int  # length of the present run of like intervals
    untrusted: int  # length of the present run of intervals not trusted


@kernel
def _clean(state: Records[_History], beats: F64, normal: Bool) -> None:
    past = state[0]
    for i in range(beats.shape[1]):
        rr = (beats[TIME_S, i] - past.last_s) * 1000.0
        normal_shape = beats[NORMAL_SHAPE, i] > 0
        ok = normal_shape and not rr < MIN_RR_MS
        trusted = False
        past.alike = past.alike + 1 if ok and abs(rr - past.last_rr_ms) < 0.15 * rr else 1
        if ok and rr <= MAX_RR_MS:
            if past.mean_nn_ms == 0.0 or min(past.alike, past.untrusted + 1) >= _NEW_RATE_BEATS:
                past.mean_nn_ms = past.last_nn_ms = rr
            expected = min(past.last_nn_ms, past.mean_nn_ms)
            tolerance = max(_SWINGS * past.swing, _TOLERANCE_PER_S * expected / 1000.0)
            rising = (
                past.untrusted == 1
                and past.last_normal_shape
                and _STEEPEST_RISE * expected < past.last_rr_ms < expected
                and 0.75 * past.last_rr_ms < rr < 1.08 * past.last_rr_ms
            )
            late = rr > _STEEPEST_FALL * max(past.last_nn_ms, past.mean_nn_ms)
            ok = rising or rr >= expected * (1.0 - min(tolerance, _MAX_TOLERANCE))
            trusted = rising or (ok and past.last_normal and not late)
            if trusted:
                past.swing *= 1.03 if abs(rr - past.last_nn_ms) > past.swing * rr else 1 / 1.03
                past.swing = max(past.swing, 0.01)
                past.mean_nn_ms += (rr - past.mean_nn_ms) / 6.0
                past.last_nn_ms = rr
            elif past.untrusted >= 8 and past.last_rr_ms <= MAX_RR_MS:
                # Nothing fits, so the expectation may be what is wrong. An ectopic beat and its
                # pause average to the sinus interval, so bigeminy does not drag it away.
                past.mean_nn_ms += (0.5 * (rr + past.last_rr_ms) - past.mean_nn_ms) / 8.0
                past.last_nn_ms = past.mean_nn_ms
        past.untrusted = 0 if trusted else past.untrusted + 1
        beats[RR_MS, i], beats[NN_MS, i], normal[i] = rr, rr if trusted else np.nan, ok
        past.last_s, past.last_rr_ms = beats[TIME_S, i], rr
        past.last_normal, past.last_normal_shape = ok, normal_shape


class Cleaner:
    """Marks ectopic, extra and missed beats. It never moves, removes or invents one."""

    def __init__(self) -> None:
        self._state = zeros(_History)
        self._state[0].swing = 0.05
        self.break_chain()

    def break_chain(self) -> None:
        self._state[0].last_s = np.nan

    def push(self, beats: F64) -> Bool:
        """Fill in the table's intervals, and tell which beats are normal in shape and timing."""
        normal = np.empty(beats.shape[1], np.bool_)
        _clean(self._state, beats, normal)
        return normal
