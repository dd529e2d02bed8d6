"""Runs sources and beds on one event loop, giving each bed its turn."""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from ...devices.chunks import Chunk
from ...devices.errors import InputError
from ..outputs.base import Health
from .bed import Bed, Leave
from .live_bed import LiveBed
from .live_source import Live, SourceRunner, runners
from .replay import Replay, paced
from .replay_bed import ReplayBed
from .roster import Roster, with_files
from .roster_file import RosterFile
from .ward import Ward

MAX_BEDS = 4096
_TIME_SLICE_S = 0.005  # beds work this long before sockets and timers get their turn
_TICK_S = 0.1
_TICKS_PER_ROUND = 5  # beds are visited in shares, so that their statuses do not come at once
_TICKS_AT_ONCE = 100
_LOAD_WINDOW_S = 10.0
_KERNELS_PATIENCE_S = 3.0  # how long a stop waits for them
_BUSY_SHARE = 0.95  # of one core, which is all that Python's threads can use together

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
        self, sources: Sequence[Live | Replay], speed: float, stop: asyncio.Event
    ) -> None:
        """Until the recordings end or `stop` is set. What is queued is worked off first."""
        ward = self.ward
        live = runners([source for source in sources if isinstance(source, Live)], self)
        await self._load_roster({runner.id for runner in live})
        helpers = [asyncio.create_task(self._work()), asyncio.create_task(self._tick())]
        if ward.roster_file:
            helpers.append(asyncio.create_task(ward.roster_file.keep()))
        if len(live) == len(sources):
            helpers.append(asyncio.create_task(self._watch_load()))
        stopping = asyncio.create_task(stop.wait())
        replays = [source for source in sources if isinstance(source, Replay)]
        feeds = [asyncio.create_task(self._replay(replay, speed)) for replay in replays]
        feeds += [asyncio.create_task(self._run_live(one, live, bool(replays))) for one in live]
        try:
            running: set[asyncio.Future[None]] = {*feeds, ward.kernels}
            while running and not stop.is_set():
                watched: list[asyncio.Future[Any]] = [*running, *helpers, stopping]
                done, _ = await asyncio.wait(watched, return_when=asyncio.FIRST_COMPLETED)
                for task in done:
                    task.result()
                running -= done
        finally:
            for tasks in (feeds, [*helpers, stopping]):  # beds work on while sources hand over
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
            self._reader.shutdown(cancel_futures=True)
            if ward.n_waiting_values:
                await asyncio.wait([ward.kernels], timeout=_KERNELS_PATIENCE_S)
            if ward.kernels.cancel() and ward.n_waiting_values:
                _log.warning("stopped while still compiling, so the signal has no events yet")
            for bed in self.beds.values():
                self.leave(bed, "close")
            while self.beds:
                await (self._run_beds() if self._queue else asyncio.sleep(0.01))
            if ward.roster_file:
                await ward.roster_file.close()

    def open(self, source: str, key: str) -> Bed | None:
        """A live source's bed, if there is room for it."""
        if len(self.beds) >= MAX_BEDS:
            self.ward.throttle.warn("ignoring beds beyond the first %d", MAX_BEDS)
            return None
        entry = self.ward.roster.admit(source, key, self.beds, time.time())
        bed = self.beds[entry.name] = LiveBed(entry, self.ward)
        self._schedule(bed)
        return bed

    def put(self, bed: Bed, chunk: Chunk) -> None:
        bed.put(chunk)
        self._schedule(bed)

    def leave(self, bed: Bed, how: Leave) -> None:
        bed.leave(how)
        self._schedule(bed)

    def announce(self) -> None:
        """Repeat every bed's status soon, for a subscriber that has just arrived."""
        self._unannounced = list(self.beds.values())

    def next_alarm(self, name: str) -> tuple[float, float] | None:
        """See `NextAlarm`."""
        return bed.next_alarm() if (bed := self.beds.get(name)) else None

    def health(self) -> Health:
        """May be called from another thread, so it copies what it walks through."""
        now_s, beds, recorder = time.monotonic(), [*self.beds.values()], self.ward.recorder
        return Health(
            Counter(bed.status.state for bed in beds),
            max((now_s - (bed.waiting_since_s or now_s) for bed in beds), default=0),
            bool(recorder and recorder.problem),
            self.ward.counts,
        )

    async def _load_roster(self, sources: set[str]) -> None:
        ward, now_unix_s = self.ward, time.time()
        if recorder := ward.recorder:
            ward.roster_file = RosterFile(recorder.folder) if sources else None
            entries = await asyncio.to_thread(ward.roster_file.load) if ward.roster_file else []
            latest = {(entry.source, entry.key): entry.clocks.origin_unix_s for entry in entries}
            nights = await recorder.nights_around([now_unix_s, *latest.values()])
            entries = with_files(entries, nights, ward.new_night_at, now_unix_s)
            ward.roster = Roster(entries, sources, nights)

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
                await self._run_beds()

    async def _run_beds(self) -> None:
        deadline_s = time.monotonic() + _TIME_SLICE_S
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
                for count, bed in enumerate(greeted.union(beds[share::_TICKS_PER_ROUND]), 1):
                    if count % _TICKS_AT_ONCE == 0:
                        await asyncio.sleep(0)
                    try:
                        if bed.tick(announce=bed in greeted):
                            self._schedule(bed)
                    except Exception as error:
                        self.ward.throttle.warn("%s: no status: %r", bed.name, error)

    async def _watch_load(self) -> None:
        """When reading itself is too much, data are lost at the broker and no ring overruns."""
        await asyncio.wait([self.ward.kernels])
        while True:
            start_s, busy_s = time.monotonic(), time.process_time()
            await asyncio.sleep(_LOAD_WINDOW_S)
            if time.process_time() - busy_s > _BUSY_SHARE * (time.monotonic() - start_s):
                self.ward.throttle.warn(
                    "overloaded with %d beds: events come late and signal may be lost; "
                    "divide the beds among several monitors",
                    len(self.beds),
                )

    async def _replay(self, replay: Replay, speed: float) -> None:
        name = self.ward.roster.free_name(replay.recording.name, self.beds)
        bed = self.beds[name] = ReplayBed(name, replay, self.ward)
        await asyncio.wait([self.ward.kernels])
        from_s = await bed.start_s()
        try:
            async for chunk in paced(replay.recording, speed, self._reader, from_s):
                while not bed.buffer.fits(chunk):
                    await asyncio.sleep(0.001)
                await self.ward.output.drain()
                self.put(bed, chunk)
        except Exception as error:  # the other beds go on
            self.failed = True
            _log.error("%s", error if isinstance(error, InputError) else f"{bed.name}: {error!r}")
        self.leave(bed, "close")

    async def _run_live(
        self, runner: SourceRunner, live: list[SourceRunner], has_replays: bool
    ) -> None:
        """A mistake at the start ends the monitor only if it has nothing else to do."""
        try:
            await runner.run()
        except InputError as error:
            runner.mistaken = True
            if not (has_replays or any(other.worth_waiting_for for other in live)):
                raise
            await runner.persist(error)
