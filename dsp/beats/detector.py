"""R peaks from band-passed energy and an adaptive threshold."""

from typing import Any

import numpy as np

from ..jit import F32, F64, kernel


@kernel
def _scan(s: F64, fs: float, x: F32, out: F64) -> int:
    n = 0
    fast, slow = 1 - np.exp(-150 / fs), 1 - np.exp(-60 / fs)
    for v in x:
        if s[0] == 0:
            s[1] = s[2] = s[3] = v
        s[1] += fast * (v - s[1])
        s[2] += fast * (s[1] - s[2])
        s[3] += slow * (s[2] - s[3])
        s[4] += slow * 0.5 * ((s[2] - s[3]) ** 2 - s[4])
        s[5] *= 1 - 0.5 / fs
        if s[4] > s[6] and s[4] > 0.3 * s[5]:
            s[6], s[7] = s[4], s[0]
        if s[6] > 0 and s[0] - s[7] > 0.25 * fs:
            out[n] = max(s[7] - 0.03 * fs, 0)
            n += 1
            s[5] += 0.4 * (s[6] - s[5])
            s[6] = 0
        s[0] += 1
    return n


class Detector:
    def __init__(self, name: str, fs_hz: float) -> None:
        self.fs_hz = fs_hz
        self._state = np.zeros(8)
        self.settled = 0.0

    def push(self, samples: F32) -> Any:
        out = np.empty(len(samples) // 20 + 2)
        n = _scan(self._state, self.fs_hz, np.array(samples, np.float32), out)
        self.settled = self._state[0] - 0.3 * self.fs_hz
        return [(at, True, 1.0) for at in out[:n]]

    def flush(self) -> Any:
        self._state[[0, 4, 6]] = 0
        return []
