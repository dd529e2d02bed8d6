"""The bed of a live source: it tells its `BedState` what happens, and does what that says."""

import asyncio
import time

from msgspec.structs import replace

from ...devices.chunks import Chunk, Status
from ..outputs.base import Night
from .bed import Bed, Leave
from .bed_state import BedState, Phase
from .clocks import Ends
from .coalesce import Coalescer
from .placement import NewNight, Notice, Placed
from .roster import Entry
from .running_night import Job
from .ward import Ward

_SAVE_PATIENCE_S = 0.3  # the longest that an alarm waits for the disk


class LiveBed(Bed):
    _state: BedState  # once `_open` has run

    def __init__(self, entry: Entry, ward: Ward) -> None:
        super().__init__(entry.name, Status("connecting"), ward)
        self._coalescer = Coalescer()
        self._saved = entry
        self._must_ring = False
        self._job = self._open(entry)

    def put(self, chunk: Chunk) -> None:
        self._leave = None  # a retired bed that comes back at once keeps its night
        for joined in self._coalescer.push(chunk):
            self.buffer.put(joined)

    def leave(self, how: Leave) -> None:
        for joined in self._coalescer.flush():
            self.buffer.put(joined)
        super().leave(how)

    def next_alarm(self) -> tuple[float, float] | None:
        return self._state.next_alarm(time.time()) if self._running else None

    def _open(self, entry: Entry) -> Job:
        """Take up the entry's night, if it was recorded."""
        ward, ends, resumed = self._ward, Ends(), None
        if ward.recorder and entry.clocks.is_tonight(time.time()):
            yield (claim := asyncio.ensure_future(ward.recorder.claim(entry.night)))
            if recording := claim.result():
                night = Night(self.name, entry.night, entry.clocks.origin_unix_s, True, False)
                age_s = time.time() - entry.clocks.host_unix_s
                resumed = yield from self._resume_night(night, recording, age_s)
            elif ward.recorder.has(entry.night):  # Another monitor has it, whose entry must stay.
                self._saved = entry = replace(entry, night="")
        elif ward.recorder and entry.night:  # It is over, but its signal must not come again.
            yield (end := asyncio.ensure_future(ward.recorder.signal_end_s(entry.night)))
            ends.signal_s = end.result()
        if resumed:
            ends = resumed.ends
            if entry.woken_unix_s is None and resumed.alarm_s is not None:  # a rebuilt entry
                woken_unix_s = min(entry.clocks.host_unix_s + resumed.alarm_s, time.time())
                entry = replace(entry, woken_unix_s=woken_unix_s)
        self._state = BedState(
            entry, ends, ward.alarm, ward.new_night_at, time.time(), resumed=bool(resumed)
        )

    def _take(self, chunk: Chunk, arrived_unix_s: float) -> Job:
        yield from self._pass_on(self._state.take(chunk, arrived_unix_s))
        if isinstance(chunk, Status) and self._running:
            was, now, counts = self.status.state, chunk.state, self._ward.counts
            if now == "disconnected" and was in ("streaming", "lead_off"):
                counts["link_losses"] += 1
            elif now == "streaming" and was in ("connecting", "disconnected"):
                counts["reconnects"] += self._running.has_signal
            self._set_status(chunk)

    def _idle(self) -> Job | None:
        placed = self._state.tick(time.time())
        return self._pass_on(placed) if placed or self._state.entry is not self._saved else None

    def _end(self, how: Leave) -> Job:
        state = self._state
        return self._pass_on(state.retire(time.time()) if how == "retire" else state.close())

    def _pass_on(self, placed: Placed) -> Job:
        self._save()
        for item in placed:
            if isinstance(item, Notice):
                self._ward.throttle.warn(f"%s: {item.text}", self.name)
            elif isinstance(item, NewNight):
                self._ring()
                yield from self._end_night(announce=not item.corrects)
                self._begin_night(Night(self.name, item.id, item.origin_unix_s, True, False))
            elif self._running:
                try:
                    yield from self._running.take(item)
                except Exception as error:  # costs this chunk alone
                    self._ward.reject(self.name, error)
        if self._state.phase is Phase.CLOSED:
            self._ring()
            yield from self._end_night()
            self.closed = not self.buffer
            if not self.closed:  # It has come back meanwhile.
                yield from self._open(self._saved)

    def _save(self) -> asyncio.Future[None] | None:
        old, entry = self._saved, self._state.entry
        if entry is old or not entry.night:
            return None
        self._saved = entry
        self._ward.roster.note(entry)
        return self._ward.roster_file.save(entry, old.night) if self._ward.roster_file else None

    def _check_alarm(self, stage: str | None) -> None:
        if self._running and self._state.rings(stage, time.time()):
            # Saved first, so that a monitor which is killed as it rings does not ring again.
            self._must_ring = True
            if saved := self._save():
                saved.add_done_callback(self._ring)
                asyncio.get_running_loop().call_later(_SAVE_PATIENCE_S, self._ring)
            else:
                self._ring()

    def _ring(self, *_: object) -> None:
        if self._must_ring and self._running:
            self._must_ring = False
            self._running.ring()
