"""`--record`: every night to its own file, written on threads so that the disk stalls nobody."""

import asyncio
import errno
import logging
import math
import sqlite3
import tempfile
import threading
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import assert_never

from ...devices.chunks import Acceleration, Beats, Chunk, Ecg, Gap, HeartRate, Idle, Origin, Status
from ...devices.errors import InputError
from ...devices.night.codec import StoredChunk
from ...devices.night.reader import NightRecording
from ...devices.night.writer import NightLock
from ...devices.throttle import Throttle
from ..events import Event
from .base import Night, Output
from .night_file import Entry, Folder, NightFile

log = logging.getLogger(__name__)

QUEUE_BYTES = 8 << 20
"""For all nights together. Beyond `_FEW_NIGHTS` it grows with their number."""
_FEW_NIGHTS = 200
_PROMISED_S = 2.0
_ROUND_S = 0.1
_WAIT_S, _LONGEST_WAIT_S = 0.4, 1.2  # for more to commit at once
_MARGIN_S = 0.25  # of the promise, for the next round to begin and the disk to answer
# A commit is mostly waiting, and a file system serves many waits with one flush.
_WRITERS = 32
_COMMITS_PER_WRITER = 4
_TIDY_AT_ONCE = 4
_COMPLAIN_EVERY_S = 60.0
_WARN_SLOW_EVERY_S = 600.0
_CLOSE_TIMEOUT_S = 20.0
_HANDOVER_TIMEOUT_S = 2.0
_OBJECT_BYTES = 300
_TRANSACTION_BYTES = 1 << 20


@dataclass(eq=False)
class _Track:
    """A night on its way to the disk. Entries stay queued until they are safely there."""

    night: Night
    file: NightFile
    entries: list[Entry] = field(default_factory=list)
    size_bytes: int = 0
    waiting_since_s: float = math.inf
    due_s: float = math.inf
    """When the entries must be committed, on the monotonic clock."""
    held: tuple[StoredChunk, int] | None = None
    dropping: bool = False
    failure: str | None = None
    ended: bool = False
    closed: threading.Event = field(default_factory=threading.Event)


