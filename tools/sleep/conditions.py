"""A night as it might have been recorded outside a laboratory: for training and for testing."""

import zlib
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from somnobeat.common.timing import EPOCH_S
from somnobeat.devices.chunks import Beats, Chunk, Gap, HeartRate
from somnobeat.devices.simulator import render_ecg
from somnobeat.dsp.jit import F64, I64, Bool
from somnobeat.dsp.step import Step

from . import labels

TRIALS = {
    "early": "started two hours early",
    "midnight": "started in mid-night",
    "holes": "a fifth lost in 8 s holes",
    "ecg": "from ECG rendered at 130 Hz",
}
NEED_BEATS = ("ecg",)
_STRETCH = {"faster": 0.87, "slower": 1.15}
_YOUNGER_STRETCH = 0.85
_EARLY_S = 7200.0
_HOLE_S, _HOLE_EVERY_S = 8.0, 40.0
_READING_GAP_S = 60.0


class Series(NamedTuple):
    """Beats, or heart-rate readings with `rr_ms` = 60000 / bpm. NaN marks the first after a gap."""

    t_s: F64
    rr_ms: F64
    beat_level: bool

    @classmethod
    def of(cls, steps: Iterable[Step]) -> "Series":
        """Keeps the kind of data that the night has more of."""
        steps = list(steps)
        beat_level = 2 * sum(step.beat_level for step in steps) >= len(steps)
        kept = [step for step in steps if step.beat_level == beat_level]
        t_s = np.concatenate([[], *(step.t_s for step in kept)])
        rr_ms = np.concatenate([[], *(step.rr_ms for step in kept)])
        return cls(t_s, rr_ms, beat_level)

    def where(self, keep: Bool) -> "Series":
        rr_ms = np.where(np.roll(keep, 1) | (not self.beat_level), self.rr_ms, np.nan)
        return Series(self.t_s[keep], rr_ms[keep], self.beat_level)

    def chunks(self) -> Iterator[Chunk]:
        t_s = self.t_s
        broken = np.isnan(self.rr_ms[1:]) if self.beat_level else np.diff(t_s) > _READING_GAP_S
        for start, stop in pairwise([0, *(np.flatnonzero(broken) + 1), len(t_s)]):
            if start:
                yield Gap(t_s[start - 1], t_s[start] - t_s[start - 1], "no_data")
            if self.beat_level:
                yield Beats(t_s[start:stop])
            else:
                yield HeartRate(t_s[start:stop], np.nan_to_num(60000 / self.rr_ms[start:stop]))


class Altered(NamedTuple):
    """The altered night's time is `stretch * t + shift_s`."""

    chunks: Iterable[Chunk]
    stretch: float = 1.0
    shift_s: float = 0.0


def alter(series: Series, stages: I64, condition: str) -> Altered:
    t_s, rr_ms, beat_level = series
    if condition in _STRETCH:
        k = _STRETCH[condition]
        return Altered(Series(k * t_s, k * rr_ms, beat_level).chunks(), stretch=k)
    if condition == "younger":
        return Altered(_younger(series).chunks(), stretch=_YOUNGER_STRETCH)
    if condition == "early":
        return Altered(_after_wake(series, stages).chunks(), shift_s=_EARLY_S)
    if condition == "midnight":
        return Altered(series.where(t_s >= 60 * ((t_s[0] + t_s[-1]) // 120)).chunks())
    if condition == "holes":
        return Altered(series.where(_outside_holes(t_s)).chunks())
    if condition == "ecg":
        return Altered(render_ecg(t_s[t_s >= 0], 130.0))
    raise ValueError(f"no condition is called {condition!r}")


def wake_epochs(stages: I64) -> I64:
    """Those before sleep if there are five minutes of them, else all."""
    wake = np.flatnonzero(stages == labels.WAKE)
    before = wake[wake < np.argmax(stages > labels.WAKE)]
    return before if len(before) >= 10 else wake


def _after_wake(series: Series, stages: I64) -> Series:
    """The sleeper's own wake, repeated, ahead of the night."""
    t_s, rr_ms, beat_level = series
    waits_s = np.diff(t_s, prepend=-np.inf)
    awake = np.isin(t_s // EPOCH_S, wake_epochs(stages)) & ~np.isnan(rr_ms) & (waits_s < EPOCH_S)
    repeats = int(_EARLY_S // waits_s[awake].sum()) + 1 if awake.any() else 0
    ahead_s = np.cumsum(np.tile(waits_s[awake], repeats))
    fits = ahead_s < _EARLY_S + min(t_s[0], 0)
    ahead_ms = np.tile(rr_ms[awake], repeats)[fits]
    return Series(np.append(ahead_s[fits], t_s + _EARLY_S), np.append(ahead_ms, rr_ms), beat_level)


def _younger(series: Series) -> Series:
    """A slower, livelier heart and quicker breathing: clinics see few people in their twenties."""
    t_s, rr_ms, beat_level = series
    sound = np.abs(rr_ms / median_filter(np.nan_to_num(rr_ms, nan=1000), 7) - 1) < 0.25
    if not beat_level or not sound.any():
        return Series(_YOUNGER_STRETCH * t_s, rr_ms, beat_level)
    grid_hz = 4
    grid_s = np.arange(t_s[0], t_s[-1], 1 / grid_hz)
    log_rr = np.interp(grid_s, t_s[sound], np.log(rr_ms[sound] / 1000))
    slow, trend = (uniform_filter1d(log_rr, width_s * grid_hz) for width_s in (4, 600))
    ripple = 0.15 * np.tanh(3 * (log_rr - slow) / 0.15)
    swings = 0.4 * np.tanh(1.5 * (slow - trend) / 0.4)
    beats = np.cumsum(_YOUNGER_STRETCH / grid_hz / np.exp(trend + 0.1 + swings + ripple))
    new_s = np.interp(np.arange(1, beats[-1]), beats, _YOUNGER_STRETCH * grid_s)
    return Series(new_s, 1000 * np.diff(new_s, prepend=np.nan), beat_level)


def _outside_holes(t_s: F64) -> Bool:
    """One hole at a random place in every 40 s."""
    block = ((t_s - t_s[0]) // _HOLE_EVERY_S).astype(int)
    rng = np.random.default_rng(zlib.crc32(t_s[:10].tobytes()))
    starts_s = rng.uniform(0, _HOLE_EVERY_S - _HOLE_S, block[-1] + 1)
    into_s = (t_s - t_s[0]) % _HOLE_EVERY_S - starts_s[block]
    outside: Bool = (into_s < 0) | (into_s >= _HOLE_S)
    return outside
