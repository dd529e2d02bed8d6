"""Shares the processor among topics, so that a flood on one leaves the others on time."""

import asyncio
from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass, field

from ..live.clock import now_s

RATION_BYTES = 50_000
"""What one topic may have handled at once between two calls of `renew_rations`."""
MAX_WAITING_BYTES = 32_000_000

_OVERHEAD_BYTES = 1000  # Handling a message costs about as much as decoding this many bytes.
_MEMORY_OVERHEAD_BYTES = 50
_WORK_S, _REST_S = 0.001, 0.002


@dataclass
class _Backlog:
    payloads: deque[bytes] = field(default_factory=deque)
    size_bytes: int = 0
    taken: int = 0
    lost_after: set[int] = field(default_factory=set)
    """The values of `taken` at which the link was lost. No message, so none can be dropped."""


class FloodControl:
    """Decides when each message is handled.

    | A topic that is               | has its messages                |
    |-------------------------------|---------------------------------|
    | within its ration             | handled at once                 |
    | beyond it, or still behind    | handled in turn, in spare time  |
    | most behind when memory fills | dropped, the older half of them |

    A topic that is behind hears of a lost link once all that came before is handled or dropped.
    """

    def __init__(
        self,
        on_message: Callable[[str, bytes], None],
        on_lost: Callable[[str], None],
        on_drop: Callable[[str, int], None],
    ) -> None:
        self._on_message, self._on_lost, self._on_drop = on_message, on_lost, on_drop
        self._used_bytes: dict[str, int] = {}
        self._backlogs: OrderedDict[str, _Backlog] = OrderedDict()
        self._waiting_bytes = 0
        self._worker: asyncio.Task[None] | None = None

    def put(self, topic: str, payload: bytes) -> None:
        if topic not in self._backlogs:
            if (used := self._used_bytes.get(topic, 0)) < RATION_BYTES:
                self._used_bytes[topic] = used + len(payload) + _OVERHEAD_BYTES
                self._on_message(topic, payload)
                return
            self._backlogs[topic] = _Backlog()
        backlog = self._backlogs[topic]
        backlog.payloads.append(payload)
        self._account(backlog, len(payload) + _MEMORY_OVERHEAD_BYTES)
        if self._waiting_bytes > MAX_WAITING_BYTES:
            self._shed()
        if not self._worker or self._worker.done():
            self._worker = asyncio.create_task(self._work_in_spare_time())

    def renew_rations(self) -> None:
        self._used_bytes.clear()

    def link_lost(self) -> set[str]:
        """Names the topics that are behind, and so will get `on_lost` later."""
        for backlog in self._backlogs.values():
            backlog.lost_after.add(backlog.taken + len(backlog.payloads))
        return set(self._backlogs)

    async def drain(self, within_s: float) -> None:
        """Work on for that long at most, and then stop."""
        if self._worker:
            try:
                await asyncio.wait([self._worker], timeout=within_s)
            finally:
                self._worker.cancel()

    def waiting(self) -> dict[str, int]:
        """The number of messages, for each topic that has any."""
        return {topic: len(backlog.payloads) for topic, backlog in self._backlogs.items()}

    async def _work_in_spare_time(self) -> None:
        while self._backlogs:
            await asyncio.sleep(_REST_S)
            before_s = now_s()
            await asyncio.sleep(0)
            # A slow turn of the loop means that other work is waiting, perhaps from the last batch.
            spare = now_s() - before_s < _WORK_S
            deadline_s = now_s() + (_WORK_S if spare else _WORK_S / 20)
            while self._backlogs and now_s() < deadline_s:
                topic = next(iter(self._backlogs))
                self._backlogs.move_to_end(topic)
                self._take(topic, handle=True)

    def _shed(self) -> None:
        """Half of the longest backlog: one long gap is of more use than many short ones."""
        topic = max(self._backlogs, key=lambda topic: self._backlogs[topic].size_bytes)
        count = (len(self._backlogs[topic].payloads) + 1) // 2
        for _ in range(count):
            self._take(topic, handle=False)
        self._on_drop(topic, count)

    def _take(self, topic: str, *, handle: bool) -> None:
        backlog = self._backlogs[topic]
        payload = backlog.payloads.popleft()
        backlog.taken += 1
        self._account(backlog, -len(payload) - _MEMORY_OVERHEAD_BYTES)
        if not backlog.payloads:
            del self._backlogs[topic]
        if handle:
            self._on_message(topic, payload)
        if backlog.taken in backlog.lost_after:
            backlog.lost_after.remove(backlog.taken)
            self._on_lost(topic)

    def _account(self, backlog: _Backlog, size_bytes: int) -> None:
        backlog.size_bytes += size_bytes
        self._waiting_bytes += size_bytes
