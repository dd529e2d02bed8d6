"""Keeps one live source running, and leads its chunks to its beds."""

import asyncio
import hashlib
import logging
import math
import time
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ...devices.chunks import Chunk, Status
from ...devices.errors import InputError
from ...devices.live.supervisor import persistent
from ...devices.source import LiveSource
from ..pipeline.checks import checked
from .bed import Bed, Leave
from .bed_state import is_expected
from .clocks import SenderClock
from .ward import Ward

_RESTART_S = 5.0

_log = logging.getLogger(__name__)


class Live(NamedTuple):
    source: LiveSource
    address: str = ""
    """The SOURCE that the user gave."""


class Beds(Protocol):
    """The monitor, as a source sees it."""

    ward: Ward

    def open(self, source: str, key: str) -> Bed | None: ...

    def put(self, bed: Bed, chunk: Chunk) -> None: ...

    def leave(self, bed: Bed, how: Leave) -> None: ...


def runners(sources: Sequence[Live], monitor: Beds) -> list[SourceRunner]:
    seen: Counter[str] = Counter()
    made = []
    for source, address in sources:
        seen[address] += 1
        digest = hashlib.sha256(f"{seen[address]} {address}".encode(errors="replace"))
        made.append(SourceRunner(source, digest.hexdigest()[:16], monitor))
    return made


class SourceRunner:
    """The source's `Sink`. Its names for beds are its own."""

    def __init__(self, source: LiveSource, source_id: str, monitor: Beds) -> None:
        self.id = source_id
        self.mistaken = False
        """Whether the source has reported a mistake at the start."""
        self._source, self._monitor = source, monitor
        self._beds: dict[str, Bed] = {}
        self._tidy_at = 64

    @property
    def worth_waiting_for(self) -> bool:
        """A source that has worked tonight is no typing mistake, and its sleeper is asleep."""
        return not self.mistaken or any(
            entry.had_signal and (entry.clocks.is_tonight(time.time()) or entry.key in self._beds)
            for entry in self._monitor.ward.roster.beds(self.id)
        )

    async def run(self) -> None:
        """Raises `InputError` for a mistake at the start."""
        ward, now_unix_s = self._monitor.ward, time.time()
        for entry in ward.roster.beds(self.id):
            if is_expected(entry, ward.alarm, now_unix_s):
                self._bed(entry.key)
        await self._keep_running()

    async def persist(self, error: InputError) -> None:
        """Run on after a mistake, as after any other fault."""
        _log.error("%s The monitor goes on, and will keep trying this source.", error)
        persistent.set(True)
        while True:
            try:
                return await self._keep_running()
            except InputError as again:  # a plug-in that does its own reconnecting
                self._put_all(Status("disconnected", detail=str(again)))
            await asyncio.sleep(_RESTART_S)

    def put(self, bed: str, chunk: Chunk) -> None:
        if target := self._bed(bed):
            try:
                self._monitor.put(target, checked(chunk))
            except InputError as error:
                self._monitor.ward.reject(target.name, error)

    def put_sender_clock(self, bed: str, unix_s: float | None) -> None:
        if target := self._bed(bed):
            self._monitor.put(target, SenderClock(math.nan if unix_s is None else unix_s))

    def retire(self, bed: str) -> None:
        if bed in self._beds:
            self._monitor.leave(self._beds[bed], "retire")

    async def _keep_running(self) -> None:
        while True:
            try:
                await self._source.run(self)
            except InputError:
                raise
            except Exception as error:  # nobody is awake to restart it
                _log.error("a source failed and is being restarted: %r", error)
                self._put_all(Status("disconnected", detail="Its source is being restarted."))
            else:
                while self._beds:
                    self._monitor.leave(self._beds.popitem()[1], "close")
                return
            await asyncio.sleep(_RESTART_S)

    def _bed(self, key: str) -> Bed | None:
        if (bed := self._beds.get(key)) is None or bed.closed:
            if len(self._beds) >= self._tidy_at:
                self._beds = {name: kept for name, kept in self._beds.items() if not kept.closed}
                self._tidy_at = 2 * len(self._beds) + 64
            if bed := self._monitor.open(self.id, key):
                self._beds[key] = bed
        return bed

    def _put_all(self, status: Status) -> None:
        for bed in self._beds.values():
            self._monitor.put(bed, status)