class Recorder(Output):
    """Keeps signal and events in `folder`.

    While the queue is full, nights with more than their share of it lose what is new, and
    their files get a gap. A replay waits in `drain` instead, as long as the disk works.
    """

    def __init__(self, folder: Path | str, *, queue_bytes: int = QUEUE_BYTES) -> None:
        self.problem: str | None = None
        """Why something is not being recorded right now."""
        self.folder = Path(folder)
        self._nights = Folder(self.folder)
        self._queue_bytes = queue_bytes
        self._open: dict[Night, _Track] = {}
        self._complained_at = -math.inf
        self._slow = Throttle(log, _WARN_SLOW_EVERY_S)
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._writers = ThreadPoolExecutor(_WRITERS, "recorder")
        self._wake = threading.Event()
        self._closing = False
        self._untidy: dict[NightFile, None] = {}  # in the order in which they became so

        self._mutex = threading.Lock()  # for the rest, and never held during I/O
        self._tracks: list[_Track] = []
        self._claims: dict[str, tuple[str, NightLock]] = {}
        self._size_bytes = 0
        self._rounds_begun = self._rounds_done = self._round_needed = 0

    async def start(self) -> None:
        try:
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise InputError(
                    f"cannot record to {self.folder}: {error.strerror}; "
                    "give --record a folder that you can write to"
                ) from error
        self._thread.start()

    def nights(self, source: str, near_unix_s: float | None) -> list[NightRecording]:
        """See `Folder.nights`. This waits for the disk, and for a night that has just ended."""
        with self._mutex:
            ending = [t for t in self._tracks if t.ended and t.night.source == source]
        for track in ending:
            track.closed.wait(_HANDOVER_TIMEOUT_S)
        return self._nights.nights(source, near_unix_s)

    def claim(self, night: NightRecording) -> NightRecording | None:
        """Reserve a night, so that `begin` with its id appends to it. This waits for the disk."""
        lock = None
        try:
            lock = NightLock(night.path)
            night = NightRecording(night.path)  # it may have grown before it became ours
        except (OSError, sqlite3.Error, InputError) as error:
            if lock:
                lock.release()
            log.warning("%s: the recorded night cannot go on: %s", night.source, error)
            return None
        with self._mutex:
            unused = self._claims.get(night.source)
            self._claims[night.source] = night.id, lock
        if unused:
            unused[1].release()
        return night

    def begin(self, night: Night) -> None:
        with self._mutex:
            claimed_id, lock = self._claims.pop(night.source, (None, None))
        if lock and claimed_id != night.id:
            lock.release()
            lock = None
        file = NightFile(self.folder, night, lock, self._nights.add)
        self._open[night] = track = _Track(night, file)
        with self._mutex:
            self._tracks.append(track)

    def signal(self, night: Night, chunk: Chunk) -> None:
        track = self._open[night]
        if track.held:
            self._enqueue(track, ())
        track.held = _copy(chunk)  # until `publish` brings its events

    def publish(self, night: Night, events: Sequence[Event]) -> None:
        self._enqueue(self._open[night], tuple(events))

    def end(self, night: Night) -> None:
        track = self._open.pop(night)
        self._enqueue(track, ())
        with self._mutex:
            track.ended, track.due_s = True, -math.inf
        self._wake.set()

    async def drain(self) -> None:
        """Let the disk catch up with a replay. Returns at once unless the queue is half full."""
        needed = self._round_needed
        while self._rounds_done < needed:
            await asyncio.sleep(0.002)

    async def close(self) -> None:
        for night in list(self._open):
            self.end(night)
        self._closing = True
        self._wake.set()
        if self._thread.is_alive():
            await asyncio.to_thread(self._thread.join, _CLOSE_TIMEOUT_S)
        if self._thread.is_alive():
            log.error("the disk of %s does not answer; the end is not recorded", self.folder)
        while self._claims:
            _, (_, lock) = self._claims.popitem()
            lock.release()

    def _enqueue(self, track: _Track, events: Sequence[Event]) -> None:
        if not (track.held or events):
            return
        chunk, size_bytes = track.held or (None, 0)
        size_bytes += _OBJECT_BYTES * (2 + len(events))
        track.held = None
        now_s = time.monotonic()
        due_s = now_s + (_WAIT_S if len(self._tracks) <= _FEW_NIGHTS else _longest_wait_s(chunk))
        with self._mutex:
            queue_bytes = self._queue_bytes * max(1, len(self._tracks) / _FEW_NIGHTS)
            share_bytes = queue_bytes / len(self._tracks)
            full = self._size_bytes > queue_bytes and track.size_bytes > share_bytes
            full &= track.night.live or track.failure is not None
            if not full:
                track.entries.append(Entry(chunk, events, size_bytes, track.dropping))
                track.size_bytes += size_bytes
                self._size_bytes += size_bytes
                if due_s < track.due_s:
                    track.due_s, track.waiting_since_s = due_s, min(now_s, track.waiting_since_s)
                if track.size_bytes > share_bytes / 2 and not track.failure:
                    track.due_s = now_s
                    self._round_needed = self._rounds_begun + 1
                    self._wake.set()
                elif track.size_bytes > _TRANSACTION_BYTES and not track.failure:
                    track.due_s = now_s
            track.dropping = full
        if full:
            self._report(track.failure or "the disk is too slow")

    def _run(self) -> None:
        last_round, next_round_s = False, 0.0
        while not last_round:
            self._wake.wait(max(0.0, next_round_s - time.monotonic()))
            self._wake.clear()
            last_round = self._closing
            with self._mutex:
                self._rounds_begun += 1
                now_s, tracks = time.monotonic(), list(self._tracks)
                due = [track for track in tracks if track.due_s <= now_s]
                since_s = min((t.waiting_since_s for t in due if t.night.live), default=math.inf)
                for track in due:
                    track.due_s = track.waiting_since_s = math.inf
            next_round_s = now_s + _ROUND_S
            writers = min(_WRITERS, math.ceil(len(due) / _COMMITS_PER_WRITER))
            list(self._writers.map(self._flush_each, [deque(due)] * writers))
            self._report(next((t.failure for t in tracks if t.failure), None))
            if not all(track.ended for track in due):
                self._check_pace(time.monotonic() - since_s)
            self._untidy.update((track.file, None) for track in due if track.file.untidy)
            self._tidy(until_s=time.monotonic() + (time.monotonic() - now_s) / 5)
            self._rounds_done += 1
        self._writers.shutdown()

    def _tidy(self, until_s: float) -> None:
        # All beds want it at about the same time, and that must not delay their next commit.
        while files := list(islice(self._untidy, _TIDY_AT_ONCE)):
            list(self._writers.map(NightFile.tidy, files))
            for file in files:
                del self._untidy[file]
            if time.monotonic() > until_s:
                return

    def _check_pace(self, waited_s: float) -> None:
        if waited_s > _PROMISED_S:
            self._slow.warn(
                "saving to %s took %.1f s, and a crash would lose that much; use a faster disk",
                *(self.folder, waited_s),
            )

    def _flush_each(self, tracks: deque[_Track]) -> None:
        """Several writers take from the same queue."""
        with suppress(IndexError):
            while True:
                self._flush(tracks.popleft())

    def _flush(self, track: _Track) -> None:
        ended = track.ended
        left = len(track.entries)
        try:
            while left:
                batch = _leading(track.entries[:left])
                track.file.write(batch)
                left -= len(batch)
                self._forget(track, len(batch))
                track.failure = None
        except Exception as error:  # whatever it is, the other nights must go on
            track.failure = getattr(error, "strerror", None) or str(error) or repr(error)
            with self._mutex:
                track.due_s = min(track.due_s, time.monotonic() + _WAIT_S)
        if ended:
            if left:
                log.error("%s: the end is not recorded: %s", track.night.source, track.failure)
            track.file.close()
            self._forget(track, left)
            with self._mutex:
                self._tracks.remove(track)
            track.closed.set()

    def _forget(self, track: _Track, count: int) -> None:
        size_bytes = sum(entry.size_bytes for entry in track.entries[:count])
        with self._mutex:
            del track.entries[:count]
            track.size_bytes -= size_bytes
            self._size_bytes -= size_bytes

    def _report(self, cause: str | None) -> None:
        now = time.monotonic()
        if cause is None:
            if self.problem and not self._closing:
                log.warning("recording to %s works again", self.folder)
        elif now - self._complained_at >= _COMPLAIN_EVERY_S:
            self._complained_at = now
            log.error(
                "NOT RECORDING to %s: %s; free some space or check the disk. Monitoring goes on",
                self.folder,
                cause,
            )
        self.problem = cause and f"not recording: {cause}"


