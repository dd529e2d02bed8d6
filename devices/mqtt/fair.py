"""Shares the processor among topics, so that a flood on one leaves the others on time."""

import asyncio
from collections import OrderedDict, deque
from collections.abc import Callable

from ..live.clock import now_s

RATION_BYTES = 50_000
"""What one topic may have handled at once between two calls of `renew`."""
MAX_WAITING_BYTES = 32_000_000

_OVERHEAD_BYTES = 1000  # Handling a message costs about as much as decoding this many bytes.
_MEMORY_OVERHEAD_BYTES = 50
_WORK_S, _REST_S = 0.001, 0.002


class FairQueue:
    """Within its ration a topic is handled at once; beyond it, in turn and in spare time.

    When too much is waiting, the topic with the most loses its oldest messages.
    """

    def __init__(
        self, handle: Callable[[str, bytes | None], None], on_drop: Callable[[str, int], None]
    ) -> None:
        self._handle, self._on_drop = handle, on_drop
        self._used: dict[str, int] = {}
        self._waiting: OrderedDict[str, deque[bytes | None]] = OrderedDict()
        self._sizes: dict[str, int] = {}
        self._total = 0
        self._timer: asyncio.TimerHandle | None = None

    def put(self, topic: str, payload: bytes) -> None:
        used = self._used.get(topic, 0)
        if used < RATION_BYTES and topic not in self._waiting:
            self._used[topic] = used + len(payload) + _OVERHEAD_BYTES
            self._handle(topic, payload)
            return
        self._append(topic, payload)
        if self._total > MAX_WAITING_BYTES:
            self._shed()
        self._schedule()

    def renew(self) -> None:
        self._used.clear()

    def mark(self) -> set[str]:
        """Queue a `None` behind every topic that has messages waiting, and name those."""
        for topic in self._waiting:
            self._append(topic, None)
        return set(self._waiting)

    async def drain(self, within_s: float) -> None:
        """Wait until nothing is waiting, for that long at most."""
        deadline_s = now_s() + within_s
        while self._waiting and now_s() < deadline_s:
            await asyncio.sleep(0.01)

    def close(self) -> dict[str, int]:
        """Drop what is waiting, and count it by topic."""
        if self._timer:
            self._timer.cancel()
            self._timer = None
        left = {topic: len(queue) - queue.count(None) for topic, queue in self._waiting.items()}
        self._waiting.clear()
        self._sizes.clear()
        self._total = 0
        return {topic: count for topic, count in left.items() if count}

    def _schedule(self) -> None:
        if self._waiting and not self._timer:
            self._timer = asyncio.get_running_loop().call_later(_REST_S, self._probe)

    def _probe(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(0, self._spare_time, now_s())

    def _spare_time(self, asked_s: float) -> None:
        """A slow turn of the loop means that other work is waiting, perhaps from the last batch."""
        self._timer = None
        self._work(_WORK_S if now_s() - asked_s < _WORK_S else _WORK_S / 20)
        self._schedule()

    def _work(self, within_s: float) -> None:
        deadline_s = now_s() + within_s
        while self._waiting and now_s() < deadline_s:
            topic = next(iter(self._waiting))
            self._waiting.move_to_end(topic)
            self._handle(topic, self._take(topic))

    def _shed(self) -> None:
        """Half of the longest queue: one long gap is of more use than many short ones."""
        topic = max(self._sizes, key=self._sizes.__getitem__)
        count = (len(self._waiting[topic]) + 1) // 2
        for _ in range(count):
            self._take(topic)
        self._on_drop(topic, count)

    def _append(self, topic: str, payload: bytes | None) -> None:
        self._waiting.setdefault(topic, deque()).append(payload)
        self._account(topic, len(payload or b"") + _MEMORY_OVERHEAD_BYTES)

    def _take(self, topic: str) -> bytes | None:
        payload = self._waiting[topic].popleft()
        self._account(topic, -len(payload or b"") - _MEMORY_OVERHEAD_BYTES)
        if not self._waiting[topic]:
            del self._waiting[topic], self._sizes[topic]
        return payload

    def _account(self, topic: str, size: int) -> None:
        self._sizes[topic] = self._sizes.get(topic, 0) + size
        self._total += size
