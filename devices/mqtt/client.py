"""One MQTT connection on the event loop, through paho's interface for external loops."""

import asyncio
import contextlib
import math
import socket
import ssl
import time
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn, Self

from paho.mqtt import client as paho
from paho.mqtt.reasoncodes import ReasonCode

Message = paho.MQTTMessage

_READ_S = 0.005  # the longest read, before other work gets its turn
_GATHER_S = 0.005
"""Messages that come closer together than this are read in batches, this far apart. Waking up for
each one would cost more than handling it."""
_KEEPALIVE_CHECK_S = 1.0


class MqttError(Exception):
    """The connection failed. An error of the system, if there was one, is its `__cause__`."""

    def __init__(self, text: str, code: int | None = None) -> None:
        super().__init__(text)
        self.code = code
        """MQTT's reason code, if the broker refused the connection."""


class Will(NamedTuple):
    """What the broker publishes, retained, if the connection ends without a goodbye."""

    topic: str
    payload: bytes


class Client:
    """Good for one `async with`. Leaves no socket or task behind, whatever the broker does.

    `on_message` gets each message as it is read. Every wait ends within `keepalive_s`.
    """

    def __init__(
        self,
        session: paho.Client,
        address: tuple[str, int],
        keepalive_s: int,
        on_message: Callable[[Message], None],
    ) -> None:
        self._session, self._address, self._keepalive_s = session, address, keepalive_s
        self._on_message = on_message
        self._loop = asyncio.get_running_loop()
        self._socket: Any = None
        self._replies: dict[int, asyncio.Future[Any]] = {}  # by message id; 0 is the login
        self._error: MqttError | None = None
        self._ended = asyncio.Event()
        self._received = 0
        self._received_at_s = -math.inf
        self._next_read: asyncio.TimerHandle | None = None
        self._next_check: asyncio.TimerHandle | None = None

    async def __aenter__(self) -> Self:
        connecting = self._loop.run_in_executor(None, self._connect)
        try:
            await asyncio.shield(connecting)
            self._attach()
            await self._reply(0)
        except BaseException:
            # The thread that connects cannot be interrupted, so tidy up once it is through.
            connecting.add_done_callback(self._abandon)
            raise
        return self

    async def __aexit__(self, *details: object) -> None:
        if not self._error:
            self._session.disconnect()
            self._drive(self._session.loop_write)
        self._close()

    async def subscribe(self, topic: str) -> bool:
        """Whether the broker allows it. On one connection, QoS 1 would add nothing but replies."""
        self._raise_if_lost()
        _, message_id = self._session.subscribe(topic, qos=0)
        assert message_id
        reasons: list[ReasonCode] = await self._reply(message_id)
        return not reasons[0].is_failure

    async def publish(
        self, topic: str, payload: bytes | str, qos: int = 0, retain: bool = False
    ) -> None:
        """Returns once the message is sent or, at QoS 1, confirmed."""
        self._raise_if_lost()
        await self._reply(self._session.publish(topic, payload, qos, retain).mid)

    async def until_lost(self) -> NoReturn:
        await self._ended.wait()
        assert self._error
        raise self._error

    def _raise_if_lost(self) -> None:
        if self._error:
            raise self._error

    def _connect(self) -> None:
        try:
            self._session.connect(*self._address, self._keepalive_s)
        except OSError as error:
            raise MqttError(str(error)) from error

    def _attach(self) -> None:
        """Only now are the callbacks set, so that none runs on the thread that connects."""
        session, loop = self._session, self._loop
        if (sock := session.socket()) is None:
            raise MqttError("the connection was closed")
        self._socket = sock
        with contextlib.suppress(OSError):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def watch_writes(*_: object) -> None:
            loop.add_writer(sock, self._drive, session.loop_write)

        session.on_socket_register_write = watch_writes
        session.on_socket_unregister_write = lambda *_: self._unwatch_writes()
        session.on_socket_close = lambda *_: self._detach()
        session.on_connect = lambda _, __, ___, reason, ____: self._logged_in(reason)
        session.on_subscribe = lambda _, __, mid, reasons, ___: self._replied(mid, reasons)
        session.on_publish = lambda _, __, mid, *___: self._replied(mid, None)
        session.on_message = self._deliver
        loop.add_reader(sock, self._read)
        watch_writes()
        self._check_keepalive()

    async def _reply(self, message_id: int) -> Any:
        self._raise_if_lost()
        self._replies[message_id] = reply = self._loop.create_future()
        try:
            async with asyncio.timeout(self._keepalive_s):
                return await reply
        except TimeoutError:
            raise MqttError("it does not answer") from None
        finally:
            del self._replies[message_id]

    def _replied(self, message_id: int, answer: object) -> None:
        if (reply := self._replies.get(message_id)) and not reply.done():
            reply.set_result(answer)

    def _logged_in(self, reason: ReasonCode) -> None:
        if reason.is_failure:
            self._fail(MqttError(str(reason), reason.value))
        self._replied(0, None)

    def _deliver(self, _: object, __: object, message: Message) -> None:
        self._received += 1
        self._on_message(message)

    def _read(self) -> None:
        start_s, self._received = time.monotonic(), 0
        drained = self._drive(lambda: self._read_until(start_s + _READ_S))
        if not (sock := self._socket):
            return
        crowded = self._next_read is not None or start_s - self._received_at_s < _GATHER_S
        if self._received:
            self._received_at_s = start_s
        # TLS may hold data that it has already taken from the socket.
        more = not drained or (isinstance(sock, ssl.SSLSocket) and sock.pending())
        if more or (self._received and crowded):
            if self._next_read is None:
                self._loop.remove_reader(sock)
            self._next_read = self._loop.call_later(0 if more else _GATHER_S, self._read)
        elif self._next_read:
            self._next_read = None
            self._loop.add_reader(sock, self._read)

    def _read_until(self, deadline_s: float) -> bool:
        """Whether the messages ran out first. paho reads one packet a call."""
        while time.monotonic() < deadline_s:
            before = self._received
            if self._session.loop_read() or self._received == before:
                return True
        return False

    def _check_keepalive(self) -> None:
        self._next_check = self._loop.call_later(_KEEPALIVE_CHECK_S, self._check_keepalive)
        self._drive(self._session.loop_misc)

    def _drive(self, step: Callable[[], object]) -> object:
        try:
            return step()
        except Exception as error:  # as from a server that speaks another protocol
            self._fail(MqttError(repr(error)))
            self._close()
            return None

    def _fail(self, error: MqttError) -> None:
        self._error = self._error or error
        self._ended.set()
        for reply in self._replies.values():
            if not reply.done():
                reply.set_exception(self._error)

    def _unwatch_writes(self) -> None:
        if self._socket:
            self._loop.remove_writer(self._socket)

    def _detach(self) -> None:
        """Called before the socket is closed, since its number may be used again at once."""
        self._unwatch_writes()
        if self._socket:
            self._loop.remove_reader(self._socket)
        self._socket = self._session.on_socket_register_write = None
        for timer in filter(None, (self._next_read, self._next_check)):
            timer.cancel()
        self._fail(MqttError("the connection was closed"))

    def _close(self) -> None:
        self._detach()
        self._session.on_socket_close = None
        if sock := self._session.socket():
            sock.close()

    def _abandon(self, connecting: asyncio.Future[None]) -> None:
        if not connecting.cancelled():
            connecting.exception()  # Marks it as seen, or asyncio would print it.
        self._close()


class TlsSocket(ssl.SSLSocket):
    """Closes when the handshake fails, since paho just lets go of it."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise
