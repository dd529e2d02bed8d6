"""Which beats are normal and which intervals can be trusted, decided as each beat arrives."""

from typing import Any

import numpy as np

from ..jit import F64, Bool, kernel

MIN_RR_MS = 250.0
MAX_RR_MS = 2500.0

_STATE = np.dtype(
    [
        ("last_s", "f8"),
        ("last_rr_ms", "f8"),
        ("last_normal", "?"),
        ("last_nn_ms", "f8"),
        ("mean_nn_ms", "f8"),
        ("swing", "f8"),
        ("steady", "i8"),
    ],
    align=True,
)


@kernel
def _clean(state: Any, t_s: F64, shapely: Bool, rr_ms: F64, nn_ms: F64, normal: Bool) -> None:
    s = state[0]
    for i in range(len(t_s)):
        rr = (t_s[i] - s.last_s) * 1000.0
        ok = shapely[i]
        trusted = False
        if rr < MIN_RR_MS:
            ok = False
        elif rr <= MAX_RR_MS:
            if s.mean_nn_ms == 0.0:
                s.mean_nn_ms = s.last_nn_ms = rr
            tolerance = min(0.13 + 2.0 * s.swing, 0.35)
            s.steady = s.steady + 1 if abs(rr - s.last_rr_ms) < 0.15 * rr else 0
            early = rr < min(s.last_nn_ms, s.mean_nn_ms) * (1.0 - tolerance)
            late = rr > max(s.last_nn_ms, s.mean_nn_ms) * (1.25 + tolerance)
            if s.steady >= 3 and ok and (early or late):
                s.mean_nn_ms = s.last_nn_ms = rr
                early = late = False
            ok = ok and not early
            trusted = ok and s.last_normal and not late
            if trusted:
                s.swing += (abs(rr - s.last_nn_ms) / s.mean_nn_ms - s.swing) / 24.0
                s.last_nn_ms = rr
            if ok and not late:
                s.mean_nn_ms += (rr - s.mean_nn_ms) / (6.0 if trusted else 24.0)
        rr_ms[i], nn_ms[i], normal[i] = rr, rr if trusted else np.nan, ok
        s.last_s, s.last_rr_ms, s.last_normal = t_s[i], rr, ok


class Cleaner:
    def __init__(self) -> None:
        self._state = np.zeros(1, _STATE)
        self._state["swing"] = 0.04
        self.break_chain()

    def break_chain(self) -> None:
        self._state["last_s"] = np.nan

    def push(self, t_s: F64, shapely: Bool) -> tuple[F64, F64, Bool]:
        """Each beat's raw interval, its interval if normal-to-normal, and whether it is normal."""
        rr_ms, nn_ms, normal = np.empty(len(t_s)), np.empty(len(t_s)), np.empty(len(t_s), np.bool_)
        _clean(self._state, t_s, shapely, rr_ms, nn_ms, normal)
        return rr_ms, nn_ms, normal
