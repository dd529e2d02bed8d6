"""One sleeper in the monitor: a queue of chunks, worked off in short turns."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Any, Literal

from ...devices.chunks import Chunk, Status
from ...devices.night.reader import NightRecording
from ..outputs.base import Night
from .resume import StoredNight
from .ring_buffer import RingBuffer
from .running_night import Job, Pause, RunningNight
from .ward import Ward

Leave = Literal["retire", "close"]

_log = logging.getLogger(__name__)


class Bed(ABC):
    """`put` only queues. The monitor calls `work` in turns, each a few ms at most."""

    def __init__(self, name: str, status: Status, ward: Ward) -> None:
        self.name, self.status, self.buffer = name, status, RingBuffer()
        self.closed = False
        """Once it is so, a new chunk needs a new bed."""
        self.waiting_since_s: float | None = None
        """Since when, on the monotonic clock, the bed has had work to do."""
        self.blocked_on: asyncio.Future[Any] | None = None
        self._ward = ward
        self._running: RunningNight | None = None
        self._job: Job | None = None
        self._leave: Leave | None = None

    def put(self, chunk: Chunk) -> None:
        self.buffer.put(chunk)

    def leave(self, how: Leave) -> None:
        """Work off what is queued, then end the night. To `retire` waits for the alarm too."""
        self._leave = how

    def tick(self, *, announce: bool) -> bool:
        """Do what the clock asks, and say whether that needs a turn."""
        if running := self._running:
            running.tick(self.status, announce)
            self._check_alarm(None)
        if self.waiting_since_s is None and not self.closed:
            self._job = self._idle()
        return self._has_work

    def work(self) -> bool:
        """Take one turn, and say whether more is waiting."""
        self.blocked_on = None
        try:
            if self._job is None and self.buffer:
                self._job = self._take(*self.buffer.pop())
            elif self._job is None and self._leave:
                self._job, self._leave = self._end(self._leave), None
            elif self._job is None and self._running and self._running.can_catch_up:
                self._job = self._running.catch_up(turns=1)  # last, so the buffer cannot overrun
            if self._job is not None:
                self.blocked_on = next(self._job)
        except StopIteration:
            self._job = None
        except Exception as error:  # costs this chunk alone; the next one shows the gap
            self._job = None
            self._ward.reject(self.name, error)
        return self._has_work

    @property
    def _has_work(self) -> bool:
        behind = self._running and self._running.can_catch_up
        return bool(self._job or self.buffer or self._leave or behind) and not self.closed

    @abstractmethod
    def next_alarm(self) -> tuple[float, float] | None:
        """See `NextAlarm`."""

    @abstractmethod
    def _take(self, chunk: Chunk, arrived_unix_s: float) -> Job: ...

    @abstractmethod
    def _end(self, how: Leave) -> Job: ...

    @abstractmethod
    def _check_alarm(self, stage: str | None) -> None:
        """Called with each new stage, and with None as the clock ticks."""

    def _idle(self) -> Job | None:
        """What the clock asks of a bed that has no chunk waiting."""
        return None

    def _begin_night(self, night: Night) -> None:
        self._running = RunningNight(night, self._ward, self._check_alarm)
        self._running.publish_status(self.status)

    def _resume_night(
        self, night: Night, recording: NightRecording, age_s: float = 0.0
    ) -> Generator[Pause, None, StoredNight | None]:
        running = RunningNight(night, self._ward, self._check_alarm, age_s)
        try:
            yield from running.resume(stored := StoredNight(recording), self.status)
        except Exception as error:  # whatever is wrong with the file, tonight must be watched
            _log.warning("%s: starting a new night; the last is unreadable: %s", self.name, error)
            self._ward.output.end(night)
            return None
        self._running = running
        return stored

    def _end_night(self, *, announce: bool = True) -> Job:
        if running := self._running:
            yield from running.catch_up()
            self._running = None
            running.end(self.status.battery_pct, announce)

    def _set_status(self, status: Status) -> None:
        if self._running and status != self.status:
            self.status = status
            self._running.publish_status(status)
