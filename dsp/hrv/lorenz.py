"""The Lorenz plot of successive intervals, and Hagiwara's sleep level."""

import math

from ..jit import F64, kernel

WINDOW_S = 60.0
BASELINE_MINUTES = 3
_MIN_COVERED_MS = 25_000.0


@kernel
def _ellipse(t_s: F64, nn_ms: F64, start_s: float) -> tuple[float, float, float]:
    """The mean along y = x, and the standard deviations along it and across it."""
    count = along = across = along_2 = across_2 = 0.0
    for i in range(len(nn_ms) - 1, 0, -1):
        if t_s[i - 1] < start_s:
            break
        u = (nn_ms[i] + nn_ms[i - 1]) / math.sqrt(2)
        v = (nn_ms[i] - nn_ms[i - 1]) / math.sqrt(2)
        if math.isfinite(u):
            count += 1
            du, dv = u - along, v - across
            along, across = along + du / count, across + dv / count
            along_2, across_2 = along_2 + du * (u - along), across_2 + dv * (v - across)
    if count * along / math.sqrt(2) < _MIN_COVERED_MS:
        return math.nan, math.nan, math.nan
    return along, math.sqrt(along_2 / (count - 1)), math.sqrt(across_2 / (count - 1))


class LorenzTracker:
    """Normalises to the first three separate minutes that have enough signal."""

    def __init__(self) -> None:
        self._baseline: list[tuple[float, float]] = []
        self._next_minute_s = math.nan
        self._m_ms = self._s_ms2 = math.nan

    def push(self, t_s: F64, nn_ms: F64, step_start_s: float, end_s: float) -> dict[str, float]:
        """The plot's fields of `Indices`, by name. Empty during the first minute."""
        if math.isnan(self._next_minute_s):
            self._next_minute_s = step_start_s + WINDOW_S
        if not self._baseline and end_s < self._next_minute_s:
            return {}
        m_ms, along_ms, across_ms = _ellipse(t_s, nn_ms, end_s - WINDOW_S)
        s_ms2 = math.pi * along_ms * across_ms
        if end_s >= self._next_minute_s and not math.isnan(m_ms):
            self._baseline.append((m_ms, s_ms2))
            self._next_minute_s = end_s + WINDOW_S
            if len(self._baseline) == BASELINE_MINUTES:
                self._m_ms, area = (sum(x) / len(x) for x in zip(*self._baseline, strict=True))
                self._s_ms2 = area if area > 1e-3 else math.nan  # a constant rhythm has no area
                self._next_minute_s = math.inf
        m_norm, s_norm = m_ms / self._m_ms, s_ms2 / self._s_ms2
        return {
            "m_ms": m_ms,
            "s_ms2": s_ms2,
            "sd_along_ms": along_ms,
            "sd_across_ms": across_ms,
            "m_norm": m_norm,
            "s_norm": s_norm,
            "sleep_level": 4.908 * m_norm - 0.270 * s_norm - 4.031,  # Hagiwara, equation 1
        }
