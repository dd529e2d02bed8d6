"""The 72 features of Foussier et al. 2013, Table 1, on a one-second step.

The paper names them but gives no windows. Here the short window is the 30 s around a second, and
the long one is the 300 s that end with it, so that a live detector could afford to wait for both.
"""

import math

import numpy as np

from ..hrv.spectrum import band_powers, find_poles
from ..jit import F64, kernel
from ..nanstats import median
from .arousal_features import CHAIN, beat_classes, log_likelihood_ratio
from .arousal_finder import MEDIAN_S

SHORT_S = 30.0
LONG_S = 300.0
TREND_S = 900.0
ORDER = 8
PERCENTILES = (10, 25, 50, 75, 90)
SCALES = 10
_SERIES = ("rr", "hr", "detrended_rr", "detrended_hr")
_SPECTRUM = ("vlf", "lf", "hf", "lf_hf", "hf_pole_modulus", "hf_pole_phase")

NAMES = (
    *_SPECTRUM,
    *(f"short_{name}" for name in _SPECTRUM[1:]),
    *(f"mean_{series}" for series in _SERIES),
    *("sd_rr", "sd_hr", "range_rr"),
    *(f"p{percent}_{series}" for series in _SERIES for percent in PERCENTILES),
    *(f"mad_{series}" for series in _SERIES),
    "pnn50",
    *(f"likelihood_{name}" for name in ("mean", "median", "min", "max")),
    *(f"sampen_{m}_scale_{scale}" for scale in range(1, SCALES + 1) for m in (1, 2)),
    *("dfa_alpha_1", "dfa_alpha_2", "dfa_alpha", "dfa_alpha_all", "windowed_dfa"),
)

_BOXES = np.array([4, 6, 8, 10, 13, 16, 20, 25, 32, 40, 50, 64])
_EXPONENT_RANGES = ((4, 16), (16, 64), (10, 40), (4, 64))


def detrend(t_s: F64, x: F64) -> F64:
    """Each value over the mean of the 15 minutes up to it, after Redmond et al. 2007."""
    known = np.isfinite(x)
    total, count = np.r_[0, np.cumsum(np.where(known, x, 0))], np.r_[0, np.cumsum(known)]
    first = t_s.searchsorted(t_s - TREND_S)
    trend = (total[1:] - total[first]) / np.maximum(count[1:] - count[first], 1)
    return np.asarray(x / np.where(known, trend, np.nan))


@kernel
def _autoregression(nn_ms: F64) -> F64:
    """Least-squares coefficients from every unbroken run; NaN if there are too few."""
    x = nn_ms - np.nanmean(nn_ms)
    scatter, runs, whole = np.eye(ORDER + 1), 0, 0
    for i in range(len(x)):
        whole = whole + 1 if math.isfinite(x[i]) else 0
        if whole > ORDER:
            runs += 1
            for j in range(ORDER + 1):
                for k in range(ORDER + 1):
                    scatter[j, k] += x[i - j] * x[i - k]
    if runs < ORDER + 4:
        return np.full(ORDER, np.nan)
    return np.linalg.solve(scatter[1:, 1:].copy(), scatter[0, 1:].copy()).astype(np.float64)


def spectrum(nn_ms: F64) -> list[float]:
    a, beat_s = _autoregression(nn_ms), float(np.nanmean(nn_ms)) / 1000
    poles, work = np.full(ORDER, np.nan, np.complex128), np.empty(2 * ORDER, np.complex128)
    if not (find_poles(a, poles) and (bands := band_powers(poles, beat_s, work)).hf_n > 0):
        return [math.nan] * len(_SPECTRUM)
    lf, hf, phase = bands.lf_n, bands.hf_n, 2 * math.pi * bands.hf_pole_hz * beat_s
    return [bands.vlf_n, lf, hf, lf / hf, bands.hf_pole_modulus, phase]


