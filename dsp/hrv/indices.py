"""Every heart-rate-variability index, once a step."""

import math
from typing import NamedTuple

from ..jit import F64, kernel
from ..loops import minus
from ..nanstats import mean, mean_product
from ..step import Step
from .complexity import MIN_TEMPLATES, apen_tolerance, approximate_entropy, pointwise_dimension
from .lorenz import LorenzTracker
from .tvar import Autoregression, Tvar
from .window import BeatWindow, trusted

WINDOW_S = 300.0
"""For RMSSD, SDNN, ApEn and PD2. They are summed afresh each step, so nothing can drift."""
MIN_INTERVALS = 20
MAX_APEN_M = 16


class Indices(NamedTuple):
    """NaN where the signal does not support a value."""

    hr_bpm: float = math.nan
    rmssd_ms: float = math.nan
    sdnn_ms: float = math.nan
    vlf_n: float = math.nan
    lf_n: float = math.nan
    hf_n: float = math.nan
    lf_hf: float = math.nan
    hf_pole_hz: float = math.nan
    hf_pole_modulus: float = math.nan
    apen: float = math.nan
    pd2: float = math.nan
    m_ms: float = math.nan
    s_ms2: float = math.nan
    sd_along_ms: float = math.nan
    sd_across_ms: float = math.nan
    m_norm: float = math.nan
    s_norm: float = math.nan
    sleep_level: float = math.nan


@kernel
def _time_domain(nn_ms: F64) -> tuple[float, float]:
    """RMSSD and SDNN, or NaN for both."""
    changes = minus(nn_ms[1:], nn_ms[:-1])
    rmssd_ms = math.sqrt(mean_product(changes, changes, float(MIN_INTERVALS)))
    mean_ms, squares, count = mean(nn_ms), 0.0, 0
    for i in range(len(nn_ms)):
        if math.isfinite(nn_ms[i]):
            squares, count = squares + (nn_ms[i] - mean_ms) ** 2, count + 1
    return rmssd_ms, math.nan if math.isnan(rmssd_ms) else math.sqrt(squares / (count - 1))


def _heart_rate(step: Step) -> float:
    """From normal intervals; from all of them where the rhythm has few that are normal."""
    intervals = [ms for ms in step.nn_ms.tolist() if ms > 0]
    if step.reason is not None or not intervals:
        intervals = [ms for ms in step.rr_ms.tolist() if ms > 0]
    return 60_000 * len(intervals) / sum(intervals) if intervals else math.nan


class HrvTracker:
    """`apen_m` is the length of ApEn's templates. `pd2` costs more than all the rest together."""

    def __init__(self, apen_m: int = 8, pd2: bool = False) -> None:
        if apen_m not in range(1, MAX_APEN_M + 1):
            raise ValueError(f"apen_m is {apen_m!r}: give a whole number from 1 to {MAX_APEN_M}")
        self._apen_m = int(apen_m)
        self._pd2 = pd2
        self._window = BeatWindow(WINDOW_S)
        self._tvar = Tvar()
        self._lorenz = LorenzTracker()

    @property
    def model(self) -> Autoregression:
        """The TVAR model. It is up to date whenever the latest indices have band shares."""
        return self._tvar.model

    def push(self, step: Step) -> Indices:
        if step.reason == "paced_rhythm":  # says nothing of sleep, but can be measured
            step = step._replace(reason=None)
        first = self._window.push(step)
        hr_bpm = _heart_rate(step) if step.usable else math.nan
        if not trusted(step) or math.isnan(hr_bpm):
            return Indices(hr_bpm=hr_bpm)
        t_s, nn_ms = self._window.t_s, self._window.nn_ms
        rmssd_ms, sdnn_ms = _time_domain(nn_ms)
        bands = self._tvar.push(t_s, nn_ms, first)
        # The floor keeps the rounding errors of a constant rhythm from counting as disorder.
        tolerance_ms = max(apen_tolerance(self._apen_m, sdnn_ms), 1e-3)
        return Indices(
            hr_bpm=hr_bpm,
            rmssd_ms=rmssd_ms,
            sdnn_ms=sdnn_ms,
            lf_hf=bands.lf_n / bands.hf_n if bands.hf_n > 0 else math.nan,
            apen=approximate_entropy(nn_ms, self._apen_m, tolerance_ms, MIN_TEMPLATES),
            pd2=pointwise_dimension(nn_ms, first) if self._pd2 else math.nan,
            **bands._asdict(),
            **self._lorenz.push(t_s, nn_ms, step.end_s),
        )
