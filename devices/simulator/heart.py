"""Beat times of the synthetic sleeper.

The beat interval is a smooth curve: a level, breathing, bands of noise, and dips for
arousals and U-patterns. A beat falls wherever the integral of its inverse is a whole number.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp.timing import EPOCH_S
from .schedule import stages

Floats = NDArray[np.float64]

_GRID_HZ = 4
_BLOCK_EPOCHS = 10
_BLOCK = _BLOCK_EPOCHS * EPOCH_S * _GRID_HZ
_LONGEST_DIP_S = 60
# Centre in Hz and memory in s of the noises: the breathing rate's, LF, VLF, and a slow drift.
_BANDS = ((0.0, 12), (0.095, 40), (0.012, 90), (0.0, 300))
_DRIFT = 0.012


class _Tone(NamedTuple):
    """Autonomic state. `rr` is relative to the sleeper's resting interval, as are amplitudes."""

    rr: float
    breathing_hz: float
    breathing_jitter: float
    rsa: float
    lf: float
    vlf: float
    arousals_per_h: float
    u_patterns_per_h: float


_TONES = {
    "wake": _Tone(0.80, 0.27, 0.28, 0.014, 0.028, 0.045, 40, 0),
    "light": _Tone(1.02, 0.24, 0.05, 0.032, 0.018, 0.014, 7, 3),
    "deep": _Tone(1.00, 0.25, 0.02, 0.036, 0.009, 0.008, 1, 0.5),
    "rem": _Tone(0.93, 0.27, 0.22, 0.014, 0.026, 0.050, 7, 7),
}


class _Filter:
    """A moving weighted sum that carries on from block to block."""

    def __init__(self, kernel: Floats, history: Floats) -> None:
        self._kernel = kernel
        self._history = history

    def push(self, values: Floats) -> Floats:
        joined = np.concatenate([self._history, values])
        self._history = joined[len(values) :]
        return np.convolve(joined, self._kernel, mode="valid")


def _band_noise(rng: np.random.Generator, centre_hz: float, memory_s: int) -> Iterator[Floats]:
    """Blocks of unit-variance noise in a band about 2 / `memory_s` wide."""
    t_s = np.arange(memory_s * _GRID_HZ) / _GRID_HZ
    kernel = np.hanning(len(t_s)) * np.cos(2 * np.pi * centre_hz * t_s)
    band = _Filter(kernel / np.linalg.norm(kernel), rng.standard_normal(len(t_s) - 1))
    while True:
        yield band.push(rng.standard_normal(_BLOCK))


def _tones(seed: int) -> Iterator[list[Floats]]:
    """Blocks of each field of `_Tone` on the grid, gliding from one stage to the next."""
    kernel = np.hanning(40 * _GRID_HZ)
    glides = [_Filter(kernel / kernel.sum(), np.full(len(kernel) - 1, x)) for x in _TONES["wake"]]
    epochs = stages(seed)
    while True:
        table = np.array([_TONES[stage] for stage in itertools.islice(epochs, _BLOCK_EPOCHS)])
        steps = np.repeat(table, EPOCH_S * _GRID_HZ, axis=0)
        yield [glide.push(column) for glide, column in zip(glides, steps.T, strict=True)]


def _arousal(rng: np.random.Generator) -> Floats:
    """A quick rise in heart rate, then a slower spell below the baseline."""
    x = np.linspace(0, 1, int(rng.uniform(9, 15) * _GRID_HZ))
    shape = np.concatenate([np.sin(np.pi * x**0.8) ** 2, -0.3 * np.sin(np.pi * x) ** 2])
    return np.asarray(rng.uniform(0.13, 0.22) * shape)


def _u_pattern(rng: np.random.Generator) -> Floats:
    x = np.linspace(0, 1, int(rng.uniform(26, 42) * _GRID_HZ))
    return np.asarray(rng.uniform(0.2, 0.3) * np.sin(np.pi * x))


def beat_times(seed: int) -> Iterator[Floats]:
    """Five minutes of beat times after another, for ever."""
    rng = np.random.default_rng([seed, 1])
    resting_s = rng.uniform(0.92, 1.08)
    noises = [_band_noise(rng, centre_hz, memory_s) for centre_hz, memory_s in _BANDS]
    dips = np.zeros(_BLOCK + _LONGEST_DIP_S * _GRID_HZ)
    breaths, beats = 0.0, 0.5
    for block, tone in enumerate(_tones(seed)):
        level, breathing_hz, jitter, rsa, lf, vlf, arousals_per_h, u_patterns_per_h = tone
        breathing_noise, lf_noise, vlf_noise, drift = map(next, noises)

        dips = np.concatenate([dips[_BLOCK:], np.zeros(_BLOCK)])
        for per_h, shape in ((u_patterns_per_h, _u_pattern), (arousals_per_h, _arousal)):
            for onset in np.flatnonzero(rng.random(_BLOCK) < per_h / 3600 / _GRID_HZ):
                dip = shape(rng)
                if not dips[onset : onset + len(dip)].any():
                    dips[onset : onset + len(dip)] = dip

        phase = breaths + np.cumsum(breathing_hz * (1 + jitter * breathing_noise)) / _GRID_HZ
        breaths = phase[-1] % 1
        swing = rsa * np.sin(2 * np.pi * phase) + lf * lf_noise + vlf * vlf_noise + _DRIFT * drift
        rr_s = resting_s * level * (1 + swing) * (1 - dips[:_BLOCK])

        count = beats + np.concatenate([[0], np.cumsum(1 / rr_s) / _GRID_HZ])
        beats = count[-1] % 1
        grid_s = (block * _BLOCK + np.arange(_BLOCK + 1)) / _GRID_HZ
        times_s = np.interp(np.arange(1, int(count[-1]) + 1), count, grid_s)
        yield times_s + rng.normal(0, 0.003, len(times_s))
