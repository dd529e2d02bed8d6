"""One sleeper in the monitor: a ring buffer, the current night's engine, and its status."""

import asyncio
import logging
import math
import secrets
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ...common.errors import InputError
from ...devices.chunks import Chunk, Gap, Idle, Origin, Status, shifted, span_s
from .. import events
from ..outputs.base import Night
from ..pipeline.engine import Engine
from .alarm import Alarm
from .gather import Gatherer
from .replay import Replay
from .resume import rebuild
from .ring import Ring
from .ward import Ward, night_bounds_unix_s

if TYPE_CHECKING:
    from ...devices.night.reader import NightRecording

STATUS_EVERY_S = 5.0
_REPLAY_RESUMES_WITHIN_S = 600.0
_CLOCK_SLACK_S = 60.0
_GAP_PIECE_S = 120.0  # the stretch of a long gap that a bed crosses in one turn

_log = logging.getLogger(__name__)

# Work that pauses between turns, or until the future that it yields is done.
_Job = Iterator[asyncio.Future[Any] | None]


class Bed:
    """`put` only queues. The monitor calls `work` in turns, each a few ms at most."""

    def __init__(self, name: str, ward: Ward, replay: Replay | None = None) -> None:
        self.name = name
        self.ring = Ring()
        self._gatherer = None if replay else Gatherer()
        self.status = Status("streaming" if replay else "connecting")
        self.waiting_since_s: float | None = None
        """Since when, on the monotonic clock, the bed has had work to do."""
        self._closing = self.closed = False
        self.blocked_on: asyncio.Future[Any] | None = None
        self._ward, self._live = ward, replay is None
        self._synthetic = replay.synthetic if replay else False
        self._fingerprint = replay.fingerprint if replay else ""
        self._interrupted: NightRecording | None = None
        self._alarm = Alarm(ward.alarm) if ward.alarm else None
        self._source_origin_unix_s = None if replay else time.time()  # until the source says
        self._offset_s = 0.0  # from the source's time line to the night's
        self._night_ends_s = math.inf
        self._ready = self._has_signal = self._restarted = False
        self._status_at_s = time.monotonic()
        self._zero_at_s = self._status_at_s  # t = 0 on the monotonic clock, by the latest data
        self._job: _Job | None = None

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
                self._job = self._take(self.ring.pop())
            if self._job is not None:
                self.blocked_on = next(self._job)
            elif self._closing and not self.closed:
                self.closed = True
                if self._ready:
                    self._end_night()
        except StopIteration:
            self._job = None
        except Exception as error:  # costs this chunk alone; the next one shows the gap
            self._job = None
            self._ward.counts["rejected_chunks"] += 1
            cause = error if isinstance(error, InputError) else repr(error)
            self._ward.throttle.warn("%s: skipped some data: %s", self.name, cause)
        return not self.closed and bool(self._job or self.ring or self._closing)

    def tick(self, *, announce: bool = False) -> None:
        """What the clock causes: the repeated status, and the end of the alarm window."""
        if self._ready:
            # Ticks are half a second apart, and a status should never be late.
            if announce or time.monotonic() - self._status_at_s > STATUS_EVERY_S - 0.4:
                self._publish_status()
            if self._alarm:
                self._check_alarm(None)

    def awaits_alarm(self) -> bool:
        if not (self._ward.alarm and self._ready):
            return False
        _, rings_by_unix_s = self._ward.alarm.next_after(time.time() - STATUS_EVERY_S)
        return rings_by_unix_s - (self._night.origin_unix_s or 0.0) <= self._night_ends_s

    async def find_interrupted(self) -> float:
        """Where a replay should start. After a crash it goes on, as a device would have."""
        if recorder := self._ward.recorder:
            since_unix_s = time.time() - _REPLAY_RESUMES_WITHIN_S
            found = await asyncio.to_thread(
                recorder.resumable, self.name, since_unix_s, self._fingerprint
            )
            if found:
                self._interrupted = found
                return found.end_s + max(1.0, time.time() - found.written_unix_s)
        return -math.inf

    def _open(self) -> _Job:
        """Runs at the start, and whenever the source gives a new origin."""
        origin_unix_s, recorder = self._source_origin_unix_s, self._ward.recorder
        if self._ready and self._has_signal:
            self._rejoin()
            return
        if self._ready:  # the source has corrected its date before sending any data
            self._ward.output.end(self._night)
        self._ready, self._offset_s = False, 0.0
        try:
            recording = self._interrupted
            if recorder and self._live and origin_unix_s is not None:
                since_unix_s, _ = night_bounds_unix_s(origin_unix_s, self._ward.new_night_at)
                loop = asyncio.get_running_loop()
                found = loop.run_in_executor(None, recorder.resumable, self.name, since_unix_s)
                yield found
                recording = found.result()
                if recording and (recording.origin_unix_s or 0) > origin_unix_s + _CLOCK_SLACK_S:
                    _log.warning("%s: starting a new night; the last is dated later", self.name)
                    recording = None
            if recording:
                yield from self._resume(recording)
                return
        except Exception as error:  # whatever is wrong with the file, tonight must be watched
            _log.warning("%s: starting a new night; the last is unreadable: %s", self.name, error)
        self._start_night(origin_unix_s)

    def _begin(self, night_id: str, origin_unix_s: float | None) -> None:
        self._night = Night(self.name, night_id, origin_unix_s, self._live, self._synthetic)
        self._engine = Engine(self.name, self._ward.settings, origin_unix_s)
        if self._live and origin_unix_s is not None:
            _, end_unix_s = night_bounds_unix_s(origin_unix_s, self._ward.new_night_at)
            self._night_ends_s = end_unix_s - origin_unix_s
        self._ward.output.begin(self._night)

    def _start_night(self, origin_unix_s: float | None) -> None:
        self._begin(self._fingerprint + secrets.token_hex(8), origin_unix_s)
        self._ready, self._restarted = True, False
        self._zero_at_s = time.monotonic()
        self._publish_status()

    def _resume(self, recording: "NightRecording") -> Iterator[None]:
        self._begin(recording.id, recording.origin_unix_s)
        output, counts = self._ward.output, self._ward.counts
        counts["rebuilding"] += 1
        try:
            unstored, alarm_s = yield from rebuild(
                recording, self._engine, self._night, output, lambda: counts["rebuilding"]
            )
        except Exception:
            output.end(self._night)
            raise
        finally:
            counts["rebuilding"] -= 1
        if self._alarm and alarm_s is not None and recording.origin_unix_s is not None:
            self._alarm.rang_at(recording.origin_unix_s + alarm_s)
        self._ready = True
        self._rejoin()
        self._publish_status()
        output.publish(self._night, unstored)

    def _rejoin(self) -> None:
        """Fit a source that starts afresh into the night that is under way."""
        self._restarted = True
        if self._live:
            elapsed_s = (self._source_origin_unix_s or 0.0) - (self._night.origin_unix_s or 0.0)
            # A computer without a battery clock may wake up in the past; the night cannot.
            self._offset_s = max(elapsed_s, self._engine.front.now_s + 0.01)
            self._zero_at_s = time.monotonic() - self._offset_s
            if (ahead_s := self._offset_s - elapsed_s) > _CLOCK_SLACK_S:
                _log.warning(
                    "%s: tonight's times are %.0f s ahead of the clock", self.name, ahead_s
                )

    def _end_night(self) -> None:
        front = self._engine.front
        if front.silence:  # as a chunk, so that the recording has it too
            self._push(Gap(front.settled_s, front.now_s - front.settled_s, front.silence))
        self._ward.output.publish(self._night, self._engine.finish())
        self._publish_status(Status("ended", self.status.battery_pct))
        self._ward.output.end(self._night)
        self._ready = False

    def _take(self, original: Chunk) -> _Job:
        if isinstance(original, Origin):
            self._source_origin_unix_s = original.unix_s
        if isinstance(original, Origin) or not self._ready:
            yield from self._open()
        chunk = self._on_night(original)
        if isinstance(chunk, Status):
            self._take_status(chunk)
        if (span := span_s(chunk)) is None:
            return
        start_s, end_s = span
        self._has_signal = True
        at_s = end_s if isinstance(chunk, Gap) else start_s
        if at_s >= self._night_ends_s:
            self._roll_over(at_s)
            chunk = self._on_night(original)
        if self._restarted:  # one gap, from the last recorded data to the first new data
            if isinstance(chunk, Gap):
                return
            if not isinstance(chunk, Idle):
                self._restarted = False
                lost_from_s = max(0.0, self._engine.front.settled_s)
                yield from self._cross(Gap(lost_from_s, start_s - lost_from_s, "restart"))
        if isinstance(chunk, Gap):
            yield from self._cross(chunk)
        else:
            if isinstance(chunk, Idle):
                yield from self._approach(chunk.until_s)
            self._push(chunk)

    def _on_night(self, chunk: Chunk) -> Chunk:
        moved = shifted(chunk, self._offset_s)
        if isinstance(moved, Gap) and self._offset_s and moved.t_s < 0:
            return Gap(0.0, moved.t_s + moved.duration_s, moved.reason)
        return moved

    def _take_status(self, status: Status) -> None:
        if status.state == "disconnected" and self.status.state in ("streaming", "lead_off"):
            self._ward.counts["link_losses"] += 1
        elif status.state == "streaming" and self.status.state in ("connecting", "disconnected"):
            self._ward.counts["reconnects"] += math.isfinite(self._engine.front.now_s)
        if status != self.status:
            self.status = status
            self._publish_status()

    def _roll_over(self, at_s: float) -> None:
        self._end_night()
        self._offset_s -= at_s
        self._start_night((self._night.origin_unix_s or 0.0) + at_s)

    def _cross(self, gap: Gap) -> Iterator[None]:
        if gap.reason == "overrun":
            self._ward.throttle.warn(
                "%s: overloaded, %.1f s were dropped; give this monitor fewer beds",
                self.name,
                gap.duration_s,
            )
        if gap.duration_s > 0:
            yield from self._approach(gap.t_s + gap.duration_s, gap.t_s)
            self._push(gap)

    def _approach(self, end_s: float, start_s: float = 0.0) -> Iterator[None]:
        while (until_s := max(start_s, self._engine.front.now_s) + _GAP_PIECE_S) < end_s:
            self._push(Idle(until_s))
            yield

    def _push(self, chunk: Chunk) -> None:
        produced = self._engine.push(chunk)
        if not isinstance(chunk, Idle):
            self._zero_at_s = time.monotonic() - self._engine.front.now_s
        self._ward.output.signal(self._night, chunk)
        self._ward.output.publish(self._night, produced)
        if self._alarm:
            stages = [event.stage for event in produced if isinstance(event, events.Stage)]
            if stages:
                self._check_alarm(stages[-1])

    def _now_s(self) -> float:
        now_s = self._engine.front.now_s if math.isfinite(self._engine.front.now_s) else 0.0
        return max(now_s, time.monotonic() - self._zero_at_s) if self._live else now_s

    def _check_alarm(self, stage: str | None) -> None:
        origin_unix_s, now_s = self._night.origin_unix_s, self._now_s()
        # A replay with a date rings when it would have; otherwise the bedroom's clock rules.
        now_unix_s = time.time() if self._live or origin_unix_s is None else origin_unix_s + now_s
        if self._alarm and self._alarm.check(now_unix_s, stage):
            alarm = self._engine.stamps.make(events.Sleep, now_s, event="alarm")
            self._ward.output.publish(self._night, [alarm])

    def _publish_status(self, status: Status | None = None) -> None:
        status = status or self.status
        problem = self._ward.recorder.problem if self._ward.recorder else None
        event = self._engine.stamps.make(
            events.Status,
            self._now_s(),
            state=status.state,
            battery_pct=status.battery_pct,
            detail="; ".join(filter(None, (problem, status.detail))) or None,
            night=self._night.id,
            catchup=self._ward.catchup,
        )
        self._status_at_s = time.monotonic()
        self._ward.output.publish(self._night, [event])
