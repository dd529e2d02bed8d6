"""Puts one bed's events in order: drops repeats, fetches what was lost, and reports the rest."""

import math
import time
from collections.abc import Callable, Collection, Generator, Iterator
from typing import NamedTuple

from ..events import Event, Status
from ..transport.catchup import Reply, Request
from .bookmark import Place

HOLD_S = 3.0  # a monitor greets a new subscriber with a status within about a second
_MAX_HELD = 10_000
_REUSED_SEQS = 64  # far more than a monitor can forget in a crash

Ask = Callable[[str, Request], tuple[Reply, list[Event]] | None]


class Missed(NamedTuple):
    """Events that are lost for good. `type` and `n_events` are None for the end of a night."""

    source: str
    type: str | None
    n_events: int | None

    def __str__(self) -> str:
        if self.type is None:
            return f"{self.source}: the end of the previous night may have been missed"
        return f"{self.source}: missed {self.n_events} {self.type} events"


class Follower:
    """Each generator yields an event right after `place` has advanced past it."""

    def __init__(
        self,
        source: str,
        place: Place,
        types: Collection[str],
        ask: Ask,
        on_missed: Callable[[Missed], object],
    ) -> None:
        self.place = place
        self._source, self._types, self._ask, self._on_missed = source, types, ask, on_missed
        self.endpoint: str | None = None
        self._run: str | None = None
        self._heard_seq: dict[str, int] = {}
        self._reusing: dict[str, int] = {}  # a restarted monitor's next seq, while behind ours
        self._held: list[Event] = []
        self._had_data = bool(place.next_seq)
        self.release_at_s = math.inf
        """When to stop waiting for a status that would explain the events held back."""

    def receive(self, event: Event) -> Iterator[Event]:
        """An event from the PUB socket."""
        if isinstance(event, Status):
            yield from self._status(event)
            return
        # A count that goes back on the socket means a restart, which a status will explain.
        went_back = event.seq < self._heard_seq.get(event.type, 0)
        self._heard_seq[event.type] = event.seq
        if not (self._held or went_back) and self.place.belongs(event):
            if self.place.skipped(event) or event.seq > self._reusing.get(event.type, event.seq):
                yield from self.catch_up(self.endpoint)
            if not self.place.skipped(event):
                yield from self._admit(event)
                return
        self._held.append(event)
        self.release_at_s = min(self.release_at_s, time.monotonic() + HOLD_S)
        if len(self._held) >= _MAX_HELD:
            yield from self.release()

    def release(self) -> Iterator[Event]:
        held, self._held, self.release_at_s = self._held, [], math.inf
        for event in held:
            nameless_restart = (
                self.place.night is None and event.seq == 0 and self.place.seen(event)
            )
            if nameless_restart or not self.place.belongs(event):
                self._new_night(self.place.ended)
            yield from self._admit(event)

    def _status(self, status: Status) -> Iterator[Event]:
        self.endpoint = status.catchup
        if not self.place.belongs(status):
            complete = self.place.ended or (yield from self.catch_up(self.endpoint))
            self._new_night(complete)
        self.place.night = status.night or self.place.night
        if not self.place.from_start:
            self._start_now(status)
        # Also without a sign of loss: a lost arousal would otherwise show only at the next one.
        yield from self.catch_up(self.endpoint)
        yield from self.release()
        yield from self._admit(status)

    def _new_night(self, complete: bool) -> None:
        if not complete and self._had_data:
            self._on_missed(Missed(self._source, None, None))
        self.place, self._had_data, self._heard_seq = Place(from_start=True), False, {}
        self._reusing = {}

    def _admit(self, event: Event) -> Iterator[Event]:
        if self.place.seen(event):
            if event.type in self._reusing:
                self._reusing[event.type] = max(self._reusing[event.type], event.seq + 1)
            return
        self._reusing.pop(event.type, None)
        if (skipped := self.place.skipped(event)) and event.type in self._types:
            self._on_missed(Missed(self._source, event.type, skipped))
        self.place.advance(event)
        self._had_data |= not isinstance(event, Status) or event.state != "connecting"
        yield event

    def _start_now(self, status: Status) -> None:
        """Note where each type stands, so that the loss of its very next event shows too."""
        if status.seq == 0:
            self.place.from_start = True
        elif self.endpoint and (
            answer := self._ask(self.endpoint, Request(self._source, status.night))
        ):
            for kind, latest in (answer[0].state or {}).items():
                self.place.next_seq.setdefault(kind, latest.seq + 1)
            self.place.from_start = answer[0].state is not None

    def catch_up(self, endpoint: str | None) -> Generator[Event, None, bool]:
        """Returns whether the monitor had nothing more."""
        place = self.place
        while endpoint and place.night:
            since = {
                kind: self._reusing.get(kind, place.next_seq.get(kind, 0))
                for kind in self._types
                if place.from_start or kind in place.next_seq
            }
            answer = self._ask(endpoint, Request(self._source, place.night, since))
            if answer is None or answer[0].error:
                break
            reply, events = answer
            restarted, self._run = reply.run != self._run, reply.run
            if restarted and place.last_t:
                self._reusing = {
                    kind: max(0, place.next_seq[kind] - _REUSED_SEQS) for kind in place.last_t
                }
                continue
            for event in events:
                yield from self._admit(event)
            if not reply.more:
                return True
        return False
