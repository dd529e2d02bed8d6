"""A night under way: chunks go through its engine, and they and their events go to the outputs."""

import asyncio
import math
import zlib
from collections import deque
from collections.abc import Callable, Generator
from itertools import islice
from typing import Any

from ...devices.chunks import Acceleration, Chunk, Gap, Idle, Status, n_values
from ...devices.live.clock import now_s as clock_s
from .. import events
from ..outputs.base import Night
from ..pipeline.engine import DryRun, Engine
from .resume import StoredNight
from .ward import Ward

STATUS_EVERY_S = 5.0
_GAP_PIECE_S = 120.0  # the stretch of a long gap that a bed crosses in one turn
_MAX_WAITING_VALUES = 50_000_000  # of all beds, while the kernels compile: 200 MB
_CHUNK_VALUES = 100  # a chunk's own size

Pause = asyncio.Future[Any] | None
Job = Generator[Pause]
"""Work that pauses between turns, or until the future that it yields is done."""


class RunningNight:
    """Until the kernels are compiled, chunks are only checked and recorded, and then wait."""

    def __init__(
        self, night: Night, ward: Ward, on_stage: Callable[[str], None], age_s: float = 0.0
    ) -> None:
        self.night, self._ward, self._on_stage = night, ward, on_stage
        self._engine = Engine(night.source, ward.settings, night.origin_unix_s)
        self._intake = self._engine if ward.compiled else DryRun()
        self._waiting: deque[Chunk] = deque()
        self._stored: StoredNight | None = None  # which waits too, and comes first
        self._analysis: Job | None = None  # of those two
        self._n_resumed = 1  # together with this one
        self._status_at_s = clock_s()
        self._zero_at_s = clock_s() - age_s  # when t was 0, going by the latest data
        self._stagger_s = zlib.crc32(night.id.encode()) % 4000 / 1000
        ward.output.begin(night)

    @property
    def has_signal(self) -> bool:
        return math.isfinite(self._intake.preprocessor.now_s)

    @property
    def now_s(self) -> float:
        return self._intake.now_s

    @property
    def can_catch_up(self) -> bool:
        return self._behind and self._ward.compiled

    @property
    def _behind(self) -> bool:
        return self._intake is not self._engine

    def resume(self, stored: StoredNight, status: Status) -> Job:
        self._ward.counts["rebuilding"] += 1
        try:
            for batch in stored.events(self._engine.stamps):
                self._ward.output.restore(self.night, batch)
                yield None
            self._n_resumed = self._ward.counts["rebuilding"]
            unstored = yield from stored.replay(self._intake, self._n_resumed)
        finally:
            self._ward.counts["rebuilding"] -= 1
        self._stored = stored if self._behind else None
        self.publish_status(status)
        self._ward.output.publish(self.night, unstored)

    def take(self, chunk: Chunk) -> Job:
        """Pauses between the pieces of a long gap, so that other beds get their turns."""
        if self._ward.n_waiting_values > _MAX_WAITING_VALUES:
            yield from self.catch_up()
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

    def catch_up(self, turns: int | None = None) -> Job:
        """Analyse what has waited, once the kernels are compiled. A stop may give them up."""
        if (self._waiting or self._stored) and not self._ward.kernels.done():
            yield self._ward.kernels
        if self.can_catch_up:
            self._analysis = self._analysis or self._analyse_waiting()
            yield from islice(self._analysis, turns)

    def tick(self, status: Status, announce: bool) -> None:
        # Ticks are half a second apart, and a status should never be late.
        if announce:
            self.publish_status(status)
        elif clock_s() - self._status_at_s > STATUS_EVERY_S - 0.4:
            self.publish_status(status)
            self._status_at_s = clock_s()

    def ring(self) -> None:
        self._publish([self._engine.stamps.make(events.Sleep, self._clock_t_s(), event="alarm")])

    def end(self, battery_pct: int | None, announce: bool) -> None:
        line = self._intake.preprocessor
        if announce:
            if line.silence:  # as a chunk, so that the recording has it too
                self._push(Gap(line.settled_s, line.now_s - line.settled_s, line.silence))
            self._ward.output.publish(self.night, self._intake.finish())
            self.publish_status(Status("ended", battery_pct))
        self._ward.output.end(self.night)

    def publish_status(self, status: Status) -> None:
        problem = self._ward.recorder.problem if self._ward.recorder else None
        event = self._engine.stamps.make(
            events.Status,
            self._clock_t_s(),
            state=status.state,
            battery_pct=status.battery_pct,
            detail="; ".join(filter(None, (problem, status.detail))) or None,
            night=self.night.id,
            catchup=self._ward.catchup,
        )
        # A whole ward may report at once. Each bed's first repeat is early, so that those do not.
        self._status_at_s = clock_s() - self._stagger_s
        self._publish([event])

    def _analyse_waiting(self) -> Job:
        try:
            if stored := self._stored:
                self._stored = None
                unstored = yield from stored.replay(self._engine, self._n_resumed)
                self._ward.output.publish(self.night, unstored)
            while self._waiting:
                chunk = self._waiting.popleft()
                self._ward.n_waiting_values -= n_values(chunk) + _CHUNK_VALUES
                self._publish(self._engine.push(chunk))
                yield None
            self._intake = self._engine
        finally:
            self._analysis = None

    def _approach(self, end_s: float, start_s: float = 0.0) -> Job:
        while (until_s := max(start_s, self._intake.now_s) + _GAP_PIECE_S) < end_s:
            self._push(Idle(until_s))
            yield None

    def _push(self, chunk: Chunk) -> None:
        produced = self._intake.push(chunk)
        if self._behind:
            self._waiting.append(chunk)
            self._ward.n_waiting_values += n_values(chunk) + _CHUNK_VALUES
        if not isinstance(chunk, Idle | Acceleration):
            self._zero_at_s = clock_s() - self._intake.now_s
        self._ward.output.signal(self.night, chunk)
        self._publish(produced)

    def _publish(self, produced: list[events.Event]) -> None:
        self._ward.output.publish(self.night, produced)
        if produced and (stages := [e.stage for e in produced if isinstance(e, events.Stage)]):
            self._on_stage(stages[-1])

    def _clock_t_s(self) -> float:
        now_s = self._intake.now_s
        return max(now_s, clock_s() - self._zero_at_s) if self.night.live else now_s
