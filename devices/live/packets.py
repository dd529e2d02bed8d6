"""What decoders yield: measurements as the device sent them, not yet on a bed's time line."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


class DecodeError(ValueError):
    """A message that cannot be understood. It costs that message alone."""


@dataclass(slots=True)
class Samples:
    """Consecutive ECG samples."""

    values: NDArray[np.float32]
    fs_hz: float | None
    """The nominal rate, or None if it has to be measured."""
    uv_per_unit: float | None = None
    stamp_s: float | None = None
    """The device's clock at the first sample, if it has one."""
    dated: bool = False
    """Whether that clock is meant to be Unix time."""
    skipped: int = 0
    """How many samples a counter shows to be missing before these."""


@dataclass(slots=True)
class Intervals:
    """Consecutive beat-to-beat intervals. `stamp_s` is the beat that starts the first."""

    rr_s: NDArray[np.float64]
    stamp_s: float | None = None
    dated: bool = False
    may_echo: bool = False
    """From a Bluetooth strap. Some repeat the last interval in a second that had no beat."""


@dataclass(slots=True)
class Pulse:
    """A heart-rate reading without intervals."""

    bpm: float


@dataclass(slots=True)
class LeadOff:
    """The electrodes are not on the skin."""


@dataclass(slots=True)
class BadIntervals:
    """Intervals came, but they cannot be true. Their time is a gap."""


Packet = Samples | Intervals | BadIntervals | Pulse | LeadOff

MIN_RR_S, MAX_RR_S = 0.1, 10.0
MIN_BPM, MAX_BPM = 20, 300


def intervals(
    rr_ms: list[float], stamp_s: float | None = None, dated: bool = False, may_echo: bool = False
) -> Intervals | BadIntervals:
    """Range-checked, because one zero or one billion would ruin every later beat time."""
    if not all(MIN_RR_S <= rr / 1000 <= MAX_RR_S for rr in rr_ms):
        return BadIntervals()
    return Intervals(np.array(rr_ms, np.float64) / 1000, stamp_s, dated, may_echo)
