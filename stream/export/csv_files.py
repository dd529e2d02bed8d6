"""CSV tables: one for each type of event, and one for each kind of signal."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ...devices.chunks import Acceleration, Beats, Ecg, HeartRate
from ...devices.night.reader import NightRecording
from ..pipeline.analysis import stored_events
from ..pipeline.columns import as_row

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


class _Tables(ExitStack):
    """CSV files that come into being with their first row."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.paths: list[Path] = []
        self._folder = folder
        self._writers: dict[str, Any] = {}

    def add(self, name: str, columns: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
        if name not in self._writers:
            self.paths.append(self._folder / f"{name}.csv")
            file = self.enter_context(self.paths[-1].open("w", encoding="utf-8", newline=""))
            self._writers[name] = csv.writer(file)
            self._writers[name].writerow(map(_cell, columns))
        self._writers[name].writerows(rows)


def write_event_tables(night: NightRecording, folder: Path) -> list[Path]:
    with _Tables(folder) as tables:
        for event in stored_events(night):
            fields = as_row(event)
            tables.add(event.type, fields, [map(_cell, fields.values())])
    return sorted(tables.paths)


def write_signal_tables(night: NightRecording, folder: Path, *, samples: bool) -> list[Path]:
    with _Tables(folder) as tables:
        for chunk in night.chunks():
            if isinstance(chunk, Beats):
                tables.add("signal_beats", ["beat_time_s"], zip(chunk.times_s.tolist()))
            elif isinstance(chunk, HeartRate):
                rows = zip(chunk.times_s.tolist(), chunk.bpm.tolist(), strict=True)
                tables.add("signal_heart_rate", ["time_s", "hr_bpm"], rows)
            elif samples and isinstance(chunk, Ecg):
                tables.add("signal_ecg", ["time_s", "ecg", "uv_per_unit"], _sample_rows(chunk))
            elif samples and isinstance(chunk, Acceleration):
                columns = ["time_s", "x_mg", "y_mg", "z_mg"]
                tables.add("signal_acceleration", columns, _acceleration_rows(chunk))
    return tables.paths


def _sample_rows(chunk: Ecg) -> Iterator[Sequence[object]]:
    times_s = chunk.t_s + np.arange(len(chunk.samples)) / chunk.fs_hz
    for t_s, sample in zip(times_s.tolist(), chunk.samples.tolist(), strict=True):
        yield f"{t_s:.6f}", f"{sample:.9g}", chunk.uv_per_unit  # nine digits fix a float32


def _acceleration_rows(chunk: Acceleration) -> Iterator[Sequence[object]]:
    times_s = chunk.t_s + np.arange(len(chunk.samples_mg)) / chunk.fs_hz
    for t_s, axes_mg in zip(times_s.tolist(), chunk.samples_mg.tolist(), strict=True):
        yield f"{t_s:.6f}", *(f"{value_mg:.9g}" for value_mg in axes_mg)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return f"'{value}"  # or a spreadsheet would run a device's name as a formula
    return value
