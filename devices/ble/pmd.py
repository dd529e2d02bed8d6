"""Decodes Polar Measurement Data: ECG, acceleration and pulse intervals."""

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..live import polar
from ..live.packets import DecodeError, Packet, Samples

SERVICE = "fb005c80-02e7-f387-1cad-8acd2d8df0c8"
CONTROL = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"

ECG, ACCELERATION, PULSE_INTERVALS = 0, 2, 3
START, STOP = 2, 3
ACCELERATION_HZ = 25

_KIND_MASK = 0x3F
_HEADER_BYTES = 10
_COMPRESSED = 0x80
_FACTOR = 5
_SETTING_BYTES = {0: 2, 1: 2, 2: 2, 3: 4, 4: 1, _FACTOR: 4}
_PULSE_RECORD = struct.Struct("<xHHB")


class Response(NamedTuple):
    opcode: int
    kind: int
    status: int
    more: bool
    """Whether the settings go on in the next response."""
    settings: bytes


class Frame(NamedTuple):
    kind: int
    last_ns: int
    """The time of the last sample, on the sensor's clock."""
    layout: int
    body: bytes


def offers(features: bytes, kind: int) -> bool:
    """`features` is the value read from the control point. If it makes no sense, ECG is tried."""
    if len(features) < 2 or features[0] != 0x0F:
        return kind == ECG
    return bool(features[1] >> kind & 1)


def decode_response(data: bytes) -> Response | None:
    if len(data) < 4 or data[0] != 0xF0:
        return None
    return Response(data[1], data[2] & _KIND_MASK, data[3], any(data[4:5]), data[5:])


def stopped(data: bytes) -> set[int]:
    """The streams that the sensor says it has ended of its own accord."""
    return {kind & _KIND_MASK for kind in data[1:]} if data[:1] == b"\x01" else set()


def decode_factor(settings: bytes) -> float:
    """What compressed samples have to be multiplied by."""
    while len(settings) > 2 and settings[0] in _SETTING_BYTES:
        if settings[0] == _FACTOR and len(settings) >= 6:
            return float(struct.unpack_from("<f", settings, 2)[0])
        settings = settings[2 + settings[1] * _SETTING_BYTES[settings[0]] :]
    return 1.0


def decode_frame(data: bytes) -> Frame:
    if len(data) < _HEADER_BYTES:
        raise DecodeError("the frame is cut short")
    last_ns = int.from_bytes(data[1:9], "little")
    return Frame(data[0] & _KIND_MASK, last_ns, data[9], data[_HEADER_BYTES:])


def ecg_uv(frame: Frame) -> NDArray[np.int32]:
    if frame.layout != 0:
        raise DecodeError(f"ECG frames of type {frame.layout:#x} are not supported")
    return _integers(frame.body, 3, 1)[:, 0]


def acceleration_mg(frame: Frame, factor: float = 1.0) -> NDArray[np.float64]:
    """Rows of x, y and z, in the sensor's own axes."""
    if frame.layout in (0, 1, 2):
        return _integers(frame.body, frame.layout + 1, 3).astype(np.float64)
    if frame.layout not in (_COMPRESSED, _COMPRESSED + 1):
        raise DecodeError(f"acceleration frames of type {frame.layout:#x} are not supported")
    if not 0 < factor < 1e6:
        raise DecodeError("the acceleration's scale makes no sense")
    return _decompressed(frame.body) * (1000 * factor if frame.layout == _COMPRESSED else factor)


def pulse_records(frame: Frame) -> list[polar.PulseRecord]:
    if frame.layout != 0 or len(frame.body) % _PULSE_RECORD.size:
        raise DecodeError("the frame of pulse intervals is cut short, or of an unknown type")
    records = _PULSE_RECORD.iter_unpack(frame.body)
    return [polar.PulseRecord(ms, error_ms, bool(flags & 1)) for ms, error_ms, flags in records]


def _integers(body: bytes, size: int, columns: int) -> NDArray[np.int32]:
    """Signed and little-endian, of `size` bytes each."""
    if not body or len(body) % (size * columns):
        raise DecodeError("the frame is cut short")
    padded = np.zeros((len(body) // size, 4), np.uint8)
    padded[:, 4 - size :] = np.frombuffer(body, np.uint8).reshape(-1, size)
    values: NDArray[np.int32] = padded.view("<i4") >> 8 * (4 - size)
    return values.reshape(-1, columns)


def _decompressed(body: bytes) -> NDArray[np.float64]:
    """One whole row, then blocks of differences. Each block has a bit width and a row count."""
    steps, at = _integers(body[:6], 2, 3)[0].tolist(), 6
    while at < len(body):
        if at + 2 > len(body):
            raise DecodeError("the frame is cut short")
        width, count = body[at], 3 * body[at + 1]
        start, at = at + 2, at + 2 + (width * count + 7) // 8
        if at > len(body) or width > 32:
            raise DecodeError("the frame is cut short")
        bits, sign = int.from_bytes(body[start:at], "little"), 1 << width >> 1
        steps += [((bits >> width * n & (1 << width) - 1) ^ sign) - sign for n in range(count)]
    return np.array(steps, np.float64).reshape(-1, 3).cumsum(axis=0)


class Decoder:
    def __init__(self) -> None:
        self._factor, self._settings = 1.0, b""
        self._pulse_clock = polar.PulseClock()

    def decode(self, uuid: str, data: bytes, arrival_s: float) -> list[Packet]:
        if uuid == CONTROL and (response := decode_response(data)):
            self._note_factor(response)
        if uuid != DATA:
            return []
        frame = decode_frame(data)
        if frame.kind == ECG:
            uv = ecg_uv(frame).astype(np.float32)
            stamp_s = polar.first_sample_s(frame.last_ns, len(uv), polar.ECG_HZ)
            return [Samples(uv, polar.ECG_HZ, 1.0, stamp_s)]
        if frame.kind == ACCELERATION:
            rows_mg = acceleration_mg(frame, self._factor)
            return [polar.h10_acceleration(rows_mg, ACCELERATION_HZ, frame.last_ns)]
        if frame.kind == PULSE_INTERVALS:
            return self._pulse_clock.stamp(pulse_records(frame), arrival_s)
        return []

    def _note_factor(self, response: Response) -> None:
        if (response.opcode, response.kind, response.status) == (START, ACCELERATION, 0):
            settings = self._settings + response.settings
            self._factor = decode_factor(settings)
            self._settings = settings[:1000] if response.more else b""
