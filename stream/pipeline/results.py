"""A whole recording analysed from Python."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ...devices.errors import InputError, wrong_kind
from ...devices.files import ReadOptions, open_recording
from ...devices.simulator import open_simulation
from ...devices.text import bed_name
from ..events import EVENT_TYPES, Event
from . import analysis
from .checks import number
from .settings import Settings
from .summary import Summary
from .tables import columns


@dataclass(frozen=True, repr=False)
class Analysis:
    summary: dict[str, Any]
    """What `summary.json` would hold."""
    events: list[Event]

    def table(self, type: str) -> dict[str, NDArray[Any]]:
        """The events of one type as columns by name, which `pandas.DataFrame` takes as it is."""
        if not isinstance(type, str) or type not in EVENT_TYPES:
            raise InputError(f"no event type is called {type!r}; use {', '.join(EVENT_TYPES)}")
        return columns(EVENT_TYPES[type], self.events)

    def __repr__(self) -> str:
        return f"<Analysis of {self.summary['source']!r}: {len(self.events)} events>"


def analyze(
    file: Path | str | Sequence[Path | str],
    *,
    join: bool = False,
    fs: float | None = None,
    channel: str | int | None = None,
    kind: str | None = None,
    unit: str | None = None,
    night: str | date | None = None,
    detector: str = "default",
    model: Path | str | None = None,
    apen_m: int = 8,
    pd2: bool = False,
) -> Analysis:
    """Analyse a recording or a `sim://` night. The options are the flags of `somnobeat analyze`.

    With `join`, `file` is a list of the parts of one night. Bad input raises `ValueError`.
    """
    parts = list(file) if isinstance(file, list | tuple) else [file]
    for name, value in (*(("file", part) for part in parts), ("model", model or "")):
        if not isinstance(value, str | os.PathLike):
            raise wrong_kind(name, value, "a file's path")
    for name, text in {"kind": kind, "unit": unit}.items():
        if not isinstance(text, str | None):
            raise wrong_kind(name, text, "text")
    if len(parts) > 1 and not join:
        raise InputError("analyze takes one night; call it for each file, or pass join=True")
    paths = [str(part) for part in parts]
    if len(paths) == 1 and paths[0].lower().startswith("sim:"):
        recording = open_simulation(paths[0])
    else:
        fs_hz = None if fs is None else number(fs, "fs")
        label = None if channel is None else str(channel)
        evening = None if night is None else str(night)
        recording = open_recording(paths, ReadOptions(fs_hz, label, kind, unit, evening))
    summary, events = Summary(), []
    for batch in analysis.events(recording, Settings(detector, model, apen_m, pd2)):
        summary.add(batch)
        events += batch
    return Analysis(summary.result() | {"source": bed_name(recording.name)}, events)
