"""Joins a live source's tiny ECG chunks, each of which would cost a turn and a stored header."""

import numpy as np

from ...devices.chunks import Acceleration, Chunk, Ecg

_LEAST_S = 0.1


class Coalescer:
    def __init__(self) -> None:
        self._held: list[Ecg] = []

    def push(self, chunk: Chunk) -> list[Chunk]:
        """What can go on now. Anything but the ECG's continuation releases what is held."""
        if isinstance(chunk, Acceleration):
            return [chunk]
        if not (isinstance(chunk, Ecg) and chunk.fs_hz > 0):
            return [*self.flush(), chunk]
        if not self._held and chunk.end_s - chunk.t_s >= _LEAST_S:
            return [chunk]
        ready = [] if self._continues(chunk) else self.flush()
        self._held.append(chunk)
        return ready + self.flush() if chunk.end_s - self._held[0].t_s >= _LEAST_S else ready

    def flush(self) -> list[Chunk]:
        held, self._held = self._held, []
        if len(held) < 2:
            return [*held]
        first, samples = held[0], np.concatenate([chunk.samples for chunk in held])
        # The rate is rounded so that it stores compactly; the end moves by under a nanosecond.
        fs_hz = round(len(samples) / (held[-1].end_s - first.t_s), 6)
        return [Ecg(first.t_s, fs_hz, samples, first.uv_per_unit)]

    def _continues(self, chunk: Ecg) -> bool:
        if not self._held or not len(self._held[-1].samples):
            return False
        last = self._held[-1]
        return abs(chunk.t_s - last.end_s) < 1e-6 and chunk.uv_per_unit == last.uv_per_unit
