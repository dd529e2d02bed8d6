"""Decodes Movesense's GATT SensorData Protocol: ECG, intervals and acceleration."""

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..live.packets import AccelerationSamples, DecodeError, Packet, Samples, intervals

SERVICE = "34802252-7185-4d5d-b431-630e7050e8f0"
COMMAND = "34800001-7185-4d5d-b431-630e7050e8f0"
DATA = "34800002-7185-4d5d-b431-630e7050e8f0"

UV_PER_COUNT = 1e6 / (20 * 2**17)
ACCELERATION_HZ = 13

_REPLY, _DATA, _MORE = 1, 2, 3
_SAMPLES = 16
_WRAP_MS = 2**32
_MG_PER_M_S2 = 1000 / 9.80665
_GATHER_S = 1.0


class Stream(NamedTuple):
    reference: int
    """Our number for the subscription, which its replies and data carry."""
    path: str

    def subscribe(self, fs_hz: int) -> bytes:
        return bytes([1, self.reference]) + self.path.format(fs_hz).encode()

    def unsubscribe(self) -> bytes:
        return bytes([2, self.reference])


COUNTS = Stream(99, "/Meas/ECG/{}")
MICROVOLTS = Stream(98, "/Meas/ECG/{}/mV")  # The values are microvolts, despite the path.
INTERVALS = Stream(97, "/Meas/HR")
ACCELERATION = Stream(96, f"/Meas/Acc/{ACCELERATION_HZ}")


def decode_status(data: bytes) -> int | None:
    """The HTTP-like status, if this is a reply. The maker's sample sends some high byte first."""
    if len(data) < 4 or data[0] != _REPLY:
        return None
    status = int.from_bytes(data[2:4], "little")
    return status if 100 <= status < 600 else int.from_bytes(data[2:4], "big")


def decode_intervals(body: bytes) -> tuple[float, list[float]]:
    """The smoothed heart rate, and the intervals in ms."""
    if len(body) < 4 or len(body) % 2:
        raise DecodeError("the heart-rate packet is cut short")
    bpm, *rr_ms = struct.unpack(f"<f{len(body) // 2 - 2}H", body)
    return bpm, rr_ms


def decode_acceleration(body: bytes) -> NDArray[np.float32]:
    """Rows of x, y and z in m/s². They follow the sensor's clock in the body."""
    if len(body) < 16 or len(body) % 12 != 4:
        raise DecodeError("the acceleration packet is cut short")
    return np.frombuffer(body, "<f4", offset=4).reshape(-1, 3)


class _Clock:
    """Unwraps the sensor's millisecond clock, which stamps the first sample of a body."""

    def __init__(self) -> None:
        self._ms: int | None = None

    def stamp_s(self, body: bytes) -> float:
        ms = int.from_bytes(body[:4], "little")
        if self._ms is not None:
            ms = self._ms + (ms - self._ms + _WRAP_MS // 2) % _WRAP_MS - _WRAP_MS // 2
        self._ms = ms
        return ms / 1000


class Decoder:
    def __init__(self, fs_hz: float) -> None:
        self._fs_hz, self._clock = fs_hz, _Clock()
        self._part = b""  # of an ECG packet
        self._rows: list[NDArray[np.float32]] = []
        self._rows_s = 0.0

    def decode(self, uuid: str, data: bytes, arrival_s: float) -> list[Packet]:
        if uuid != DATA or len(data) < 2 or data[0] not in (_DATA, _MORE):
            return []
        kind, reference, body = data[0], data[1], data[2:]
        if reference == COUNTS.reference:
            return self._ecg(kind, body, np.dtype("<i4"), UV_PER_COUNT)
        if reference == MICROVOLTS.reference:
            return self._ecg(kind, body, np.dtype("<i2"), 1.0)
        if (kind, reference) == (_DATA, ACCELERATION.reference):
            return self._acceleration(decode_acceleration(body), self._clock.stamp_s(body))
        if (kind, reference) == (_DATA, INTERVALS.reference):
            bpm, rr_ms = decode_intervals(body)
            return [intervals(rr_ms)] if bpm and rr_ms else []
        return []

    def _ecg(
        self, kind: int, body: bytes, dtype: np.dtype[np.generic], uv_per_unit: float
    ) -> list[Packet]:
        """Joins a packet that came in parts."""
        part, self._part = self._part, b""
        if kind == _MORE and not part:
            raise DecodeError("the start of the ECG packet is missing")
        body, size = part + body if kind == _MORE else body, 4 + _SAMPLES * dtype.itemsize
        if len(body) > size:
            raise DecodeError("the ECG packet is too long")
        if len(body) < size:
            self._part = body
            if part and kind == _DATA:
                raise DecodeError("the ECG packet is cut short")
            return []
        counts = np.frombuffer(body, dtype, offset=4).astype(np.float32)
        return [Samples(counts, self._fs_hz, uv_per_unit, self._clock.stamp_s(body))]

    def _acceleration(self, rows: NDArray[np.float32], stamp_s: float) -> list[Packet]:
        """A packet may hold a single row, so they are passed on a second at a time.

        The sensor's axes are taken to be the body's.
        """
        packets: list[Packet] = []
        span_s = stamp_s - self._rows_s
        if self._rows and not (0 <= span_s < _GATHER_S and len(self._rows) < 2 * ACCELERATION_HZ):
            with np.errstate(all="ignore"):  # Values that make no sense are refused later.
                values_mg = np.concatenate(self._rows) * np.float32(_MG_PER_M_S2)
            whole = abs(span_s * ACCELERATION_HZ / len(values_mg) - 1) < 0.1
            fs_hz = len(values_mg) / span_s if whole else ACCELERATION_HZ
            packets, self._rows = [AccelerationSamples(values_mg.round(), fs_hz, self._rows_s)], []
        if not self._rows:
            self._rows_s = stamp_s
        self._rows.append(rows)
        return packets
