"""One sleeper in the monitor: a queue of chunks, worked off in short turns."""

import asyncio
from typing import Any

from ...common.errors import InputError
from ...devices.chunks import Chunk
from .gather import Gatherer
from .nights import Job, Nights
from .replay import Replay
from .ring import Ring
from .ward import Ward


class Bed:
    """`put` only queues. The monitor calls `work` in turns, each a few ms at most."""

    def __init__(self, name: str, ward: Ward, replay: Replay | None = None) -> None:
        self.name = name
        self.ring = Ring()
        self.nights = Nights(name, ward, replay)
        self.waiting_since_s: float | None = None
        """Since when, on the monotonic clock, the bed has had work to do."""
        self._closing = self.closed = False
        self.blocked_on: asyncio.Future[Any] | None = None
        self._ward = ward
        self._gatherer = None if replay else Gatherer()
        self._job: Job | None = None

    def put(self, chunk: Chunk) -> None:
        self._closing = False  # a retired bed that comes back at once keeps its name and its night
        for gathered in self._gatherer.push(chunk) if self._gatherer else [chunk]:
            self.ring.put(gathered)

    def close(self) -> None:
        """Work off what is queued, then end the night."""
        for gathered in self._gatherer.flush() if self._gatherer else []:
            self.ring.put(gathered)
        self._closing = True

    def work(self) -> bool:
        """Take one turn, and say whether more is waiting."""
        self.blocked_on = None
        try:
            if self._job is None and self.ring:
                self._job = self.nights.take(self.ring.pop())
            if self._job is not None:
                self.blocked_on = next(self._job)
            elif self._closing and not self.closed:
                self.closed = True
                self.nights.end()
        except StopIteration:
            self._job = None
        except Exception as error:  # costs this chunk alone; the next one shows the gap
            self._job = None
            self.reject(error)
        return not self.closed and bool(self._job or self.ring or self._closing)

    def reject(self, error: Exception) -> None:
        self._ward.counts["rejected_chunks"] += 1
        cause = error if isinstance(error, InputError) else repr(error)
        self._ward.throttle.warn("%s: skipped some data: %s", self.name, cause)
