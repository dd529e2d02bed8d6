"""A night as it might have been recorded outside a laboratory: for training and for testing."""

import math
import zlib
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from somnobeat.devices.chunks import Beats, Chunk, Gap, HeartRate
from somnobeat.devices.simulator import render_ecg
from somnobeat.dsp.jit import F64, I64, Bool
from somnobeat.dsp.step import Step
from somnobeat.dsp.timing import EPOCH_S

from . import labels

TRIALS = {
    "early": "started two hours early",
    "midnight": "started in mid-night",
    "holes": "a fifth lost in 8 s holes",
    "ecg": "from ECG rendered at 130 Hz",
    "patchy": "with dropouts and missed beats",
    "racing": "sped up to 95 bpm",
    "watch": "from heart rate every 5 s",
}
NEED_BEATS = ("ecg", "patchy", "watch")
_STRETCH = {"faster": 0.87, "slower": 1.15}
# Quicker breathing and a slower, livelier heart: clinics see few people in their twenties.
_YOUNGER = (0.85, 1.105, 1.5, 3.0)
# A fast heart with little sinus arrhythmia, as after alcohol or with a fever: 80 to 105 bpm.
_TENSE_RR_MS = (570.0, 750.0)
_LONGEST_BRIDGE_S = 6.0
_EARLY_S = 7200.0
_HOLE_S, _HOLE_EVERY_S = 8.0, 40.0
_READING_GAP_S = 60.0
_RACING_RR_MS = 60000 / 95


