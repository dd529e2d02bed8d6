"""Spans, spectra and cycles of a series on the stager's grid, in which NaN marks a hole."""

import math

import numpy as np

from ..jit import F64, I64, kernel
from ..loops import filled, total
from ..nanstats import mean

GRID_HZ = 2
SPANS_S = (30, 90, 300)
"""Most measures are taken over each of these trailing spans."""


@kernel
def last(x: F64, span_s: int) -> F64:
    return x[len(x) - span_s * GRID_HZ :]


@kernel
def squash(change: float) -> float:
    """Linear for changes of a percent or two, logarithmic for surges."""
    return math.asinh(change / 0.02)


@kernel
def spectrum(x: F64, cosines: F64) -> F64:
    """Tapered power at each frequency, given as the cosine of its step in phase (Goertzel).

    Holes count as zeros. The power is zero when over half of `x` is missing.
    """
    newer, older = filled(len(cosines), 0.0), filled(len(cosines), 0.0)
    tapered, present = filled(len(x) + 1, 0.0), 0  # a leading zero evens out an odd length
    for i in range(len(x)):
        if not math.isnan(x[i]):
            place = (i + 0.5) / len(x)
            tapered[i + 1] = x[i] * 4 * place * (1 - place)
            present += 1
    for i in range(len(tapered) % 2, len(tapered), 2):  # two samples a pass, for speed
        first, second = tapered[i], tapered[i + 1]
        for k in range(len(cosines)):
            between = first + 2 * cosines[k] * newer[k] - older[k]
            newer[k], older[k] = second + 2 * cosines[k] * between - newer[k], between
    scale = 1 / (present * len(x)) if 2 * present >= len(x) else 0.0
    for k in range(len(cosines)):
        new, old = newer[k], older[k]
        newer[k] = scale * (new * new + old * old - 2 * cosines[k] * new * old)
    return newer


@kernel
def log_bands(power: F64, edges: I64, out: F64) -> None:
    """The log of the power between neighbouring `edges`. `power` starts at the first edge."""
    for b in range(len(edges) - 1):
        band = total(power[edges[b] - edges[0] : edges[b + 1] - edges[0]])
        out[b] = math.log(band + 1e-8) if band > 0 else np.nan


@kernel
def cycle(x: F64) -> tuple[float, float]:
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
    return (rise, trough) if trough < np.inf else (np.nan, np.nan)


def cosines_of(hz: F64) -> F64:
    return np.cos(2 * np.pi * hz / GRID_HZ)
