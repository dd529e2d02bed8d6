"""`--record`: decides when each night's signal and events go to its file.

Each night has a queue. It is written in one commit, on a thread, so that the disk stalls nobody.

    A queue is written     when its oldest item is due, or it is large, or the night has ended
    If that fails          the items stay, and are tried again
    While all are full     a night with more than its share loses what is new, and gets a gap;
                           a replay waits instead, as long as the disk works
"""

import asyncio
import errno
import logging
import math
import sqlite3
import tempfile
import time
from collections import deque
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ...devices.chunks import (
    Acceleration,
    Beats,
    Chunk,
    Ecg,
    HeartRate,
    Origin,
    Signal,
    Status,
    n_values,
    sliced,
)
from ...devices.errors import InputError
from ...devices.night.codec import StoredChunk
from ...devices.night.reader import NightRecording
from ...devices.night.writer import NightLock
from ...devices.throttle import Throttle
from ..events import Event
from .base import Night, Output
from .night_file import LOSS, Item, NightFile, nights_around

log = logging.getLogger(__name__)

QUEUE_BYTES = 8 << 20
"""For all nights together. Beyond `_FEW_NIGHTS` it grows with their number."""
_FEW_NIGHTS = 200
_PROMISED_S = 2.0
_ROUND_S = 0.1
_WAIT_S, _LONGEST_WAIT_S = 0.4, 1.2  # for more to commit at once
_MARGIN_S = 0.25  # of the promise, for the next round to begin and the disk to answer
# A commit is mostly waiting, and a file system serves many waits with one flush.
_THREADS, _COMMITS_PER_THREAD = 32, 4
_CLOSE_TIMEOUT_S, _HANDOVER_TIMEOUT_S = 20.0, 2.0
_OBJECT_BYTES, _COMMIT_BYTES = 300, 1 << 20
_MAX_PATHS = 40_000


@dataclass(eq=False)
class _Queue:
    file: NightFile
    items: list[Item] = field(default_factory=list)
    size_bytes: int = 0
    due_s: float = math.inf
    """When the items must be committed, on the monotonic clock."""
    ended: bool = False
    closed: asyncio.Event = field(default_factory=asyncio.Event)