def _longest_wait_s(chunk: StoredChunk | None) -> float:
    """Commits are most of the cost of recording, so a ward makes as few as the promise allows."""
    if isinstance(chunk, Ecg | Acceleration):
        age_s = chunk.end_s - chunk.t_s  # of its first sample
    else:
        age_s = 1.0 if isinstance(chunk, Beats | HeartRate) else 0.0  # They come once a second.
    return min(max(_PROMISED_S - _MARGIN_S - age_s, _WAIT_S), _LONGEST_WAIT_S)


def _leading(entries: list[Entry]) -> list[Entry]:
    """As many as suit one transaction."""
    size_bytes = 0
    for count, entry in enumerate(entries, 1):
        size_bytes += entry.size_bytes
        if size_bytes >= _TRANSACTION_BYTES:
            return entries[:count]
    return entries


def _copy(chunk: Chunk) -> tuple[StoredChunk, int] | None:
    """A chunk that its source cannot overwrite, and its size; None if it is not to be stored."""
    match chunk:
        case Ecg():
            samples = chunk.samples.copy()
            return Ecg(chunk.t_s, chunk.fs_hz, samples, chunk.uv_per_unit), samples.nbytes
        case Beats():
            return Beats(chunk.times_s.copy()), chunk.times_s.nbytes
        case HeartRate():
            return HeartRate(chunk.times_s.copy(), chunk.bpm.copy()), 2 * chunk.bpm.nbytes
        case Acceleration():
            return replace(chunk, samples_mg=chunk.samples_mg.copy()), chunk.samples_mg.nbytes
        case Gap() | Idle():
            return chunk, 0
        case Origin() | Status():
            return None
    assert_never(chunk)
