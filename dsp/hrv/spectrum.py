"""Band powers of an autoregressive model, integrated in closed form from its poles.

A frequency grid would miss the sharp peak of steady breathing between two of its points.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import F64, kernel

C128 = NDArray[np.complex128]

BAND_EDGES_HZ = (0.005, 0.04, 0.15, 0.6)
_MAX_MODULUS = 1 - 1e-9  # on the unit circle the power would be infinite


class Bands(NamedTuple):
    """The bands' shares of the power, and the strongest pole in the HF band. NaN if unknown."""

    vlf_n: float
    lf_n: float
    hf_n: float
    hf_pole_hz: float
    hf_pole_modulus: float


@kernel
def _norm(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def _times(a: complex, b: complex) -> complex:
    """Numba's `a * b` takes care of infinities, which is slow to compile and to run."""
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


@kernel
def _inverse(z: complex) -> complex:
    scale = 1.0 / _norm(z)
    return complex(z.real * scale, -z.imag * scale)


@kernel
def find_poles(a: F64, poles: C128) -> bool:
    """Roots of z^n - a[0] z^(n-1) - ... by Aberth's iteration, starting from `poles`.

    From the previous beat's poles this takes about three rounds. NaN starts afresh.
    """
    order = len(a)
    fresh = not math.isfinite(poles[0].real)
    for i in range(order):
        if fresh:
            angle = 2 * math.pi * (i + 0.3) / order
            poles[i] = complex(0.8 * math.cos(angle), 0.8 * math.sin(angle))
        poles[i] += 1e-3j  # a symmetric start could never leave the real axis
    for _ in range(60):
        moved = 0.0
        for i in range(order):
            z = poles[i]
            value, slope, others = 1 + 0j, 0j, 0j
            for k in range(order):
                slope = _times(slope, z) + value
                value = _times(value, z) - a[k]
                if k != i:
                    others += _inverse(z - poles[k])
            move = _times(value, _inverse(slope - _times(value, others)))
            poles[i] = z - move
            moved += _norm(move)
        if moved < 1e-9:  # convergence is cubic, so the error is now near rounding
            return True
    poles[0] = math.nan
    return False


@kernel
def band_powers(poles: C128, beat_s: float, work: C128) -> Bands:
    """One sample lasts `beat_s`, so the spectrum ends at half the heart rate.

    `work` has room for twice the poles. The autocorrelation is a sum of terms c p^lag, one for
    each pole p, whose spectra integrate to logarithms.
    """
    order = len(poles)
    for i in range(order):
        # A pole and its mirror image in the unit circle shape the spectrum alike.
        modulus = math.sqrt(_norm(poles[i]))
        work[i] = _times(poles[i], complex(min(modulus, 1 / modulus, _MAX_MODULUS) / modulus))

    variance = 0.0
    pole_hz = pole_modulus = math.nan
    for i in range(order):
        pole = work[i]
        above, below = 1 + 0j, 1 - _times(pole, pole)
        for k in range(order):
            if k != i:
                above = _times(above, pole)
                below = _times(below, _times(pole - work[k], 1 - _times(pole, work[k])))
        work[order + i] = _times(above, _inverse(below))
        variance += work[order + i].real
        modulus = math.sqrt(_norm(pole))
        if pole.imag > 1e-6 and not modulus <= pole_modulus:
            hz = math.atan2(pole.imag, pole.real) / (2 * math.pi * beat_s)
            if BAND_EDGES_HZ[2] <= hz <= BAND_EDGES_HZ[3]:
                pole_hz, pole_modulus = hz, modulus

    previous = vlf = lf = hf = 0.0
    for edge_hz in BAND_EDGES_HZ:
        angle = min(2 * math.pi * edge_hz * beat_s, math.pi)
        power = variance * angle
        if angle < math.pi:
            turn = complex(math.cos(angle), math.sin(angle))
            for i in range(order):
                z, c = 1 - _times(work[i], turn), work[order + i]
                power -= 2 * c.real * math.atan(z.imag / z.real) + c.imag * math.log(_norm(z))
        # The power below the first edge is shifted out again by the three bands that follow it.
        vlf, lf, hf, previous = lf, hf, max(power - previous, 0.0), power
    total = vlf + lf + hf if 0 < vlf + lf + hf < math.inf else math.nan
    vlf, lf, hf = vlf / total, lf / total, hf / total
    return Bands(vlf_n=vlf, lf_n=lf, hf_n=hf, hf_pole_hz=pole_hz, hf_pole_modulus=pole_modulus)
