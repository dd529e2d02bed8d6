"""A monitor's events, typed, once each and in order."""

import asyncio
import logging
import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import msgspec
import zmq

from ...devices.errors import InputError, wrong_kind
from ...devices.throttle import Throttle
from ..events import EVENT_TYPES, Event, Status, decode, decode_lines
from ..transport.catchup import Reply, Request
from ..transport.sockets import ClientKeys, Socket, connect, tcp_host
from .bookmark import Bookmark, Place
from .follower import Follower, Missed

_POLL_MS = 50
_REPLY_MS = 2000
_RETRY_S = (5.0, 30.0, 120.0, 600.0)  # waiting for a dead endpoint must not become all that we do
_MAX_MESSAGE_BYTES = 8 << 20

_log = logging.getLogger(__name__)


def _warn(missed: Missed) -> None:
    _log.warning("%s", missed)


@dataclass
class _Client:
    """The connection to one catch-up endpoint."""

    socket: Socket | None = None
    failures: int = 0
    retry_at_s: float = 0.0

    def close(self) -> None:
        if self.socket:
            self.socket.close()
            self.socket = None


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
        for name, path in {"bookmark": bookmark, "server_key": server_key, "key": key}.items():
            if not isinstance(path, str | os.PathLike | None):
                raise wrong_kind(name, path, "a file's path")
        if not isinstance(endpoint, str):
            raise wrong_kind("endpoint", endpoint, "text such as tcp://127.0.0.1:5556")
        if not callable(on_missed):
            raise wrong_kind("on_missed", on_missed, "a function")
        wanted = _names(sources, "sources")
        self._types = _names(types, "types") or set(EVENT_TYPES)
        if unknown := self._types - EVENT_TYPES.keys():
            raise InputError(
                f"no event type is called {min(unknown)!r}; use {', '.join(EVENT_TYPES)}"
            )
        self._endpoint, self._from_start, self._on_missed = endpoint, from_start, on_missed
        self._keys = ClientKeys(server_key, key)
        self._followers: dict[str, Follower] = {}
        self._clients: dict[str, _Client] = {}
        self._throttle = Throttle(_log)
        self._lock = threading.RLock()
        self._closed = False
        self._in_hand: Event | None = None
        self._worker = ThreadPoolExecutor(1, "subscriber")
        self._fetching: asyncio.Future[Event | None] | None = None
        self._bookmark = Bookmark(bookmark) if bookmark else None
        for source, place in (self._bookmark.load() if self._bookmark else {}).items():
            if source in wanted or not wanted:
                self._follow(source, place)
        self._context = zmq.Context()
        try:
            self._sub = self._socket(zmq.SUB, endpoint)
        except InputError:
            self.close()
            raise
        for kind in self._types | {"status"}:  # statuses name the night and the catch-up endpoint
            for prefix in [f"{source}/" for source in wanted] or [""]:
                self._sub.subscribe(f"{kind}/{prefix}")
        self._stream = self._events()

    @property
    def sources(self) -> list[str]:
        """The beds heard of so far."""
        return list(self._followers)

    def get(self, timeout_s: float | None = None) -> Event | None:
        """The next event, or None once the time is up or the subscriber is closed."""
        if timeout_s is not None and (not hasattr(timeout_s, "__float__") or math.isnan(timeout_s)):
            raise InputError(f"timeout_s is {timeout_s!r}; give seconds, or None to wait for ever")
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
                    source = self._in_hand.source
                    self._bookmark.save(source, self._followers[source].place)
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
                follower = self._followers.get(event.source) or self._follow(event.source)
                news = isinstance(event, Status) and event.catchup not in (None, *self._clients)
                yield from self._hand_over(follower, follower.receive(event))
                if news and follower.endpoint:
                    yield from self._meet(follower.endpoint)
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
                self._bookmark.save(event.source, follower.place)

    def _follow(self, source: str, place: Place | None = None) -> Follower:
        place = place or Place(self._from_start)
        follower = Follower(source, place, self._types, self._ask, self._on_missed)
        self._followers[source] = follower
        return follower

    def _meet(self, endpoint: str) -> Iterator[Event]:
        """A monitor that is new to us may hold the end of a bookmarked bed that has gone quiet."""
        for follower in self._followers.values():
            if follower.endpoint is None:
                yield from self._hand_over(follower, follower.catch_up(endpoint))
        for unused in self._clients.keys() - {f.endpoint for f in self._followers.values()}:
            self._clients.pop(unused).close()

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
        socket.sndhwm = 0  # subscriptions beyond this limit would be dropped without a word
        try:
            self._keys.apply(socket)
            connect(socket, endpoint)
        except InputError:
            socket.close()
            raise
        return socket

    def _ask(self, announced: str, request: Request) -> tuple[Reply, list[Event]] | None:
        client = self._clients.setdefault(announced, _Client())
        if time.monotonic() < client.retry_at_s:
            return None
        cause: object = "no answer"
        try:
            endpoint = _reachable(announced, self._endpoint)
            socket = client.socket = client.socket or self._socket(zmq.REQ, endpoint)
            socket.send(msgspec.json.encode(request))
            if socket.poll(_REPLY_MS):
                head, lines = socket.recv_multipart()
                client.failures = 0
                return msgspec.json.decode(head, type=Reply), decode_lines(lines)
        except (ValueError, msgspec.DecodeError, zmq.ZMQError) as error:
            cause = error
        if client.failures:  # one failure is just a monitor that has ended
            self._throttle.warn("cannot catch up from %s (%s); see --catchup", announced, cause)
        client.close()
        client.retry_at_s = time.monotonic() + _RETRY_S[min(client.failures, len(_RETRY_S) - 1)]
        client.failures += 1
        return None


def _names(names: Iterable[str] | None, what: str) -> set[str]:
    if names is None:
        return set()
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if wrong := [name for name in listed if not isinstance(name, str)]:
        raise wrong_kind(what, wrong[0], "names as text")
    return set(map(str, listed))


def _reachable(announced: str, pub_endpoint: str) -> str:
    """A monitor that listens on every interface is found where its events come from."""
    if tcp_host(announced) in ("0.0.0.0", "[::]"):
        return f"tcp://{tcp_host(pub_endpoint) or '127.0.0.1'}:{announced.rpartition(':')[2]}"
    return announced
