"""ECG from a Movesense, through its GATT SensorData Protocol."""

import numpy as np

from ..packets import DecodeError, Samples

SERVICE = "34802252-7185-4d5d-b431-630e7050e8f0"
COMMAND = "34800001-7185-4d5d-b431-630e7050e8f0"
DATA = "34800002-7185-4d5d-b431-630e7050e8f0"

RATES_HZ = (125, 128, 200, 250, 256, 500, 512)
DEFAULT_HZ = 256  # The medical model has only the powers of two.
UV_PER_COUNT = 1e6 / (20 * 2**17)

_REFERENCE = 99
_REPLY, _DATA, _MORE = 1, 2, 3
_SAMPLES = 16
_BODY_BYTES = 4 + 4 * _SAMPLES
_WRAP_MS = 2**32

UNSUBSCRIBE = bytes([2, _REFERENCE])


def subscribe(fs_hz: int) -> bytes:
    return bytes([1, _REFERENCE]) + f"/Meas/ECG/{fs_hz}".encode()


def decode_status(data: bytes) -> int | None:
    """The HTTP-like status, if this is a reply."""
    if len(data) >= 4 and data[:2] == bytes([_REPLY, _REFERENCE]):
        return int.from_bytes(data[2:4], "little")
    return None


class Decoder:
    """Joins packets that came in parts, and unwraps the sensor's millisecond clock."""

    def __init__(self, fs_hz: float) -> None:
        self._fs_hz = fs_hz
        self._part = b""
        self._clock_ms = 0

    def feed(self, data: bytes) -> Samples | None:
        if len(data) < 2 or data[1] != _REFERENCE or data[0] not in (_DATA, _MORE):
            return None
        part, self._part = self._part, b""
        if data[0] == _MORE and not part:
            raise DecodeError("the start of the ECG packet is missing")
        body = part + data[2:] if data[0] == _MORE else data[2:]
        if len(body) > _BODY_BYTES:
            raise DecodeError("the ECG packet is too long")
        if len(body) < _BODY_BYTES:
            self._part = body
            if part and data[0] == _DATA:
                raise DecodeError("the ECG packet is cut short")
            return None
        step_ms = (int.from_bytes(body[:4], "little") - self._clock_ms) % _WRAP_MS
        self._clock_ms += step_ms - _WRAP_MS if step_ms > _WRAP_MS // 2 else step_ms
        counts = np.frombuffer(body, "<i4", offset=4).astype(np.float32)
        return Samples(counts, self._fs_hz, UV_PER_COUNT, self._clock_ms / 1000)
