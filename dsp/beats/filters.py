"""The per-sample work: decimation, a band-pass filter and the energy operators.

Every filter is a symmetric FIR, so peaks keep their place and an artefact, however large, is
forgotten as soon as it has passed.
"""

import math
from functools import lru_cache
from typing import Annotated

import numpy as np

from ..jit import F32, F64, kernel
from ..records import Record, zeros
from .operators import mneo_at, neo_at, rel_en_at
from .table import BAND, ENERGY, FEATURE, QUANTUM, RAW, SQUARE

DEFAULT, RELEN, MNEO, NEO = range(4)
METHODS = {"default": DEFAULT, "relen": RELEN, "mneo": MNEO, "neo": NEO}
Operator = int | None
"""RELEN, MNEO or NEO, or None for the default. Numba compiles only the branches that apply."""

_WORKING_HZ = 160.0
_LOW_HZ = 7.0
_HIGH_HZ = 36.0  # low enough to stop 50 Hz mains
_PAPER_LOW_HZ = 4.0
_MNEO_HIGH_HZ = 25.0  # its second derivative stresses high frequencies, and would lose broad beats
_HALF_FILTER_S = 0.1
_HALF_QRS_S = 0.05
_RELEN_HALF_S = 0.07
# Rel-En's long window is 950 ms. Centred, it would make every beat late.
_RELEN_PAST_S = 0.85
_RELEN_FUTURE_S = 0.1


class Filters(Record):
    method: int
    fs_hz: float  # the working rate, after decimation
    factor: int
    origin: float  # the first sample, taken off all others
    last: float
    quantum: float  # the smallest change from sample to sample so far
    phase: int
    this_sum: float
    next_sum: float
    half_band: int
    half_qrs: int
    ahead: int  # how far ENERGY and FEATURE trail BAND
    band_taps: Annotated[F64, 32]  # from the centre outwards
    qrs_taps: Annotated[F64, 32]
    filled: int  # columns of RAW


@lru_cache(maxsize=64)
def _low_pass(cut_hz: float, rate_hz: float, half: int) -> F64:
    taps = np.sinc(2 * cut_hz / rate_hz * np.arange(-half, half + 1))
    taps *= np.hanning(2 * half + 3)[1:-1]
    return np.asarray(taps[half:] / taps.sum())


def design(method: int, fs_hz: float) -> Filters:
    """Filters for this rate. Decimation brings any rate to between 95 and 240 Hz."""
    factor = max(round(fs_hz / _WORKING_HZ), 1)
    rate_hz = fs_hz / factor
    half_band, half_qrs = round(_HALF_FILTER_S * rate_hz), round(_HALF_QRS_S * rate_hz)
    low_hz = _LOW_HZ if method == DEFAULT else _PAPER_LOW_HZ
    high_hz = _MNEO_HIGH_HZ if method == MNEO else _HIGH_HZ
    filters = zeros(Filters)[0]
    filters.method, filters.fs_hz, filters.factor = method, rate_hz, factor
    filters.quantum = np.inf
    filters.half_band, filters.half_qrs = half_band, half_qrs
    filters.ahead = max(round(_RELEN_FUTURE_S * rate_hz), half_qrs) if method == RELEN else half_qrs
    wide, narrow = _low_pass(high_hz, rate_hz, half_band), _low_pass(low_hz, rate_hz, half_band)
    filters.band_taps[: half_band + 1] = wide - narrow
    filters.qrs_taps[: half_qrs + 1] = _low_pass(0.0, rate_hz, half_qrs)
    return filters


@kernel
def _lowers_quantum(filters: Filters, samples: F32) -> bool:
    """Seldom so after the first seconds, and much quicker to rule out than to follow."""
    origin, last, quantum, found = filters.origin, filters.last, filters.quantum, 0
    for i in range(len(samples)):
        value = samples[i] - origin
        found += (value != last) & (abs(value - last) < quantum)
        last = value
    return found > 0


