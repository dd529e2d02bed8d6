"""The buffer between a bed's source and its pipeline."""

import time
from collections import deque

from ...devices.chunks import (
    Acceleration,
    Beats,
    Chunk,
    Ecg,
    Gap,
    HeartRate,
    Origin,
    Signal,
    Status,
    extent_s,
    n_values,
    sliced,
)
from .clocks import SenderClock

CAPACITY_VALUES = 1 << 16  # over 8 minutes at 130 Hz, and half a minute at 2000 Hz
CAPACITY_CHUNKS = 4096
# The most that one bed works through before the next has its turn.
_PIECE_VALUES: dict[type, int] = {Ecg: 1 << 13, Beats: 1 << 6, HeartRate: 1 << 6}


class RingBuffer:
    """A bounded queue of chunks, each with its time of arrival.

    When it is full the oldest data go, so that a bed which has fallen behind comes back to the
    present, and the reader gets an `overrun` gap in their place.
    """

    def __init__(self, values: int = CAPACITY_VALUES, chunks: int = CAPACITY_CHUNKS) -> None:
        self._max_values, self._max_chunks, self._n_values = values, chunks, 0
        self._piece_values = {kind: min(most, values) for kind, most in _PIECE_VALUES.items()}
        self._queue: deque[tuple[Chunk, float]] = deque()
        self._read_until_s: float | None = None
        self._lost_from_s: float | None = None
        self._rescued: dict[type, Origin | Status] = {}  # the latest of each, never lost

    def __bool__(self) -> bool:
        return bool(self._queue)

    def fits(self, chunk: Chunk) -> bool:
        size, most = n_values(chunk), self._piece_values.get(type(chunk), self._max_values)
        return (
            self._n_values + size <= self._max_values
            and len(self._queue) + size // most < self._max_chunks
        )

    def put(self, chunk: Chunk) -> None:
        if type(chunk) is Ecg and 0 < len(chunk.samples) <= self._piece_values[Ecg]:
            self._append(sliced(chunk))  # a ward's packets, the quick way
        elif not isinstance(chunk, Signal):
            self._append(chunk)
        elif not isinstance(chunk, Acceleration) or self.fits(chunk):  # It costs no heart signal.
            size, most = n_values(chunk), self._piece_values.get(type(chunk), self._max_values)
            for stop in range(size % most or most, size + 1, most):
                self._append(sliced(chunk, max(0, stop - most), stop))

    def pop(self) -> tuple[Chunk, float]:
        """The next piece, and its Unix time of arrival. The buffer must not be empty."""
        head, arrived_unix_s = self._queue[0]
        for kind in (Origin, SenderClock, Status) if self._rescued else ():
            if kind in self._rescued:
                return self._rescued.pop(kind), arrived_unix_s
        if span := extent_s(head):
            lost_from_s, self._lost_from_s = self._lost_from_s, None
            if lost_from_s is not None and span[0] > lost_from_s:
                self._read_until_s = span[0]
                return Gap(lost_from_s, span[0] - lost_from_s, "overrun"), arrived_unix_s
            self._read_until_s = span[1]
        self._n_values -= n_values(head)
        return self._queue.popleft()

    def _append(self, piece: Chunk) -> None:
        self._queue.append((piece, time.time()))
        self._n_values += n_values(piece)
        while self._n_values > self._max_values or len(self._queue) > self._max_chunks:
            lost, _ = self._queue.popleft()
            self._n_values -= n_values(lost)
            if isinstance(lost, Origin | Status):
                if type(lost) is Origin:
                    self._rescued.pop(SenderClock, None)  # it was about the time line before
                self._rescued[type(lost)] = lost
            elif self._lost_from_s is None and (span := extent_s(lost)):
                self._lost_from_s = span[0] if self._read_until_s is None else self._read_until_s
