"""Whole recordings, as fast as they can be read: `analyze` as a function and as a command."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import msgspec

from ...devices.chunks import Chunk
from ...devices.errors import InputError, wrong_kind
from ...devices.files import ReadOptions
from ...devices.registry import open_replay
from ...devices.source import Recording
from ...devices.text import bed_name
from ...dsp.beats import BeatTracker
from ...dsp.step import Step
from ..events import EVENT_TYPES, Event, decode_lines, encode_lines
from .checks import number
from .columns import Collector, Table, as_table
from .engine import Engine
from .preprocessor import Preprocessor
from .settings import Settings
from .summary import SUMMARY_FIELDS, summarise
lazy from ...devices.night.reader import NightRecording

_DEFAULTS = Settings()


def steps(chunks: Iterable[Chunk], detector: str = "default") -> Iterator[Step]:
    """The 10 s steps that the later stages see, for training and evaluation."""
    preprocessor = Preprocessor(BeatTracker(detector))
    for chunk in chunks:
        yield from (item for item in preprocessor.push(chunk) if isinstance(item, Step))
    yield from (item for item in preprocessor.finish() if isinstance(item, Step))


def events(
    recording: Recording, settings: Settings = _DEFAULTS, name: str | None = None
) -> Iterator[list[Event]]:
    """Every event, in batches. If reading fails midway, those so far come before the error."""
    engine = Engine(name or bed_name(recording.name), settings)
    try:
        for chunk in recording.chunks():
            yield from engine.batches(chunk)
    except InputError:
        yield engine.finish()
        raise
    yield engine.finish()


def stored_events(night: NightRecording) -> Iterator[Event]:
    """The events that a recorded night published, as they were."""
    try:
        for lines in night.event_lines():
            yield from decode_lines(lines)
    except msgspec.DecodeError as error:
        raise InputError(
            f"{night.path} holds an event that cannot be read ({error}); "
            "upgrade Somnobeat, or run analyze on it"
        ) from error


def write_results(
    recording: Recording,
    folder: Path,
    settings: Settings = _DEFAULTS,
    on_progress: Callable[[float], object] = lambda share: None,
) -> dict[str, Any]:
    """Write `events.jsonl` and `summary.json` into `folder`, which names the source."""
    collector = Collector(SUMMARY_FIELDS)
    folder.mkdir(parents=True, exist_ok=True)
    # An interrupted run must neither pass for a whole one nor destroy an earlier one.
    partial = folder / "events.jsonl.partial"
    with partial.open("wb") as file:
        for batch in events(recording, settings, folder.name):
            file.write(encode_lines(batch))
            collector.add(batch)
            on_progress(recording.progress)
    result = summarise(collector.columns(), folder.name)
    partial.replace(folder / "events.jsonl")
    (folder / "summary.json").write_text(json.dumps(result, indent=2, allow_nan=False) + "\n")
    return result


@dataclass(frozen=True, repr=False)
class Analysis:
    summary: dict[str, Any]
    """What `summary.json` would hold."""
    events: list[Event]

    def table(self, type: str) -> Table:
        """The events of one type as columns by name, which `pandas.DataFrame` takes as it is."""
        if not isinstance(type, str) or type not in EVENT_TYPES:
            raise InputError(f"no event type is called {type!r}; use {', '.join(EVENT_TYPES)}")
        return as_table(EVENT_TYPES[type], [event for event in self.events if event.type == type])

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
    for part in parts:
        if not isinstance(part, str | os.PathLike):
            raise wrong_kind("file", part, "a file's path")
    settings = Settings(detector, model, apen_m, pd2)
    for name, text in {"kind": kind, "unit": unit}.items():
        if not isinstance(text, str | None):
            raise wrong_kind(name, text, "text")
    if len(parts) > 1 and not join:
        raise InputError("analyze takes one night; call it for each file, or pass join=True")
    fs_hz = None if fs is None else number(fs, "fs")
    label = None if channel is None else str(channel)
    evening = None if night is None else str(night)
    recording = open_replay(list(map(str, parts)), ReadOptions(fs_hz, label, kind, unit, evening))
    collector, found = Collector(SUMMARY_FIELDS), []
    for batch in events(recording, settings):
        collector.add(batch)
        found += batch
    return Analysis(summarise(collector.columns(), bed_name(recording.name)), found)