class Series(NamedTuple):
    """Beats, or heart-rate readings with `rr_ms` = 60000 / bpm. NaN marks the first after a gap."""

    t_s: F64
    rr_ms: F64
    beat_level: bool

    @classmethod
    def of(cls, steps: Iterable[Step]) -> Series:
        """Keeps the kind of data that the night has more of."""
        steps = list(steps)
        beat_level = 2 * sum(step.beat_level for step in steps) >= len(steps)
        kept = [step for step in steps if step.beat_level == beat_level]
        t_s = np.concatenate([[], *(step.t_s for step in kept)])
        rr_ms = np.concatenate([[], *(step.rr_ms for step in kept)])
        return cls(t_s, rr_ms, beat_level)

    def where(self, keep: Bool) -> Series:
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
    """Some conditions are drawn at random. A number after the name asks for another draw."""
    t_s = series.t_s
    rng = np.random.default_rng(zlib.crc32(t_s[:10].tobytes() + condition.encode()))
    match condition.rstrip("0123456789"):
        case "plain":
            return Altered(series.chunks())
        case "faster" | "slower":
            return _stretched(series, _STRETCH[condition])
        case "racing":
            return _stretched(series, _RACING_RR_MS / float(np.nanmedian(series.rr_ms)))
        case "younger":
            return Altered(_other_heart(series, *_YOUNGER).chunks(), stretch=_YOUNGER[0])
        case "tense":
            slowing = rng.uniform(*_TENSE_RR_MS) / float(np.nanmedian(series.rr_ms))
            gains = rng.uniform(0.6, 1.1), rng.uniform(0.3, 0.8)
            return Altered(_other_heart(series, 0.92, slowing, *gains).chunks(), stretch=0.92)
        case "early":
            return Altered(_after_wake(series, stages).chunks(), shift_s=_EARLY_S)
        case "midnight":
            return Altered(series.where(t_s >= 60 * ((t_s[0] + t_s[-1]) // 120)).chunks())
        case "holes":
            return Altered(series.where(_outside_holes(t_s)).chunks())
        case "ecg":
            return Altered(render_ecg(t_s[t_s >= 0], 130.0))
        case "patchy":
            return Altered(_dropouts(_missed(series, 0.02, rng), 8, 33).chunks())
        case "watch":
            return Altered(_as_rate(series, 5, 5, rng).chunks())
        case "varied":
            return _varied(series, rng)
        case "device":
            return _any_device(series, rng)
    raise ValueError(f"no condition is called {condition!r}")


def _stretched(series: Series, k: float) -> Altered:
    return Altered(Series(k * series.t_s, k * series.rr_ms, series.beat_level).chunks(), k)


def _varied(series: Series, rng: np.random.Generator) -> Altered:
    """Another person with another sensor, so that no trait of a data set foretells the stage."""
    stretch, slowing, swings, ripple = np.exp(rng.normal((-0.04, 0, 0, 0), (0.1, 0.1, 0.25, 0.5)))
    series = _other_heart(series, stretch, slowing, swings, ripple)
    if series.beat_level:
        tick_s = rng.choice((0.001, 0.001, 0.004, 0.008, 0.01))
        series = series._replace(t_s=np.round(series.t_s / tick_s) * tick_s)
        if rng.random() < 0.5:
            series = _missed(series, rng.uniform(0, 0.04), rng)
        if rng.random() < 0.6:
            series = _dropouts(series, rng.uniform(4, 11), int(rng.choice((33, 45, 80, 150))))
    return Altered(series.chunks(), stretch)


def _any_device(series: Series, rng: np.random.Generator) -> Altered:
    """Heart rate alone. Straps and watches differ in how often they report, and how smoothly."""
    stretch = math.exp(rng.normal(-0.02, 0.08))
    series = Series(stretch * series.t_s, stretch * series.rr_ms, series.beat_level)
    every_s = int(rng.choice((1, 1, 2, 5, 5, 5, 10)))
    mean_of_s = math.exp(rng.uniform(math.log(2), math.log(16)))
    return Altered(_as_rate(series, every_s, mean_of_s, rng).chunks(), stretch)


def _as_rate(series: Series, every_s: float, mean_of_s: float, rng: np.random.Generator) -> Series:
    """Whole bpm, each the mean of the sound intervals just before it."""
    sound = _sound(series.rr_ms)
    t_s, sums_ms = series.t_s[sound], np.cumsum(np.append(0, series.rr_ms[sound]))
    at_s: F64 = np.arange(series.t_s[0] + rng.uniform(0, every_s), series.t_s[-1], every_s)
    at_s = at_s[t_s.searchsorted(at_s) > t_s.searchsorted(at_s - mean_of_s)]
    first, stop = t_s.searchsorted(at_s - mean_of_s), t_s.searchsorted(at_s)
    bpm = np.round(60000 * (stop - first) / (sums_ms[stop] - sums_ms[first]))
    return Series(at_s, 60000 / bpm, False)


def _missed(series: Series, share: float, rng: np.random.Generator) -> Series:
    """Beats go unnoticed, so that two intervals pass for one."""
    kept = (rng.random(len(series.t_s)) >= share) | np.isnan(series.rr_ms)
    return Series(series.t_s[kept], series.rr_ms[kept], series.beat_level)


def _dropouts(series: Series, lost_s: float, every_s: float) -> Series:
    return series.where(series.t_s % every_s >= lost_s)


def _sound(rr_ms: F64) -> Bool:
    sound: Bool = np.abs(rr_ms / median_filter(np.nan_to_num(rr_ms, nan=1000), 7) - 1) < 0.25
    return sound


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


def _other_heart(
    series: Series, stretch: float, slowing: float, swing_gain: float, ripple_gain: float
) -> Series:
    """Time, and so breathing, is stretched. The other factors act on the intervals alone."""
    t_s, rr_ms, beat_level = series
    sound = _sound(rr_ms)
    if not beat_level or not sound.any():
        return Series(stretch * t_s, slowing * rr_ms, beat_level)
    grid_hz = 4
    grid_s = np.arange(t_s[0], t_s[-1], 1 / grid_hz)
    log_rr = np.interp(grid_s, t_s[sound], np.log(rr_ms[sound] / 1000))
    slow, trend = (uniform_filter1d(log_rr, width_s * grid_hz) for width_s in (4, 600))
    ripple = 0.15 * np.tanh(ripple_gain * (log_rr - slow) / 0.15)
    swings = 0.4 * np.tanh(swing_gain * (slow - trend) / 0.4)
    beats = np.cumsum(stretch / grid_hz / slowing / np.exp(trend + swings + ripple))
    new_s = np.interp(np.arange(1, beats[-1]), beats, stretch * grid_s)
    # Where the original has a hole, the new beats lie on a straight line that no heart follows.
    holes_s = np.diff(t_s[sound], prepend=t_s[0], append=np.inf)
    real = holes_s[t_s[sound].searchsorted(new_s / stretch)] < _LONGEST_BRIDGE_S
    return Series(new_s, 1000 * np.diff(new_s, prepend=np.nan), beat_level).where(real)


def _outside_holes(t_s: F64) -> Bool:
    """One hole at a random place in every 40 s."""
    block = ((t_s - t_s[0]) // _HOLE_EVERY_S).astype(int)
    rng = np.random.default_rng(zlib.crc32(t_s[:10].tobytes()))
    starts_s = rng.uniform(0, _HOLE_EVERY_S - _HOLE_S, block[-1] + 1)
    into_s = (t_s - t_s[0]) % _HOLE_EVERY_S - starts_s[block]
    outside: Bool = (into_s < 0) | (into_s >= _HOLE_S)
    return outside
