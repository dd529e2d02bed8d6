"""`ble://NAME` or `ble://ADDRESS`"""

import contextlib
from typing import NoReturn
from urllib.parse import unquote

from bleak import BleakClient
from bleak.backends.device import BLEDevice
from bleak.exc import BleakError

from ...common.errors import InputError
from ..live.clock import now_s
from ..live.feed import Feed
from ..live.options import split_url
from ..live.supervisor import LinkError, SingleBedLink, Watchdog, supervise, within
from ..source import Sink
from . import radio
from .makers import MAKERS
from .session import Sensor, Session

SEARCH_S = 10.0
CONNECT_S = 30.0


class Source:
    def __init__(self, url: str) -> None:
        target, options = split_url(url, ("name", "mode", "fs"))
        self.wanted = unquote(target).strip().rstrip("/")
        if not self.wanted:
            raise InputError(
                "The sensor is missing: run `somnobeat scan` and copy its ble:// line."
            )
        self.name = options.text("name") or self.wanted
        self.want_ecg = options.choice("mode", ("auto", "rr"), "auto") == "auto"
        rates = [str(rate) for rate in sorted({hz for maker in MAKERS for hz in maker.RATES_HZ})]
        self.fs_hz = int(options.choice("fs", rates, "")) if "fs" in options else None

    async def run(self, sink: Sink) -> None:
        await supervise(_BleLink(self, Feed(self.name, sink, now_s())))


class _BleLink(SingleBedLink):
    def __init__(self, source: Source, feed: Feed) -> None:
        super().__init__(feed)
        self._wanted = source.wanted
        self._sensor = Sensor(feed, self.warn, source.want_ecg, source.fs_hz)
        self._known: BLEDevice | None = None
        self._misses = 0

    async def stream(self, watchdog: Watchdog) -> NoReturn:
        device = await self._find()
        client = BleakClient(
            device,
            lambda _: watchdog.fail(LinkError("The sensor's link was lost.")),
            timeout=CONNECT_S,
        )
        session = Session(client, self._sensor, watchdog)
        try:
            await self._connect(client)
            self._known = device
            await watchdog.during(session.run())
        finally:
            await session.stop()
            # Also after a lost link, or every drop would leak a connection to the system's bus.
            with contextlib.suppress(Exception):
                await within(3, client.disconnect())

    async def _find(self) -> BLEDevice:
        """Having once found a sensor by its name, never settle for a namesake."""
        device = await radio.find(self._known.address if self._known else self._wanted, SEARCH_S)
        self._misses = 0 if device else self._misses + 1
        if device:
            return device
        if self._known and self._misses % 6 == 0:
            return self._known  # The system may still hold the link, and then nothing advertises.
        raise LinkError(
            f"Cannot find {self._wanted!r}: moisten and wear the strap, disconnect it from phones "
            "and watches, and compare with `somnobeat scan`."
        )

    async def _connect(self, client: BleakClient) -> None:
        try:
            await within(CONNECT_S + 5, client.connect())
        except (BleakError, TimeoutError) as error:
            raise LinkError(
                f"Cannot connect ({str(error) or 'no answer'}): "
                "move closer, and disconnect the sensor from phones and watches."
            ) from error
