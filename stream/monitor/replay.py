"""Plays a recording into a bed at the pace of a device."""

import asyncio
import hashlib
import math
import time
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from ...devices.chunks import Beats, Chunk, Ecg, Gap, HeartRate, Idle, sliced, span_s
from ...devices.source import Recording
from .ring_buffer import CAPACITY_VALUES

_TICK_S = 0.1  # of wall-clock time between pieces
_MAX_PIECE_S = 120.0


class Replay(NamedTuple):
    recording: Recording
    synthetic: bool = False
    address: str = ""
    """The SOURCE that the user gave."""

    @property
    def fingerprint(self) -> str:
        """Starts the id of its nights, so that a restart can tell its own from another's."""
        return hashlib.sha256(
            repr((self.address, self.recording.description)).encode()
        ).hexdigest()[:8]


def pieces(chunk: Chunk, piece_s: float) -> Iterator[Chunk]:
    if isinstance(chunk, Ecg):
        size = max(1, min(round(piece_s * chunk.fs_hz), CAPACITY_VALUES // 2))
        for start in range(0, len(chunk.samples), size):
            yield sliced(chunk, start, start + size)
    elif isinstance(chunk, Beats | HeartRate):
        start = 0
        while start < len(chunk.times_s):
            stop = int(np.searchsorted(chunk.times_s, chunk.times_s[start] + piece_s, "right"))
            stop = min(max(stop, start + 1), start + CAPACITY_VALUES // 2)
            yield sliced(chunk, start, stop)
            start = stop
    else:
        if isinstance(chunk, Gap):  # let the stages of a long gap go out as they fall due
            step_s = max(piece_s, 10.0)
            for count in range(1, int(chunk.duration_s / step_s)):
                yield Idle(chunk.t_s + count * step_s)
        yield chunk


async def paced(
    recording: Recording, speed: float, reader: Executor, from_s: float = -math.inf
) -> AsyncIterator[Chunk]:
    """Each piece comes when its last sample would have. Files are read on `reader`'s thread."""
    loop = asyncio.get_running_loop()
    chunks = recording.chunks()
    zero_s: float | None = None  # the monotonic time of t = 0
    while (chunk := await loop.run_in_executor(reader, next, chunks, None)) is not None:
        if (span := span_s(chunk)) and span[1] < from_s:
            continue
        for piece in pieces(chunk, min(_TICK_S * speed, _MAX_PIECE_S)):
            if span := span_s(piece):
                if span[0] < from_s:
                    continue
                if zero_s is None:
                    zero_s = time.monotonic() - span[0] / speed
                await asyncio.sleep(zero_s + span[1] / speed - time.monotonic())
            yield piece
