"""Time-varying autoregressive spectra of the beat intervals, by recursive least squares.

The recursion is kept in information form: it updates the weighted covariance and solves for the
coefficients, rather than updating the covariance's inverse. The answer is the same, but rounding
errors fade with the data, and a constant rhythm leaves nothing that could wind up.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..jit import F64, kernel
from ..records import Record, Records, zeros
from .spectrum import C128, Bands, band_powers, find_poles

ORDER = 8
FORGETTING = 0.98
RIDGE_MS2 = 1.0
"""Keeps the equations solvable. Real rhythms put a thousand times this on the diagonal."""
STALE_S = 60.0
"""A model that has learnt nothing for this long is dropped."""
_MIN_WEIGHT = 20.0  # 26 updates
_MIN_VARIANCE_MS2 = 0.25


class Autoregression(NamedTuple):
    """x[n] = sum of coefficients[k - 1] x[n - k], plus noise. One sample lasts `rr_ms`."""

    coefficients: tuple[float, ...]
    noise_ms2: float
    rr_ms: float

    def density(self, hz: F64) -> F64:
        """One-sided, in ms² per Hz. NaN above half the heart rate, where beats say nothing."""
        sample_s = self.rr_ms / 1000
        turns = np.exp(-2j * np.pi * sample_s * np.outer(hz, np.arange(1, ORDER + 1)))
        power = 2 * sample_s * self.noise_ms2 / np.abs(1 - turns @ self.coefficients) ** 2
        return np.where(hz * sample_s <= 0.5, power, np.nan)


class _Fit(Record):
    weight: float  # the sum of the weights of all updates
    updated_s: float
    noise_ms2: float
    means: Annotated[F64, ORDER + 1]
    coefficients: Annotated[F64, ORDER]
    poles: Annotated[C128, ORDER]


@kernel
def _update(x: F64, mean: F64, scatter: F64, weight: float) -> float:
    """Take in one run of ORDER + 1 intervals. Centring here fits the model's constant term."""
    kept = FORGETTING * weight
    weight = kept + 1
    for i in range(ORDER + 1):
        scaled = (x[i] - mean[i]) * kept / weight
        for k in range(i + 1):
            scatter[i, k] = FORGETTING * scatter[i, k] + scaled * (x[k] - mean[k])
    for i in range(ORDER + 1):
        mean[i] += (x[i] - mean[i]) / weight
    return weight


@kernel
def _solve(scatter: F64, lower: F64, a: F64) -> float:
    """Cholesky's method on the normal equations, whose right-hand side is the last row.

    Returns the weighted sum of the squared errors that remain.
    """
    for i in range(ORDER + 1):
        for k in range(min(i + 1, ORDER)):
            value = scatter[i, k]
            for j in range(k):
                value -= lower[i, j] * lower[k, j]
            lower[i, k] = 1 / math.sqrt(value + RIDGE_MS2) if i == k else value * lower[k, k]
    residual = scatter[ORDER, ORDER]
    for i in range(ORDER - 1, -1, -1):
        value = lower[ORDER, i]
        residual -= value * value
        for j in range(i + 1, ORDER):
            value -= lower[j, i] * a[ORDER - 1 - j]
        a[ORDER - 1 - i] = value * lower[i, i]
    return max(residual, 0.0)


@kernel
def _advance(t_s: F64, nn_ms: F64, first: int, state: Records[_Fit], scatter: F64) -> Bands:
    fit = state[0]
    lower = np.empty((ORDER + 1, ORDER + 1))
    work = np.empty(2 * ORDER, np.complex128)
    vlf = lf = hf = pole_hz = modulus = beats = beats_with_pole = 0.0
    run = 0
    for i in range(max(first - ORDER, 0), len(nn_ms)):
        run = run + 1 if math.isfinite(nn_ms[i]) else 0
        if i < first or run == 0:
            continue
        if t_s[i] - fit.updated_s > STALE_S:
            fit.weight = 0.0
            for row in range(ORDER + 1):
                for column in range(ORDER + 1):
                    scatter[row, column] = 0.0
        # After a break the model is not updated until ORDER + 1 intervals in a row are known.
        if run > ORDER:
            fit.weight = _update(nn_ms[i - ORDER : i + 1], fit.means, scatter, fit.weight)
            fit.updated_s = t_s[i]
            fit.noise_ms2 = _solve(scatter, lower, fit.coefficients) / fit.weight
        varies = not scatter[ORDER, ORDER] < _MIN_VARIANCE_MS2 * fit.weight
        if fit.weight >= _MIN_WEIGHT and varies and find_poles(fit.coefficients, fit.poles):
            now = band_powers(fit.poles, fit.means[ORDER] / 1000, work)
            if math.isfinite(now.hf_n):
                vlf, lf, hf, beats = vlf + now.vlf_n, lf + now.lf_n, hf + now.hf_n, beats + 1
                if math.isfinite(now.hf_pole_hz):
                    pole_hz, modulus = pole_hz + now.hf_pole_hz, modulus + now.hf_pole_modulus
                    beats_with_pole += 1
    vlf, lf, hf = vlf / beats, lf / beats, hf / beats
    pole_hz, modulus = pole_hz / beats_with_pole, modulus / beats_with_pole
    return Bands(vlf_n=vlf, lf_n=lf, hf_n=hf, hf_pole_hz=pole_hz, hf_pole_modulus=modulus)


class Tvar:
    def __init__(self) -> None:
        self._state = zeros(_Fit)
        self._state[0].updated_s, self._state[0].poles[:] = -math.inf, math.nan
        self._scatter = np.zeros((ORDER + 1, ORDER + 1))

    @property
    def model(self) -> Autoregression:
        """As it stands after the latest beat."""
        fit: Any = self._state  # by name, as a record's attributes are slow outside a kernel
        coefficients = tuple(fit["coefficients"].tolist()[0])
        return Autoregression(coefficients, fit["noise_ms2"].item(), fit["means"].item(ORDER))

    def push(self, t_s: F64, nn_ms: F64, first: int) -> Bands:
        """Learn the beats from `first` on, and average their spectra. Those before are history."""
        return _advance(t_s, nn_ms, first, self._state, self._scatter)
