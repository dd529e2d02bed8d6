"""The Lorenz plot of successive intervals, and Hagiwara's sleep level."""

import math
from collections import deque
from statistics import fmean, median
from typing import NamedTuple

from ..jit import F64, kernel
from ..timing import STEP_S

WINDOW_S = 60.0
BASELINE_MINUTES = 3
REST_DRIFT, REST_SWING = 0.05, 0.10
"""At rest the minutes' M agree this closely, and within each the SD along y = x is this small.
Both are shares of M."""
REST_WAIT_S = 1800.0
"""A heart that has not come to rest by then gets its baseline anyway."""
LYING_DOWN, ABRUPT = 1.15, 1.10
"""A later rest replaces the baseline if its M is this far above the baseline's, and above that of
the minutes just before. Falling asleep slows the heart as much, but gradually."""
SETTLING_S = 3600.0
"""After this long the baseline stays, as the end of an awakening would pass for lying down."""
_RECENT_S = 480.0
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


def sleep_level(m_norm: float, s_norm: float) -> float:
    """Hagiwara's equation 1: 0 is wake, and 2 is stage 2 sleep."""
    return 4.908 * m_norm - 0.270 * s_norm - 4.031


class _Minute(NamedTuple):
    end_s: float
    m_ms: float
    s_ms2: float
    along_ms: float


def _at_rest(minutes: list[_Minute]) -> bool:
    means = [minute.m_ms for minute in minutes]
    steady = max(means) - min(means) < REST_DRIFT * fmean(means)
    return steady and all(minute.along_ms < REST_SWING * minute.m_ms for minute in minutes)


class _Baseline:
    """M and S of the first three minutes at rest: the paper's subjects lay in bed from the start,
    but ours put the strap on while still on their feet."""

    def __init__(self) -> None:
        self.m_ms = self.s_ms2 = math.nan
        self._first_s = math.nan
        self._recent: deque[_Minute] = deque(maxlen=int(_RECENT_S / STEP_S))

    def push(self, latest: _Minute) -> None:
        if math.isnan(self._first_s):
            self._first_s = latest.end_s
        waited_s = latest.end_s - self._first_s
        if waited_s > SETTLING_S and math.isfinite(self.m_ms):
            return
        self._recent.append(latest)
        minutes = [latest]
        for minute in reversed(self._recent):
            if minute.end_s <= minutes[-1].end_s - WINDOW_S:
                minutes.append(minute)
                if len(minutes) == BASELINE_MINUTES:
                    break
        else:
            return
        m_ms = fmean(minute.m_ms for minute in minutes)
        if math.isnan(self.m_ms):
            take = _at_rest(minutes) or waited_s >= REST_WAIT_S
        else:
            take = m_ms > LYING_DOWN * self.m_ms and _at_rest(minutes) and self._abrupt(minutes)
        if take:
            area = fmean(minute.s_ms2 for minute in minutes)
            self.m_ms = m_ms
            self.s_ms2 = area if area > 1e-3 else math.nan  # a constant rhythm has no area

    def _abrupt(self, minutes: list[_Minute]) -> bool:
        start_s = minutes[-1].end_s - WINDOW_S
        before = [minute.m_ms for minute in self._recent if minute.end_s <= start_s]
        return bool(before) and fmean(minute.m_ms for minute in minutes) > ABRUPT * median(before)


class LorenzTracker:
    def __init__(self) -> None:
        self._baseline = _Baseline()
        self._start_s = math.nan

    def push(self, t_s: F64, nn_ms: F64, end_s: float) -> dict[str, float]:
        """The plot's fields of `Indices`, by name. Empty during the first minute."""
        if math.isnan(self._start_s):
            self._start_s = end_s - STEP_S
        if end_s < self._start_s + WINDOW_S:
            return {}
        m_ms, along_ms, across_ms = _ellipse(t_s, nn_ms, end_s - WINDOW_S)
        s_ms2 = math.pi * along_ms * across_ms
        if math.isfinite(m_ms):
            self._baseline.push(_Minute(end_s, m_ms, s_ms2, along_ms))
        m_norm, s_norm = m_ms / self._baseline.m_ms, s_ms2 / self._baseline.s_ms2
        return {
            "m_ms": m_ms,
            "s_ms2": s_ms2,
            "sd_along_ms": along_ms,
            "sd_across_ms": across_ms,
            "m_norm": m_norm,
            "s_norm": s_norm,
            "sleep_level": sleep_level(m_norm, s_norm),
        }
