"""`serial://PORT?protocol=...`"""

from pathlib import PurePath
from typing import NoReturn
from urllib.parse import unquote

from ...common.errors import InputError
from ..live.clock import now_s
from ..live.drops import dropped_bytes
from ..live.feed import Feed
from ..live.options import split_url
from ..live.packets import Samples
from ..live.supervisor import LinkError, SingleBedLink, Watchdog, supervise
from ..source import Sink
from .boards import BOARDS, Decoder
from .port import Port, stable_name

FIRST_DATA_S = 8.0
"""Opening the port resets many boards, and some take their time to start."""
SILENCE_S = 5.0

_OPTIONS = ("name", "protocol", "baud", "channel", "fs", "invert")


class Source:
    def __init__(self, url: str) -> None:
        target, options = split_url(url, _OPTIONS)
        self.path = unquote(target)
        if not self.path:
            raise InputError("The port is missing: write serial:///dev/ttyUSB0 or serial://COM3.")
        self.protocol = options.choice("protocol", BOARDS, "lines")
        self.board = BOARDS[self.protocol](options)
        self.baud = options.integer("baud", 300, 12_000_000, self.board.baud)
        self.invert = options.flag("invert")
        self.name = options.text("name") or PurePath(self.path).name

    async def run(self, sink: Sink) -> None:
        await supervise(_SerialLink(self, Feed(self.name, sink, now_s())))


class _SerialLink(SingleBedLink):
    def __init__(self, source: Source, feed: Feed) -> None:
        super().__init__(feed)
        self._source = source
        self._path = stable_name(source.path)

    async def stream(self, watchdog: Watchdog) -> NoReturn:
        async with Port(self._path, self._source.baud) as port:
            try:
                decoder = await self._source.board.start(port)
                self.feed.connected(now_s())
                watchdog.allow(FIRST_DATA_S)
                while not watchdog.starved():
                    self._deliver(decoder, await port.read(), watchdog)
            except OSError as error:
                raise LinkError("The port has gone; was the board unplugged?") from error
        raise self._diagnose(decoder, watchdog)

    def _deliver(self, decoder: Decoder, data: bytes, watchdog: Watchdog) -> None:
        arrival_s, before = now_s(), decoder.dropped_bytes
        packets = decoder.feed(data)
        dropped_bytes["serial"] += decoder.dropped_bytes - before
        for packet in packets:
            if isinstance(packet, Samples):
                if self._source.invert:
                    packet.values = -packet.values
                if packet.skipped and watchdog.fed and decoder.dropped_bytes > before:
                    self.warn("corrupt", "Some bytes were corrupt: check the cable.")
            self.feed.push(packet, arrival_s)
        if packets:
            watchdog.feed(SILENCE_S)

    def _diagnose(self, decoder: Decoder, watchdog: Watchdog) -> Exception:
        source = self._source
        if watchdog.fed:
            return LinkError(f"No samples have come for {SILENCE_S:g} s.")
        if decoder.dropped_bytes > 50:
            return InputError(
                f"{source.path} sends bytes that make no sense as protocol={source.protocol} at "
                f"{source.baud} baud: set baud= to the board's rate (often 9600, 57600 or 115200), "
                "and check protocol= and channel=."
            )
        return LinkError(
            f"{source.path} is silent: switch the board on, and check protocol= and baud=."
        )
