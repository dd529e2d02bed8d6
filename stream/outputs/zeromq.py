"""Events over ZeroMQ: published as they happen, and served again to those who missed them."""

import asyncio
import contextlib
import time
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec
import zmq
import zmq.asyncio

from ..events import Event, encode
from ..transport.catchup import Reply, Request
from ..transport.sockets import QUEUED_EVENTS, Server, Socket, tcp_host
from .base import Night, Output
from .history import History

LINGER_MS = 5000
_MORE = int(zmq.SNDMORE)
_PAGE_BYTES = 128 << 10
_JOIN_S = 0.6  # a waiting subscriber tries to connect every 0.1 to 0.2 s
_WATCH_S = 0.1
_ANNOUNCE_EVERY_S = 1.0
_LAST_CALL_S = 0.3
_SHARE_OF_TIME = 0.25  # the most of the core that catching up may take


def answer(history: History, run: str, message: bytes) -> list[bytes]:
    """The two frames of the reply to a catch-up request."""
    lines = bytearray()
    try:
        request = msgspec.json.decode(message, type=Request)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        return [msgspec.json.encode(Reply(run, error=f"bad request: {error}")), b""]
    if request.source is None:
        reply = Reply(run, sources={night.source: night.id for night in history.nights()})
    elif (log := history.log(request.source, request.night)) is None:
        reply = Reply(run, error="no such source or night")
    else:
        reply = Reply(run, night=log.night.id)
        if request.since is None:
            reply.state = dict(log.latest)
        for block in log.since(request.since or {}):
            if len(lines) >= _PAGE_BYTES:
                reply.more = True
                break
            lines += block
    return [msgspec.json.encode(reply), bytes(lines)]


class Publisher(Output):
    """`history` must get each event before this does."""

    def __init__(
        self,
        history: History,
        endpoint: str,
        catchup: str | None = None,
        key: Path | None = None,
        allow: Path | None = None,
    ) -> None:
        self.on_subscriber: Callable[[], object] = lambda: None
        self._history = history
        self._server = Server(key, allow)
        self._tasks: list[asyncio.Task[None]] = []
        self._asked_at_s: float | None = None
        self._unsent: list[tuple[bytes, bytes]] = []
        # XPUB is a PUB that also tells us when somebody subscribes.
        self._pub: Socket = self._server.context.socket(zmq.XPUB)
        self._pub.xpub_verbose = 1
        self._pub.sndhwm, self._pub.linger = QUEUED_EVENTS, LINGER_MS
        self._router = zmq.asyncio.Socket(self._server.context, zmq.ROUTER)
        self._router.linger = 0
        self._router.sndhwm = self._router.rcvhwm = 16
        try:
            self.endpoint = self._server.listen(self._pub, endpoint, "--pub")
            host = tcp_host(self.endpoint)
            catchup = catchup or (f"tcp://{host}:*" if host else f"{self.endpoint}-catchup")
            self.catchup = self._server.listen(self._router, catchup, "--catchup")
        except BaseException:
            self.release()
            raise
        self._bound_at_s = time.monotonic()

    async def start(self) -> None:
        await asyncio.sleep(self._bound_at_s + _JOIN_S - time.monotonic())
        self._new_subscribers()
        self._tasks = [asyncio.create_task(self._watch()), asyncio.create_task(self._serve())]

    def publish(self, night: Night, events: Sequence[Event]) -> None:
        # Sent at the end of this turn of the loop, so that ZeroMQ's thread wakes once for them all.
        if events and not self._unsent:
            asyncio.get_running_loop().call_soon(self._send)
        for event in events:
            self._unsent.append((f"{event.type}/{event.source}/".encode(), encode(event)))

    def _send(self) -> None:
        unsent, self._unsent, send = self._unsent, [], self._pub.send
        for topic, payload in unsent:
            send(topic, _MORE)
            send(payload)

    async def close(self) -> None:
        self._send()
        # Stay while a subscriber is still fetching the end of the night.
        deadline_s = time.monotonic() + LINGER_MS / 1000
        while self._tasks and self._asked_at_s is not None and time.monotonic() < deadline_s:
            asked_at_s = self._asked_at_s
            await asyncio.sleep(_LAST_CALL_S)
            if asked_at_s == self._asked_at_s:
                break
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def release(self) -> None:
        """Close the sockets. Blocks while a slow subscriber takes the last events."""
        self._router.close()
        self._server.close()

    def _new_subscribers(self) -> bool:
        found = False
        with contextlib.suppress(zmq.Again):
            for _ in range(1000):
                found |= self._pub.recv(zmq.NOBLOCK).startswith(b"\x01")
        return found

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_WATCH_S)
            if self._new_subscribers():
                self.on_subscriber()
                await asyncio.sleep(_ANNOUNCE_EVERY_S)

    async def _serve(self) -> None:
        run = uuid.uuid4().hex[:16]
        while True:
            *route, message = await self._router.recv_multipart()
            self._asked_at_s = time.monotonic()
            await self._router.send_multipart(route + answer(self._history, run, message))
            spent_s = time.monotonic() - self._asked_at_s
            await asyncio.sleep(spent_s * (1 / _SHARE_OF_TIME - 1) if spent_s > 5e-4 else 0)
