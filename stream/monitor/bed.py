"""One sleeper in the monitor: a queue of chunks, worked off in short turns."""

import asyncio
from typing import Any, Literal

from ...devices.chunks import Chunk
from .gather import Gatherer
from .nights import Job, LiveNights
from .replayed import ReplayedNight
from .ring import Ring
from .ward import Ward

Leave = Literal["retire", "close"]


class Bed:
    """`put` only queues. The monitor calls `work` in turns, each a few ms at most."""

    def __init__(self, nights: LiveNights | ReplayedNight, ward: Ward) -> None:
        self.name, self.nights = nights.name, nights
        self.ring = Ring()
        self.waiting_since_s: float | None = None
        """Since when, on the monotonic clock, the bed has had work to do."""
        self.blocked_on: asyncio.Future[Any] | None = None
        self._leave: Leave | None = None
        self._ward = ward
        self._gatherer = Gatherer() if isinstance(nights, LiveNights) else None
        self._job: Job | None = nights.open()

    @property
    def closed(self) -> bool:
        return self.nights.closed

    def put(self, chunk: Chunk) -> None:
        self._leave = None  # a retired bed that comes back at once keeps its night
        for gathered in self._gatherer.push(chunk) if self._gatherer else [chunk]:
            self.ring.put(gathered)

    def leave(self, how: Leave) -> None:
        """Work off what is queued, then end the night. To `retire` waits for the alarm too."""
        for gathered in self._gatherer.flush() if self._gatherer else []:
            self.ring.put(gathered)
        self._leave = how

    def tick(self, *, announce: bool) -> None:
        self.nights.tick(announce=announce)
        if self.waiting_since_s is None:
            self.nights.idle()

    def work(self) -> bool:
        """Take one turn, and say whether more is waiting."""
        self.blocked_on = None
        try:
            if self._job is None and self.ring:
                self._job = self.nights.take(self.ring.pop(), self.ring.arrived_unix_s)
            elif self._job is None and self._leave:
                retire, self._leave = self._leave == "retire", None
                self.nights.end(retire=retire)
            if self._job is not None:
                self.blocked_on = next(self._job)
        except StopIteration:
            self._job = None
        except Exception as error:  # costs this chunk alone; the next one shows the gap
            self._job = None
            self._ward.reject(self.name, error)
        return bool(self._job or self.ring or self._leave) and not self.closed
