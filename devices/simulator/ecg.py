"""ECG drawn from beat times."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..chunks import Ecg

_BLOCK_S = 60
_BEFORE_S, _AFTER_S = 0.26, 0.46
_TEMPLATE_HZ = 20_000
_NOISE_FLOOR_UV = 6.0

# P, Q, R, S and T as Gaussians: height in microvolts, then centre and width in seconds.
_WAVES = (
    (110, -0.17, 0.022),
    (-110, -0.03, 0.008),
    (1000, 0.0, 0.010),
    (-220, 0.032, 0.009),
    (260, 0.26, 0.048),
)


def _template() -> NDArray[np.float64]:
    # The spare tail covers the rounding of a beat's span up to whole samples.
    t_s = np.arange(-_BEFORE_S, _AFTER_S + 0.05, 1 / _TEMPLATE_HZ)
    waves = [uv * np.exp(-0.5 * ((t_s - at) / sd) ** 2) for uv, at, sd in _WAVES]
    return np.asarray(np.sum(waves, axis=0))


_TEMPLATE_UV = _template()


def render_ecg(beat_times_s: ArrayLike, fs_hz: float, seed: int = 0) -> Iterator[Ecg]:
    """ECG in whole microvolts with an R peak at each time, from 0 to 1 s after the last."""
    times_s = np.asarray(beat_times_s, dtype=np.float64)
    return render([times_s], fs_hz, seed)


def render(
    batches: Iterable[NDArray[np.float64]],
    fs_hz: float,
    seed: int,
    *,
    duration_s: float = math.inf,
    noise_uv: float = 0.0,
) -> Iterator[Ecg]:
    """Draw batches of rising beat times, taking no more of them than the next block needs."""
    rng = np.random.default_rng([seed, 2])
    batches = (batch for batch in batches if len(batch))
    block = round(_BLOCK_S * fs_hz)
    pending = np.empty(0)
    last_beat_s = -1.0
    for first in itertools.count(0, block):
        start_s, end_s = first / fs_hz, (first + block) / fs_hz
        while last_beat_s < end_s + _BEFORE_S:
            if (batch := next(batches, None)) is None:
                duration_s = min(duration_s, last_beat_s + 1)
                break
            pending, last_beat_s = np.concatenate([pending, batch]), batch[-1]
        length = round(min(block, duration_s * fs_hz - first))
        if length <= 0:
            return
        pending = pending[np.searchsorted(pending, start_s - _AFTER_S) :]
        near_s = pending[: np.searchsorted(pending, end_s + _BEFORE_S)]

        uv = _complexes(near_s, start_s, block, fs_hz) + _wander(start_s, block, fs_hz, noise_uv)
        uv += math.hypot(_NOISE_FLOOR_UV, noise_uv) * rng.standard_normal(block, dtype=np.float32)
        yield Ecg(start_s, fs_hz, np.rint(uv[:length]).astype(np.int32).astype(np.float32), 1.0)


def _complexes(
    beats_s: NDArray[np.float64], start_s: float, length: int, fs_hz: float
) -> NDArray[np.float64]:
    span = math.ceil((_BEFORE_S + _AFTER_S) * fs_hz)
    onsets = ((beats_s - start_s - _BEFORE_S) * fs_hz)[:, None]
    index = np.ceil(onsets).astype(np.intp) + np.arange(span)
    uv = _TEMPLATE_UV[((index - onsets) * (_TEMPLATE_HZ / fs_hz) + 0.5).astype(np.intp)]
    uv *= 1 + 0.06 * np.sin(2 * np.pi * 0.25 * beats_s)[:, None]  # the chest moves the axis
    inside = (index >= 0) & (index < length)
    return np.asarray(np.bincount(index[inside], uv[inside], length), dtype=np.float64)


def _wander(start_s: float, length: int, fs_hz: float, noise_uv: float) -> NDArray[np.float64]:
    knots_s = np.linspace(start_s, start_s + length / fs_hz, 10 * _BLOCK_S + 1)
    shape = np.sin(2 * np.pi * 0.25 * knots_s) + np.sin(2 * np.pi * 0.043 * knots_s)
    t_s = start_s + np.arange(length) / fs_hz
    return np.asarray(np.interp(t_s, knots_s, (25 + 2 * noise_uv) * shape))
