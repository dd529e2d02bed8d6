"""Functions of one series: an ECG, or beat intervals. Bad input raises ValueError."""

import numpy as np
from numpy.typing import ArrayLike

from ...devices.errors import InputError, wrong_kind
from .checks import Floats, positive, series, whole
lazy from ..beats import operators, tracker
lazy from ..hrv.complexity import (
    PD2_MIN_VALUES,
    apen_tolerance,
    approximate_entropy,
    pointwise_dimension,
)


def neo(x: ArrayLike) -> Floats:
    """The nonlinear energy operator, x[n]² - x[n-1] x[n+1] (Han et al., equation 1).

    The result is as long as `x`. Its first and last value are 0.
    """
    return operators.neo(series(x, "x"))


def mneo(x: ArrayLike) -> Floats:
    """The modified operator, -x''[n] times NEO (Han et al., equation 2).

    It keeps the sign: an upright R wave is positive, and Q and S are negative. The result is as
    long as `x`. Its first and last value are 0.
    """
    return operators.mneo(series(x, "x"))


def rel_en(
    x: ArrayLike, fs_hz: float, *, short_s: float = 0.14, long_s: float = 0.95, exponent: float = 2
) -> Floats:
    """Relative energy (Yazdani, Fallet and Vesin 2018), which brings out brief events.

    Each sample is multiplied by the sum of |x|^exponent over a short window, divided by that over
    a long one. The windows are centred and rectangular, and are cut short at the ends, so the
    result is as long as `x`. The defaults suit an ECG whose baseline has been removed.
    """
    signal, fs_hz = series(x, "x"), positive(fs_hz, "fs_hz")
    short_s, long_s = positive(short_s, "short_s"), positive(long_s, "long_s")
    short_half, long_half = round(short_s * fs_hz / 2), round(long_s * fs_hz / 2)
    if short_half >= long_half:
        raise InputError(f"at {fs_hz:g} Hz, long_s spans no more samples than short_s; raise it")
    halves = min(short_half, len(signal)), min(long_half, len(signal))
    return operators.rel_en(signal, *halves, positive(exponent, "exponent"))


def r_peaks(ecg: ArrayLike, fs_hz: float, *, detector: str = "default") -> Floats:
    """The times of the R peaks, in seconds from the first sample.

    The ECG may have any unit and polarity, at 100 to 2000 Hz. `detector` is `default`, `relen`,
    `mneo` or `neo`.
    """
    samples, fs_hz = series(ecg, "ecg"), positive(fs_hz, "fs_hz")
    if not 100 <= fs_hz <= 2000:
        raise InputError(f"fs_hz is {fs_hz:g}; give an ECG at 100 to 2000 Hz")
    if not isinstance(detector, str):
        raise wrong_kind("detector", detector, "a detector's name")
    return tracker.r_peaks(samples, fs_hz, detector)


def apen(x: ArrayLike, m: int = 8, r: float | None = None) -> float:
    """Pincus's approximate entropy of a series, such as five minutes of intervals.

    Runs of `m` values match if they differ nowhere by more than `r`, which is in the unit of `x`.
    By default it is `m` tenths of the standard deviation. NaN marks a break, which no run spans.
    """
    values, m = series(x, "x", holes=True), whole(m, "m")
    if len(known := values[np.isfinite(values)]) <= m + 1:
        raise InputError(f"x has {len(known)} values, too few for m = {m}; give more")
    r = apen_tolerance(m, float(known.std(ddof=1))) if r is None else positive(r, "r")
    return approximate_entropy(values, m, r, 1)


def pd2(x: ArrayLike) -> float:
    """The piecewise correlation dimension of a series, such as five minutes of intervals.

    It is the mean over all runs of 8 values. NaN marks a break, which no run spans.
    """
    if len(values := series(x, "x", holes=True)) < PD2_MIN_VALUES:
        raise InputError(f"x has {len(values)} values; give {PD2_MIN_VALUES} or more")
    return pointwise_dimension(values, 0)