@kernel
def sample_entropies(x: F64, r: float) -> F64:
    """For m = 1 and 2 at each scale, with the same tolerance at all (Costa et al. 2002)."""
    out = np.empty((SCALES, 2))
    for scale in range(1, SCALES + 1):
        y = x[: len(x) // scale * scale].copy().reshape(-1, scale).sum(axis=1) / scale
        for m in (1, 2):
            whole = [i for i in range(len(y) - m) if math.isfinite(y[i : i + m + 1].sum())]
            first, middle, last = np.empty((3, len(whole)))
            for k, i in enumerate(whole):
                first[k], middle[k], last[k] = y[i], y[i + m - 1], y[i + m]
            short = long = 0
            for i in range(len(whole)):
                for k in range(i):
                    match = (abs(first[i] - first[k]) <= r) & (abs(middle[i] - middle[k]) <= r)
                    short += match
                    long += match & (abs(last[i] - last[k]) <= r)
            out[scale - 1, m - 1] = math.log(short / long) if long else math.nan
    return out.ravel()


@kernel
def fluctuation(x: F64, box: int) -> float:
    """The RMS of the summed series around a line in each box. Boxes start anew after a break."""
    total = boxes = 0.0
    middle, whole = (box - 1) / 2, 0
    for end in range(len(x)):
        whole = whole + 1 if math.isfinite(x[end]) else 0
        if whole and whole % box == 0:
            y = sum_y = sum_yy = sum_ky = 0.0
            for k in range(box):
                y += x[end - box + 1 + k] - x[end]
                sum_y, sum_yy, sum_ky = sum_y + y, sum_yy + y * y, sum_ky + (k - middle) * y
            total += sum_yy - sum_y**2 / box - sum_ky**2 / (box * (box**2 - 1) / 12)
            boxes += 1
    return math.sqrt(total / (boxes * box))


def dfa_exponents(x: F64) -> list[float]:
    log_f = np.log(np.maximum([fluctuation(x, box) for box in _BOXES], 1e-9))
    slopes = []
    for low, high in _EXPONENT_RANGES:
        chosen = (low <= _BOXES) & (high >= _BOXES)
        log_box = np.log(_BOXES[chosen]) - np.log(_BOXES[chosen]).mean()
        slopes.append(float(log_box @ log_f[chosen] / (log_box @ log_box)))
    return slopes


def likelihoods(t_s: F64, nn_ms: F64, table: F64) -> F64:
    """For each beat, the probability that an arousal starts there, from even prior odds."""
    out = np.full(len(t_s), math.nan)
    for i, first in enumerate(t_s.searchsorted(t_s - MEDIAN_S).tolist()):
        if (median_ms := median(nn_ms, first, i, 10.0)) > 0:
            out[i] = log_likelihood_ratio(beat_classes(nn_ms[i : i + CHAIN], median_ms), 0, table)
    return np.asarray(1 / (1 + np.exp(-out)))


def features(t_s: F64, nn_ms: F64, likelihood: F64, seconds: F64) -> F64:
    """A row of `NAMES` for each of `seconds`. `likelihood` holds a probability for each beat."""
    hr_bpm = 60_000 / nn_ms
    series = np.array([nn_ms, hr_bpm, detrend(t_s, nn_ms), detrend(t_s, hr_bpm)])
    rows = np.full((len(seconds), len(NAMES)), np.nan)
    for row, end_s in zip(rows, seconds + SHORT_S / 2, strict=True):
        far, near, stop = t_s.searchsorted([end_s - LONG_S, end_s - SHORT_S, end_s])
        long, short, ratios = nn_ms[far:stop], nn_ms[near:stop], likelihood[near:stop]
        known, ratios = series[:, near:stop][:, np.isfinite(short)], ratios[np.isfinite(ratios)]
        successive = np.abs(np.diff(short))
        pairs = np.isfinite(successive).sum()
        if pairs < ORDER or not len(ratios):
            continue
        mean = known.mean(axis=1)
        row[:] = (
            *spectrum(long),
            *spectrum(short)[1:],
            *mean,
            *known[:2].std(axis=1, ddof=1),
            np.ptp(known[0]),
            *np.percentile(known, PERCENTILES, axis=1).T.ravel(),
            *np.abs(known - mean[:, None]).mean(axis=1),
            100 * (successive > 50 + 1e-6).sum() / pairs,
            *(ratios.mean(), np.median(ratios), ratios.min(), ratios.max()),
            *sample_entropies(long, 0.2 * float(np.nanstd(long))),
            *dfa_exponents(long),
            math.log(max(fluctuation(short, len(short)), 1e-9)),
        )
    return rows
