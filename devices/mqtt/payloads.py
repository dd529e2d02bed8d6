"""Decodes the MQTT payloads that carry ECG, intervals, heart rate or acceleration."""

from typing import NamedTuple

import msgspec
import numpy as np

from ..live.options import MotionOptions
from ..live.packets import (
    MAX_RR_S,
    MIN_RR_S,
    AccelerationSamples,
    BadIntervals,
    DecodeError,
    LeadOff,
    Packet,
    checked_acceleration,
    intervals,
)
from .payload_fields import Content, Value, samples
from .polar_apps import AppSensor

MAX_PAYLOAD_BYTES = 1_000_000

_MAX_SENSORS = 8192
_CURE = (
    'send {"fs": 250, "ecg_uv": [12, 15, ...]} or {"rr_ms": [950]}, '
    "or raw counts as [512, 515, ...] with ?fs=RATE in the URL"
)
_BAD_INTERVALS = f"intervals must be from {MIN_RR_S * 1000:g} to {MAX_RR_S * 1000:g} ms"

_Row = tuple[Value | None, Value | None, Value | None]
_decode = msgspec.json.Decoder(Content | list[Value | None] | Value).decode
_decode_rows = msgspec.json.Decoder(list[_Row | None] | None).decode


class Message(NamedTuple):
    packets: list[Packet]
    """Empty for a valid message that holds nothing of use."""
    device: str | None = None
    """The sensor's id, from apps that spread one sensor over several topics."""
    problem: str | None = None
    """Why a part of the message cannot be used."""


class Decoder:
    """For the messages of one subscription. `fs_hz` is for ECG that states no rate."""

    def __init__(self, fs_hz: float | None = None, motion: MotionOptions | None = None) -> None:
        self._fs_hz, self._motion = fs_hz, motion or MotionOptions()
        self._sensors: dict[str, AppSensor] = {}  # the least recently heard first

    def decode(self, payload: bytes) -> Message:
        """Raises `DecodeError`."""
        if len(payload) < 4 and payload.strip() == b"!":
            return Message([LeadOff()])
        try:
            if payload[:1] in b"-0123456789" and b"," in payload:
                payload = b"[%s]" % payload.rstrip(b", \r\n")
            content = _decode(payload)
            if isinstance(content, Content):
                return self._object(content)
        except msgspec.ValidationError as error:
            raise DecodeError(f"{error}: {_CURE}") from None
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise DecodeError(str(error)) from None
        counts = samples(content if isinstance(content, list) else [content], self._fs_hz, None)
        return Message([counts] if counts else [])

    def _object(self, content: Content) -> Message:
        device = sensor = problem = None
        if content.ecg_uv is not None or content.rr_ms is not None or content.acc_mg:
            packets = self._heart(content)
        elif content.device is not None:
            sensor = self._sensor(device := str(content.device)[:100])
            packets = sensor.heart(content)
        else:
            raise DecodeError(f"it has neither ecg_uv, rr_ms nor acc_mg: {_CURE}")
        if content.data_type != "PPI" and packets and isinstance(packets[0], BadIntervals):
            problem = _BAD_INTERVALS
        if self._motion.wanted:
            try:
                found = sensor.acceleration(content) if sensor else self._acceleration(content)
                if found:
                    found.upside_down = self._motion.upside_down
                    packets.append(checked_acceleration(found))
            except (ValueError, msgspec.DecodeError) as error:
                problem = f"its acceleration cannot be used ({error})"
        return Message(packets, device, problem)

    def _heart(self, content: Content) -> list[Packet]:
        stamp_s = _seconds(content.t)
        if content.ecg_uv is None:
            return [intervals(content.rr_ms, stamp_s, dated=True)] if content.rr_ms else []
        ecg = samples(content.ecg_uv, self._fs_hz if content.fs is None else content.fs, 1.0)
        if ecg and stamp_s is not None:
            ecg.stamp_s, ecg.dated = stamp_s, True
        return [ecg] if ecg else []

    def _acceleration(self, content: Content) -> AccelerationSamples | None:
        if not (content.acc_mg and (rows := _decode_rows(content.acc_mg))):
            return None
        fs_hz = content.fs
        if content.ecg_uv:  # Then `fs` is the ECG's rate, and both cover the same time.
            fs_hz = (fs_hz or self._fs_hz or 0.0) * len(rows) / len(content.ecg_uv)
        if fs_hz is None:
            raise DecodeError("give its rate as fs")
        values_mg = np.array([row or (None, None, None) for row in rows], np.float32)
        return AccelerationSamples(values_mg, fs_hz, content.t, dated=content.t is not None)

    def _sensor(self, device: str) -> AppSensor:
        sensor = self._sensors.pop(device) if device in self._sensors else AppSensor()
        self._sensors[device] = sensor
        if len(self._sensors) > _MAX_SENSORS:
            del self._sensors[next(iter(self._sensors))]
        return sensor


def _seconds(t: float | None) -> float | None:
    if t is not None and t > 1e11:
        raise DecodeError("t must be in seconds, not milliseconds")
    return t