class Recorder(Output):
    """All of its state belongs to the event loop. The threads only see files."""

    def __init__(self, folder: Path | str, *, queue_bytes: int = QUEUE_BYTES) -> None:
        self.problem: str | None = None
        """Why something is not being recorded right now."""
        self.folder, self._queue_bytes, self._size_bytes = Path(folder), queue_bytes, 0
        self._queues: dict[str, _Queue] = {}  # This and the next two are by the night's id.
        self._paths: dict[str, Path] = {}
        self._claims: dict[str, NightLock] = {}
        self._threads = ThreadPoolExecutor(_THREADS, "recorder")
        self._urgent, self._closing = asyncio.Event(), False
        self._complained_s, self._slow = -math.inf, Throttle(log, 600.0)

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
        self._writer = asyncio.create_task(self._write_rounds())

    async def nights_around(self, times_unix_s: Iterable[float]) -> list[NightRecording]:
        """These, and those that this recorder has written, can then be asked for by their id."""
        nights = await asyncio.to_thread(nights_around, self.folder, times_unix_s)
        self._paths |= {night.id: night.path for night in nights}
        return nights

    def has(self, night_id: str) -> bool:
        return night_id in self._paths

    async def claim(self, night_id: str) -> NightRecording | None:
        """Reserve a night, so that `begin` with its id appends to it."""
        if path := await self._path(night_id):
            try:
                self._claims[night_id] = await asyncio.to_thread(NightLock, path)
                return await asyncio.to_thread(NightRecording, path)
            except (OSError, sqlite3.Error, InputError) as error:
                log.warning("the night in %s cannot go on: %s", path.name, error)
                if lock := self._claims.pop(night_id, None):
                    lock.release()
        return None

    async def signal_end_s(self, night_id: str) -> float:
        if path := await self._path(night_id):
            with suppress(InputError):
                return await asyncio.to_thread(lambda: NightRecording(path).signal_end_s())
        return -math.inf

    def begin(self, night: Night) -> None:
        lock = self._claims.pop(night.id, None)
        self._queues[night.id] = _Queue(NightFile(self.folder, night, lock))

    def signal(self, night: Night, chunk: Chunk) -> None:
        if not isinstance(chunk, Origin | Status):
            item = sliced(chunk) if isinstance(chunk, Signal) else chunk
            size_bytes = n_values(chunk) * (4 if isinstance(chunk, Ecg) else 12)
            self._add(night, [item], size_bytes, self._wait_s(item))

    def publish(self, night: Night, events: Sequence[Event]) -> None:
        if events:
            self._add(night, events, 0, self._wait_s())

    def end(self, night: Night) -> None:
        queue = self._queues[night.id]
        queue.ended, queue.due_s = True, -math.inf
        self._urgent.set()

    async def drain(self) -> None:
        """Let the disk catch up with a replay. Returns at once unless the queues are half full."""
        while self._size_bytes > self._queue_bytes / 2 and not self.problem:
            await asyncio.sleep(0.002)

    async def close(self) -> None:
        self._closing = True
        for queue in self._queues.values():
            self.end(queue.file.night)
        self._urgent.set()
        _, stuck = await asyncio.wait([self._writer], timeout=_CLOSE_TIMEOUT_S)
        if stuck:
            log.error("the disk of %s does not answer; the end is not recorded", self.folder)
        self._threads.shutdown(wait=False)
        while self._claims:
            self._claims.popitem()[1].release()

    async def _path(self, night_id: str) -> Path | None:
        if queue := self._queues.get(night_id):  # Its bed has come straight back.
            with suppress(TimeoutError):
                await asyncio.wait_for(queue.closed.wait(), _HANDOVER_TIMEOUT_S)
        return self._paths.get(night_id) if night_id not in self._queues else None

    def _wait_s(self, chunk: StoredChunk | None = None) -> float:
        return _WAIT_S if len(self._queues) <= _FEW_NIGHTS else _longest_wait_s(chunk)

    def _add(self, night: Night, items: Sequence[Item], size_bytes: int, wait_s: float) -> None:
        queue, n_nights = self._queues[night.id], len(self._queues)
        limit_bytes = self._queue_bytes * max(1, n_nights / _FEW_NIGHTS)
        share_bytes, failure = limit_bytes / n_nights, queue.file.failure
        if (
            self._size_bytes > limit_bytes
            and queue.size_bytes > share_bytes
            and (night.live or failure)
        ):
            queue.items += [LOSS] if queue.items[-1:] != [LOSS] else []
            self._report(failure or "the disk is too slow")
            return
        size_bytes += _OBJECT_BYTES * len(items)
        queue.items += items
        queue.size_bytes += size_bytes
        self._size_bytes += size_bytes
        if queue.size_bytes > min(share_bytes / 2, _COMMIT_BYTES) and not failure:
            wait_s = 0.0
            self._urgent.set()
        queue.due_s = min(queue.due_s, time.monotonic() + wait_s)

    async def _write_rounds(self) -> None:
        next_s = 0.0
        while self._queues or not self._closing:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._urgent.wait(), next_s - time.monotonic())
            self._urgent.clear()
            next_s = (now_s := time.monotonic()) + _ROUND_S
            if due := [queue for queue in self._queues.values() if queue.due_s <= now_s]:
                await self._write(due)
            failures = (queue.file.failure for queue in self._queues.values())
            self._report(next(filter(None, failures), None))

    async def _write(self, due: list[_Queue]) -> None:
        due_s = min((q.due_s for q in due if q.file.night.live and not q.ended), default=math.inf)
        batches = [(queue, queue.items[:], queue.size_bytes, queue.ended) for queue in due]
        for queue in due:
            queue.due_s = math.inf
        jobs = deque((queue.file, items, last) for queue, items, _, last in batches)
        loop = asyncio.get_running_loop()
        n_threads = min(_THREADS, math.ceil(len(due) / _COMMITS_PER_THREAD))
        await asyncio.gather(
            *(loop.run_in_executor(self._threads, _commit, jobs) for _ in range(n_threads))
        )
        for queue, items, size_bytes, last in batches:
            if queue.file.failure and not last:
                queue.due_s = min(queue.due_s, time.monotonic() + _WAIT_S)
                continue
            del queue.items[: len(items)]
            queue.size_bytes -= size_bytes
            self._size_bytes -= size_bytes
            if last:
                self._forget(queue)
        if (took_s := time.monotonic() - due_s + self._wait_s()) > _PROMISED_S:
            self._slow.warn(
                "saving to %s took %.1f s, and a crash would lose that much; use a faster disk",
                *(self.folder, took_s),
            )

    def _forget(self, queue: _Queue) -> None:
        file = queue.file
        if file.failure:
            log.error("%s: the end is not recorded: %s", file.night.source, file.failure)
        if file.path:
            self._paths[file.night.id] = file.path
        if len(self._paths) > _MAX_PATHS:
            del self._paths[next(iter(self._paths))]
        del self._queues[file.night.id]
        queue.closed.set()

    def _report(self, cause: str | None) -> None:
        if cause is None and self.problem and not self._closing:
            log.warning("recording to %s works again", self.folder)
        elif cause and time.monotonic() >= self._complained_s + 60:
            self._complained_s = time.monotonic()
            log.error(
                "NOT RECORDING to %s: %s; free some space or check the disk. Monitoring goes on",
                *(self.folder, cause),
            )
        self.problem = cause and f"not recording: {cause}"


def _commit(jobs: deque[tuple[NightFile, list[Item], bool]]) -> None:
    """Several threads take from the same jobs."""
    with suppress(IndexError):
        while True:
            file, items, last = jobs.popleft()
            file.write(items)
            if last:
                file.close()


def _longest_wait_s(chunk: StoredChunk | None) -> float:
    """Commits are most of the cost of recording, so a ward makes as few as the promise allows."""
    if isinstance(chunk, Ecg | Acceleration):
        age_s = chunk.end_s - chunk.t_s  # of its first sample
    else:
        age_s = 1.0 if isinstance(chunk, Beats | HeartRate) else 0.0  # They come once a second.
    return min(max(_PROMISED_S - _MARGIN_S - age_s, _WAIT_S), _LONGEST_WAIT_S)
