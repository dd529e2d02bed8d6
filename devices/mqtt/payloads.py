"""Decodes the MQTT payloads that carry ECG, intervals or heart rate."""

from typing import Annotated, NamedTuple

import msgspec
import numpy as np

from ..chunks import MAX_FS_HZ, MIN_FS_HZ
from ..live.packets import MAX_BPM, MIN_BPM, DecodeError, LeadOff, Packet, Pulse, Samples, intervals

MAX_PAYLOAD_BYTES = 1_000_000

_H10_HZ = 130.0
_CURE = (
    'send {"fs": 250, "ecg_uv": [12, 15, ...]} or {"rr_ms": [950]}, '
    "or raw counts as [512, 515, ...] with ?fs=RATE in the URL"
)
_Value = Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)]
_Nanoseconds = Annotated[float, msgspec.Meta(ge=0, le=2e19)]


class _Voltage(msgspec.Struct, rename="camel", gc=False):
    voltage: _Value | None = None
    time_stamp: _Nanoseconds | None = None
    hr: float | None = None
    rrs_ms: list[float] = []


class _Object(msgspec.Struct, gc=False):
    """The fields of all the formats together; which ones are present tells them apart."""

    fs: float | None = None
    t: Annotated[float, msgspec.Meta(ge=0, le=1e14)] | None = None
    ecg_uv: list[_Value | None] | None = None
    rr_ms: list[float] | None = None
    # Polar Sensor Logger
    ecg: list[_Value | None] | None = None
    hr: float | None = None
    rr: list[float] | None = None
    sample_rate: float | None = msgspec.field(default=None, name="sampleRate")
    sensor_ns: _Nanoseconds | None = msgspec.field(default=None, name="sensorTimeStamp")
    device: str | int | None = msgspec.field(default=None, name="deviceId")
    # Polar Recorder
    data_type: str | None = msgspec.field(default=None, name="dataType")
    data: msgspec.Raw = msgspec.Raw(b"[]")


_decode = msgspec.json.Decoder(_Object | list[_Value | None] | _Value).decode
_decode_recorder = msgspec.json.Decoder(list[_Voltage]).decode


class Message(NamedTuple):
    packet: Packet | None
    """None for a valid message that holds nothing of use, such as acceleration."""
    device: str | None = None
    """The sensor's id, from apps that spread one sensor over several topics."""


def decode(payload: bytes, fs_hz: float | None = None) -> Message:
    """`fs_hz` is for payloads that state no rate. Raises `DecodeError`."""
    if len(payload) < 4 and payload.strip() == b"!":
        return Message(LeadOff())
    try:
        if payload[:1] in b"-0123456789" and b"," in payload:
            payload = b"[%s]" % payload.rstrip(b", \r\n")
        content = _decode(payload)
        if isinstance(content, _Object):
            return _object(content, fs_hz)
    except msgspec.ValidationError as error:
        raise DecodeError(f"{error}: {_CURE}") from None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise DecodeError(str(error)) from None
    return Message(_samples(content if isinstance(content, list) else [content], fs_hz, None))


def _object(content: _Object, fs_hz: float | None) -> Message:
    if content.ecg_uv is not None:
        samples = _samples(content.ecg_uv, fs_hz if content.fs is None else content.fs, 1.0)
        if samples and content.t is not None:
            samples.stamp_s, samples.dated = _seconds(content.t), True
        return Message(samples)
    if content.rr_ms is not None:
        stamp_s = None if content.t is None else _seconds(content.t)
        return Message(intervals(content.rr_ms, stamp_s, dated=True) if content.rr_ms else None)
    if content.device is None:
        raise DecodeError(f"it has neither ecg_uv nor rr_ms: {_CURE}")
    return Message(_polar(content), str(content.device)[:100])


def _seconds(t: float) -> float:
    if t > 1e11:
        raise DecodeError("t must be in seconds, not milliseconds")
    return t


def _polar(content: _Object) -> Packet | None:
    if content.ecg is not None:
        return _polar_ecg(content.ecg, content.sample_rate or _H10_HZ, content.sensor_ns)
    if content.data_type == "ECG":
        items = _decode_recorder(content.data)
        last_ns = items[-1].time_stamp if items else None
        return _polar_ecg([item.voltage for item in items], _H10_HZ, last_ns)
    if content.data_type == "HR" and (items := _decode_recorder(content.data)):
        return _heart([rr for item in items for rr in item.rrs_ms], items[-1].hr)
    return _heart(content.rr, content.hr)


def _polar_ecg(values: list[float | None], fs_hz: float, last_ns: float | None) -> Samples | None:
    samples = _samples(values, fs_hz, 1.0)
    if samples and last_ns:
        samples.stamp_s = last_ns / 1e9 - (len(values) - 1) / fs_hz
    return samples


def _heart(rr_ms: list[float] | None, bpm: float | None) -> Packet | None:
    if rr_ms:
        return intervals(rr_ms)
    return Pulse(bpm) if bpm and MIN_BPM <= bpm <= MAX_BPM else None


def _samples(
    values: list[float | None], fs_hz: float | None, uv_per_unit: float | None
) -> Samples | None:
    if fs_hz is None:
        raise DecodeError("it states no sample rate, so add ?fs=RATE to the URL")
    if not MIN_FS_HZ <= fs_hz <= MAX_FS_HZ:
        raise DecodeError(f"ECG needs {MIN_FS_HZ:g} to {MAX_FS_HZ:g} Hz, not {fs_hz:g}")
    # numpy turns a null into NaN, which marks an invalid sample.
    return Samples(np.array(values, np.float32), fs_hz, uv_per_unit) if values else None
