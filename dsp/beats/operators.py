"""The papers' energy operators: at one sample, as the detectors use them, and over a whole array.

Arrays are contiguous and of float64. Nothing is checked here.
"""

import numpy as np

from ..jit import F64, kernel


@kernel
def neo_at(x: F64, n: int) -> float:
    """Han et al., equation 1: about the square of amplitude times frequency."""
    return float(x[n] ** 2 - x[n - 1] * x[n + 1])


@kernel
def mneo_at(x: F64, n: int) -> float:
    """Han et al., equation 2: NEO times the downward bend. R is positive, Q and S are negative."""
    return float((2 * x[n] - x[n - 1] - x[n + 1]) * neo_at(x, n))


@kernel
def rel_en_at(x: F64, power: F64, n: int, short_half: int, past: int, future: int) -> float:
    """Yazdani, Fallet and Vesin 2018: the signal times its short-term over its long-term energy.

    `power` is |x| raised to the exponent. The long window reaches `past` and `future` samples
    from `n`. Each sum is taken afresh, so that a huge artefact leaves no rounding error behind.
    """
    short, long = 0.0, 1e-300
    for value in power[max(n - short_half, 0) : n + short_half + 1]:
        short += value
    for value in power[max(n - past, 0) : n + future + 1]:
        long += value
    return float(short / long * x[n])


@kernel
def neo(x: F64) -> F64:
    """The nonlinear energy operator. The first and last values, which lack a neighbour, are 0."""
    out = np.zeros(len(x))
    for n in range(1, len(x) - 1):
        out[n] = neo_at(x, n)
    return out


@kernel
def mneo(x: F64) -> F64:
    """The modified nonlinear energy operator, with its sign. The first and last values are 0."""
    out = np.zeros(len(x))
    for n in range(1, len(x) - 1):
        out[n] = mneo_at(x, n)
    return out


@kernel
def _rel_en(x: F64, power: F64, short_half: int, long_half: int) -> F64:
    out = np.empty(len(x))
    for n in range(len(x)):
        out[n] = rel_en_at(x, power, n, short_half, long_half, long_half)
    return out


def rel_en(x: F64, short_half: int, long_half: int, exponent: float = 2.0) -> F64:
    """Relative energy, with centred windows of 2 * half + 1 samples that the ends cut short."""
    # The ratio has no unit, and scaling keeps a high exponent from overflowing.
    size = np.abs(x)
    return _rel_en(x, (size / (size.max(initial=0.0) or 1.0)) ** exponent, short_half, long_half)
