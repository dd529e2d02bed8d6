"""The buffer between a bed's source and its pipeline."""

import time
from collections import deque
from typing import NamedTuple

import numpy as np

from ...devices.chunks import (
    Acceleration,
    Beats,
    Chunk,
    Ecg,
    Gap,
    HeartRate,
    Idle,
    Origin,
    Status,
    extent_s,
    points,
)
from .clocks import SenderClock

CAPACITY_SAMPLES = 1 << 16  # over 8 minutes at 130 Hz, and half a minute at 2000 Hz
CAPACITY_CHUNKS = 4096
_PIECE_SAMPLES = 1 << 13  # the most ECG, or
_PIECE_POINTS = 1 << 6  # beats, that one bed works through before the next has its turn


class _Held(NamedTuple):
    """ECG whose samples lie in the ring, `skipped` of them already taken or lost."""

    t_s: float
    fs_hz: float
    uv_per_unit: float | None
    skipped: int
    size: int


def n_values(chunk: Chunk | _Held) -> int:
    if isinstance(chunk, _Held):
        return chunk.size
    if isinstance(chunk, Ecg):
        return len(chunk.samples)
    if isinstance(chunk, Acceleration):
        return len(chunk.samples_mg)
    return len(chunk.times_s) if isinstance(chunk, Beats | HeartRate) else 0


class RingBuffer:
    """A queue of chunks whose samples lie in one preallocated array.

    When it is full the oldest data go, so that a bed which has fallen behind comes back to the
    present, and the reader gets an `overrun` gap in their place.
    """

    def __init__(self, samples: int = CAPACITY_SAMPLES, chunks: int = CAPACITY_CHUNKS) -> None:
        self._samples = np.empty(samples, np.float32)
        self._max_chunks = chunks
        self._queue: deque[Chunk | _Held] = deque()
        self._arrivals_unix_s: deque[float] = deque()  # one for each in the queue
        self.arrived_unix_s = 0.0
        """When the piece that `pop` last gave was put in."""
        self._read = self._n_samples = 0
        self._n_values = 0  # samples, beats and readings together
        self._read_until_s: float | None = None
        self._lost_from_s: float | None = None
        self._rescued: dict[type, Origin | Status] = {}  # the latest of each, never lost

    def __bool__(self) -> bool:
        return bool(self._queue)

    def fits(self, chunk: Chunk) -> bool:
        return (
            self._n_values + n_values(chunk) <= len(self._samples)
            and len(self._queue) < self._max_chunks
        )

    def put(self, chunk: Chunk) -> None:
        size = n_values(chunk)
        if not size and isinstance(chunk, Ecg | Beats | HeartRate | Acceleration):
            return
        if isinstance(chunk, Acceleration) and not self.fits(chunk):
            return  # it must not cost any heart signal
        while self._queue and not self.fits(chunk):
            self._lose(self._take(len(self._samples), len(self._samples)))
        skipped = max(0, size - len(self._samples))
        if skipped:
            self._lose(chunk)
        self._n_values += size - skipped
        self._arrivals_unix_s.append(time.time())
        if isinstance(chunk, Ecg):
            kept = chunk.samples[skipped:]
            write = (self._read + self._n_samples) % len(self._samples)
            straight = min(len(kept), len(self._samples) - write)
            self._samples[write : write + straight] = kept[:straight]
            if straight < len(kept):
                self._samples[: len(kept) - straight] = kept[straight:]
            self._n_samples += len(kept)
            self._queue.append(_Held(chunk.t_s, chunk.fs_hz, chunk.uv_per_unit, skipped, len(kept)))
        elif skipped and isinstance(chunk, Beats | HeartRate):
            self._queue.append(points(chunk, skipped, None))
        else:
            self._queue.append(chunk)

    def pop(self) -> Chunk:
        """The next piece, of bounded size. The ring must not be empty."""
        self.arrived_unix_s = self._arrivals_unix_s[0]
        for kind in (Origin, SenderClock, Status) if self._rescued else ():
            if kind in self._rescued:
                return self._rescued.pop(kind)
        head = self._queue[0]
        if self._lost_from_s is not None and not isinstance(
            head, Origin | Status | Idle | Acceleration
        ):
            if isinstance(head, _Held):
                resume_s = head.t_s + head.skipped / head.fs_hz
            else:
                resume_s, _ = extent_s(head) or (self._lost_from_s, None)
            lost_from_s, self._lost_from_s = self._lost_from_s, None
            if resume_s > lost_from_s:
                self._read_until_s = resume_s
                return Gap(lost_from_s, resume_s - lost_from_s, "overrun")
        chunk = self._take(_PIECE_SAMPLES, _PIECE_POINTS)
        if span := extent_s(chunk):
            self._read_until_s = span[1]
        return chunk

    def _take(self, max_samples: int, max_points: int) -> Chunk:
        head = self._queue.popleft()
        if not isinstance(head, _Held):
            if isinstance(head, Beats | HeartRate) and n_values(head) > max_points:
                self._queue.appendleft(points(head, max_points, None))
                head = points(head, 0, max_points)
            else:
                self._arrivals_unix_s.popleft()
            self._n_values -= n_values(head)
            return head
        size = min(head.size, max_samples)
        if size < head.size:
            self._queue.appendleft(
                head._replace(skipped=head.skipped + size, size=head.size - size)
            )
        else:
            self._arrivals_unix_s.popleft()
        samples = self._samples[self._read : self._read + size].copy()
        if len(samples) < size:
            samples = np.concatenate((samples, self._samples[: size - len(samples)]))
        self._n_samples -= size
        self._n_values -= size
        # Going back to the start when empty leaves the rest of the array untouched, so unpaged.
        self._read = (self._read + size) % len(self._samples) if self._n_samples else 0
        return Ecg(head.t_s + head.skipped / head.fs_hz, head.fs_hz, samples, head.uv_per_unit)

    def _lose(self, chunk: Chunk) -> None:
        if isinstance(chunk, Origin | Status):
            if type(chunk) is Origin:
                self._rescued.pop(SenderClock, None)  # it was about the time line before
            self._rescued[type(chunk)] = chunk
        elif self._lost_from_s is None and (span := extent_s(chunk)):
            self._lost_from_s = span[0] if self._read_until_s is None else self._read_until_s
