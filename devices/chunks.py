"""What every source yields. Times are seconds on the bed's own time line, gaps included.

Chunks of one bed come in time order and never overlap. The kind of data may change after a
gap, as when a strap falls back from ECG to intervals.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

MIN_FS_HZ = 100.0
MAX_FS_HZ = 2000.0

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


Chunk = Origin | Ecg | Beats | HeartRate | Gap | Idle | Status


def extent_s(chunk: Chunk | None) -> tuple[float, float] | None:
    """From when to when data or a gap reach. None for anything else, and for empty data."""
    if isinstance(chunk, Ecg) and len(chunk.samples):
        return float(chunk.t_s), float(chunk.end_s)
    if isinstance(chunk, Beats | HeartRate) and len(chunk.times_s):
        return float(chunk.times_s[0]), float(chunk.times_s[-1])
    if isinstance(chunk, Gap):
        return float(chunk.t_s), float(chunk.t_s + chunk.duration_s)
    return None
