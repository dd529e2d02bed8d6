"""The standard Bluetooth Heart Rate and Battery services."""

import struct
from typing import NamedTuple

from ..live.packets import DecodeError

SERVICE = "0000180d-0000-1000-8000-00805f9b34fb"
MEASUREMENT = "00002a37-0000-1000-8000-00805f9b34fb"
BATTERY_LEVEL = "00002a19-0000-1000-8000-00805f9b34fb"
FIRMWARE = "00002a26-0000-1000-8000-00805f9b34fb"

_WIDE, _CONTACT, _KNOWS_CONTACT, _ENERGY, _INTERVALS = 1, 2, 4, 8, 16


class Measurement(NamedTuple):
    bpm: int
    contact: bool | None
    energy_kj: int | None
    rr_ms: list[float]


def decode(data: bytes) -> Measurement:
    flags = data[0] if data else 0
    head = struct.Struct("<x" + ("H" if flags & _WIDE else "B") + ("H" if flags & _ENERGY else ""))
    if len(data) < head.size:
        raise DecodeError("the heart-rate packet is cut short")
    bpm, *energy = head.unpack_from(data)
    count = (len(data) - head.size) // 2 if flags & _INTERVALS else 0
    return Measurement(
        bpm,
        bool(flags & _CONTACT) if flags & _KNOWS_CONTACT else None,
        energy[0] if energy else None,
        [raw * 1000 / 1024 for raw in struct.unpack_from(f"<{count}H", data, head.size)],
    )
