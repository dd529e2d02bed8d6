"""Runs sources and beds on one event loop, giving each bed its turn."""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from ...common.errors import InputError
from ...common.text import bed_name
from ...devices.chunks import Chunk, Status
from ...devices.source import LiveSource
from ..outputs.base import Health
from ..pipeline.checks import checked
from .bed import Bed
from .replay import Replay, paced
from .ward import Ward

MAX_BEDS = 4096
_TURNS_S = 0.005  # beds work this long before sockets and timers get their turn
_TICK_S = 0.1
_TICKS_PER_ROUND = 5  # beds are visited in shares, so that their statuses do not come at once
_RESTART_S = 5.0
_LOAD_WINDOW_S = 10.0
_BUSY_SHARE = 0.85  # ZeroMQ's own thread takes most of the rest

_log = logging.getLogger(__name__)


class Monitor:
    def __init__(self, ward: Ward) -> None:
        self.ward = ward
        self.beds: dict[str, Bed] = {}
        self.failed = False
        """A recording broke off; the others were played to their end."""
        self._queue: deque[Bed] = deque()
        self._wake = asyncio.Event()
        self._unannounced: list[Bed] = []
        self._reader = ThreadPoolExecutor(1, "reader")

    async def run(
        self, sources: Sequence[LiveSource | Replay], speed: float, stop: asyncio.Event
    ) -> None:
        """Until the recordings end or `stop` is set. What is queued is worked off first."""
        helpers = [asyncio.create_task(self._work()), asyncio.create_task(self._tick())]
        if not any(isinstance(source, Replay) for source in sources):
            helpers.append(asyncio.create_task(self._watch_load()))
        stopping = asyncio.create_task(stop.wait())
        feeds = [
            asyncio.create_task(
                self._replay(source, speed) if isinstance(source, Replay) else self._listen(source)
            )
            for source in sources
        ]
        try:
            running = set(feeds)
            while running and not stop.is_set():
                watched = [*running, *helpers, stopping]
                done, _ = await asyncio.wait(watched, return_when=asyncio.FIRST_COMPLETED)
                for task in done:
                    task.result()
                running = {feed for feed in running if not feed.done()}
        finally:
            for tasks in (feeds, [*helpers, stopping]):  # beds work on while sources hand over
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
            self._reader.shutdown(cancel_futures=True)
            for bed in self.beds.values():
                self.close(bed)
            while self.beds:
                await (self._turns() if self._queue else asyncio.sleep(0.01))

    def open(self, name: str, replay: Replay | None = None) -> Bed:
        bed = Bed(bed_name(name, self.beds), self.ward, replay)
        self.beds[bed.name] = bed
        return bed

    def put(self, bed: Bed, chunk: Chunk) -> None:
        bed.put(chunk)
        self._schedule(bed)

    def close(self, bed: Bed) -> None:
        bed.close()
        self._schedule(bed)

    def announce(self) -> None:
        """Repeat every bed's status soon, for a subscriber that has just arrived."""
        self._unannounced = list(self.beds.values())

    def next_alarm(self, name: str) -> tuple[float, float] | None:
        """See `NextAlarm`."""
        return bed.nights.next_alarm() if (bed := self.beds.get(name)) else None

    def health(self) -> Health:
        """May be called from another thread, so it copies what it walks through."""
        now_s, beds, recorder = time.monotonic(), [*self.beds.values()], self.ward.recorder
        return Health(
            Counter(bed.nights.status.state for bed in beds),
            max((now_s - (bed.waiting_since_s or now_s) for bed in beds), default=0),
            bool(recorder and recorder.problem),
            self.ward.counts,
        )

    def _schedule(self, bed: Bed) -> None:
        if bed.waiting_since_s is None and not bed.closed:
            bed.waiting_since_s = time.monotonic()
            self._queue.append(bed)
            self._wake.set()

    def _unblock(self, bed: Bed, _: object) -> None:
        self._queue.append(bed)
        self._wake.set()

    async def _work(self) -> None:
        while await self._wake.wait():
            self._wake.clear()
            while self._queue:
                await self._turns()

    async def _turns(self) -> None:
        deadline_s = time.monotonic() + _TURNS_S
        while self._queue:
            bed = self._queue.popleft()
            more = bed.work()
            if bed.blocked_on:
                bed.blocked_on.add_done_callback(partial(self._unblock, bed))
            elif more:
                self._queue.append(bed)
            else:
                bed.waiting_since_s = None
                if bed.closed:
                    del self.beds[bed.name]
            if time.monotonic() > deadline_s:
                await asyncio.sleep(0)
                return

    async def _tick(self) -> None:
        while True:
            beds = list(self.beds.values())
            for share in range(_TICKS_PER_ROUND):
                await asyncio.sleep(_TICK_S)
                greeted, self._unannounced = set(self._unannounced), []
                for bed in greeted.union(beds[share::_TICKS_PER_ROUND]):
                    try:
                        bed.nights.tick(announce=bed in greeted)
                    except Exception as error:
                        self.ward.throttle.warn("%s: no status: %r", bed.name, error)

    async def _watch_load(self) -> None:
        """When reading itself is too much, data are lost at the broker and no ring overruns."""
        while True:
            start_s, busy_s = time.monotonic(), time.thread_time()
            await asyncio.sleep(_LOAD_WINDOW_S)
            if time.thread_time() - busy_s > _BUSY_SHARE * (time.monotonic() - start_s):
                self.ward.throttle.warn(
                    "overloaded with %d beds: events come late and signal may be lost; "
                    "divide the beds among several monitors",
                    len(self.beds),
                )

    async def _replay(self, replay: Replay, speed: float) -> None:
        bed = self.open(replay.recording.name, replay)
        from_s = await bed.nights.find_interrupted()
        try:
            async for chunk in paced(replay.recording, speed, self._reader, from_s):
                while not bed.ring.fits(chunk):
                    await asyncio.sleep(0.001)
                await self.ward.output.drain()
                self.put(bed, chunk)
        except Exception as error:  # the other beds go on
            self.failed = True
            _log.error("%s", error if isinstance(error, InputError) else f"{bed.name}: {error!r}")
        self.close(bed)

    async def _listen(self, source: LiveSource) -> None:
        sink = _Sink(self)
        while True:
            try:
                await source.run(sink)
            except InputError:
                raise
            except Exception as error:  # nobody is awake to restart it
                _log.error("a source failed and is being restarted: %r", error)
                sink.put_all(Status("disconnected", detail="Its source is being restarted."))
            else:
                sink.close()
                return
            await asyncio.sleep(_RESTART_S)


