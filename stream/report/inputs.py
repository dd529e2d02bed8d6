"""From whatever names a night to its events."""

import logging
from collections.abc import Container, Iterator
from datetime import datetime, timedelta, timezone
from pathlib import Path

import msgspec

from ...devices.errors import InputError
from ...devices.files import ReadOptions, open_recording
from ...devices.night.reader import NightRecording
from ...devices.text import bed_name
from ..events import Event, decode, decode_lines
from .night import NightData, gather

MAX_LINE_BYTES = 65_536

_EVENTS_FILE = "events.jsonl"
_logger = logging.getLogger(__name__)


def find_nights(path: Path) -> list[Path]:
    """A file itself, an analysis's events, or the nights and analyses in a folder."""
    try:
        if not path.is_dir():
            return [path]
        if (path / _EVENTS_FILE).is_file():
            return [path / _EVENTS_FILE]
        found = sorted([*path.glob("*.night"), *path.glob(f"*/{_EVENTS_FILE}")])
    except OSError as error:
        raise _unreadable(path, error) from error
    if not found:
        raise InputError(f"{path} holds no .night file and no analysis; name the files themselves")
    return found


def read_night(
    path: Path, options: ReadOptions, group: str | None, taken: Container[str]
) -> NightData:
    name, synthetic, zone = None, False, None
    if path.suffix.lower() in (".jsonl", ".json"):
        batches = _logged_events(path)
    elif isinstance(recording := open_recording([path], options), NightRecording):
        batches = _stored_events(recording)
        name, synthetic, zone = recording.name, recording.synthetic, _recorded_zone(recording)
    else:
        from ..pipeline.analysis import events

        batches = events(recording)
    night = gather(path, batches, zone)
    night.name = bed_name(name or night.name, taken)
    night.synthetic, night.group = synthetic, group
    return night


def _recorded_zone(recording: NightRecording) -> timezone | None:
    """The sleeper's offset if it is not ours. Our own zone is better: it knows daylight saving."""
    offset = timedelta(seconds=recording.utc_offset_s)
    ours = datetime.fromtimestamp(recording.origin_unix_s or 86400).astimezone().utcoffset()
    return None if offset == ours else timezone(offset)


def _stored_events(recording: NightRecording) -> Iterator[list[Event]]:
    try:
        yield from map(decode_lines, NightRecording(recording.path, salvage=True).event_lines())
    except msgspec.DecodeError as error:
        raise InputError(
            f"{recording.path} holds an unreadable event ({error}); run analyze on it first"
        ) from error


def _logged_events(path: Path) -> Iterator[list[Event]]:
    try:
        with path.open("rb") as file:
            for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_BYTES), b""), 1):
                try:
                    if not line.isspace():
                        yield [decode(line)]
                except (msgspec.DecodeError, UnicodeError) as error:
                    if number == 1 or line.endswith(b"\n") or len(line) == MAX_LINE_BYTES:
                        raise InputError(
                            f"line {number} of {path} is not an event; "
                            f"name the {_EVENTS_FILE} that analyze wrote"
                        ) from error
                    _logger.warning("%s: the last line is cut off, and was left out", path)
    except OSError as error:
        raise _unreadable(path, error) from error


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot read {path}: {error.strerror}; check the path and its permissions")
