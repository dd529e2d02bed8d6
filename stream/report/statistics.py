"""The papers' statistics. The sleep statistics themselves come from `Summary`."""

from collections.abc import Iterable
from math import isfinite, nan, sqrt
from statistics import mode
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp.stages import STAGES
from ...dsp.timing import STEP_S
from .night import Column, NightData

BLOCK_S = 300.0
"""Values 10 s apart are far from independent, so a night's standard errors rest on blocks."""
_BREATHING_WINDOW_S = 60.0


class Estimate(NamedTuple):
    """A mean with its standard deviation or standard error. NaN where there are too few values."""

    mean: float = nan
    spread: float = nan
    n: int = 0


def mean_sd(values: Iterable[float | None]) -> Estimate:
    known = np.array([value for value in values if value is not None and isfinite(value)])
    if len(known) == 0:
        return Estimate()
    return Estimate(float(known.mean()), known.std(ddof=1) if len(known) > 1 else nan, len(known))


def mean_se(values: Iterable[float | None]) -> Estimate:
    mean, sd, n = mean_sd(values)
    return Estimate(mean, sd / sqrt(n) if n else nan, n)


def _block_mean_se(t_s: Column, values: Column) -> Estimate:
    """The cluster-robust standard error of a mean (Liang and Zeger 1986)."""
    known = np.isfinite(values)
    if not known.any():
        return Estimate()
    mean, n = float(values[known].mean()), int(known.sum())
    _, block = np.unique(t_s[known] // BLOCK_S, return_inverse=True)
    sums = np.bincount(block, values[known] - mean)
    if len(sums) < 2:
        return Estimate(mean, nan, n)
    return Estimate(mean, sqrt((sums**2).sum() * len(sums) / (len(sums) - 1)) / n, n)


def within(t_s: Column, span_s: tuple[float, float]) -> NDArray[np.bool]:
    return (t_s >= span_s[0]) & (t_s < span_s[1])


def by_stage(night: NightData, field: str, kind: str = "hrv") -> list[Estimate]:
    """Mean and standard error of a field, or of `rr_s`, in each of `STAGES` around main sleep."""
    table = night.tables[kind]
    with np.errstate(divide="ignore"):
        values = 60 / table["hr_bpm"] if field == "rr_s" else table[field]
    middles_s = table["t"] - (_BREATHING_WINDOW_S if kind == "breathing" else STEP_S) / 2
    stages = np.where(within(middles_s, night.around_main_s), night.stages_at(middles_s), "")
    return [_block_mean_se(middles_s[stages == s], values[stages == s]) for s in STAGES]


def lowest_heart_rate(night: NightData) -> tuple[float, float] | None:
    """The middle and the mean of the slowest five minutes, of those at least half measured."""
    hrv, window = night.tables["hrv"], np.ones(30)
    known = np.isfinite(hrv["hr_bpm"]) & within(hrv["t"] - STEP_S / 2, night.around_main_s)
    if len(known) < len(window):
        return None
    counts = np.convolve(known, window, "valid")
    sums = np.convolve(np.where(known, hrv["hr_bpm"], 0), window, "valid")
    means = np.where(counts >= len(window) / 2, sums / np.maximum(counts, 1), np.inf)
    best = int(means.argmin())
    return (hrv["t"][best + len(window) // 2 - 1], means[best]) if isfinite(means[best]) else None


def falling_asleep_span_s(night: NightData) -> tuple[float, float]:
    """Hagiwara's first 40 min, or up to 90 min that end 20 min after a later onset."""
    end_s = night.start_s + 40 * 60
    if night.onset_s is not None:
        end_s = max(end_s, night.onset_s + 20 * 60)
    end_s = min(end_s, night.end_s)
    return max(night.start_s, end_s - 90 * 60), end_s


def falling_asleep(night: NightData, field: str) -> list[Estimate]:
    """Mean and standard deviation of a `lorenz` field while falling asleep, in each stage."""
    lorenz = night.tables["lorenz"]
    from_s, to_s = falling_asleep_span_s(night)
    inside = (lorenz["t"] > from_s) & (lorenz["t"] <= to_s)
    stages = night.stages_at(lorenz["t"] - 30)
    return [mean_sd(lorenz[field][inside & (stages == stage)]) for stage in STAGES]


def apnea_by_position(night: NightData) -> dict[str, tuple[int, int]]:
    """Minutes screened in main sleep, and those with apnea, by the minute's commonest position."""
    apnea = night.tables["apnea"]
    inside = within(apnea["t"], night.main_s)
    steps_s = apnea["t"][inside, None] + np.arange(STEP_S / 2, 60, STEP_S)
    found: dict[str, tuple[int, int]] = {}
    for held, flagged in zip(night.positions_at(steps_s), apnea["apnea"][inside], strict=True):
        position = mode(held.tolist())
        screened, with_apnea = found.get(position, (0, 0))
        found[position] = screened + 1, with_apnea + int(flagged)
    return found


def u_pattern_measure(night: NightData, field: str) -> Estimate:
    """Mean and standard deviation over the U-patterns of main sleep."""
    patterns = night.tables["u_pattern"]
    return mean_sd(patterns[field][within(patterns["t"], night.main_s)])


def u_pattern_attributes(night: NightData) -> dict[str, float | None]:
    """One night's entries for Tables 3 and 4 of Yazdani et al."""
    summary = night.figures["u_patterns"]
    attributes = {"count": summary["count"], "frequency_mhz": summary["frequency_mhz"]}
    for field in ("duration_s", "depth_ms", "area_ms_s"):
        mean, sd, _ = u_pattern_measure(night, field)
        attributes |= {f"mean_{field}": mean, f"variance_{field}": sd**2}
    return attributes


def p_value(a: Estimate, b: Estimate) -> float:
    """Student's two-sample t-test, two-sided, from means and standard deviations."""
    if min(a.n, b.n) < 2 or max(a.spread, b.spread) <= 1e-12 * abs(a.mean):
        return nan
    from scipy.stats import ttest_ind_from_stats

    return float(ttest_ind_from_stats(*a, *b).pvalue)
