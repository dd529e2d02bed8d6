"""Signal moved onto the even, unbroken time grid that EDF demands. NaN means no signal."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from ...devices.chunks import Acceleration, Beats, Chunk, Ecg, Gap, HeartRate

Floats = NDArray[np.float64]
_Piece = tuple[float, float, Floats]
"""When evenly spaced samples begin, their rate, and their values."""

_BLOCK = 1 << 16
# A spline's dependence on a sample falls about fourfold with each sample between them.
_OVERLAP = 32
_ON_GRID = 1e-3  # of a sample


def runs(mask: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
    """Start and stop of each stretch of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


class Grid:
    def __init__(self, start_s: float, duration_s: int, fs_hz: int) -> None:
        self.start_s = start_s
        self.fs_hz = fs_hz
        self.values = np.full(duration_s * fs_hz, np.nan, np.float32)
        self.resampled = False

    def add_ecg(self, chunks: Iterable[Chunk]) -> None:
        self._add_samples(
            (chunk.t_s, chunk.fs_hz, chunk.samples.astype(np.float64) * (chunk.uv_per_unit or 1))
            for chunk in chunks
            if isinstance(chunk, Ecg)
        )

    def add_acceleration(self, chunks: Iterable[Acceleration], axis: int) -> None:
        """A row that is invalid on one axis is missing from all three."""

        def piece(chunk: Acceleration) -> _Piece:
            valid = np.isfinite(chunk.samples_mg).all(axis=1)
            values = np.where(valid, chunk.samples_mg[:, axis], np.nan)
            return chunk.t_s, chunk.fs_hz, values.astype(np.float64)

        self._add_samples(map(piece, chunks))

    def _add_samples(self, pieces: Iterable[_Piece]) -> None:
        """Interpolate at each sample's true time, and never across lost or invalid samples."""
        positions: list[Floats] = []
        values: list[Floats] = []
        count, expected = 0, math.nan
        for at, part, step in self._valid_parts(pieces):
            if count and not abs(at[0] - expected) <= step / 2:
                self._draw(np.concatenate(positions), np.concatenate(values), unfinished=False)
                positions, values, count = [], [], 0
            elif count > _BLOCK:
                joined = np.concatenate(positions), np.concatenate(values)
                self._draw(*joined, unfinished=True)
                positions, values = ([column[-2 * _OVERLAP :]] for column in joined)
                count = 2 * _OVERLAP
            positions.append(at)
            values.append(part)
            count, expected = count + len(at), at[-1] + step
        if count:
            self._draw(np.concatenate(positions), np.concatenate(values), unfinished=False)

    def add_heart_rate(self, chunks: Iterable[Chunk]) -> None:
        """Each interval's or reading's rate, held over the time that led up to it."""
        last_s = math.nan
        for chunk in chunks:
            if isinstance(chunk, Gap | Ecg):
                last_s = math.nan
            elif isinstance(chunk, Beats | HeartRate) and len(chunk.times_s):
                edges_s = [last_s, *chunk.times_s.tolist()]
                for i, (from_s, to_s) in enumerate(itertools.pairwise(edges_s)):
                    if to_s > from_s:
                        bpm = chunk.bpm[i] if isinstance(chunk, HeartRate) else 60 / (to_s - from_s)
                        self.values[self._index(from_s) : self._index(to_s)] = bpm
                last_s = edges_s[-1]

    def _index(self, t_s: float) -> int:
        return math.ceil((t_s - self.start_s) * self.fs_hz)

    def _valid_parts(self, pieces: Iterable[_Piece]) -> Iterator[tuple[Floats, Floats, float]]:
        """Positions on the grid, values, and the spacing of the positions."""
        for t_s, fs_hz, values in pieces:
            first, step = (t_s - self.start_s) * self.fs_hz, self.fs_hz / fs_hz
            for start, stop in runs(np.isfinite(values)):
                yield first + step * np.arange(start, stop), values[start:stop], step

    def _draw(self, positions: Floats, values: Floats, *, unfinished: bool) -> None:
        """Fill the points not yet filled; the end of an unfinished run waits for what follows."""
        last = positions[-_OVERLAP if unfinished else -1]
        stop = min(math.floor(last + _ON_GRID) + 1, len(self.values))
        points = np.arange(max(0, math.ceil(positions[0] - _ON_GRID)), stop)
        same = positions[: len(points)]
        if len(same) == len(points) and (np.abs(same - points) <= _ON_GRID).all():
            drawn = values[: len(points)]
        elif len(positions) > 1:
            drawn, self.resampled = CubicSpline(positions, values)(points), True
        else:
            return
        empty = np.isnan(self.values[points])
        self.values[points[empty]] = drawn[empty]
