"""The bed of a file or a simulation. It has one night, under its own dates if it has any."""

import math
import secrets
import time

from ...devices.chunks import Acceleration, Chunk, Gap, Idle, Origin, Status, span_s
from ...devices.night.reader import NightRecording
from ..outputs.base import Night
from .alarm import Alarm
from .bed import Bed, Leave
from .replay import Replay
from .running_night import Job
from .ward import Ward


class ReplayBed(Bed):
    def __init__(self, name: str, replay: Replay, ward: Ward) -> None:
        super().__init__(name, Status("streaming"), ward)
        self._replay = replay
        self._alarm = Alarm(ward.alarm) if ward.alarm else None
        self._crashed: NightRecording | None = None
        self._lost_from_s: float | None = None  # until the gap of a restart has been reported

    async def start_s(self) -> float:
        """Where the replay should start. After a crash it goes on, as a device would have."""
        found = self._ward.roster.replay(self.name, self._replay.fingerprint, time.time())
        if found and self._ward.recorder:
            self._crashed = crashed = await self._ward.recorder.claim(found.id)
            if crashed:
                return crashed.end_s + max(1.0, time.time() - crashed.written_unix_s)
        return -math.inf

    def next_alarm(self) -> tuple[float, float] | None:
        undated = self._running and self._running.night.origin_unix_s is None
        return self._alarm.next_window(time.time()) if self._alarm and undated else None

    def _take(self, chunk: Chunk, arrived_unix_s: float) -> Job:
        if not self._running:
            yield from self._open(chunk)
        assert self._running
        if isinstance(chunk, Status):
            self._set_status(chunk)
        lost_from_s, span = self._lost_from_s, span_s(chunk)
        if span is None or (lost_from_s is not None and isinstance(chunk, Gap)):
            return
        if lost_from_s is not None and not isinstance(chunk, Idle | Acceleration):
            self._lost_from_s = None
            yield from self._running.take(Gap(lost_from_s, span[0] - lost_from_s, "restart"))
        yield from self._running.take(chunk)

    def _open(self, first: Chunk) -> Job:
        synthetic = self._replay.synthetic
        if crashed := self._crashed:
            night = Night(self.name, crashed.id, crashed.origin_unix_s, False, synthetic)
            if stored := (yield from self._resume_night(night, crashed)):
                self._lost_from_s = max(0.0, stored.ends.heart_s)
                if self._alarm and stored.alarm_s is not None and crashed.origin_unix_s:
                    self._alarm.rang_at(crashed.origin_unix_s + stored.alarm_s)
                return
        origin_unix_s = first.unix_s if isinstance(first, Origin) else None
        night_id = self._replay.fingerprint + secrets.token_hex(8)
        self._begin_night(Night(self.name, night_id, origin_unix_s, False, synthetic))

    def _end(self, how: Leave) -> Job:
        yield from self._end_night()
        self.closed = True

    def _check_alarm(self, stage: str | None) -> None:
        if self._alarm and (running := self._running):
            # A replay with a date rings when it would have; otherwise the bedroom's clock rules.
            origin_unix_s = running.night.origin_unix_s
            now_unix_s = time.time() if origin_unix_s is None else origin_unix_s + running.now_s
            if self._alarm.check(now_unix_s, stage):
                running.ring()