class _Sink:
    """One source's view of the monitor: its names for beds are its own."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._beds: dict[str, Bed] = {}
        self._retiring: dict[str, asyncio.TimerHandle] = {}

    def put(self, bed: str, chunk: Chunk) -> None:
        monitor = self._monitor
        if timer := self._retiring.pop(bed, None):
            timer.cancel()
        if (target := self._beds.get(bed)) is None or target.closed:
            if len(monitor.beds) >= MAX_BEDS:
                monitor.ward.throttle.warn("ignoring beds beyond the first %d", MAX_BEDS)
                return
            target = self._beds[bed] = monitor.open(bed)
        try:
            monitor.put(target, checked(chunk))
        except InputError as error:
            target.reject(error)

    def retire(self, bed: str) -> None:
        self._retiring.pop(bed, None)
        self._beds = {name: kept for name, kept in self._beds.items() if not kept.closed}
        if bed in self._beds and self._beds[bed].nights.awaits_alarm():
            # A strap that fell off at 3 a.m. must not cost its sleeper the alarm.
            self._retiring[bed] = asyncio.get_running_loop().call_later(10, self.retire, bed)
        elif bed in self._beds:
            self._monitor.close(self._beds[bed])

    def put_all(self, status: Status) -> None:
        for bed in self._beds.values():
            self._monitor.put(bed, status)

    def close(self) -> None:
        while self._beds:
            self._monitor.close(self._beds.popitem()[1])
