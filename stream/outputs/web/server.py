"""The live page's server: a few files, and WebSockets for the overview, one bed and its alarm.

Frames hold JSON lines. `/night?bed=NAME` sends `night`, the events so far and `loaded`, then new
events, `ecg` and `tick`. `/beds` repeats a `bed` for each bed, and then `beds`.
`/alarm?bed=NAME` repeats `alarm`, so that an armed page can show another bed or the overview.
"""

import asyncio
import errno
import logging
import os
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from weakref import WeakKeyDictionary

from aiohttp import web
from aiohttp.http import HttpProcessingError

from ....devices.chunks import Chunk
from ....devices.errors import InputError
from ...events import Event
from ..base import NextAlarm, Night, Output
from ..history import History, Log
from . import ASSETS, plotly_js
from .access import Access
from .bed_view import BedView
from .viewer import Socket, Viewer, line

MAX_VIEWERS = 32

_TICK_S = 0.2
_ALARM_S = 0.5
_OVERVIEW_S = 2.0
_BEDS_PER_FRAME = 50
_WHOLE_NIGHT = (
    *("stage", "hrv", "spectrum", "breathing", "motion"),
    *("arousal", "u_pattern", "apnea", "sleep", "gap"),
)
_LAST_FEW = {"beat": 400, "lorenz": 1, "quality": 1, "status": 1}
# Stated here because some systems' own tables call JavaScript plain text, which browsers refuse.
_MEDIA_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Cache-Control": "private, no-cache",
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A malformed request, such as https:// to this port, is no reason for a traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


_logger = logging.getLogger(__name__)
_logger.addFilter(_is_our_fault)


