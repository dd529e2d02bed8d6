"""Rhythms that say nothing about sleep."""

import numpy as np

from ..jit import F64


class Rhythm:
    def __init__(self) -> None:
        self._rr_ms = np.empty(0)

    def push(self, rr_ms: F64) -> str | None:
        rr = self._rr_ms = np.concatenate((self._rr_ms, rr_ms[~np.isnan(rr_ms)]))[-256:]
        if len(rr) < 16:
            return None
        if np.ptp(rr) < 5:
            return "paced_rhythm"
        return "irregular_rhythm" if np.median(np.abs(np.diff(rr)) / rr[1:]) > 0.2 else None
