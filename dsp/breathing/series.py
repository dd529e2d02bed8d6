"""The running spectrum of one measure that is taken once a beat.

Beats come unevenly and some are left out, so each is transformed at its own time and nothing is
interpolated. A minute's spectrum is the mean over five overlapping 20 s segments (Welch's method).
So short a segment merges the slightly different rates of single breaths into one peak.
"""

import math
from typing import Annotated

from ..jit import F64, kernel
from ..records import Record

STEPS = 6  # in the window
BINS = 42
"""Bin k is k cycles a minute."""
BINS_PER_PEAK = 3.0
"""The shares of all bins add up to this, since a segment is a third of a minute."""

_TREND_S = 3.0  # the running mean that is taken off follows anything slower than breathing
_RESTART_S = 10.0
_SPREAD_BEATS = 16
_CLIP_SPREADS = 2.0


class Phasors(Record):
    """A complex number for each bin."""

    real: Annotated[F64, BINS]
    imag: Annotated[F64, BINS]


class Series(Record):
    last_s: float
    trend: float
    spread: float  # mean distance from the trend
    count: int
    this_step: Phasors
    last_step: Phasors
    # Rings with a slot for each step: its beats, their intervals and their sum of squares, and
    # the power of the segment that it ends.
    beats: Annotated[F64, STEPS]
    seconds: Annotated[F64, STEPS]
    squares: Annotated[F64, STEPS]
    power: Annotated[F64, STEPS * BINS]
    share: Annotated[F64, BINS]  # of the window's variance: 1 at the rate of a pure sine
    usual_share: Annotated[F64, BINS]  # its running mean


@kernel
def set_time(wave: Phasors, t_s: float) -> None:
    """Make `wave` every bin's unit wave at this time. All of them repeat each minute."""
    angle = 2.0 * math.pi * (t_s % 60.0) / 60.0
    cos, sin, real, imag = math.cos(angle), math.sin(angle), 1.0, 0.0
    for k in range(BINS):
        wave.real[k], wave.imag[k] = real, imag
        real, imag = real * cos - imag * sin, real * sin + imag * cos


@kernel
def open_step(series: Series, slot: int) -> None:
    this, last = series.this_step, series.last_step
    series.beats[slot] = series.seconds[slot] = series.squares[slot] = 0.0
    for k in range(BINS):
        last.real[k], last.imag[k] = this.real[k], this.imag[k]
        this.real[k] = this.imag[k] = 0.0


@kernel
def add_beat(
    series: Series, slot: int, wave: Phasors, t_s: float, rr_s: float, value: float, floor: float
) -> None:
    """Add a beat's value. Swings no larger than `floor` count for little, however regular."""
    elapsed_s, series.last_s = t_s - series.last_s, t_s
    if not elapsed_s < _RESTART_S:
        series.trend, series.count = value, 0
        return
    swing = value - series.trend
    series.trend += swing * (1.0 - math.exp(-elapsed_s / _TREND_S))
    # Scaling and clipping keep a movement or an arousal from drowning the rest of the minute.
    series.count = min(series.count + 1, _SPREAD_BEATS)
    size = abs(swing) if series.count <= 5 else min(abs(swing), 3.0 * (series.spread + floor))
    series.spread += (size - series.spread) / series.count
    scale = 1.0 / (series.spread + floor)
    swing = min(max(swing * scale, -_CLIP_SPREADS), _CLIP_SPREADS)

    series.beats[slot] += 1.0
    series.seconds[slot] += rr_s
    series.squares[slot] += swing * swing + (floor * scale) ** 2
    this = series.this_step
    for k in range(BINS):
        this.real[k] += swing * wave.real[k]
        this.imag[k] += swing * wave.imag[k]


@kernel
def close_step(series: Series, slot: int, min_s: float) -> float:
    """Bring `share` up to date, and return the window's beats; or 0 if they fill under `min_s`."""
    this, last = series.this_step, series.last_step
    for k in range(BINS):
        real, imag = this.real[k] + last.real[k], this.imag[k] + last.imag[k]
        series.power[slot * BINS + k] = real * real + imag * imag
        series.share[k] = 0.0
    beats = seconds = full_power = 0.0
    for step in range(STEPS):
        beats, seconds = beats + series.beats[step], seconds + series.seconds[step]
    if seconds < min_s:
        return 0.0
    for age in range(STEPS - 1):
        late, early = (slot - age) % STEPS, (slot - age - 1) % STEPS
        count = series.beats[late] + series.beats[early]
        full_power += 0.5 * count * (series.squares[late] + series.squares[early])
        power = series.power[late * BINS :]
        for k in range(BINS):
            series.share[k] += power[k]
    for k in range(BINS):
        series.share[k] *= 1.0 / full_power
    return beats
