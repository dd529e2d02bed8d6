"""Integers as binary recordings pack them, keyed by WFDB's format numbers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[np.integer[Any]]


class Packing(NamedTuple):
    bits: int
    unpack: Callable[[bytes], Counts]
    """Ignores a last, incomplete value."""


def centred(counts: Counts, zero: float, sign: int) -> NDArray[np.float32]:
    """Counts from the physical 0, and the right way up. 32-bit ones need the double precision."""
    samples = np.empty(counts.shape, np.float32)
    np.subtract(counts, zero, out=samples, dtype=np.float64)
    return samples if sign == 1 else sign * samples


def _whole(data: bytes, dtype: str) -> Counts:
    return np.frombuffer(data, dtype, count=len(data) // np.dtype(dtype).itemsize)


def _triples(data: bytes) -> NDArray[np.uint8]:
    return np.frombuffer(data, np.uint8, count=len(data) // 3 * 3).reshape(-1, 3)


def _int24(data: bytes) -> Counts:
    triples = _triples(data)
    padded = np.zeros((len(triples), 4), np.uint8)
    padded[:, 1:] = triples
    counts: Counts = padded.view("<i4").ravel() >> 8  # the shift extends the sign
    return counts


def _int12_pairs(data: bytes) -> Counts:
    """Two values in three bytes, of which the middle one holds both high nibbles."""
    first, nibbles, second = _triples(data + b"\0").T.astype(np.int16, order="C")
    pairs = np.empty((len(first), 2), np.int16)
    pairs[:, 0] = (nibbles << 12 >> 4) | first
    pairs[:, 1] = (nibbles << 8 >> 12 << 8) | second
    return pairs.ravel()[: len(data) * 2 // 3]


FORMATS = {
    8: Packing(8, lambda data: _whole(data, "i1")),  # each is the change from the sample before
    16: Packing(16, lambda data: _whole(data, "<i2")),
    24: Packing(24, _int24),
    32: Packing(32, lambda data: _whole(data, "<i4")),
    61: Packing(16, lambda data: _whole(data, ">i2")),
    80: Packing(8, lambda data: _whole(data, "u1").astype(np.int16) - 128),
    160: Packing(16, lambda data: _whole(data, "<u2").astype(np.int32) - 32_768),
    212: Packing(12, _int12_pairs),
}
