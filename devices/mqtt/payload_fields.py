"""The fields that MQTT payloads may have, and the checks that all their formats share."""

from typing import Annotated

import msgspec
import numpy as np

from ..chunks import MAX_FS_HZ, MIN_FS_HZ
from ..live.packets import DecodeError, Samples

Value = Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)]
_Time = Annotated[float, msgspec.Meta(ge=0, le=2e19)]
_ABSENT = msgspec.Raw()


class Item(msgspec.Struct, rename="camel", gc=False):
    """One entry of Polar Recorder's `data`. The names are those of Polar's SDK."""

    time_stamp: _Time | None = None
    voltage: Value | None = None
    hr: float | None = None
    rrs_ms: list[float] = []
    contact_status: bool = True
    contact_status_supported: bool = True
    ppi: float = 0.0
    error_estimate: float = 0.0
    blocker_bit: bool = False
    x: Value | None = None
    y: Value | None = None
    z: Value | None = None


class Content(msgspec.Struct, gc=False):
    """The fields of all the formats together; which ones are present tells them apart.

    Acceleration is decoded apart from the rest, so that a fault in it costs no heart signal.
    """

    fs: float | None = None
    t: Annotated[float, msgspec.Meta(ge=0, le=1e14)] | None = None
    ecg_uv: list[Value | None] | None = None
    rr_ms: list[float] | None = None
    acc_mg: msgspec.Raw = _ABSENT
    # Polar Sensor Logger
    ecg: list[Value | None] | None = None
    hr: float | None = None
    rr: list[float] | None = None
    acc: msgspec.Raw = _ABSENT
    sample_rate: float | None = msgspec.field(default=None, name="sampleRate")
    sensor_ns: _Time | None = msgspec.field(default=None, name="sensorTimeStamp")
    device: str | int | None = msgspec.field(default=None, name="deviceId")
    # Polar Recorder
    data_type: str | None = msgspec.field(default=None, name="dataType")
    data: msgspec.Raw = msgspec.Raw(b"[]")
    phone_ms: _Time | None = msgspec.field(default=None, name="phoneTimestamp")


def samples(
    values: list[float | None], fs_hz: float | None, uv_per_unit: float | None
) -> Samples | None:
    if fs_hz is None:
        raise DecodeError("it states no sample rate, so add ?fs=RATE to the URL")
    if not MIN_FS_HZ <= fs_hz <= MAX_FS_HZ:
        raise DecodeError(f"ECG needs {MIN_FS_HZ:g} to {MAX_FS_HZ:g} Hz, not {fs_hz:g}")
    # numpy turns a null into NaN, which marks an invalid sample.
    return Samples(np.array(values, np.float32), fs_hz, uv_per_unit) if values else None
