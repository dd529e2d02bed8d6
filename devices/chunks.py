"""What every source yields. Times are seconds on the bed's own time line, gaps included.

Chunks of one bed come in time order and never overlap. The kind of data may change after a
gap, as when a strap falls back from ECG to intervals. `Acceleration` runs beside the rest, in
its own time order; gaps and `Idle` are about the heart signal alone.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, assert_never, cast

import numpy as np
from numpy.typing import NDArray

MIN_FS_HZ = 100.0
MAX_FS_HZ = 2000.0
MIN_ACCELERATION_HZ = 1.0
MIN_BPM, MAX_BPM = 20, 300
SAME_S = 0.03
"""Times that differ by less than this are the same moment, as far as a sender's stamps can tell."""

LinkState = Literal["connecting", "streaming", "lead_off", "disconnected", "ended"]


@dataclass(frozen=True, slots=True)
class Origin:
    """The date of t = 0. Comes first, and may be corrected until data or `Idle` have come.

    A recording without a date has none.
    """

    unix_s: float


@dataclass(frozen=True, slots=True)
class Ecg:
    """Evenly spaced samples from `t_s` on. `fs_hz` is the true rate, and may drift slowly.

    Samples stay in the device's own counts where it has them, so that they store compactly.
    `uv_per_unit` is None for an uncalibrated source. NaN marks an invalid sample.
    """

    t_s: float
    fs_hz: float
    samples: NDArray[np.float32]
    uv_per_unit: float | None = None

    @property
    def end_s(self) -> float:
        return self.t_s + len(self.samples) / self.fs_hz


@dataclass(frozen=True, slots=True)
class Beats:
    """Rising beat times. Neighbours form an interval, across chunks too, but not across a gap."""

    times_s: NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class HeartRate:
    """Heart-rate readings from a source that gives no beats."""

    times_s: NDArray[np.float64]
    bpm: NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Acceleration:
    """Evenly spaced rows of x, y and z in milli-g: to the sleeper's left, head and front.

    An axis that points up reads +1000. `upside_down` tells how the strap is worn, if that is known.
    """

    t_s: float
    fs_hz: float
    samples_mg: NDArray[np.float32]
    upside_down: bool | None = None

    @property
    def end_s(self) -> float:
        return self.t_s + len(self.samples_mg) / self.fs_hz


@dataclass(frozen=True, slots=True)
class Gap:
    """Lost signal, sent just before the data that end it. `reason` is a snake_case word."""

    t_s: float
    duration_s: float
    reason: str


@dataclass(frozen=True, slots=True)
class Idle:
    """A silent live source's promise that no data before `until_s` will follow.

    It lets `unknown` stages go out on time during an outage. The `Gap` still covers all of it.
    """

    until_s: float


@dataclass(frozen=True, slots=True)
class Status:
    """The link's state, sent when it changes. `detail` is a short sentence for people."""

    state: LinkState
    battery_pct: int | None = None
    detail: str | None = None


HeartSignal = Ecg | Beats | HeartRate
Signal = HeartSignal | Acceleration
Chunk = Origin | Ecg | Beats | HeartRate | Acceleration | Gap | Idle | Status


def extent_s(chunk: Chunk | None) -> tuple[float, float] | None:
    """From when to when heart data or a gap reach. None for anything else, and for empty data."""
    match chunk:
        case Ecg():
            return (float(chunk.t_s), float(chunk.end_s)) if len(chunk.samples) else None
        case Beats(times_s) | HeartRate(times_s):
            return (float(times_s[0]), float(times_s[-1])) if len(times_s) else None
        case Gap():
            return float(chunk.t_s), float(chunk.t_s + chunk.duration_s)
        case Origin() | Acceleration() | Idle() | Status() | None:
            return None
    assert_never(chunk)


def span_s(chunk: Chunk) -> tuple[float, float] | None:
    """Like `extent_s`, but `Acceleration` and `Idle` have a place on the time line too."""
    if isinstance(chunk, Acceleration):
        return chunk.t_s, chunk.end_s
    return (chunk.until_s, chunk.until_s) if isinstance(chunk, Idle) else extent_s(chunk)


def n_values(chunk: Chunk) -> int:
    """How many samples, beats, readings or rows it holds."""
    if isinstance(chunk, Ecg):
        return len(chunk.samples)
    if isinstance(chunk, Acceleration):
        return len(chunk.samples_mg)
    return len(chunk.times_s) if isinstance(chunk, Beats | HeartRate) else 0


def sliced(chunk: Signal, start: int = 0, stop: int | None = None) -> Signal:
    """Those values, as a copy that the chunk's source cannot overwrite."""
    cut = slice(start, stop)
    if isinstance(chunk, Beats):
        return Beats(chunk.times_s[cut].copy())
    if isinstance(chunk, HeartRate):
        return HeartRate(chunk.times_s[cut].copy(), chunk.bpm[cut].copy())
    t_s = chunk.t_s + start / chunk.fs_hz if start else chunk.t_s
    if isinstance(chunk, Ecg):
        return Ecg(t_s, chunk.fs_hz, chunk.samples[cut].copy(), chunk.uv_per_unit)
    return Acceleration(t_s, chunk.fs_hz, chunk.samples_mg[cut].copy(), chunk.upside_down)


def shifted[C: Chunk](chunk: C, by_s: float) -> C:
    """The same chunk, `by_s` later."""
    if not by_s:
        return chunk
    moved: Chunk = chunk
    match moved:
        case Ecg():
            moved = Ecg(moved.t_s + by_s, moved.fs_hz, moved.samples, moved.uv_per_unit)
        case Beats() | HeartRate():
            moved = replace(moved, times_s=moved.times_s + by_s)
        case Acceleration() | Gap():
            moved = replace(moved, t_s=moved.t_s + by_s)
        case Idle():
            moved = Idle(moved.until_s + by_s)
        case Origin() | Status():
            pass
        case _:
            assert_never(moved)
    return cast(C, moved)


def after(chunk: Chunk, cut_s: float) -> Chunk | None:
    """The part of some signal that comes after a time: the chunk itself if that is all of it."""
    if isinstance(chunk, Beats | HeartRate):
        skip = int(np.searchsorted(chunk.times_s, cut_s + SAME_S))
    elif not isinstance(chunk, Ecg | Acceleration) or chunk.t_s >= cut_s:
        return chunk
    elif isinstance(chunk, Acceleration):
        skip = round((cut_s - chunk.t_s) * chunk.fs_hz)
    # A packet that is sent again was stored whole or not at all, and its stamp is less exact.
    elif cut_s - chunk.t_s < SAME_S:
        return chunk
    elif chunk.end_s - cut_s < SAME_S:
        return None
    else:
        skip = math.ceil((cut_s - chunk.t_s) * chunk.fs_hz - 0.01)
    return chunk if not skip else sliced(chunk, skip) if skip < n_values(chunk) else None
