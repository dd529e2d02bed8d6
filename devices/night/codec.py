"""Chunks to bytes and back, bit for bit: the `signal` blocks of a night.

Stored nights depend on every detail here, so a change means a new format version.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, assert_never

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..chunks import Acceleration, Beats, Ecg, Gap, HeartRate, Idle

StoredChunk = Ecg | Beats | HeartRate | Acceleration | Gap | Idle

_Count = Annotated[int, msgspec.Meta(ge=0)]


class _Ecg(msgspec.Struct, array_like=True, tag="ecg"):
    count: _Count
    t_s: float
    fs_hz: Annotated[float, msgspec.Meta(gt=0)]
    uv_per_unit: float | None


class _Beats(msgspec.Struct, array_like=True, tag="beats"):
    count: _Count


class _HeartRate(msgspec.Struct, array_like=True, tag="heart_rate"):
    count: _Count


class _Acceleration(msgspec.Struct, array_like=True, tag="acceleration"):
    count: _Count
    """Of numbers: all of x, then of y, then of z."""
    t_s: float
    fs_hz: Annotated[float, msgspec.Meta(gt=0)]
    upside_down: bool | None


class _Gap(msgspec.Struct, array_like=True, tag="gap"):
    t_s: float
    duration_s: float
    reason: str


class _Idle(msgspec.Struct, array_like=True, tag="idle"):
    until_s: float


_Entry = _Ecg | _Beats | _HeartRate | _Acceleration | _Gap | _Idle


class _Index(msgspec.Struct):
    chunks: list[_Entry]
    levels: _Count


def encode(chunks: Sequence[StoredChunk], *, quick: bool = False) -> bytes:
    """A line of JSON that lists the chunks, then their arrays, arranged to deflate well.

    A sample is stored as its rank among the block's distinct values. That makes whole counts
    and scaled ones equally small, and needs no special case for NaN. Where values hardly ever
    recur, or to be `quick`, there are no levels, and the samples' own bits are stored.
    """
    entries: list[_Entry] = []
    samples, doubles = [np.empty(0, np.float32)], [np.empty(0)]
    for chunk in chunks:
        match chunk:
            case Ecg():
                unit = None if chunk.uv_per_unit is None else float(chunk.uv_per_unit)
                entries.append(_Ecg(len(chunk.samples), float(chunk.t_s), float(chunk.fs_hz), unit))
                samples.append(chunk.samples)
            case Beats():
                entries.append(_Beats(len(chunk.times_s)))
                doubles.append(chunk.times_s)
            case HeartRate():
                entries.append(_HeartRate(len(chunk.times_s)))
                doubles += [chunk.times_s, chunk.bpm]
            case Acceleration():
                timing = float(chunk.t_s), float(chunk.fs_hz)
                entries.append(_Acceleration(chunk.samples_mg.size, *timing, chunk.upside_down))
                samples.append(chunk.samples_mg.T.ravel())
            case Gap():
                entries.append(_Gap(float(chunk.t_s), float(chunk.duration_s), chunk.reason))
            case Idle():
                entries.append(_Idle(float(chunk.until_s)))
            case _:
                assert_never(chunk)
    bits = np.concatenate(samples, dtype=np.float32).view(np.int32)
    level_count, packed = (None if quick else _ranked(bits)) or (0, _planes(bits))
    index = msgspec.json.encode(_Index(entries, level_count))
    tail = np.concatenate(doubles, dtype="<f8").tobytes()
    return b"".join([index, b"\n", packed, tail])


def _ranked(bits: NDArray[np.int32]) -> tuple[int, bytes] | None:
    """The number of levels, and the levels and ranks packed. None if that would save nothing."""
    levels, ranks = np.unique(_sortable(bits), return_inverse=True)
    if len(levels) > 0.9 * len(bits):
        return None
    return len(levels), _pack(levels) + _pack(ranks.astype(np.int32))


def decode(block: bytes) -> list[StoredChunk]:
    """The inverse of `encode`. Raises `ValueError` for anything else."""
    line, _, arrays = block.partition(b"\n")
    try:
        index = msgspec.json.decode(line, type=_Index)
    except msgspec.DecodeError as error:
        raise ValueError(str(error)) from error
    sample_counts = [e.count for e in index.chunks if isinstance(e, _Ecg | _Acceleration)]
    double_counts: list[int] = []
    for entry in index.chunks:
        if isinstance(entry, _Beats | _HeartRate):
            double_counts += [entry.count] * (1 if isinstance(entry, _Beats) else 2)
    ranks_at = 4 * index.levels
    doubles_at = ranks_at + 4 * sum(sample_counts)
    if len(arrays) != doubles_at + 8 * sum(double_counts):
        raise ValueError("a block has the wrong length")
    samples = _pieces(_samples(arrays[:ranks_at], arrays[ranks_at:doubles_at]), sample_counts)
    doubles = _pieces(np.frombuffer(arrays[doubles_at:], "<f8").astype(np.float64), double_counts)

    chunks: list[StoredChunk] = []
    for entry in index.chunks:
        match entry:
            case _Ecg():
                chunks.append(Ecg(entry.t_s, entry.fs_hz, next(samples), entry.uv_per_unit))
            case _Beats():
                chunks.append(Beats(next(doubles)))
            case _HeartRate():
                chunks.append(HeartRate(next(doubles), next(doubles)))
            case _Acceleration():
                rows = next(samples).reshape(3, -1).T
                chunks.append(Acceleration(entry.t_s, entry.fs_hz, rows, entry.upside_down))
            case _Gap():
                chunks.append(Gap(entry.t_s, entry.duration_s, entry.reason))
            case _Idle():
                chunks.append(Idle(entry.until_s))
            case _:
                assert_never(entry)
    return chunks


def _samples(packed_levels: bytes, packed: bytes) -> NDArray[np.float32]:
    if not packed_levels:
        return _words(packed).view(np.float32)
    levels, ranks = _sortable(_unpack(packed_levels)).view(np.float32), _unpack(packed)
    if ((ranks < 0) | (ranks >= len(levels))).any():
        raise ValueError("a sample has no level")
    return levels[ranks]


def _pieces(values: NDArray[Any], counts: list[int]) -> Iterator[NDArray[Any]]:
    for count, end in zip(counts, itertools.accumulate(counts), strict=True):
        yield values[end - count : end]


def _sortable(bits: NDArray[np.int32]) -> NDArray[np.int32]:
    """Make float bit patterns sort like the floats. It is its own inverse."""
    return bits ^ ((bits >> 31) & 0x7FFFFFFF)


def _pack(values: NDArray[np.int32]) -> bytes:
    """Differences, which may wrap, zigzagged so that small ones have high bytes of zero."""
    steps = values.copy()
    steps[1:] -= values[:-1]
    return _planes((steps << 1) ^ (steps >> 31))


def _unpack(planes: bytes) -> NDArray[np.int32]:
    zigzag = _words(planes)
    return np.cumsum(((zigzag >> 1) & 0x7FFFFFFF) ^ -(zigzag & 1), dtype=np.int32)


def _planes(words: NDArray[np.int32]) -> bytes:
    """The lowest byte of every word, then the second lowest, and so on."""
    return words.astype("<i4").view(np.uint8).reshape(-1, 4).T.tobytes()


def _words(planes: bytes) -> NDArray[np.int32]:
    ordered = np.frombuffer(planes, np.uint8).reshape(4, -1).T.tobytes()
    return np.frombuffer(ordered, "<i4").astype(np.int32)
