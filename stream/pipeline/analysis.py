"""Whole recordings, as fast as they can be read."""

import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from ...devices.chunks import Chunk
from ...devices.errors import InputError
from ...devices.source import Recording
from ...devices.text import bed_name
from ...dsp.step import Step
from ..events import Event, encode_lines
from .engine import Engine
from .preprocessor import Preprocessor
from .settings import Settings
from .summary import Summary

_DEFAULTS = Settings()


def steps(chunks: Iterable[Chunk], detector: str = "default") -> Iterator[Step]:
    """The 10 s steps that the later stages see, for training and evaluation."""
    preprocessor = Preprocessor(detector)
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


def write_results(
    recording: Recording,
    folder: Path,
    settings: Settings = _DEFAULTS,
    on_progress: Callable[[float], object] = lambda share: None,
) -> dict[str, Any]:
    """Write `events.jsonl` and `summary.json` into `folder`, which names the source."""
    summary = Summary()
    folder.mkdir(parents=True, exist_ok=True)
    # An interrupted run must neither pass for a whole one nor destroy an earlier one.
    partial = folder / "events.jsonl.partial"
    with partial.open("wb") as file:
        for batch in events(recording, settings, folder.name):
            file.write(encode_lines(batch))
            summary.add(batch)
            on_progress(recording.progress)
    result = summary.result() | {"source": folder.name}
    partial.replace(folder / "events.jsonl")
    (folder / "summary.json").write_text(json.dumps(result, indent=2, allow_nan=False) + "\n")
    return result
