"""`ble://NAME` or `ble://ADDRESS`"""

import asyncio
import contextlib
import re
from typing import NoReturn
from urllib.parse import unquote

from bleak import BleakClient
from bleak.backends.device import BLEDevice
from bleak.exc import BleakError

from ..errors import InputError
from ..live.capture import Capture, RawSource, Record, anonymous_url
from ..live.feed import Feed
from ..live.options import MOTION_OPTIONS, split_url
from ..live.supervisor import LinkError, SingleBedLink, Watchdog
from ..source import Sink
from . import held_links, radio
from .known_makers import MAKERS
from .notifications import Sensor
from .session import Session

SEARCH_S = 10.0
CONNECT_S = 30.0


class Source(RawSource):
    def __init__(self, url: str) -> None:
        target, options = split_url(url, ("name", "mode", "fs", *MOTION_OPTIONS))
        self.wanted = unquote(target).strip().rstrip("/")
        if not self.wanted:
            raise InputError(
                "The sensor is missing: run `somnobeat scan` and copy its ble:// line."
            )
        if radio.MACOS and re.fullmatch(r"(?i)([0-9a-f]{2}:){5}[0-9a-f]{2}", self.wanted):
            raise InputError(
                "macOS hides Bluetooth addresses: give the sensor's name, "
                "or the identifier that `somnobeat scan` prints."
            )
        self.name = options.text("name") or self.wanted
        self.want_ecg = options.choice("mode", ("auto", "rr"), "auto") == "auto"
        rates = [str(rate) for rate in sorted({hz for maker in MAKERS for hz in maker.RATES_HZ})]
        self.fs_hz = int(options.choice("fs", rates, "")) if "fs" in options else None
        self.motion = options.motion()
        self.anonymous_url = anonymous_url("ble://sensor", options)

    def link(self, sink: Sink, now_s: float, capture: Capture | None = None) -> _BleLink:
        return _BleLink(self, Feed(self.name, sink, now_s), capture)

    def anonymised(self, records: list[Record]) -> list[Record]:
        return records  # No characteristic that we read holds a name or a serial number.


class _BleLink(SingleBedLink):
    def __init__(self, source: Source, feed: Feed, capture: Capture | None) -> None:
        super().__init__(feed)
        self._wanted = source.wanted
        self._sensor = Sensor(
            feed, self.warn, source.want_ecg, source.fs_hz, source.motion, capture
        )
        self._known: BLEDevice | None = None
        self._session: Session | None = None
        self._misses, self._unreachable = 0, False

    @property
    def starting(self) -> bool:
        """Whether the sensor has been found, and its signal is still to come."""
        return self._session is not None and self._session.starting and not self._unreachable

    def receive(self, channel: str, data: bytes, now_s: float) -> None:
        self._sensor.receive(channel, data, now_s)

    async def stream(self, watchdog: Watchdog) -> NoReturn:
        device, connected = await self._find(), False

        def dropped(_: BleakClient) -> None:
            if connected:  # bleak also reports a first try that broke off, and then tries again.
                watchdog.fail(LinkError("The sensor's link was lost."))

        client = BleakClient(device, dropped, timeout=CONNECT_S)
        session = self._session = Session(client, self._sensor, watchdog)
        with held_links.claim(device.address):
            try:
                await self._connect(client)
                self._known, self._unreachable, connected = device, False, True
                await watchdog.during(session.run())
            finally:
                self._session = None
                await session.stop()
                # Also after a lost link, or every drop would leak a connection to the system's bus.
                with contextlib.suppress(Exception):
                    await asyncio.wait_for(client.disconnect(), 3)

    async def _find(self) -> BLEDevice:
        """Having once found a sensor by its name, never settle for a namesake."""
        wanted = self._known.address if self._known else self._wanted
        device = await radio.find(wanted, SEARCH_S) or await held_links.find(wanted)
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
            await asyncio.wait_for(client.connect(), CONNECT_S + 5)
            if not client.is_connected:
                raise BleakError("the link broke at once")
        except (BleakError, TimeoutError) as error:
            self._unreachable = True
            raise LinkError(
                f"Cannot connect ({str(error) or 'no answer'}): "
                "move closer, and disconnect the sensor from phones and watches."
            ) from error