class WebPage(Output):
    """Serves the page at `url`. `history` must get each event before this output does."""

    def __init__(
        self,
        history: History,
        host: str = "127.0.0.1",
        port: int = 8556,
        token: str | None = None,
        next_alarm: NextAlarm = lambda source: None,
    ) -> None:
        self.url = ""
        self._history, self._next_alarm = history, next_alarm
        self._host, self._port = host.strip("[]"), port
        self._access = Access(self._host, port, token)
        # A bed is forgotten together with its night in the history.
        self._beds: WeakKeyDictionary[Log, BedView] = WeakKeyDictionary()
        self._files = {path.name: path for path in (*ASSETS.iterdir(), plotly_js())}
        self._sockets: set[Socket] = set()
        self._runner: web.AppRunner | None = None
        self._closing = False

    async def start(self) -> None:
        app = web.Application(middlewares=[self._access.check])
        app.on_response_prepare.append(_add_headers)
        app.router.add_get("/beds", self._serve_overview)
        app.router.add_get("/night", self._serve_night)
        app.router.add_get("/alarm", self._serve_alarm)
        app.router.add_get("/{name:[^/]*}", self._serve_file)
        runner = web.AppRunner(
            app, access_log=None, logger=_logger, shutdown_timeout=0.5, keepalive_timeout=30
        )
        await runner.setup()
        try:
            await web.TCPSite(runner, self._host, self._port).start()
        except (OSError, OverflowError, UnicodeError) as error:
            await runner.cleanup()
            raise InputError(
                f"the web page cannot listen on {self._host}:{self._port}: {_cause(error)}; "
                "choose another address or port with --web-listen"
            ) from error
        self._runner = runner
        self.url = f"http://{self._access.public_host}:{runner.addresses[0][1]}/"

    def begin(self, night: Night) -> None:
        if log := self._history.log(night.source, night.id):
            self._beds[log] = BedView()

    def signal(self, night: Night, chunk: Chunk) -> None:
        if bed := self._bed(night):
            bed.add_signal(chunk, time.monotonic())

    def publish(self, night: Night, events: Sequence[Event]) -> None:
        if bed := self._bed(night):
            bed.add_events(events)

    def restore(self, night: Night, events: Sequence[Event]) -> None:
        self.publish(night, events)

    async def close(self) -> None:
        self._closing = True
        deadline = time.monotonic() + 1
        while self._sockets and time.monotonic() < deadline:
            await asyncio.sleep(0.02)  # each socket sends what is pending, then closes itself
        for socket in self._sockets:
            socket.drop()
        if self._runner:
            await self._runner.cleanup()
            self._runner = None

    def _bed(self, night: Night) -> BedView | None:
        log = self._history.log(night.source, night.id)
        return self._beds.get(log) if log else None

    async def _serve_file(self, request: web.Request) -> web.StreamResponse:
        path = self._files.get(request.match_info["name"] or "index.html")
        if path is None or path.suffix not in _MEDIA_TYPES:
            raise web.HTTPNotFound
        return web.FileResponse(path, headers={"Content-Type": _MEDIA_TYPES[path.suffix]})

    @asynccontextmanager
    async def _accept(self, request: web.Request) -> AsyncIterator[Socket]:
        if len(self._sockets) >= MAX_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_VIEWERS} pages are open; close one.")
        socket = Socket(request)
        self._sockets.add(socket)
        try:
            with suppress(ConnectionError):
                await socket.response.prepare(request)
                yield socket
                await socket.response.close()
        finally:
            self._sockets.discard(socket)

    async def _serve_overview(self, request: web.Request) -> web.StreamResponse:
        async with self._accept(request) as socket:
            due = 0.0
            while not self._closing:
                if time.monotonic() >= due:
                    await self._send_overview(socket)
                    due = time.monotonic() + _OVERVIEW_S
                await socket.wait(_TICK_S)
            await self._send_overview(socket)
        return socket.response

    async def _send_overview(self, socket: Socket) -> None:
        nights, count = self._history.nights(), 0
        for first in range(0, len(nights), _BEDS_PER_FRAME):
            now = time.monotonic()
            cards = [
                line("bed", **log.night._asdict(), **self._beds[log].card(log.latest, now))
                for night in nights[first : first + _BEDS_PER_FRAME]
                if (log := self._history.log(night.source)) and log in self._beds
            ]
            count += len(cards)
            await socket.send(b"".join(cards))
        await socket.send(line("beds", beds=count))

    async def _serve_alarm(self, request: web.Request) -> web.StreamResponse:
        source = request.query.get("bed", "")
        async with self._accept(request) as socket:
            while not self._closing:
                await socket.send(self._alarm(source))
                await socket.wait(_ALARM_S)
        return socket.response

    def _alarm(self, source: str) -> bytes:
        """With the time, so that the browser can tell how far its own clock is out."""
        return line("alarm", window=self._next_alarm(source), unix_s=time.time())

    async def _serve_night(self, request: web.Request) -> web.StreamResponse:
        source = request.query.get("bed", "")
        async with self._accept(request) as socket:
            while not self._closing:
                log = self._history.log(source)
                if log and log in self._beds:
                    await self._follow(socket, log)
                else:
                    await socket.send(line("tick", monitored=False, beds=self._count_beds()))
                    await socket.wait(_TICK_S)
        return socket.response

    async def _follow(self, socket: Socket, log: Log) -> None:
        """Send a night so far and keep up with it, until the bed starts another."""
        bed, viewer = self._beds[log], Viewer(socket.drop, time.monotonic())
        recent = {k: log.latest[k].seq + 1 - n for k, n in _LAST_FEW.items() if k in log.latest}
        # With no await between the snapshot and the subscription, each event is in exactly one.
        so_far = log.since(dict.fromkeys(_WHOLE_NIGHT, 0) | recent)
        bed.viewers.add(viewer)
        try:
            await socket.send(line("night", **log.night._asdict()))
            for block in so_far:
                await socket.send(block)
            await socket.send(line("loaded"))
            while self._history.log(log.night.source) is log:
                now, last_round = time.monotonic(), self._closing
                tick = line("tick", now_s=now, beds=self._count_beds(), **bed.pulse(now))
                await socket.send(viewer.take() + tick + self._alarm(log.night.source))
                if last_round:
                    return
                await socket.wait(_TICK_S)
        finally:
            bed.viewers.discard(viewer)

    def _count_beds(self) -> int:
        return len(self._history.nights())


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number == errno.EADDRINUSE:
        return "the port is in use, perhaps by another monitor"
    return os.strerror(number).lower() if number and number > 0 else "no such address"
