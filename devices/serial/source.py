"""`serial://PORT?protocol=...`"""

import io
from pathlib import PurePath
from typing import NoReturn
from urllib.parse import unquote

from ..errors import InputError
from ..live.capture import CONNECTED, Capture, RawSource, Record, anonymous_url
from ..live.clock import now_s
from ..live.drops import dropped_bytes
from ..live.feed import Feed
from ..live.options import split_url
from ..live.packets import Samples
from ..live.supervisor import LinkError, SingleBedLink, Watchdog
from ..source import Sink
from . import lines
from .boards import BOARDS
from .port import Port, stable_name

FIRST_DATA_S = 8.0
"""Opening the port resets many boards, and some take their time to start."""
SILENCE_S = 5.0

_OPTIONS = ("name", "protocol", "baud", "channel", "fs", "invert")
_READ, _SILENCE = "read", "silence"  # channels of a capture


class Source(RawSource):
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
        self.anonymous_url = anonymous_url("serial://port", options)

    def link(self, sink: Sink, now_s: float, capture: Capture | None = None) -> _SerialLink:
        return _SerialLink(self, Feed(self.name, sink, now_s), capture)

    def anonymised(self, records: list[Record]) -> list[Record]:
        """A sketch may print its network's name, address or password among its samples."""
        stream = b"".join(record.data for record in records if record.channel == _READ)
        masked = io.BytesIO(lines.masked(stream, binary=self.protocol != "lines"))
        return [
            Record(t_s, channel, masked.read(len(data)) if channel == _READ else data)
            for t_s, channel, data in records
        ]


class _SerialLink(SingleBedLink):
    def __init__(self, source: Source, feed: Feed, capture: Capture | None) -> None:
        super().__init__(feed)
        self._source, self._capture = source, capture
        self._path = stable_name(source.path)
        self._decoder, self._fed = source.board.decoder(b""), False

    async def stream(self, watchdog: Watchdog) -> NoReturn:
        async with Port(self._path, self._source.baud) as port:
            try:
                self.receive(CONNECTED, await self._source.board.start(port), now_s())
                watchdog.allow(FIRST_DATA_S)
                while True:
                    if watchdog.starved():
                        self.receive(_SILENCE, b"", now_s())
                    elif (data := await port.read()) and self.receive(_READ, data, now_s()):
                        watchdog.feed(SILENCE_S)
            except OSError as error:
                raise LinkError("The port has gone; was the board unplugged?") from error

    def receive(self, channel: str, data: bytes, now_s: float) -> bool:
        """Whether the bytes completed a packet. A silence raises the error that explains it."""
        if self._capture:
            self._capture.add(channel, data, now_s)
        if channel == CONNECTED:
            self._decoder, self._fed = self._source.board.decoder(data), False
            self.feed.connected(now_s)
        if channel == _SILENCE:
            raise self._diagnose()
        if channel != _READ:
            return False
        decoder, before = self._decoder, self._decoder.dropped_bytes
        packets = decoder.feed(data)
        dropped_bytes["serial"] += decoder.dropped_bytes - before
        for packet in packets:
            if isinstance(packet, Samples):
                if self._source.invert:
                    packet.values = -packet.values
                if packet.skipped and self._fed and decoder.dropped_bytes > before:
                    self.warn("corrupt", "Some bytes were corrupt: check the cable.")
            self.feed.push(packet, now_s)
        self._fed |= bool(packets)
        return bool(packets)

    def _diagnose(self) -> Exception:
        source = self._source
        if self._fed:
            return LinkError(f"No samples have come for {SILENCE_S:g} s.")
        if self._decoder.dropped_bytes > 50:
            return InputError(
                f"{source.path} sends bytes that make no sense as protocol={source.protocol} at "
                f"{source.baud} baud: set baud= to the board's rate (often 9600, 57600 or 115200), "
                "and check protocol= and channel=."
            )
        return LinkError(
            f"{source.path} is silent: switch the board on, and check protocol= and baud=."
        )