@kernel
def _decimate(filters: Filters, samples: F32, raw: F64, quanta: F64) -> None:
    """Fill `raw` with triangular averages. Each sample counts towards two neighbouring ones."""
    factor, phase, origin = float(filters.factor), float(filters.phase), filters.origin
    this_sum, next_sum, scale = filters.this_sum, filters.next_sum, 1.0 / (factor * factor)
    last, quantum, lowers = filters.last, filters.quantum, _lowers_quantum(filters, samples)
    # A shortcut that can be vectorised, for the commonest rates: 240 to 400 Hz.
    pairs = len(samples) // 2 if factor == 2 and phase == 0 and not lowers else 0
    for i in range(pairs):
        first, second = samples[np.uint64(2 * i)] - origin, samples[np.uint64(2 * i + 1)] - origin
        raw[i], quanta[i] = (this_sum + 2 * first + second) * scale, quantum
        this_sum = last = second
    column, rest = pairs, samples[2 * pairs :]
    for i in range(len(rest)):
        value = rest[i] - origin
        if lowers and value != last:
            quantum = min(quantum, abs(value - last))
        last = value
        this_sum += (factor - phase) * value
        next_sum += phase * value
        phase += 1.0
        if phase == factor:
            raw[column], quanta[column] = this_sum * scale, quantum
            this_sum, next_sum, phase, column = next_sum, 0.0, 0.0, column + 1
    filters.this_sum, filters.next_sum = this_sum, next_sum
    filters.phase, filters.last, filters.quantum = int(phase), last, quantum


@kernel
def _convolve(source: F64, taps: F64, start: int, stop: int, target: F64) -> None:
    # Three taps a pass: the inner loop is vectorised, yet sums in one order for any chunking.
    out, centre = target[start:stop], source[start:stop]
    for i in range(len(out)):
        out[i] = taps[0] * centre[i]
    k = 1
    while k + 3 <= len(taps):
        before, after = source[start - k - 2 :], source[start + k :]
        near, middle, far = taps[k], taps[k + 1], taps[k + 2]
        b0, b1, a0, a1 = before[0], before[1], after[0], after[1]  # carried, not read again
        for i in range(len(out)):
            b2, a2 = before[i + 2], after[i + 2]
            out[i] = out[i] + near * (b2 + a0) + middle * (b1 + a1) + far * (b0 + a2)
            b0, b1, a0, a1 = b1, b2, a1, a2
        k += 3
    for rest in range(k, len(taps)):
        tap, before, after = taps[rest], source[start - rest :], source[start + rest :]
        for i in range(len(out)):
            out[i] += tap * (before[i] + after[i])


@kernel
def _apply_operator(filters: Filters, band: F64, squares: F64, i: int) -> float:
    """A paper's operator, on the scale of an amplitude squared so that one threshold rule fits."""
    if filters.method == RELEN:
        half, past = round(_RELEN_HALF_S * filters.fs_hz), round(_RELEN_PAST_S * filters.fs_hz)
        return rel_en_at(band, squares, i, half, past, filters.ahead) ** 2
    energy = max(neo_at(band, i), 0.0)
    # A negative NEO would give MNEO the wrong sign.
    if filters.method == NEO or energy == 0.0:
        return energy
    value = mneo_at(band, i)
    return math.copysign(abs(value) ** (2 / 3), value)


@kernel
def filter_samples(filters: Filters, samples: F32, signals: F64, operator: Operator) -> int:
    """Extend every row of `signals` as far as it can go. Returns the number of samples used."""
    first = filters.filled
    used = min(len(samples), (signals.shape[1] - first) * filters.factor - filters.phase)
    filters.filled += (filters.phase + used) // filters.factor
    _decimate(filters, samples[:used], signals[RAW][first:], signals[QUANTUM][first:])

    start, stop = first - filters.half_band, filters.filled - filters.half_band
    band, feature = signals[BAND], signals[FEATURE]
    _convolve(signals[RAW], filters.band_taps[: filters.half_band + 1], start, stop, band)

    squares, fresh = signals[SQUARE][start:stop], band[start:stop]
    for i in range(len(fresh)):
        squares[i] = fresh[i] * fresh[i]
    start, stop = start - filters.ahead, stop - filters.ahead
    qrs_taps = filters.qrs_taps[: filters.half_qrs + 1]
    _convolve(signals[SQUARE], qrs_taps, start, stop, signals[ENERGY])

    if operator is not None:
        for i in range(start, stop):
            feature[i] = _apply_operator(filters, band, signals[SQUARE], i)
    return used
