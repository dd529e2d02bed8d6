"""What decoders yield: measurements as the device sent them, not yet on a bed's time line."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..chunks import MAX_BPM, MAX_FS_HZ, MIN_ACCELERATION_HZ, MIN_BPM, MIN_FS_HZ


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

    @property
    def length_s(self) -> float:
        assert self.fs_hz
        return len(self.values) / self.fs_hz


@dataclass(slots=True)
class Intervals:
    """Consecutive beat-to-beat intervals. `stamp_s` is the beat that starts the first."""

    rr_s: NDArray[np.float64]
    stamp_s: float | None = None
    dated: bool = False
    may_repeat: bool = False
    """From a Bluetooth strap. Some repeat the last interval in a second that had no beat."""

    @property
    def length_s(self) -> float:
        return float(self.rr_s.sum())


@dataclass(slots=True)
class PulseIntervals(Intervals):
    """From an optical sensor's batch. Their stamps are a running sum, so they have no jitter."""

    BATCH_S: ClassVar[float] = 5.0
    """How often a batch comes. An invalid interval splits it into shorter packets."""


@dataclass(slots=True)
class Pulse:
    """A heart-rate reading without intervals."""

    bpm: float


@dataclass(slots=True)
class AccelerationSamples:
    """Consecutive rows of x, y and z, in the units and axes of `chunks.Acceleration`."""

    values_mg: NDArray[np.float32]
    fs_hz: float
    stamp_s: float | None = None
    """The device's clock at the first row. It should be the clock that stamps the heart signal."""
    dated: bool = False
    upside_down: bool | None = None


@dataclass(slots=True)
class LeadOff:
    """The electrodes are not on the skin."""


@dataclass(slots=True)
class BadIntervals:
    """Intervals came, but they cannot be true. Their time is a gap."""


Packet = Samples | Intervals | BadIntervals | Pulse | AccelerationSamples | LeadOff

MIN_RR_S, MAX_RR_S = 0.1, 10.0
MAX_MG = 100_000
LOW_BATTERY_PCT = 15


def intervals(
    rr_ms: list[float], stamp_s: float | None = None, dated: bool = False, may_repeat: bool = False
) -> Intervals | BadIntervals:
    """Range-checked, because one zero or one billion would ruin every later beat time."""
    if not all(MIN_RR_S <= rr / 1000 <= MAX_RR_S for rr in rr_ms):
        return BadIntervals()
    return Intervals(np.array(rr_ms, np.float64) / 1000, stamp_s, dated, may_repeat)


def checked(packet: object) -> Packet:
    """A plug-in's packet, copied and with the right types. Raises if it cannot be used."""
    if isinstance(packet, LeadOff):
        return packet
    if isinstance(packet, Pulse):
        return Pulse(_number("bpm", packet.bpm, MIN_BPM, MAX_BPM))
    if isinstance(packet, AccelerationSamples):
        return checked_acceleration(packet)
    if not isinstance(packet, Samples | Intervals):
        kinds = "Samples, Intervals, Pulse, AccelerationSamples or LeadOff"
        raise TypeError(f"{type(packet).__name__} is not {kinds}")
    values = np.array(packet.values if isinstance(packet, Samples) else packet.rr_s, np.float64)
    if values.ndim != 1 or not len(values) or (np.abs(values) > 1e12).any():
        raise ValueError("its values must be a flat list of one or more numbers within ±1e12")
    stamp_s = _stamp_s(packet.stamp_s)
    if isinstance(packet, Intervals):
        valid = ((values >= MIN_RR_S) & (values <= MAX_RR_S)).all()
        copy = Intervals(values, stamp_s, packet.dated, packet.may_repeat)
        return copy if valid else BadIntervals()
    measured, unit = packet.fs_hz is None and stamp_s is None, packet.uv_per_unit
    fs_hz = None if measured else _number("fs_hz", packet.fs_hz, MIN_FS_HZ, MAX_FS_HZ)
    unit = None if unit is None else _number("uv_per_unit", unit, 1e-9, 1e9)
    skipped = int(_number("skipped", packet.skipped, 0, 1e9))
    return Samples(values.astype(np.float32), fs_hz, unit, stamp_s, packet.dated, skipped)


def checked_acceleration(packet: AccelerationSamples) -> AccelerationSamples:
    """A copy with the right types. Raises `ValueError` or `TypeError` if it cannot be used."""
    rows = np.array(packet.values_mg, np.float64)
    if rows.ndim != 2 or rows.shape[1] != 3 or not len(rows) or (np.abs(rows) > MAX_MG).any():
        raise ValueError(f"acceleration must be one or more rows of x, y and z within ±{MAX_MG} mg")
    fs_hz = _number("the acceleration's rate", packet.fs_hz, MIN_ACCELERATION_HZ, MAX_FS_HZ)
    if not isinstance(packet.upside_down, bool | np.bool_ | None):
        raise TypeError(f"upside_down must be True, False or None, not {packet.upside_down!r}")
    upside_down = None if packet.upside_down is None else bool(packet.upside_down)
    stamp_s = _stamp_s(packet.stamp_s)
    return AccelerationSamples(rows.astype(np.float32), fs_hz, stamp_s, packet.dated, upside_down)


def _stamp_s(value: Any) -> float | None:
    return None if value is None else _number("stamp_s", value, 0, 1e11)


def _number(name: str, value: Any, low: float, high: float) -> float:
    if not isinstance(value, int | float | np.number) or not low <= float(value) <= high:
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)
