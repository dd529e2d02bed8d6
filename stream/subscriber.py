"""A monitor's events, typed, once each and in order."""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

import msgspec
import zmq

from ..devices.errors import InputError
from .bookmark import Bookmark, Place
from .catchup import Reply, Request
from .events import EVENT_TYPES, Event, decode, decode_lines
from .follower import Follower, Missed
from .notices import Throttle
from .sockets import ClientKeys, Socket, connect, tcp_host

__all__ = ["Missed", "Subscriber"]

_POLL_MS = 50
_REPLY_MS = 2000
_RETRY_S = 5.0
_MAX_MESSAGE_BYTES = 8 << 20

_log = logging.getLogger(__name__)


def _warn(missed: Missed) -> None:
    _log.warning("%s", missed)


class Subscriber:
    """Iterate with `for` or `async for`, inside `with` or `async with`.

    Events that PUB/SUB drops are fetched from the monitor's catch-up endpoint. An event counts as
    dealt with once the next is asked for, or the subscriber is closed without an exception.

    Args:
        endpoint: The `--pub` endpoint of a monitor or a proxy. It need not be running yet.
        types: Only these event types.
        sources: Only these beds.
        from_start: Whether a night that is under way is delivered from its start, or from now.
        bookmark: A file that keeps the position, so that a restarted app carries on from there.
        on_missed: Told of events that could not be fetched. By default they are logged.
        server_key: The monitor's `.key` file, if it encrypts.
        key: This client's `.key_secret` file, if the monitor has an allow-list.
    """

    def __init__(
        self,
        endpoint: str = "tcp://127.0.0.1:5556",
        *,
        types: Iterable[str] | None = None,
        sources: Iterable[str] | None = None,
        from_start: bool = True,
        bookmark: Path | str | None = None,
        on_missed: Callable[[Missed], object] = _warn,
        server_key: Path | str | None = None,
        key: Path | str | None = None,
    ) -> None:
        self._types = _names(types) or set(EVENT_TYPES)
        if unknown := self._types - EVENT_TYPES.keys():
            raise InputError(
                f"no event type is called {min(unknown)!r}; use {', '.join(EVENT_TYPES)}"
            )
        self._endpoint, self._from_start, self._on_missed = endpoint, from_start, on_missed
        self._keys = ClientKeys(server_key, key)
        self._followers: dict[str, Follower] = {}
        self._clients: dict[str, Socket] = {}
        self._silent_until_s: dict[str, float] = {}
        self._throttle = Throttle(_log)
        self._lock = threading.RLock()
        self._closed = False
        self._in_hand: Event | None = None
        self._worker = ThreadPoolExecutor(1, "subscriber")
        self._fetching: asyncio.Future[Event | None] | None = None
        self._bookmark = Bookmark(bookmark) if bookmark else None
        self._places = self._bookmark.load() if self._bookmark else {}
        self._context = zmq.Context()
        try:
            self._sub = self._socket(zmq.SUB, endpoint)
        except InputError:
            self.close()
            raise
        for kind in self._types | {"status"}:  # statuses name the night and the catch-up endpoint
            for prefix in [f"{source}/" for source in _names(sources)] or [""]:
                self._sub.subscribe(f"{kind}/{prefix}")
        self._stream = self._events()

    def get(self, timeout_s: float | None = None) -> Event | None:
        """The next event, or None once the time is up or the subscriber is closed."""
        deadline_s = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while not self._closed:
            with self._lock:
                self._in_hand = self._next()
            if self._in_hand or time.monotonic() >= deadline_s:
                return self._in_hand
        return None

    def close(self) -> None:
        """May be called from any thread."""
        self._closed = True
        with self._lock:
            if self._bookmark:
                if self._in_hand:
                    self._bookmark.save(self._in_hand, self._followers[self._in_hand.source].place)
                self._bookmark.close()
            self._context.destroy(linger=0)
        self._worker.shutdown(wait=False)

    def __iter__(self) -> Iterator[Event]:
        return iter(self.get, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None:
            self._in_hand = None
        self.close()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        # On a thread, this works on every event loop; shielded, a timeout around it loses nothing.
        loop = asyncio.get_running_loop()
        self._in_hand = None
        while not self._closed:
            self._fetching = self._fetching or loop.run_in_executor(self._worker, self._next)
            try:
                self._in_hand = await asyncio.shield(self._fetching)
            except Exception:
                self._fetching = None
                raise
            self._fetching = None
            if self._in_hand:
                return self._in_hand
        raise StopAsyncIteration

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        await asyncio.to_thread(self.__exit__, kind)

    def _next(self) -> Event | None:
        with self._lock:
            try:
                return None if self._closed else next(self._stream)
            except BaseException:  # Ctrl-C or a failing callback has ended the generator
                self._stream = self._events()
                raise

    def _events(self) -> Iterator[Event | None]:
        """Yields None now and then while nothing comes."""
        check_at_s = 0.0
        while True:
            if (event := self._receive()) is not None:
                follower = self._follower(event.source)
                yield from self._hand_over(follower, follower.receive(event))
            if (now_s := time.monotonic()) >= check_at_s:
                check_at_s = now_s + _POLL_MS / 1000
                for follower in self._followers.values():
                    # While events are queued, the awaited status may be among them.
                    if event is None and now_s >= follower.release_at_s:
                        yield from self._hand_over(follower, follower.release())
                yield None

    def _hand_over(self, follower: Follower, events: Iterator[Event]) -> Iterator[Event]:
        for event in events:
            if event.type in self._types:
                yield event
            if self._bookmark:
                self._bookmark.save(event, follower.place)

    def _follower(self, source: str) -> Follower:
        if source not in self._followers:
            place = self._places.pop(source, None) or Place(self._from_start)
            self._followers[source] = Follower(
                source, place, self._types, self._ask, self._on_missed
            )
        return self._followers[source]

    def _receive(self) -> Event | None:
        if not self._sub.poll(_POLL_MS):
            return None
        try:
            return decode(self._sub.recv_multipart()[-1])
        except (msgspec.DecodeError, UnicodeError) as error:
            self._throttle.warn("ignoring a message that is no event of this version: %s", error)
            return None

    def _socket(self, kind: int, endpoint: str) -> Socket:
        socket = self._context.socket(kind)
        socket.linger, socket.maxmsgsize = 0, _MAX_MESSAGE_BYTES
        try:
            self._keys.apply(socket)
            connect(socket, endpoint)
        except InputError:
            socket.close()
            raise
        return socket

    def _ask(self, announced: str, request: Request) -> tuple[Reply, list[Event]] | None:
        if time.monotonic() < self._silent_until_s.get(announced, 0):
            return None
        try:
            if announced not in self._clients:
                self._clients[announced] = self._socket(
                    zmq.REQ, _reachable(announced, self._endpoint)
                )
            client = self._clients[announced]
            client.send(msgspec.json.encode(request))
            if client.poll(_REPLY_MS):
                head, lines = client.recv_multipart()
                return msgspec.json.decode(head, type=Reply), decode_lines(lines)
        except (ValueError, msgspec.DecodeError, zmq.ZMQError) as error:
            self._throttle.warn("cannot catch up from %s: %s", announced, error)
        if announced in self._clients:
            self._clients.pop(announced).close()
        self._silent_until_s[announced] = time.monotonic() + _RETRY_S
        return None


def _names(names: Iterable[str] | None) -> set[str]:
    return {names} if isinstance(names, str) else set(names or ())


def _reachable(announced: str, pub_endpoint: str) -> str:
    """A monitor that listens on every interface is found where its events come from."""
    if tcp_host(announced) in ("0.0.0.0", "[::]"):
        return f"tcp://{tcp_host(pub_endpoint) or '127.0.0.1'}:{announced.rpartition(':')[2]}"
    return announced
