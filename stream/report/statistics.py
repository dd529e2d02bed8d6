"""The papers' statistics. The sleep statistics themselves are in `pipeline/summary.py`."""

from collections.abc import Iterable
from math import isfinite, nan, sqrt
from statistics import mode
from typing import NamedTuple

import numpy as np
lazy from scipy.stats import ttest_ind_from_stats

from ...dsp.stages import STAGES
from ...dsp.timing import STEP_S
from ..pipeline.columns import Column, Span, Table, within
from .night_data import NightData

BLOCK_S = 300.0
"""Values 10 s apart are far from independent, so a night's standard errors rest on blocks."""
_MINUTE_S = 60.0  # what a `breathing`, `lorenz` or `apnea` event covers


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


def by_stage(night: NightData, field: str, kind: str = "hrv") -> list[Estimate]:
    """Mean and standard error of a field, or of `rr_s`, in each of `STAGES` around main sleep."""
    table = night.columns[kind]
    with np.errstate(divide="ignore"):
        values = 60 / table["hr_bpm"] if field == "rr_s" else table[field]
    middles_s = table["t"] - (_MINUTE_S if kind == "breathing" else STEP_S) / 2
    stages = np.where(
        within(middles_s, night.around_main_s), night.columns.stages_at(middles_s), ""
    )
    return [_block_mean_se(middles_s[stages == s], values[stages == s]) for s in STAGES]


def lowest_heart_rate(night: NightData) -> tuple[float, float] | None:
    """The middle and the mean of the slowest five minutes, of those at least half measured."""
    hrv, window = night.columns["hrv"], np.ones(30)
    known = np.isfinite(hrv["hr_bpm"]) & within(hrv["t"] - STEP_S / 2, night.around_main_s)
    if len(known) < len(window):
        return None
    counts = np.convolve(known, window, "valid")
    sums = np.convolve(np.where(known, hrv["hr_bpm"], 0), window, "valid")
    means = np.where(counts >= len(window) / 2, sums / np.maximum(counts, 1), np.inf)
    best = int(means.argmin())
    return (hrv["t"][best + len(window) // 2 - 1], means[best]) if isfinite(means[best]) else None


def falling_asleep_span_s(night: NightData) -> Span:
    """Hagiwara's first 40 min, or up to 90 min that end 20 min after a later onset."""
    end_s = night.start_s + 40 * 60
    if night.onset_s is not None:
        end_s = max(end_s, night.onset_s + 20 * 60)
    end_s = min(end_s, night.end_s)
    return max(night.start_s, end_s - 90 * 60), end_s


def early_lorenz(night: NightData) -> Table:
    """The `lorenz` events while falling asleep, each with the stage at its minute's middle."""
    lorenz = night.columns.during(falling_asleep_span_s(night))["lorenz"]
    return lorenz | {"stage": night.columns.stages_at(lorenz["t"] - _MINUTE_S / 2)}


def falling_asleep(night: NightData, field: str) -> list[Estimate]:
    """Mean and standard deviation of a `lorenz` field while falling asleep, in each stage."""
    lorenz = early_lorenz(night)
    return [mean_sd(lorenz[field][lorenz["stage"] == stage]) for stage in STAGES]


def apnea_by_position(night: NightData) -> dict[str, tuple[int, int]]:
    """Minutes screened in main sleep, and those with apnea, by the minute's commonest position."""
    apnea = night.columns.during(night.main_s)["apnea"]
    steps_s = apnea["t"][:, None] + np.arange(STEP_S / 2, _MINUTE_S, STEP_S)
    positions = np.array([mode(held) for held in night.columns.positions_at(steps_s)], object)
    flags = {position: apnea["apnea"][positions == position] for position in set(positions)}
    return {position: (len(flagged), int(flagged.sum())) for position, flagged in flags.items()}


def u_pattern_measure(night: NightData, field: str) -> Estimate:
    """Mean and standard deviation over the U-patterns of main sleep."""
    return mean_sd(night.columns.during(night.main_s)["u_pattern"][field])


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
    return float(ttest_ind_from_stats(*a, *b).pvalue)
