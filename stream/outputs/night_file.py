"""The recorder's disk side: naming, finding and filling a night's file."""

import logging
import os
import re
import sqlite3
import time
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path

from ...devices.chunks import Gap, extent_s
from ...devices.errors import InputError
from ...devices.night.codec import StoredChunk
from ...devices.night.reader import NightRecording
from ...devices.night.schema import Header
from ...devices.night.writer import NightLock, NightWriter, create_night
from ...dsp.timing import DAY_S
from ..events import Event, Status, encode_lines
from .base import Night

log = logging.getLogger(__name__)

_NAME = re.compile(r".+_(\d{4}-\d\d-\d\d)_\d{4}(_\d+)?\.night")
_EARLY_STATUSES = 100

Item = StoredChunk | Event | None
LOSS: Item = None
"""Stands where items were left out."""


class NightFile:
    """Opens its file when first needed, and again after a failure. `lock` is a resumed night's."""

    def __init__(self, folder: Path, night: Night, lock: NightLock | None) -> None:
        self.night, self.path = night, lock.path if lock else None
        self.failure: str | None = None
        """Why the last `write` stored nothing."""
        self._folder, self._lock = folder, lock
        self._writer: NightWriter | None = None
        self._lost = False
        self._early: deque[Event] = deque(maxlen=_EARLY_STATUSES)

    def write(self, items: Sequence[Item]) -> None:
        """Store all the items, or none."""
        try:
            self._write(items)
            self.failure = None
        except Exception as error:  # whatever it is, the other nights must go on
            self.failure = getattr(error, "strerror", None) or str(error) or repr(error)
            self._close_writer()
        if self._writer and self._writer.wants_merge:
            self._merge(self._writer)

    def close(self) -> None:
        if self._writer:
            self._merge(self._writer)
        self._close_writer()
        if self._lock:
            self._lock.release()
            self._lock = None

    def _write(self, items: Sequence[Item]) -> None:
        events = [item for item in items if isinstance(item, Event)]
        if self.path is None and all(isinstance(item, Status) for item in items):
            self._early += events  # a bed that never gets further leaves no file
            return
        writer = self._open()
        chunks: list[StoredChunk] = []
        end_s, lost = writer.header.end_s, self._lost
        for item in items:
            lost |= item is LOSS
            if not isinstance(item, StoredChunk):
                continue
            span_s = extent_s(item)
            # After a loss, one gap covers everything up to the next data, other gaps included.
            if lost and (span_s is None or isinstance(item, Gap)):
                continue
            if span_s:
                if lost and span_s[0] > end_s:
                    chunks.append(Gap(end_s, span_s[0] - end_s, "not_recorded"))
                end_s, lost = span_s[1], False
            chunks.append(item)
        writer.append(chunks, encode_lines([*self._early, *events]), end_s)
        self._lost = lost
        self._early.clear()

    def _merge(self, writer: NightWriter) -> None:
        try:
            writer.merge()
        except sqlite3.Error, ValueError:  # It only saves room, so it can wait.
            self._close_writer()

    def _close_writer(self) -> None:
        if self._writer:
            self._writer.close()
            self._writer = None

    def _open(self) -> NightWriter:
        if self.path and not os.path.exists(self.path):
            log.error("%s has vanished; the rest of the night goes to a new file", self.path)
            self.close()
            self.path, self._lost = None, True
        if self.path is None:
            self.path = self._create()
        self._lock = self._lock or NightLock(self.path)
        self._writer = self._writer or NightWriter(self.path)
        return self._writer

    def _create(self) -> Path:
        night = self.night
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
        return create_night(self._folder, _stem(night.source, start), header)


def nights_around(folder: Path, times_unix_s: Iterable[float]) -> list[NightRecording]:
    """The nights that were left open, or began within a day of one of these times."""
    # Names spare us opening old nights; the margin also allows for a change of time zone.
    near = (max(unix_s + days * DAY_S, DAY_S) for unix_s in times_unix_s for days in (-1, 0, 1))
    days = {time.strftime("%Y-%m-%d", time.localtime(unix_s)) for unix_s in near}
    names, nights = set(os.listdir(folder)) if folder.is_dir() else set(), []
    for match in filter(None, map(_NAME.fullmatch, sorted(names))):
        if match[1] in days or f"{match[0]}-lock" in names:
            try:
                nights.append(NightRecording(folder / match[0]))
            except InputError as error:
                log.warning("%s", error)
    return nights


def _stem(source: str, start: time.struct_time) -> str:
    return f"{_safe(source)}_{time.strftime('%Y-%m-%d_%H%M', start)}"


def _safe(source: str) -> str:
    return re.sub(r"[^\w-]+", "_", source)[:48].strip("_-") or "bed"
