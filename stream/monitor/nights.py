"""Runs a live bed on its `Life`: tells it what happens, and does what it says."""

import asyncio
import logging
import math
import secrets
import time
from collections.abc import Generator, Iterator
from functools import partial
from typing import Any

from msgspec.structs import replace

from ...devices.chunks import Chunk, Status
from ...devices.live.clock import now_s as clock_s
from ..outputs.base import Night
from .dates import Reached
from .life import Action, Begin, End, Life, Phase, Rules, Save, Wake, first_entry
from .night import RunningNight
from .recall import Recalled, recall
from .resume import rebuild
from .roster import Entry
from .splice import Notice
from .ward import Ward

_SAVE_PATIENCE_S = 0.3  # the longest that an alarm waits for the disk

_log = logging.getLogger(__name__)

Job = Iterator[asyncio.Future[Any] | None]
"""Work that pauses between turns, or until the future that it yields is done."""


class LiveNights:
    def __init__(self, source: str, key: str, name: str, entries: list[Entry], ward: Ward) -> None:
        self.name, self.status = name, Status("connecting")
        self._entries = entries or [first_entry(source, key, name, time.time())]
        self._ward = ward
        self._rules = Rules(ward.alarm, ward.new_night_at, partial(secrets.token_hex, 8))
        self._life: Life | None = None
        self._running: RunningNight | None = None
        self._saved: asyncio.Future[None] | None = None
        self._must_ring = False

    @property
    def closed(self) -> bool:
        """Once it is so, a new chunk needs a new bed."""
        return self._life is not None and self._life.phase is Phase.CLOSED

    def open(self) -> Job:
        """Take up the bed's recorded night, if there is one."""
        ward, recalled = self._ward, Recalled(self._entries[-1])
        try:
            if ward.recorder:
                adopts = ward.roster.may_adopt(self.name, recalled.entry.key)
                wanted = self._entries, time.time(), ward.new_night_at if adopts else None
                loop = asyncio.get_running_loop()
                yield (found := loop.run_in_executor(None, recall, ward.recorder, *wanted))
                recalled = found.result()
            self._life = yield from self._resume(recalled)
        except Exception as error:  # whatever is wrong with the file, tonight must be watched
            _log.warning("%s: starting a new night; the last is unreadable: %s", self.name, error)
            self._running = None
            self._life = Life(recalled.entry, self._rules, Reached(), time.time(), resumed=False)

    def take(self, chunk: Chunk, arrived_unix_s: float) -> Job:
        assert self._life
        yield from self._do(self._life.take(chunk, arrived_unix_s))
        if isinstance(chunk, Status) and self._running:
            self._take_status(self._running, chunk)

    def tick(self, *, announce: bool) -> None:
        if self._running:
            self._running.tick(self.status, announce)
            self._check_alarm(None)

    def idle(self) -> None:
        """Do what the clock asks of a bed that has no chunk waiting."""
        if self._life and (actions := self._life.tick(time.time())):
            self._do_at_once(actions)

    def end(self, *, retire: bool) -> None:
        assert self._life
        self._do_at_once(self._life.retire(time.time()) if retire else self._life.close())

    def next_alarm(self) -> tuple[float, float] | None:
        return self._life.next_alarm(time.time()) if self._life else None

    def _resume(self, recalled: Recalled) -> Generator[None, None, Life]:
        entry, recording, reached, adopted = recalled
        if recording is None:
            return Life(entry, self._rules, reached, time.time(), resumed=False)
        running = self._make(recording.id, entry.dates.origin_unix_s)
        rebuilt = yield from rebuild(recording, running.engine, running.night, self._ward)
        now_unix_s, host_unix_s = time.time(), entry.dates.host_unix_s
        if adopted and rebuilt.alarm_s is not None:
            entry = replace(entry, woken_unix_s=min(host_unix_s + rebuilt.alarm_s, now_unix_s))
        running.zero_at_s = clock_s() - (now_unix_s - host_unix_s)
        running.publish_status(self.status)
        self._ward.output.publish(running.night, rebuilt.unstored)
        self._running = running
        return Life(entry, self._rules, rebuilt.reached, now_unix_s, resumed=True)

    def _make(self, night_id: str, origin_unix_s: float) -> RunningNight:
        night = Night(self.name, night_id, origin_unix_s, live=True, synthetic=False)
        return RunningNight(night, self._ward, self._check_alarm)

    def _do(self, actions: list[Action]) -> Iterator[None]:
        for action in actions:
            if isinstance(action, Chunk):
                assert self._running
                try:
                    yield from self._running.take(action)
                except Exception as error:  # costs this chunk alone
                    self._ward.reject(self.name, error)
            else:
                self._order(action)

    def _do_at_once(self, actions: list[Action]) -> None:
        for _ in self._do(actions):
            pass

    def _order(self, action: Action) -> None:
        ward = self._ward
        match action:
            case Save(entry, replaces):
                ward.roster.note(entry)
                self._saved = ward.roster_file.save(entry, replaces) if ward.roster_file else None
            case Wake():
                # Saved first, so that a monitor which is killed as it rings does not ring again.
                self._must_ring = True
                if self._saved:
                    self._saved.add_done_callback(self._ring)
                    asyncio.get_running_loop().call_later(_SAVE_PATIENCE_S, self._ring)
                else:
                    self._ring()
            case Begin(night_id, origin_unix_s):
                self._running = self._make(night_id, origin_unix_s)
                self._running.publish_status(self.status)
            case End(announce):
                self._ring()
                running, self._running = self._running, None
                if running and announce:
                    running.end(self.status.battery_pct)
                elif running:
                    ward.output.end(running.night)
            case Notice(text):
                ward.throttle.warn(f"%s: {text}", self.name)

    def _check_alarm(self, stage: str | None) -> None:
        if self._life and (actions := self._life.check_alarm(stage, time.time())):
            self._do_at_once(actions)

    def _ring(self, *_: object) -> None:
        if self._must_ring and self._running:
            self._must_ring = False
            self._running.ring()

    def _take_status(self, running: RunningNight, status: Status) -> None:
        if status.state == "disconnected" and self.status.state in ("streaming", "lead_off"):
            self._ward.counts["link_losses"] += 1
        elif status.state == "streaming" and self.status.state in ("connecting", "disconnected"):
            self._ward.counts["reconnects"] += math.isfinite(running.engine.preprocessor.now_s)
        if status != self.status:
            self.status = status
            running.publish_status(status)
