"""Decides which night a bed's chunks belong to: a new one, a resumed one, or the next."""

import asyncio
import logging
import math
import secrets
import time
from collections.abc import Iterator
from typing import Any

from ...devices.chunks import Acceleration, Chunk, Gap, Idle, Origin, Status, shifted, span_s
from ...devices.night.reader import NightRecording
from ..outputs.base import Night
from .alarm import Alarm
from .night import STATUS_EVERY_S, RunningNight
from .replay import Replay
from .resume import rebuild
from .ward import Ward, night_bounds_unix_s

_REPLAY_RESUMES_WITHIN_S = 600.0
_CLOCK_SLACK_S = 60.0

_log = logging.getLogger(__name__)

Job = Iterator[asyncio.Future[Any] | None]
"""Work that pauses between turns, or until the future that it yields is done."""


class Nights:
    def __init__(self, bed: str, ward: Ward, replay: Replay | None) -> None:
        self.status = Status("streaming" if replay else "connecting")
        self._bed, self._ward, self._live = bed, ward, replay is None
        self._synthetic = replay.synthetic if replay else False
        self._fingerprint = replay.fingerprint if replay else ""
        self._interrupted: NightRecording | None = None
        self._alarm = Alarm(ward.alarm) if ward.alarm else None
        self._running: RunningNight | None = None
        self._source_origin_unix_s = None if replay else time.time()  # until the source says
        self._offset_s = 0.0  # from the source's time line to the night's
        self._night_ends_s = math.inf
        self._has_signal = self._restarted = False

    def take(self, original: Chunk) -> Job:
        if isinstance(original, Origin):
            self._source_origin_unix_s = original.unix_s
        if isinstance(original, Origin) or not self._running:
            yield from self._open()
        running = self._running
        assert running
        if isinstance(original, Status):
            self._take_status(running, original)
        if (span := span_s(chunk := shifted(original, self._offset_s))) is None:
            return
        self._has_signal = True
        # The heart signal turns the night if it can, since it must not start before t = 0.
        patience_s = _CLOCK_SLACK_S if isinstance(chunk, Acceleration) else 0.0
        if (at_s := span[isinstance(chunk, Gap)]) >= self._night_ends_s + patience_s:
            self.end()
            self._offset_s -= at_s
            running = self._start((running.night.origin_unix_s or 0.0) + at_s)
            chunk = shifted(original, self._offset_s)
        if isinstance(chunk, Gap) and self._offset_s and chunk.t_s < 0:  # it began last night
            chunk = Gap(0.0, chunk.t_s + chunk.duration_s, chunk.reason)
        if self._restarted:  # one gap, from the last recorded data to the first new data
            if isinstance(chunk, Gap):
                return
            if not isinstance(chunk, Idle | Acceleration):
                self._restarted = False
                lost_from_s = max(0.0, running.engine.preprocessor.settled_s)
                yield from running.take(Gap(lost_from_s, span[0] - lost_from_s, "restart"))
        yield from running.take(chunk)

    def tick(self, *, announce: bool = False) -> None:
        if self._running:
            self._running.tick(self.status, announce)

    def end(self) -> None:
        if self._running:
            self._running.end(self.status.battery_pct)
            self._running = None

    def next_alarm(self) -> tuple[float, float] | None:
        dated_replay = not self._live and self._source_origin_unix_s is not None
        return self._alarm.next_window(time.time()) if self._alarm and not dated_replay else None

    def awaits_alarm(self) -> bool:
        if not (self._ward.alarm and self._running):
            return False
        _, rings_by_unix_s = self._ward.alarm.next_after(time.time() - STATUS_EVERY_S)
        return rings_by_unix_s - (self._running.night.origin_unix_s or 0.0) <= self._night_ends_s

    async def find_interrupted(self) -> float:
        """Where a replay should start. After a crash it goes on, as a device would have."""
        if recorder := self._ward.recorder:
            since_unix_s = time.time() - _REPLAY_RESUMES_WITHIN_S
            self._interrupted = found = await asyncio.to_thread(
                recorder.resumable, self._bed, since_unix_s, self._fingerprint
            )
            if found:
                return found.end_s + max(1.0, time.time() - found.written_unix_s)
        return -math.inf

    def _open(self) -> Job:
        """Runs at the start, and whenever the source gives a new origin."""
        origin_unix_s, recorder = self._source_origin_unix_s, self._ward.recorder
        if self._running and self._has_signal:
            self._rejoin(self._running)
            return
        if self._running:  # the source has corrected its date before sending any data
            self._ward.output.end(self._running.night)
        self._running, self._offset_s = None, 0.0
        try:
            recording = self._interrupted
            if recorder and self._live and origin_unix_s is not None:
                since_unix_s, _ = night_bounds_unix_s(origin_unix_s, self._ward.new_night_at)
                loop = asyncio.get_running_loop()
                found = loop.run_in_executor(None, recorder.resumable, self._bed, since_unix_s)
                yield found
                recording = found.result()
                if recording and (recording.origin_unix_s or 0) > origin_unix_s + _CLOCK_SLACK_S:
                    _log.warning("%s: starting a new night; the last is dated later", self._bed)
                    recording = None
            if recording:
                yield from self._resume(recording)
                return
        except Exception as error:  # whatever is wrong with the file, tonight must be watched
            _log.warning("%s: starting a new night; the last is unreadable: %s", self._bed, error)
        self._start(origin_unix_s)

    def _begin(self, night_id: str, origin_unix_s: float | None) -> RunningNight:
        if self._live and origin_unix_s is not None:
            _, end_unix_s = night_bounds_unix_s(origin_unix_s, self._ward.new_night_at)
            self._night_ends_s = end_unix_s - origin_unix_s
        night = Night(self._bed, night_id, origin_unix_s, self._live, self._synthetic)
        return RunningNight(night, self._ward, self._alarm)

    def _start(self, origin_unix_s: float | None) -> RunningNight:
        self._running = self._begin(self._fingerprint + secrets.token_hex(8), origin_unix_s)
        self._restarted = False
        self._running.publish_status(self.status)
        return self._running

    def _resume(self, recording: NightRecording) -> Iterator[None]:
        running = self._begin(recording.id, recording.origin_unix_s)
        unstored, alarm_s = yield from rebuild(recording, running.engine, running.night, self._ward)
        if self._alarm and alarm_s is not None and recording.origin_unix_s is not None:
            self._alarm.rang_at(recording.origin_unix_s + alarm_s)
        self._running = running
        self._rejoin(running)
        running.publish_status(self.status)
        self._ward.output.publish(running.night, unstored)

    def _rejoin(self, running: RunningNight) -> None:
        """Fit a source that starts afresh into the night that is under way."""
        self._restarted = True
        if self._live:
            elapsed_s = (self._source_origin_unix_s or 0.0) - (running.night.origin_unix_s or 0.0)
            # A computer without a battery clock may wake up in the past; the night cannot.
            self._offset_s = max(elapsed_s, running.engine.preprocessor.now_s + 0.01)
            running.zero_at_s = time.monotonic() - self._offset_s
            if (lead_s := self._offset_s - elapsed_s) > _CLOCK_SLACK_S:
                _log.warning("%s: tonight's times are %.0f s ahead of the clock", self._bed, lead_s)

    def _take_status(self, running: RunningNight, status: Status) -> None:
        if status.state == "disconnected" and self.status.state in ("streaming", "lead_off"):
            self._ward.counts["link_losses"] += 1
        elif status.state == "streaming" and self.status.state in ("connecting", "disconnected"):
            self._ward.counts["reconnects"] += math.isfinite(running.engine.preprocessor.now_s)
        if status != self.status:
            self.status = status
            running.publish_status(status)
