"""Tables of beat times or heart rate."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..chunks import Chunk
from .base import FileRecording, Unreadable
from .options import ReadOptions
from .series import beat_chunks, heart_rate_chunks


class TableRecording(FileRecording):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        with path.open(errors="replace") as file:
            self.description = file.readline(100).strip()
        if self.description not in ("beat_time_s", "time_s,hr_bpm"):
            raise Unreadable("not a known layout; give beat_time_s or time_s,hr_bpm")

    def _read(self) -> Iterator[Chunk]:
        columns = np.loadtxt(self.path, delimiter=",", skiprows=1, ndmin=2).T.copy()
        if len(columns) == 1:
            return beat_chunks([columns[0]])
        return heart_rate_chunks([(columns[0], columns[1])], 5.0)
