"""Checks what other people's programs hand in, before any state is touched."""

from typing import Any, assert_never

import numpy as np
from numpy.typing import NDArray

from ...devices.chunks import Acceleration, Beats, Chunk, Ecg, Gap, HeartRate, Idle, Origin, Status
from ...devices.errors import InputError, wrong_kind


def number(value: Any, name: str) -> float:
    try:
        return float(value)
    except TypeError, ValueError, OverflowError:
        raise wrong_kind(name, value, "a number") from None


def date(unix_s: Any, name: str) -> float:
    if not 0 <= (unix_s := number(unix_s, name)) < 1e11:
        raise InputError(f"{name}={unix_s} is no date; give seconds since 1970")
    return float(unix_s)


def optional_flag(value: Any, name: str) -> bool | None:
    if not isinstance(value, bool | np.bool_ | None):
        raise wrong_kind(name, value, "True, False or None")
    return None if value is None else bool(value)


def _array(values: Any, dtype: type[np.floating[Any]], name: str) -> NDArray[Any]:
    if not (type(values) is np.ndarray and values.dtype == dtype and values.ndim):
        try:
            # NumPy would take None for NaN, "12" for a number, and drop an imaginary part.
            if values is None or isinstance(values, str | bytes) or np.iscomplexobj(values):
                raise TypeError(f"got {type(values).__name__}")
            with np.errstate(over="ignore"):  # what overflows is infinite, hence invalid
                values = np.array(values, dtype=dtype, ndmin=1)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{name} must be real numbers: {error}") from error
    return np.asarray(values)


def rows(values: Any, name: str) -> NDArray[np.float32]:
    array = _array(values, np.float32, name)
    if array.shape[1:] != (3,) and array.shape != (0,):
        raise InputError(f"{name} has shape {array.shape}; give rows of x, y and z")
    return array.reshape(-1, 3)


def vector(values: Any, dtype: type[np.floating[Any]], name: str) -> NDArray[Any]:
    if (values := _array(values, dtype, name)).ndim != 1:
        raise InputError(f"{name} has shape {values.shape}; give one channel as a flat sequence")
    return np.asarray(values)


def checked(chunk: Chunk) -> Chunk:
    """The chunk, with fields of the declared types. Raises `InputError` if that cannot be."""
    if not isinstance(chunk, Chunk):
        raise wrong_kind("chunk", chunk, "a chunk of somnobeat.devices, such as Ecg or Beats")
    match chunk:
        case Ecg():
            samples = vector(chunk.samples, np.float32, "samples")
            t_s, fs_hz = number(chunk.t_s, "t_s"), number(chunk.fs_hz, "fs_hz")
            return Ecg(t_s, fs_hz, samples, chunk.uv_per_unit)
        case Beats():
            return Beats(vector(chunk.times_s, np.float64, "times_s"))
        case HeartRate():
            times_s = vector(chunk.times_s, np.float64, "times_s")
            if len(bpm := vector(chunk.bpm, np.float64, "bpm")) != len(times_s):
                raise InputError(f"{len(times_s)} times but {len(bpm)} rates; give one for each")
            return HeartRate(times_s, bpm)
        case Acceleration():
            t_s, fs_hz = number(chunk.t_s, "t_s"), number(chunk.fs_hz, "fs_hz")
            worn = optional_flag(chunk.upside_down, "upside_down")
            return Acceleration(t_s, fs_hz, rows(chunk.samples_mg, "samples_mg"), worn)
        case Gap():
            if not isinstance(chunk.reason, str):
                raise wrong_kind("reason", chunk.reason, "a word such as no_data")
            if (duration_s := number(chunk.duration_s, "duration_s")) < 0:
                raise InputError(f"a gap cannot last {duration_s} s; give a positive duration")
            return Gap(number(chunk.t_s, "t_s"), duration_s, chunk.reason)
        case Idle():
            return Idle(number(chunk.until_s, "until_s"))
        case Origin():
            return Origin(date(chunk.unix_s, "unix_s"))
        case Status():
            return chunk
    assert_never(chunk)
