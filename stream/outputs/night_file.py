"""The recorder's disk side: naming, finding and filling one night's file."""

import logging
import os
import re
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...devices.chunks import Gap, extent_s
from ...devices.errors import InputError
from ...devices.night.codec import StoredChunk
from ...devices.night.reader import NightRecording
from ...devices.night.schema import Header
from ...devices.night.writer import NightLock, NightWriter, create_night
from ...dsp.timing import DAY_S
from ..events import Event, encode_lines
from .base import Night

log = logging.getLogger(__name__)

_NAME = re.compile(r"(.+)_\d{4}-\d\d-\d\d_\d{4}(_\d+)?\.night")
_EARLY_STATUSES = 100


class Entry(NamedTuple):
    """A chunk and the events that it caused, which are stored together or not at all."""

    chunk: StoredChunk | None
    events: Sequence[Event]
    size_bytes: int
    after_loss: bool


class NightFile:
    """Opens its file when first needed, and again after a failure. `lock` is a resumed night's."""

    def __init__(
        self,
        folder: Path,
        night: Night,
        lock: NightLock | None,
        on_create: Callable[[Path], None] = lambda _: None,
    ) -> None:
        self._folder, self._on_create = folder, on_create
        self._night = night
        self._lock = lock
        self._path = lock.path if lock else None
        self._writer: NightWriter | None = None
        self._lost = False
        self._early: deque[Event] = deque(maxlen=_EARLY_STATUSES)

    def write(self, entries: Sequence[Entry]) -> None:
        """Store all the entries, or none and raise."""
        events = [event for entry in entries for event in entry.events]
        only_status = all(event.type == "status" for event in events)
        if self._path is None and only_status and all(entry.chunk is None for entry in entries):
            self._early += events  # a bed that never gets further leaves no file
            return
        writer = self._open()
        chunks: list[StoredChunk] = []
        end_s, lost = writer.header.end_s, self._lost
        for entry in entries:
            lost |= entry.after_loss
            span_s = extent_s(entry.chunk)
            # After a loss, one gap covers everything up to the next data, other gaps included.
            if entry.chunk is None or (lost and (span_s is None or isinstance(entry.chunk, Gap))):
                continue
            if span_s:
                if lost and span_s[0] > end_s:
                    chunks.append(Gap(end_s, span_s[0] - end_s, "not_recorded"))
                end_s, lost = span_s[1], False
            chunks.append(entry.chunk)
        lines = encode_lines([*self._early, *events])
        try:
            writer.append(chunks, lines, end_s)
        except BaseException:
            self._close_writer()
            raise
        self._lost = lost
        self._early.clear()

    @property
    def untidy(self) -> bool:
        return self._writer is not None and self._writer.wants_merge

    def tidy(self) -> None:
        """Merge small blocks if that is due. It only saves room, so a failure can wait."""
        if self._writer and self.untidy:
            try:
                self._writer.merge()
            except (sqlite3.Error, ValueError):
                self._close_writer()

    def close(self) -> None:
        if self._writer:
            with suppress(sqlite3.Error, ValueError):
                self._writer.merge()
        self._close_writer()
        if self._lock:
            self._lock.release()
            self._lock = None

    def _close_writer(self) -> None:
        if self._writer:
            self._writer.close()
            self._writer = None

    def _open(self) -> NightWriter:
        if self._path and not os.path.exists(self._path):
            log.error("%s has vanished; the rest of the night goes to a new file", self._path)
            self.close()
            self._path, self._lost = None, True
        if self._path is None:
            self._path = self._create()
        self._lock = self._lock or NightLock(self._path)
        self._writer = self._writer or NightWriter(self._path)
        return self._writer

    def _create(self) -> Path:
        night = self._night
        start = time.localtime(night.origin_unix_s)
        header = Header(
            night.source,
            night.id,
            night.origin_unix_s,
            start.tm_gmtoff,
            night.live,
            night.synthetic,
        )
        self._folder.mkdir(0o700, parents=True, exist_ok=True)
        path = create_night(self._folder, _stem(night.source, start), header)
        self._on_create(path)
        return path


class Folder:
    """The nights in a folder, by bed. It is listed once, since thousands of beds may ask."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._names: dict[str, list[str]] | None = None
        self._mutex = threading.Lock()

    def nights(self, source: str, near_unix_s: float | None) -> list[NightRecording]:
        """A bed's live nights dated within two days of a time; with None, those never closed."""
        with self._mutex:
            names = list(self._listing().get(_safe(source), ()))
        if near_unix_s is None:
            names = [name for name in names if (self.path / f"{name}-lock").exists()]
        else:
            # Names spare us opening old nights; the margin allows for a change of time zone.
            times = (max(near_unix_s + days * DAY_S, DAY_S) for days in (-2, 2))
            oldest, newest = (_stem(source, time.localtime(unix_s)) for unix_s in times)
            names = [name for name in names if oldest <= name <= newest]
        found = []
        for path in filter(Path.exists, (self.path / name for name in sorted(set(names)))):
            try:
                found.append(NightRecording(path))
            except InputError as error:
                log.warning("%s", error)
        return [night for night in found if night.live and night.source == source]

    def add(self, path: Path) -> None:
        with self._mutex:
            if self._names is not None and (match := _NAME.fullmatch(path.name)):
                self._names.setdefault(match[1], []).append(path.name)

    def _listing(self) -> dict[str, list[str]]:
        if self._names is None:
            names: dict[str, list[str]] = {}
            for match in filter(None, map(_NAME.fullmatch, os.listdir(self.path))):
                names.setdefault(match[1], []).append(match[0])
            self._names = names
        return self._names


def interrupted_replay(
    folder: Path, source: str, fingerprint: str, since_unix_s: float
) -> NightRecording | None:
    """A replay that was still being recorded at or after a time, and never closed its file."""
    for lock in folder.glob(f"{_safe(source)}_*.night-lock"):
        with suppress(InputError):
            night = NightRecording(lock.with_suffix(".night"))
            same = night.source == source and night.id.startswith(fingerprint)
            if same and night.written_unix_s >= since_unix_s:
                return night
    return None


def _stem(source: str, start: time.struct_time) -> str:
    return f"{_safe(source)}_{time.strftime('%Y-%m-%d_%H%M', start)}"


def _safe(source: str) -> str:
    return re.sub(r"[^\w-]+", "_", source)[:48].strip("_-") or "bed"
