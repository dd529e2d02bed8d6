"""Statistics of an evenly sampled series in which NaN marks a hole."""

import math

import numpy as np

from ..jit import F64, I64, kernel

GRID_HZ = 2
SPANS_S = (30, 90, 300)
"""Most measures are taken over each of these trailing spans."""


@kernel
def last(x: F64, span_s: int) -> F64:
    return x[len(x) - span_s * GRID_HZ :]


@kernel
def mean(x: F64) -> float:
    total, n = 0.0, 0
    for value in x:
        if not math.isnan(value):
            total += value
            n += 1
    return total / n if n else np.nan


@kernel
def log_rms(x: F64) -> float:
    """With a floor of 0.1 %, below which there is only rounding."""
    total, n = 0.0, 0
    for value in x:
        if not math.isnan(value):
            total += value * value
            n += 1
    return math.log(total / n + 1e-6) / 2 if n else np.nan


@kernel
def moving_mean(x: F64, width_s: int) -> F64:
    """Centred, and narrower at the ends. Holes stay holes."""
    half = width_s * GRID_HZ // 2
    out = np.full(len(x), np.nan)
    total, n = 0.0, 0
    for i in range(-half, len(x)):
        if i + half < len(x) and not math.isnan(x[i + half]):
            total += x[i + half]
            n += 1
        if i > half and not math.isnan(x[i - half - 1]):
            total -= x[i - half - 1]
            n -= 1
        if i >= 0 and not math.isnan(x[i]):
            out[i] = total / n
    return out


@kernel
def squash(change: float) -> float:
    """Linear for changes of a percent or two, logarithmic for surges."""
    return math.asinh(change / 0.02)


@kernel
def spectrum(x: F64, cosines: F64) -> F64:
    """Tapered power at each frequency, given as the cosine of its step in phase (Goertzel).

    Holes count as zeros. The power is zero when over half of `x` is missing.
    """
    newer, older = np.zeros(len(cosines)), np.zeros(len(cosines))
    present = 0
    for i in range(len(x)):
        value, place = 0.0, (i + 0.5) / len(x)
        if not math.isnan(x[i]):
            value = x[i] * 4 * place * (1 - place)
            present += 1
        for k in range(len(cosines)):
            newer[k], older[k] = value + 2 * cosines[k] * newer[k] - older[k], newer[k]
    scale = 1 / (present * len(x)) if 2 * present >= len(x) else 0.0
    for k in range(len(cosines)):
        newer[k] = scale * (newer[k] ** 2 + older[k] ** 2 - 2 * cosines[k] * newer[k] * older[k])
    return newer


@kernel
def log_bands(power: F64, edges: I64, out: F64) -> None:
    """Sum `power` between neighbouring `edges`, which count bins from the first edge."""
    for b in range(len(edges) - 1):
        total = 0.0
        for k in range(edges[b], edges[b + 1]):
            total += power[k - edges[0]]
        out[b] = math.log(total + 1e-8) if total > 0 else np.nan


@kernel
def cycle(x: F64, out: F64) -> None:
    """How plainly `x` swings every 24 to 90 s, as with repeated apneas.

    Gives the autocorrelation's greatest rise to such a lag, and its lowest point.
    """
    stride = 3 * GRID_HZ
    centre = mean(x)
    rise, trough = 0.0, np.inf
    for lag in range(2 * stride, 91 * GRID_HZ, stride):
        product = power = 0.0
        for i in range(lag, len(x), stride):
            now, before = x[i] - centre, x[i - lag] - centre
            if not math.isnan(now * before):
                product += now * before
                power += (now * now + before * before) / 2
        if power > 0:
            trough = min(trough, product / power)
            if lag >= 24 * GRID_HZ:
                rise = max(rise, product / power - trough)
    if trough < np.inf:
        out[0], out[1] = rise, trough


@kernel
def without_trend(x: F64, trend: F64) -> F64:
    """`x - trend`, in place of `trend`."""
    for i in range(len(x)):
        trend[i] = x[i] - trend[i]
    return trend


def cosines_of(hz: F64) -> F64:
    return np.cos(2 * np.pi * hz / GRID_HZ)
