"""Keeps a link up all night: reconnects without limit, and notices when data stop."""

import asyncio
import logging
import random
from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from typing import NoReturn, Protocol

from ..errors import InputError
from ..throttle import Throttle
from .clock import now_s
from .feed import Feed

log = logging.getLogger(__name__)

TICK_S = 0.25
MIN_RETRY_S, MAX_RETRY_S = 0.2, 5.0
START_S = 120.0
"""A mistake ends the program only this soon after the start, while somebody is still watching."""
QUIET_S = 600.0
"""Each kind of warning is logged at most this often, so a night's log stays readable."""

persistent = ContextVar("persistent", default=False)
"""Set by whoever runs a source, to have even a mistake at the start retried."""


class LinkError(Exception):
    """The link failed in a way that another attempt may cure. The message is for people."""

    def __init__(self, message: str, *, retry_after_s: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class Watchdog:
    """Watches one connection. Callbacks feed it, or end the connection with an error."""

    def __init__(self) -> None:
        self.fed = False
        self._deadline_s = float("inf")
        self._overdue = False
        self._error: Exception | None = None
        self._failed = asyncio.Event()

    def allow(self, within_s: float) -> None:
        self._deadline_s = now_s() + within_s

    def feed(self, within_s: float) -> None:
        """Data came, and more are due within that time."""
        self.fed = True
        self.allow(within_s)

    def fail(self, error: Exception) -> None:
        self._error = self._error or error
        self._failed.set()

    async def during[T](self, work: Awaitable[T]) -> T:
        """Await the work, unless the link fails first."""
        task, failed = asyncio.ensure_future(work), asyncio.ensure_future(self._failed.wait())
        try:
            await asyncio.wait((task, failed), return_when=asyncio.FIRST_COMPLETED)
        finally:
            task.cancel()
            failed.cancel()
            await asyncio.gather(task, failed, return_exceptions=True)
        if self._error:
            raise self._error
        return task.result()

    def starved(self) -> bool:
        """Whether data were overdue at this call and at the one before.

        Asking twice lets data that piled up during a stall of this process be read first.
        """
        was_overdue, self._overdue = self._overdue, now_s() > self._deadline_s
        return was_overdue and self._overdue


class Link(Protocol):
    """One transport's side of the work."""

    @property
    def label(self) -> str:
        """Names the link in warnings."""

    @property
    def has_data(self) -> bool: ...

    async def stream(self, watchdog: Watchdog) -> NoReturn:
        """Connect and deliver until something fails; release everything on the way out."""

    def lost(self, detail: str) -> None: ...

    def tick(self, now_s: float) -> None: ...

    async def finish(self) -> None:
        """Deliver what has been received."""


class SingleBedLink:
    """The part of `Link` that is the same for every device with a link of its own."""

    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self.label = feed.name
        self._warnings = Throttle(log, quiet_s=QUIET_S)

    def warn(self, kind: str, message: str) -> None:
        self._warnings.warn(f"{self.label}: {message}", kind=kind)

    @property
    def has_data(self) -> bool:
        return self.feed.has_data

    def lost(self, detail: str) -> None:
        self.feed.disconnected(detail)

    def tick(self, now_s: float) -> None:
        self.feed.status.open()  # Not sooner, so that a plain mistake leaves no empty night behind.
        self.feed.tick(now_s)

    async def finish(self) -> None:
        self.feed.flush()


async def supervise(link: Link, on_lost: Callable[[], None] | None = None) -> NoReturn:
    """Runs until cancelled. Raises `InputError` only for a mistake at the start."""
    ticker = asyncio.create_task(_tick(link.tick))
    try:
        await _reconnect(link, on_lost)
    finally:
        ticker.cancel()
        await link.finish()
        await asyncio.wait([ticker])


async def _reconnect(link: Link, on_lost: Callable[[], None] | None) -> NoReturn:
    warnings = Throttle(log, quiet_s=QUIET_S)
    started_s = down_since_s = now_s()
    while True:
        watchdog, attempt_s, pause_s = Watchdog(), now_s(), 0.0
        try:
            await link.stream(watchdog)
        except InputError as error:
            if not (link.has_data or persistent.get()) and now_s() - started_s < START_S:
                raise
            detail = str(error)
        except LinkError as error:
            detail, pause_s = str(error), error.retry_after_s
        except Exception as error:  # Whatever a driver comes up with, the night goes on.
            log.debug("%s failed", link.label, exc_info=True)
            detail = f"The link failed ({type(error).__name__}: {error})."
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError  # An error during the clean-up had taken its place.
        if on_lost:
            on_lost()
        link.lost(detail)
        if watchdog.fed:
            down_since_s = now_s()
            lasted_s = down_since_s - attempt_s  # Lets the user notice drops at regular times.
            message = f"{link.label}: {detail} Reconnecting; it had lasted {lasted_s:.0f} s."
            warnings.warn(message, kind="flapping" if lasted_s < 30 else str(attempt_s))
        else:
            warnings.warn(f"{link.label}: {detail} Still trying.", kind=detail)
        # Waiting a twentieth of the outage so far adds little to any gap.
        backoff_s = min(max((now_s() - down_since_s) / 20, MIN_RETRY_S), MAX_RETRY_S)
        await asyncio.sleep(max(pause_s, backoff_s * random.uniform(0.7, 1.0)))


async def _tick(tick: Callable[[float], None]) -> NoReturn:
    while True:
        before_s = now_s()
        await asyncio.sleep(TICK_S)
        if now_s() - before_s < TICK_S + 1:  # Otherwise this process stalled, not the device.
            try:
                tick(now_s())
            except Exception:
                log.exception("A source's timer failed")
