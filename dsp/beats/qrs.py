"""Measures of one QRS complex that breathing moves.

Filling the lungs changes the chest's impedance, which scales the complex. It turns the heart,
which changes the complex's width and trades Q against S. And it pulls on the electrodes, which
shifts the baseline. Each measure is a smoothly weighted mean, so that it hardly depends on where
the samples happen to fall.
"""

import math

from ..jit import F64, kernel
from .table import QRS_AREA, QRS_HEIGHT, QRS_LEVEL, QRS_SKEW, QRS_WIDTH

# How far each weight reaches to either side.
_COMPLEX_S = 0.09
_AREA_S = 0.06
_LEVEL_S = 0.14
_FLANK_S = 0.04
_FLANK_OFFSET_S = 0.03


@kernel
def _bell(offset: float) -> float:
    """A weight that falls smoothly to zero at -1 and 1."""
    rest = 1.0 - offset * offset
    return rest * rest * rest


@kernel
def _mean_around(raw: F64, at: float, reach: float) -> float:
    total = weights = 0.0
    first = math.ceil(at - reach)
    window, column = raw[first : int(at + reach) + 1], float(first)
    for i in range(len(window)):
        weight = _bell((column - at) * (1.0 / reach))
        total, weights, column = total + weight * window[i], weights + weight, column + 1.0
    return total / weights


@kernel
def measure_qrs(raw: F64, band: F64, at: float, fs_hz: float, out: F64) -> None:
    """Measure the complex whose R peak is at column `at`. `table.py` describes `out`."""
    reach = _COMPLEX_S * fs_hz
    energy = slope_energy = moment = weights = 0.0
    first = math.ceil(at - reach)
    window, column = band[first - 1 : int(at + reach) + 2], float(first)
    for i in range(len(window) - 2):
        weight, here = _bell((column - at) * (1.0 / reach)), window[i + 1]
        slope = 0.5 * (window[i + 2] - window[i])
        weights += weight
        energy += weight * (here * here)
        moment += weight * (here * here) * (column - at)
        slope_energy += weight * (slope * slope)
        column += 1.0
    # The flanks are steep, so they are placed from the centre of energy: it is timed more finely
    # than the peak.
    centre, offset, flank = at + moment / energy, _FLANK_OFFSET_S * fs_hz, _FLANK_S * fs_hz
    skew = _mean_around(raw, centre + offset, flank) - _mean_around(raw, centre - offset, flank)

    out[QRS_HEIGHT] = math.sqrt(energy / weights)
    out[QRS_LEVEL] = _mean_around(raw, at, _LEVEL_S * fs_hz)
    out[QRS_AREA] = _mean_around(raw, at, _AREA_S * fs_hz) - out[QRS_LEVEL]
    out[QRS_SKEW] = skew / out[QRS_HEIGHT]
    out[QRS_WIDTH] = math.log(math.sqrt(energy / slope_energy) / fs_hz)
