"""One connection to a broker: aiomqtt, on a thread and an event loop of its own.

aiomqtt reads one packet for each turn of its loop, and the monitor's turns are too long for that.
"""

import asyncio
import contextlib
import logging
import queue
import socket
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from itertools import batched
from typing import Any, NamedTuple, NoReturn, Self

import aiomqtt
from aiomqtt import Message, MqttError

from ..live.supervisor import Watchdog

log = logging.getLogger(__name__)

MAX_IN_FLIGHT = 100
"""Messages that are published together, so that a distant broker costs one round trip for many."""

_READ_S = 0.005  # the longest read, before the caller gets its turn
_GATHER_S = 0.005  # between batches: waking up for each message would cost more than handling it
_MAX_BATCH = 1000
_GOODBYE_S = 1.0


class Outgoing(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


class Connection:
    """Good for one `async with`. Every wait ends with an `MqttError` once the link is lost.

    `on_message` runs on the caller's loop, and has had every message before a loss is told.
    """

    def __init__(
        self, make_client: Callable[..., aiomqtt.Client], on_message: Callable[[Message], None]
    ) -> None:
        self._make_client = make_client
        self._caller, self._loop = asyncio.get_running_loop(), _Loop()
        self._reader = _BatchReader(self._loop, on_message)
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._watchdog, self._logged_in, self._left = Watchdog(), asyncio.Event(), asyncio.Event()

    async def __aenter__(self) -> Self:
        self._thread.start()
        try:
            await self._watchdog.during(self._logged_in.wait())
        except BaseException:
            # A login cannot be interrupted, so the thread ends in its own time.
            self._loop.call_soon_threadsafe(self._left.set)
            raise
        self._reader.listen()
        return self

    async def __aexit__(self, *details: object) -> None:
        self._reader.stop()
        self._loop.call_soon_threadsafe(self._left.set)
        await asyncio.to_thread(self._thread.join, _GOODBYE_S)

    async def subscribe(self, topic: str) -> bool:
        """Whether the broker allows it. On one connection, QoS 1 would add nothing but replies."""
        (granted_qos,) = await self._call(self._client.subscribe(topic, qos=0))
        return granted_qos == 0

    async def publish(self, messages: Sequence[Outgoing]) -> None:
        """In order, at QoS 1. Returns once the broker has confirmed them all."""
        for batch in batched(messages, MAX_IN_FLIGHT, strict=False):
            await self._call(self._publish_together(batch))

    async def until_lost(self) -> NoReturn:
        await self._watchdog.during(asyncio.Future())
        raise AssertionError

    async def _publish_together(self, messages: Sequence[Outgoing]) -> None:
        publish = self._client.publish
        await asyncio.gather(*(publish(m.topic, m.payload, 1, m.retain) for m in messages))

    async def _call[T](self, work: Coroutine[Any, Any, T]) -> T:
        """aiomqtt would wait out its time-out for an answer over a link that is lost."""
        answer = asyncio.run_coroutine_threadsafe(work, self._loop)
        return await self._watchdog.during(asyncio.wrap_future(answer))

    def _tell_caller(self, callback: Callable[..., object], *args: object) -> None:
        with contextlib.suppress(RuntimeError):  # Its loop has closed.
            self._caller.call_soon_threadsafe(callback, *args)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            try:
                runner.run(self._stay_connected())
            except Exception as error:
                failure = error if isinstance(error, MqttError) else MqttError(repr(error))
                failure.__cause__ = error.__context__  # where aiomqtt leaves the system's error
                self._tell_caller(self._watchdog.fail, failure)
            runner.run(self._left.wait())  # Until then, the caller may still use the loop.

    async def _stay_connected(self) -> NoReturn:
        # A queue that keeps nothing, since `async for` would double the cost of a message.
        inbox = type("Inbox", (asyncio.Queue,), {"put_nowait": self._reader.put})
        self._client = self._make_client(queue_type=inbox)
        async with contextlib.AsyncExitStack() as stack:
            await self._log_in(stack.enter_async_context(self._client))
            if not self._loop.unwatched.is_set():
                self._loop.give_up_socket()
                self._tell_caller(self._logged_in.set)
                lost = anext(self._client.messages)  # With that queue it can only fail.
                await _first(self._left.wait(), lost)
        raise MqttError("the connection was closed")

    async def _log_in(self, entering: Awaitable[object]) -> None:
        """aiomqtt would wait out its time-out for a server that has already hung up."""
        login = asyncio.ensure_future(entering)
        await _first(login, self._loop.unwatched.wait())
        if not login.done():  # A refusal may have overtaken the thread that connects.
            await self._loop.shutdown_default_executor()
            await asyncio.wait([login], timeout=0.1)
        if not login.done():
            raise MqttError("it does not answer the login")
        login.result()


async def _first(*waits: Awaitable[object]) -> None:
    await asyncio.wait(map(asyncio.ensure_future, waits), return_when=asyncio.FIRST_COMPLETED)


class _Loop(asyncio.SelectorEventLoop):
    """Serves one socket, and lets somebody else say when it is read."""

    def __init__(self) -> None:
        super().__init__()
        # aiomqtt leaves errors unread, and may ask to write to a socket that has just closed.
        self.set_exception_handler(lambda _, context: log.debug("aiomqtt: %s", context))
        self.unwatched = asyncio.Event()
        """During the login, this means that aiomqtt has closed the socket."""
        self._owned = contextlib.ExitStack()

    def add_reader[*A](self, fd: Any, callback: Callable[[*A], object], *args: *A) -> None:
        self._fd = fd
        self.read_packet: Callable[[], object] = lambda: callback(*args)
        super().add_reader(fd, callback, *args)

    def remove_reader(self, fd: Any) -> bool:
        self.unwatched.set()
        return super().remove_reader(fd)

    def give_up_socket(self) -> None:
        """As a duplicate, because aiomqtt may close its own at any time."""
        self.remove_reader(self._fd)
        self.socket = socket.fromfd(self._fd, socket.AF_INET, socket.SOCK_STREAM)
        self._owned.push(self.socket)

    def close(self) -> None:
        self._owned.close()
        super().close()


class _BatchReader:
    """The caller's loop watches the socket, and stands still while the thread reads one batch.

    Left to itself, the thread would have to win the GIL back after every `recv`, and beside a busy
    monitor it would fall behind. What is not in the batch waits in the socket.
    """

    def __init__(self, loop: _Loop, on_message: Callable[[Message], None]) -> None:
        self._caller, self._loop, self._on_message = asyncio.get_running_loop(), loop, on_message
        self._batch: list[Message] = []
        self._requests: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[tuple[list[Message], bool]] = queue.SimpleQueue()
        self._next: asyncio.Handle | None = None
        self._listening = False

    def listen(self) -> None:
        self._listening = True
        self._caller.add_reader(self._loop.socket, self._fetch)

    def stop(self) -> None:
        self._listening = False
        self._requests.put(None)
        self._caller.remove_reader(self._loop.socket)
        if self._next:
            self._next.cancel()

    def _fetch(self) -> None:
        self._caller.remove_reader(self._loop.socket)
        self._requests.put(None)
        self._loop.call_soon_threadsafe(self._read)
        batch, more = self._answers.get()  # `more` may be waiting where no `select` sees it
        if more:
            self._next = self._caller.call_soon(self._fetch)
        else:
            self._next = self._caller.call_later(_GATHER_S if batch else 0, self.listen)
        for message in batch:
            self._on_message(message)

    # The rest runs on the connection's thread.

    def _read(self) -> None:
        if self._requests.empty():  # `put` has answered it
            return
        self._requests.get()
        more, deadline_s = True, time.monotonic() + _READ_S
        try:
            while more and time.monotonic() < deadline_s:
                count = len(self._batch)
                self._loop.read_packet()
                more = len(self._batch) != count
        finally:
            self._answer(more)

    def put(self, message: Message) -> None:
        if len(self._batch) == _MAX_BATCH:  # With TLS, one `read_packet` may go on and on.
            self._answer(more=True)
            if self._listening:
                self._requests.get()
        self._batch.append(message)

    def _answer(self, more: bool) -> None:
        batch, self._batch = self._batch, []
        if self._listening:
            self._answers.put((batch, more))
