"""The one night of a file or a simulation. Its own dates rule, if it has any."""

import asyncio
import logging
import math
import secrets
import time
from collections.abc import Generator, Iterator

from ...devices.chunks import Acceleration, Chunk, Gap, Idle, Origin, Status, span_s
from ...devices.night.reader import NightRecording
from ..outputs.base import Night
from ..outputs.night_file import interrupted_replay
from .alarm import Alarm
from .night import RunningNight
from .replay import Replay
from .resume import rebuild
from .ward import Ward

_RESUMES_WITHIN_S = 600.0

_log = logging.getLogger(__name__)


class ReplayedNight:
    def __init__(self, name: str, replay: Replay, ward: Ward) -> None:
        self.name, self.status, self.closed = name, Status("streaming"), False
        self._replay, self._ward = replay, ward
        self._alarm = Alarm(ward.alarm) if ward.alarm else None
        self._interrupted: NightRecording | None = None
        self._running: RunningNight | None = None
        self._restarted = False

    async def find_interrupted(self) -> float:
        """Where the replay should start. After a crash it goes on, as a device would have."""
        if recorder := self._ward.recorder:
            wanted = self.name, self._replay.fingerprint, time.time() - _RESUMES_WITHIN_S
            found = await asyncio.to_thread(interrupted_replay, recorder.folder, *wanted)
            self._interrupted = found = found and await asyncio.to_thread(recorder.claim, found)
            if found:
                return found.end_s + max(1.0, time.time() - found.written_unix_s)
        return -math.inf

    def open(self) -> None:
        """The first chunk opens the night, as it may bring the date."""

    def take(self, chunk: Chunk, arrived_unix_s: float) -> Iterator[None]:
        running = self._running or (yield from self._begin(chunk))
        if isinstance(chunk, Status) and chunk != self.status:
            self.status = chunk
            running.publish_status(chunk)
        if (span := span_s(chunk)) is None or (self._restarted and isinstance(chunk, Gap)):
            return
        if self._restarted and not isinstance(chunk, Idle | Acceleration):
            self._restarted = False  # one gap, from the last recorded data to the first new data
            lost_from_s = max(0.0, running.engine.preprocessor.settled_s)
            yield from running.take(Gap(lost_from_s, span[0] - lost_from_s, "restart"))
        yield from running.take(chunk)

    def tick(self, *, announce: bool) -> None:
        if self._running:
            self._running.tick(self.status, announce)
            self._check_alarm(None)

    def idle(self) -> None:
        """Only its chunks move a replay on."""

    def end(self, *, retire: bool) -> None:
        self.closed = True
        running, self._running = self._running, None
        if running:
            running.end(self.status.battery_pct)

    def next_alarm(self) -> tuple[float, float] | None:
        undated = self._running and self._running.night.origin_unix_s is None
        return self._alarm.next_window(time.time()) if self._alarm and undated else None

    def _begin(self, first: Chunk) -> Generator[None, None, RunningNight]:
        if recording := self._interrupted:
            try:
                running = self._make(recording.id, recording.origin_unix_s)
                rebuilt = yield from rebuild(recording, running.engine, running.night, self._ward)
            except Exception as error:
                _log.warning(
                    "%s: starting a new night; the last is unreadable: %s", self.name, error
                )
            else:
                if self._alarm and rebuilt.alarm_s is not None and recording.origin_unix_s:
                    self._alarm.rang_at(recording.origin_unix_s + rebuilt.alarm_s)
                self._running, self._restarted = running, True
                running.publish_status(self.status)
                self._ward.output.publish(running.night, rebuilt.unstored)
                return running
        origin_unix_s = first.unix_s if isinstance(first, Origin) else None
        self._running = self._make(self._replay.fingerprint + secrets.token_hex(8), origin_unix_s)
        self._running.publish_status(self.status)
        return self._running

    def _make(self, night_id: str, origin_unix_s: float | None) -> RunningNight:
        night = Night(self.name, night_id, origin_unix_s, False, self._replay.synthetic)
        return RunningNight(night, self._ward, self._check_alarm)

    def _check_alarm(self, stage: str | None) -> None:
        if self._alarm and (running := self._running):
            # A replay with a date rings when it would have; otherwise the bedroom's clock rules.
            origin_unix_s = running.night.origin_unix_s
            now_unix_s = (
                time.time() if origin_unix_s is None else origin_unix_s + running.engine.now_s
            )
            if self._alarm.check(now_unix_s, stage):
                running.ring()
