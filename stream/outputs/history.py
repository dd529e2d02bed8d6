"""Each bed's night so far, compressed in memory, for late subscribers and the web page."""

import time
import zlib
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from ..events import Event, encode
from .base import Night, Output

TOTAL_BYTES = 160 << 20
NIGHT_BYTES = 4 << 20  # a day and a half of one bed
_BLOCK_BYTES = 32 << 10
_KEEP_ENDED_S = 3600.0
_MAX_ENDED = 4096  # one for each bed, since they all end their nights together
# The first to go when room runs out.
_BULKY = frozenset({"beat", "lorenz", "quality", "spectrum", "breathing", "motion", "status"})
_TYPE_AT = len('{"type":"')


class _Block(NamedTuple):
    first_seq: dict[str, int]
    last_seq: dict[str, int]
    packed: bytes


def _typed(lines: Sequence[bytes]) -> Iterator[tuple[str, bytes]]:
    return ((line[_TYPE_AT : line.index(b'"', _TYPE_AT)].decode(), line) for line in lines)


def _unpack(block: _Block) -> list[bytes]:
    return zlib.decompress(block.packed).splitlines(keepends=True)


def _reaches(last_seq: Mapping[str, int], next_seq: Mapping[str, int]) -> bool:
    return any(last_seq.get(kind, -1) >= seq for kind, seq in next_seq.items())


def _select(first_seq: dict[str, int], lines: list[bytes], next_seq: Mapping[str, int]) -> bytes:
    seq, kept = dict(first_seq), []
    for kind, line in _typed(lines):
        if kind in next_seq and seq[kind] >= next_seq[kind]:
            kept.append(line)
        seq[kind] += 1
    return b"".join(kept)


class Log:
    """One night. Each type's `seq` runs without holes inside a block."""

    def __init__(self, night: Night) -> None:
        self.night = night
        self.latest: dict[str, Event] = {}
        self.ended_at_s: float | None = None
        self._thinned: deque[_Block] = deque()
        self._whole: deque[_Block] = deque()
        self.n_bytes = 0
        self._tail: list[bytes] = []
        self._tail_first: dict[str, int] = {}
        # Beds that start together should not all compress their blocks at the same moment.
        self._tail_bytes = zlib.crc32(night.id.encode()) % _BLOCK_BYTES

    def append(self, event: Event, limit_bytes: int) -> None:
        previous = self.latest.get(event.type)
        if self._tail_bytes >= _BLOCK_BYTES or (previous and event.seq != previous.seq + 1):
            self._seal()
            self._shrink(limit_bytes)
        line = encode(event) + b"\n"
        self._tail.append(line)
        self._tail_bytes += len(line)
        self._tail_first.setdefault(event.type, event.seq)
        self.latest[event.type] = event

    def since(self, next_seq: Mapping[str, int]) -> Iterator[bytes]:
        """Blocks of lines of the given types from the given `seq` on, as published, as of now."""
        if not _reaches({kind: event.seq for kind, event in self.latest.items()}, next_seq):
            return iter(())
        tail = _select(self._tail_first, self._tail, next_seq)
        sealed = (
            _select(block.first_seq, _unpack(block), next_seq)
            for block in [*self._thinned, *self._whole]
            if _reaches(block.last_seq, next_seq)
        )
        return filter(None, chain(sealed, [tail]))

    def _seal(self) -> None:
        last_seq = {kind: self.latest[kind].seq for kind in self._tail_first}
        self._store(self._whole, self._tail_first, last_seq, self._tail)
        self._tail, self._tail_first, self._tail_bytes = [], {}, 0

    def _store(
        self, shelf: deque[_Block], first: dict[str, int], last: dict[str, int], lines: list[bytes]
    ) -> None:
        shelf.append(_Block(first, last, zlib.compress(b"".join(lines), 3)))
        self.n_bytes += _cost_bytes(shelf[-1])

    def _shrink(self, limit_bytes: int) -> None:
        for _ in range(4):  # a little at a time, so that no call takes long
            if self.n_bytes <= limit_bytes:
                return
            if len(self._whole) > 4:
                block = self._whole.popleft()
                last = {kind: seq for kind, seq in block.last_seq.items() if kind not in _BULKY}
                lines = [line for kind, line in _typed(_unpack(block)) if kind not in _BULKY]
                self._store(self._thinned, block.first_seq, last, lines)
            elif self._thinned:
                block = self._thinned.popleft()
            else:
                return
            self.n_bytes -= _cost_bytes(block)


def _cost_bytes(block: _Block) -> int:
    return len(block.packed) + 700  # with its two dictionaries


class History(Output):
    def __init__(self, total_bytes: int = TOTAL_BYTES) -> None:
        self._total_bytes = total_bytes
        self._current: dict[str, Log] = {}
        self._logs: dict[str, Log] = {}
        self._ended: deque[Log] = deque()

    def begin(self, night: Night) -> None:
        self._logs[night.id] = self._current[night.source] = Log(night)

    def publish(self, night: Night, events: Sequence[Event]) -> None:
        if not events:
            return
        log = self._logs[night.id]
        limit_bytes = min(NIGHT_BYTES, self._total_bytes // len(self._logs))
        for event in events:
            log.append(event, limit_bytes)
        if self._ended:
            self._forget_old()

    def restore(self, night: Night, events: Sequence[Event]) -> None:
        self.publish(night, events)

    def end(self, night: Night) -> None:
        log = self._logs[night.id]
        log.ended_at_s = time.monotonic()
        self._ended.append(log)
        # A backlog of many days ends its nights within minutes, and they must not pile up.
        own = [old for old in self._ended if old.night.source == night.source]
        while len(own) > 1 and sum(old.n_bytes for old in own) > NIGHT_BYTES:
            self._forget(own.pop(0))

    def _forget_old(self) -> None:
        log = self._ended[0]
        if (
            len(self._ended) > _MAX_ENDED
            or time.monotonic() - (log.ended_at_s or 0) > _KEEP_ENDED_S
        ):
            self._forget(log)

    def _forget(self, log: Log) -> None:
        self._ended.remove(log)
        for logs, key in ((self._logs, log.night.id), (self._current, log.night.source)):
            if logs.get(key) is log:
                del logs[key]

    def nights(self) -> list[Night]:
        """Each bed's latest night."""
        return [log.night for log in self._current.values()]

    def log(self, source: str, night_id: str | None = None) -> Log | None:
        log = self._current.get(source) if night_id is None else self._logs.get(night_id)
        return log if log and log.night.source == source else None

    def latest(self, source: str) -> dict[str, Event]:
        log = self.log(source)
        return dict(log.latest) if log else {}
