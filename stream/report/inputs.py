"""From whatever names a night to its `NightData`."""

import logging
import math
from collections.abc import Container, Iterable, Iterator
from datetime import datetime, timedelta, timezone
from itertools import chain
from pathlib import Path

import msgspec

from ...devices.errors import InputError
from ...devices.files import ReadOptions, open_recording
from ...devices.night.reader import NightRecording
from ...devices.text import bed_name
from ...dsp.timing import MAX_DAYS, MAX_SPAN_S
from ..events import EVENT_TYPES, SPECTRUM_ORDER, Event, Spectrum, Stage, decode
from ..pipeline import analysis
from ..pipeline.columns import Collector, Columns
from ..pipeline.summary import SUMMARY_FIELDS, summarise
from .night_data import NightData, TimeLabels

MAX_LINE_BYTES = 65_536

_EVENTS_FILE = "events.jsonl"
_NUMBERS = {
    field.name
    for kind in EVENT_TYPES.values()
    for field in msgspec.structs.fields(kind)
    if field.type in (float, bool, float | None, tuple[float, ...])
}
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
        events = _logged_events(path)
    elif isinstance(recording := open_recording([path], options), NightRecording):
        events = analysis.stored_events(NightRecording(path, salvage=True))
        name, synthetic, zone = recording.name, recording.synthetic, _recorded_zone(recording)
    else:
        events = chain.from_iterable(analysis.events(recording))
    columns, first = _collect(path, events)
    name = bed_name(name or first.source, taken)
    try:
        origin = datetime.fromisoformat(first.time).timestamp() - first.t if first.time else None
        summary = summarise(columns, name)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} has an event with a bad time; run analyze again") from error
    return NightData(name, TimeLabels(origin, zone), columns, summary, synthetic, group)


def _collect(path: Path, events: Iterable[Event]) -> tuple[Columns, Stage]:
    """The columns and the first epoch, of events that must be one night of one bed."""
    collector, first, last_s = Collector(SUMMARY_FIELDS | _NUMBERS), None, -math.inf
    for event in events:
        if type(event) is Stage:
            first = first or event
            if event.source != first.source or event.t <= last_s:
                raise InputError(
                    f"{path} mixes several beds or nights; give each a file of its own"
                )
            if event.t - first.t > MAX_SPAN_S:
                raise InputError(f"{path} runs for more than {MAX_DAYS} days; split it into nights")
            last_s = event.t
        elif type(event) is Spectrum and len(event.coefficients) != SPECTRUM_ORDER:
            raise InputError(f"{path} has a spectrum of another order; run analyze again")
        collector.add([event])
    if first is None:
        raise InputError(f"{path} has no whole 30 s epoch to report on; name a longer recording")
    return collector.columns(), first


def _recorded_zone(recording: NightRecording) -> timezone | None:
    """The sleeper's offset if it is not ours. Our own zone is better: it knows daylight saving."""
    offset = timedelta(seconds=recording.utc_offset_s)
    ours = datetime.fromtimestamp(recording.origin_unix_s or 86400).astimezone().utcoffset()
    return None if offset == ours else timezone(offset)


def _logged_events(path: Path) -> Iterator[Event]:
    try:
        with path.open("rb") as file:
            for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_BYTES), b""), 1):
                try:
                    if not line.isspace():
                        yield decode(line)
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
