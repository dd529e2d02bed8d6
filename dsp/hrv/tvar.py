"""Time-varying autoregressive spectra of the beat intervals, by recursive least squares.

The recursion is kept in information form: it updates the weighted covariance and solves for the
coefficients, rather than updating the covariance's inverse. The answer is the same, but rounding
errors fade with the data, and a constant rhythm leaves nothing that could wind up.
"""

import math

import numpy as np

from ..jit import F64, inline, kernel
from .spectrum import C128, band_powers, find_poles

ORDER = 8
FORGETTING = 0.98
RIDGE_MS2 = 1.0
"""Keeps the equations solvable. Real rhythms put a thousand times this on the diagonal."""
STALE_S = 60.0
"""A model that has learnt nothing for this long is dropped."""
_MIN_WEIGHT = 20.0  # 26 updates
_MIN_VARIANCE_MS2 = 0.25


@inline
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


@inline
def _solve(scatter: F64, lower: F64, a: F64) -> None:
    """Cholesky's method on the normal equations, whose right-hand side is the last row."""
    for i in range(ORDER + 1):
        for k in range(min(i + 1, ORDER)):
            value = scatter[i, k]
            for j in range(k):
                value -= lower[i, j] * lower[k, j]
            lower[i, k] = 1 / math.sqrt(value + RIDGE_MS2) if i == k else value * lower[k, k]
    for i in range(ORDER - 1, -1, -1):
        value = lower[ORDER, i]
        for j in range(i + 1, ORDER):
            value -= lower[j, i] * a[ORDER - 1 - j]
        a[ORDER - 1 - i] = value * lower[i, i]


@kernel
def _advance(
    t_s: F64, nn_ms: F64, first: int, state: F64, mean: F64, scatter: F64, a: F64, poles: C128
) -> tuple[float, float, float, float, float]:
    lower = np.empty((ORDER + 1, ORDER + 1))
    work = np.empty(2 * ORDER, np.complex128)
    now = np.empty(5)
    weight, updated_s = state[0], state[1]
    vlf = lf = hf = pole_hz = modulus = beats = beats_with_pole = 0.0
    run = 0
    for i in range(max(first - ORDER, 0), len(nn_ms)):
        run = run + 1 if math.isfinite(nn_ms[i]) else 0
        if i < first or run == 0:
            continue
        if t_s[i] - updated_s > STALE_S:
            weight = 0.0
            for row in range(ORDER + 1):
                for k in range(row + 1):
                    scatter[row, k] = 0.0
        # After a break the model stands still until the regressor is whole again.
        if run > ORDER:
            weight = _update(nn_ms[i - ORDER : i + 1], mean, scatter, weight)
            updated_s = t_s[i]
            _solve(scatter, lower, a)
        if weight < _MIN_WEIGHT or scatter[ORDER, ORDER] < _MIN_VARIANCE_MS2 * weight:
            continue
        if find_poles(a, poles) and band_powers(poles, mean[ORDER] / 1000, work, now):
            vlf, lf, hf, beats = vlf + now[0], lf + now[1], hf + now[2], beats + 1
            if math.isfinite(now[3]):
                pole_hz, modulus = pole_hz + now[3], modulus + now[4]
                beats_with_pole += 1
    state[0], state[1] = weight, updated_s
    return vlf / beats, lf / beats, hf / beats, pole_hz / beats_with_pole, modulus / beats_with_pole


class Tvar:
    """`coefficients[k]` weighs the interval k + 1 beats back."""

    def __init__(self) -> None:
        self.coefficients = np.zeros(ORDER)
        self._state = np.array([0.0, -math.inf])  # sum of weights, time of the last update
        self._mean = np.zeros(ORDER + 1)
        self._scatter = np.zeros((ORDER + 1, ORDER + 1))
        self._poles = np.full(ORDER, math.nan, np.complex128)

    def push(self, t_s: F64, nn_ms: F64, first: int) -> tuple[float, float, float, float, float]:
        """Learn the beats from `first` on; those before are history.

        Returns their means of the VLF, LF and HF shares and the HF pole's frequency and modulus.
        """
        model = self._state, self._mean, self._scatter, self.coefficients, self._poles
        return _advance(t_s, nn_ms, first, *model)
