"""The base of a plug-in's device, which gets the same timing and reconnecting as ours."""

from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing
from typing import NoReturn
from urllib.parse import parse_qs

from ..errors import InputError
from ..source import Sink
from .clock import now_s
from .drops import dropped_messages
from .feed import Feed
from .packets import AccelerationSamples, BadIntervals, Intervals, LeadOff, Pulse, Samples, checked
from .supervisor import LinkError, SingleBedLink, Watchdog, supervise


class Device(ABC):
    """One device for one bed. A subclass writes `packets`."""

    name = "device"
    silence_s = 10.0
    """A connection that gives no heart signal for this long is closed and made again."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.name = parse_qs(url.partition("?")[2]).get("name", [url.partition("://")[0]])[0]

    @abstractmethod
    def packets(self) -> AsyncIterator[Samples | Intervals | Pulse | AccelerationSamples | LeadOff]:
        """An async generator that connects and yields packets. Called anew if it ends or raises."""

    async def run(self, sink: Sink) -> None:
        await supervise(_DeviceLink(self, Feed(self.name, sink, now_s())))


class _DeviceLink(SingleBedLink):
    def __init__(self, device: Device, feed: Feed) -> None:
        super().__init__(feed)
        self._device, self._watchdog = device, Watchdog()

    async def stream(self, watchdog: Watchdog) -> NoReturn:
        self._watchdog = watchdog
        watchdog.allow(self._device.silence_s)
        await watchdog.during(self._read(now_s()))
        raise LinkError("The device ended its stream.")

    def tick(self, now_s: float) -> None:
        super().tick(now_s)
        if self._watchdog.starved():
            silence = f"No data have come from the heart for {self._device.silence_s:g} s."
            self._watchdog.fail(LinkError(silence))

    async def _read(self, started_s: float) -> None:
        if not isinstance(packets := self._device.packets(), AsyncGenerator):
            raise InputError("The plug-in's packets() must be an `async def` that yields packets.")
        connected = False
        async with aclosing(packets):
            async for given in packets:
                try:
                    packet = checked(given)
                except (TypeError, ValueError, OverflowError) as error:
                    self._drop(str(error))
                    continue
                if isinstance(packet, BadIntervals):
                    self._drop("rr_s must be from 0.1 to 10 seconds")
                if not connected:
                    connected = True
                    self.feed.connected(started_s)
                if not isinstance(packet, AccelerationSamples):  # It must not hide a stall.
                    self._watchdog.feed(self._device.silence_s)
                self.feed.push(packet, now_s())

    def _drop(self, why: str) -> None:
        dropped_messages["malformed"] += 1
        self.warn("malformed", f"Dropped a packet: {why[:300]}.")
