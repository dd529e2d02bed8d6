"""Which beats are normal and which intervals can be trusted, decided as each beat arrives."""

from typing import Any

import numpy as np

from ..jit import F64, Bool, kernel
from .table import NN_MS, RR_MS, TIME_S

MIN_RR_MS = 250.0
MAX_RR_MS = 2500.0

# How much shorter than expected an interval may be, as a share of it: a multiple of this heart's
# usual change from beat to beat, so that deep sinus arrhythmia passes while a steady heart is held
# to more. The floor grows with the interval, since a slow heart has more vagal tone to drop.
_SWINGS = 4.0
_TOLERANCE_PER_S = 0.16
_MAX_TOLERANCE = 0.3
# An early beat that no pause follows began a real rise, unless it came earlier than this.
_STEEPEST_RISE = 0.67
# The vagus can slow a heart by half within one beat. A missed beat doubles the interval.
_STEEPEST_FALL = 1.55
# This many like intervals in a row are a new rate, however far from the old one.
_NEW_RATE_BEATS = 4

_STATE = np.dtype(
    [
        ("last_s", "f8"),
        ("last_rr_ms", "f8"),
        ("last_normal", "?"),
        ("last_shapely", "?"),
        ("last_nn_ms", "f8"),
        ("mean_nn_ms", "f8"),  # over about six beats; 0 before the first interval
        ("swing", "f8"),  # running median of the relative change between trusted intervals
        ("alike", "i8"),  # length of the present run of like intervals
        ("untrusted", "i8"),  # length of the present run of intervals not trusted
    ],
    align=True,
)


@kernel
def _clean(state: Any, beats: F64, shapely: Bool, normal: Bool) -> None:
    s = state[0]
    for i in range(beats.shape[1]):
        rr = (beats[TIME_S, i] - s.last_s) * 1000.0
        ok = shapely[i] and not rr < MIN_RR_MS
        trusted = False
        s.alike = s.alike + 1 if ok and abs(rr - s.last_rr_ms) < 0.15 * rr else 1
        if ok and rr <= MAX_RR_MS:
            if s.mean_nn_ms == 0.0 or min(s.alike, s.untrusted + 1) >= _NEW_RATE_BEATS:
                s.mean_nn_ms = s.last_nn_ms = rr
            expected = min(s.last_nn_ms, s.mean_nn_ms)
            tolerance = max(_SWINGS * s.swing, _TOLERANCE_PER_S * expected / 1000.0)
            rising = (
                s.untrusted == 1
                and s.last_shapely
                and _STEEPEST_RISE * expected < s.last_rr_ms < expected
                and 0.75 * s.last_rr_ms < rr < 1.08 * s.last_rr_ms
            )
            late = rr > _STEEPEST_FALL * max(s.last_nn_ms, s.mean_nn_ms)
            ok = rising or rr >= expected * (1.0 - min(tolerance, _MAX_TOLERANCE))
            trusted = rising or (ok and s.last_normal and not late)
            if trusted:
                s.swing *= 1.03 if abs(rr - s.last_nn_ms) > s.swing * rr else 1 / 1.03
                s.swing = max(s.swing, 0.01)
                s.mean_nn_ms += (rr - s.mean_nn_ms) / 6.0
                s.last_nn_ms = rr
            elif s.untrusted >= 8 and s.last_rr_ms <= MAX_RR_MS:
                # Nothing fits, so the expectation may be what is wrong. An ectopic beat and its
                # pause average to the sinus interval, so bigeminy does not drag it away.
                s.mean_nn_ms += (0.5 * (rr + s.last_rr_ms) - s.mean_nn_ms) / 8.0
                s.last_nn_ms = s.mean_nn_ms
        s.untrusted = 0 if trusted else s.untrusted + 1
        beats[RR_MS, i], beats[NN_MS, i], normal[i] = rr, rr if trusted else np.nan, ok
        s.last_s, s.last_rr_ms, s.last_normal, s.last_shapely = beats[TIME_S, i], rr, ok, shapely[i]


class Cleaner:
    """Marks ectopic, extra and missed beats. It never moves, removes or invents one."""

    def __init__(self) -> None:
        self._state = np.zeros(1, _STATE)
        self._state["swing"] = 0.05
        self.break_chain()

    def break_chain(self) -> None:
        self._state["last_s"] = np.nan

    def push(self, beats: F64, shapely: Bool) -> Bool:
        """Fill in the table's intervals, and tell which beats are normal in shape and timing."""
        normal = np.empty(len(shapely), np.bool_)
        _clean(self._state, beats, shapely, normal)
        return normal
