"""aiomqtt, made fit for a whole night. Whatever touches its internals is in this file."""

import asyncio
import contextlib
import ssl
import time
from collections.abc import Callable
from typing import Any, Self

import aiomqtt

_READ_S = 0.005


class Client(aiomqtt.Client):
    """Leaves no socket or task behind, which aiomqtt does when a broker accepts and then hangs."""

    def deliver_to(self, on_message: Callable[[aiomqtt.Message], None]) -> None:
        """Bypass the queue, and read for a few milliseconds at each turn of the event loop.

        aiomqtt makes a task for every message and reads one a turn, so it falls behind for good
        once other work makes the turns long.
        """
        read_one, received = self._client.loop_read, False

        def put(item: aiomqtt.Message) -> None:
            nonlocal received
            received = True
            on_message(item)

        def read(max_packets: int = 1) -> Any:
            nonlocal received
            deadline_s = time.monotonic() + _READ_S
            while True:
                received = False
                result = read_one(max_packets)
                if result or not received or time.monotonic() > deadline_s:
                    return result

        self._queue.put_nowait = put  # type: ignore[method-assign]
        self._client.loop_read = read  # type: ignore[method-assign]

    async def __aenter__(self) -> Self:
        entering = asyncio.ensure_future(super().__aenter__())
        try:
            return await asyncio.shield(entering)
        except BaseException:
            # The thread that connects cannot be interrupted, so tidy up once it is through.
            entering.add_done_callback(self._abandon)
            raise

    async def __aexit__(self, *details: object) -> None:
        try:
            with contextlib.suppress(aiomqtt.MqttError, OSError):
                async with asyncio.timeout(2):
                    await super().__aexit__(None, None, None)
        finally:
            self._abandon(self._disconnected)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt watches the socket a turn later, when it may be closed and its number reused."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if client.socket() is sock:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)

    def _abandon(self, outcome: asyncio.Future[Self] | asyncio.Future[None]) -> None:
        if outcome.done() and not outcome.cancelled():
            outcome.exception()  # Marks it as seen, or asyncio would print it.
        self._client.on_disconnect = None
        self._client._sock_close()


class TlsSocket(ssl.SSLSocket):
    """Closes when the handshake fails, since paho just lets go of it."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise
