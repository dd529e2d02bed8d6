"""One browser: its socket, and what waits to be sent to it."""

import asyncio
from collections.abc import Callable, Sequence

import msgspec
from aiohttp import web

from ....devices.chunks import Ecg
from ...events import Event, encode_lines

MAX_PENDING_BYTES = 2_000_000
EXCERPT_S = 12.0
"""The most ECG that is sent ahead of the wall clock."""

_PATIENCE_S = 30.0
_CLOCK_ALLOWANCE = 1.02  # a device's clock may run a little fast


def line(kind: str, **fields: object) -> bytes:
    """A message of the page's own, in the same form as an event."""
    return msgspec.json.encode({"type": kind, **fields}) + b"\n"


class Socket:
    """A WebSocket that only sends. `send` and `wait` raise `ConnectionError` once it is gone."""

    def __init__(self, request: web.Request) -> None:
        self.response = web.WebSocketResponse(compress=False, max_msg_size=1024, timeout=0.5)
        self._transport = request.transport

    async def send(self, lines: bytes) -> None:
        watchdog = asyncio.get_running_loop().call_later(_PATIENCE_S, self.drop)
        try:
            await self.response.send_bytes(lines)
        finally:
            watchdog.cancel()
        await asyncio.sleep(0)  # a send with room in the buffer does not yield by itself

    async def wait(self, seconds: float) -> None:
        try:
            async with asyncio.timeout(seconds):
                await self.response.receive()
        except TimeoutError:
            return
        raise ConnectionResetError  # the page never speaks, so this was its goodbye

    def drop(self) -> None:
        if self._transport:
            self._transport.abort()


class Viewer:
    """A bounded queue of JSON lines. When it is full the browser is dropped, and starts afresh."""

    def __init__(self, drop: Callable[[], None], now: float) -> None:
        self._drop = drop
        self._pending = bytearray()
        self._credit_s = EXCERPT_S
        self._credited_at = now
        self._skipping = False

    def add_events(self, events: Sequence[Event]) -> None:
        self._add(encode_lines(list(events)))

    def add_ecg(self, chunk: Ecg, now: float) -> None:
        """Pass ECG on at the pace of the wall clock, so a fast replay gives readable excerpts."""
        earned_s = (now - self._credited_at) * _CLOCK_ALLOWANCE
        self._credit_s = min(EXCERPT_S, self._credit_s + earned_s)
        self._credited_at = now
        if self._skipping and self._credit_s < 0.75 * EXCERPT_S:
            return
        samples = chunk.samples[: int(self._credit_s * chunk.fs_hz)]
        self._skipping = len(samples) < len(chunk.samples)
        self._credit_s -= len(samples) / chunk.fs_hz
        if len(samples):
            data = samples.astype("<f4").tobytes()
            self._add(line("ecg", t=float(chunk.t_s), fs_hz=float(chunk.fs_hz), samples=data))

    def take(self) -> bytes:
        pending = bytes(self._pending)
        self._pending.clear()
        return pending

    def _add(self, lines: bytes) -> None:
        if len(self._pending) + len(lines) > MAX_PENDING_BYTES:
            self._drop()
        else:
            self._pending += lines
