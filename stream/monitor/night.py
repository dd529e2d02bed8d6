"""A night under way: chunks go through its engine, and they and their events go to the outputs."""

import zlib
from collections.abc import Callable, Iterator

from ...devices.chunks import Acceleration, Chunk, Gap, Idle, Status
from ...devices.live.clock import now_s as clock_s
from .. import events
from ..outputs.base import Night
from ..pipeline.engine import Engine
from .ward import Ward

STATUS_EVERY_S = 5.0
_GAP_PIECE_S = 120.0  # the stretch of a long gap that a bed crosses in one turn


class RunningNight:
    def __init__(self, night: Night, ward: Ward, on_stage: Callable[[str], None]) -> None:
        self.night, self._ward, self._on_stage = night, ward, on_stage
        self.engine = Engine(night.source, ward.settings, night.origin_unix_s)
        self.zero_at_s = self._status_at_s = clock_s()
        """When t was 0 on the monotonic clock, going by the latest data."""
        self._stagger_s = zlib.crc32(night.id.encode()) % 4000 / 1000
        ward.output.begin(night)

    def take(self, chunk: Chunk) -> Iterator[None]:
        """Pauses between the pieces of a long gap, so that other beds get their turns."""
        if isinstance(chunk, Gap):
            if chunk.reason == "overrun":
                self._ward.throttle.warn(
                    "%s: overloaded, %.1f s were dropped; give this monitor fewer beds",
                    *(self.night.source, chunk.duration_s),
                )
            if not chunk.duration_s > 0:
                return
            yield from self._approach(chunk.t_s + chunk.duration_s, chunk.t_s)
        elif isinstance(chunk, Idle):
            yield from self._approach(chunk.until_s)
        self._push(chunk)

    def tick(self, status: Status, announce: bool) -> None:
        # Ticks are half a second apart, and a status should never be late.
        if announce:
            self.publish_status(status)
        elif clock_s() - self._status_at_s > STATUS_EVERY_S - 0.4:
            self.publish_status(status)
            self._status_at_s = clock_s()

    def ring(self) -> None:
        alarm = self.engine.stamps.make(events.Sleep, self._now_s(), event="alarm")
        self._ward.output.publish(self.night, [alarm])

    def end(self, battery_pct: int | None) -> None:
        signal = self.engine.preprocessor
        if signal.silence:  # as a chunk, so that the recording has it too
            self._push(Gap(signal.settled_s, signal.now_s - signal.settled_s, signal.silence))
        self._ward.output.publish(self.night, self.engine.finish())
        self.publish_status(Status("ended", battery_pct))
        self._ward.output.end(self.night)

    def publish_status(self, status: Status) -> None:
        problem = self._ward.recorder.problem if self._ward.recorder else None
        event = self.engine.stamps.make(
            events.Status,
            self._now_s(),
            state=status.state,
            battery_pct=status.battery_pct,
            detail="; ".join(filter(None, (problem, status.detail))) or None,
            night=self.night.id,
            catchup=self._ward.catchup,
        )
        # A whole ward may report at once. Each bed's first repeat is early, so that those do not.
        self._status_at_s = clock_s() - self._stagger_s
        self._ward.output.publish(self.night, [event])

    def _approach(self, end_s: float, start_s: float = 0.0) -> Iterator[None]:
        while (until_s := max(start_s, self.engine.now_s) + _GAP_PIECE_S) < end_s:
            self._push(Idle(until_s))
            yield

    def _push(self, chunk: Chunk) -> None:
        produced = self.engine.push(chunk)
        if not isinstance(chunk, Idle | Acceleration):
            self.zero_at_s = clock_s() - self.engine.now_s
        self._ward.output.signal(self.night, chunk)
        self._ward.output.publish(self.night, produced)
        if produced and (stages := [e.stage for e in produced if isinstance(e, events.Stage)]):
            self._on_stage(stages[-1])

    def _now_s(self) -> float:
        now_s = self.engine.now_s
        return max(now_s, clock_s() - self.zero_at_s) if self.night.live else now_s
