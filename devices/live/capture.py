"""A device's raw bytes with their times of arrival, kept so that they can be decoded again.

A capture file is JSON lines: a header, then `[seconds, channel, "hex bytes"]` for each record.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, NamedTuple, Protocol
from urllib.parse import quote

import msgspec

from ..errors import InputError
from ..source import Sink
from . import clock
from .options import MOTION_OPTIONS, Options
from .supervisor import TICK_S, Link, LinkError, supervise

FORMAT, VERSION = "somnobeat-capture", 1
MAX_BYTES = 16_000_000
MAX_S = 1000.0

CONNECTED = "connected"
"""The channel that every transport has. The others are its own."""

_LOST = "lost"  # the channel of `Capture.lost`, which no transport sees
_RECORD_BYTES = 60  # what a record takes in the file, besides its data
_KEPT_OPTIONS = ("mode", "protocol", "baud", "channel", "fs", "invert", *MOTION_OPTIONS)
_OPTION = rf"({'|'.join(_KEPT_OPTIONS)})=[\w.%-]+"
_SOURCE = re.compile(rf"(ble://sensor|serial://port|mqtt://broker/(bed|\+))([?&]{_OPTION})*")


class Record(NamedTuple):
    t_s: float
    channel: str
    data: bytes


_Seconds = Annotated[float, msgspec.Meta(ge=0, le=MAX_S)]
_decode_record = msgspec.json.Decoder(tuple[_Seconds, str, str]).decode


class _Header(msgspec.Struct):
    format: str
    version: int
    source: str
    duration_s: _Seconds


@dataclass
class Capture:
    source: str
    """A URL with the options that decoding needs, and nothing that names the device or its user."""
    start_s: float = 0.0
    """The host's time at which the records' times start."""
    duration_s: float = 0.0
    records: list[Record] = field(default_factory=list)
    full: bool = False
    _bytes: int = 1000

    def add(self, channel: str, data: bytes, now_s: float) -> None:
        self._bytes += 2 * len(data) + _RECORD_BYTES
        self.full = self.full or self._bytes > MAX_BYTES
        self.reach(now_s)
        if not self.full:
            self.records.append(Record(self.duration_s, channel, data))

    def lost(self) -> None:
        self.add(_LOST, b"", clock.now_s())

    def reach(self, now_s: float) -> None:
        self.full = self.full or now_s - self.start_s > MAX_S
        if not self.full:
            self.duration_s = round(now_s - self.start_s, 4)

    def lines(self) -> Iterator[bytes]:
        yield msgspec.json.encode(_Header(FORMAT, VERSION, self.source, self.duration_s)) + b"\n"
        for t_s, channel, data in self.records:
            yield msgspec.json.encode((t_s, channel, data.hex())) + b"\n"


class RawLink(Link, Protocol):
    def receive(self, channel: str, data: bytes, now_s: float) -> object:
        """Decode and deliver a record, with no I/O. Live data take this way too."""


class RawSource(ABC):
    """A source whose bytes can be captured."""

    anonymous_url: str

    async def run(self, sink: Sink) -> None:
        await supervise(self.link(sink, clock.now_s()))

    @abstractmethod
    def link(self, sink: Sink, now_s: float, capture: Capture | None = None) -> RawLink: ...

    @abstractmethod
    def anonymised(self, records: list[Record]) -> list[Record]:
        """Without whatever could name the device, the network or the user."""


def anonymous_url(target: str, options: Options) -> str:
    pairs = (f"{key}={quote(value, '')}" for key, value in options.only(_KEPT_OPTIONS).items())
    return f"{target}?{'&'.join(pairs)}".rstrip("?")


def is_capture(path: Path) -> bool:
    if not path.is_file():  # Reading from a pipe would take its data away.
        return False
    with path.open("rb") as file:
        return re.match(rb'\{\s*"format":\s*"%s"' % FORMAT.encode(), file.read(60)) is not None


def read_capture(path: Path) -> Capture:
    try:
        if path.stat().st_size > 2 * MAX_BYTES:
            raise ValueError("it is too large")
        first, *rest = path.read_bytes().splitlines()
        if (version := msgspec.json.decode(first).get("version")) != VERSION:
            raise InputError(
                f"{path} is a capture of version {version!r:.20}, but this Somnobeat reads "
                f"version {VERSION}: update Somnobeat."
            )
        header = msgspec.json.decode(first, type=_Header)
        if not _SOURCE.fullmatch(header.source):
            raise ValueError("its source is unknown")
        records = [Record(t, name, bytes.fromhex(x)) for t, name, x in map(_decode_record, rest)]
    except InputError:
        raise
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"The capture {path} is damaged ({error}): make it again.") from None
    return Capture(header.source, 0.0, header.duration_s, sorted(records, key=lambda r: r.t_s))


def replay(capture: Capture, link: RawLink) -> Iterator[float]:
    """Give the link its records and ticks in virtual time. Yields the time before each.

    Raises `InputError` where the live source would.
    """
    tick_s, why = TICK_S, None
    for t_s, channel, data in (*capture.records, Record(capture.duration_s, "", b"")):
        while tick_s <= t_s:
            yield tick_s
            link.tick(tick_s)
            tick_s += TICK_S
        yield t_s
        if channel == _LOST:  # The live reason is not kept, since it may hold an address.
            link.lost(why or "The link was lost, or could not be made.")
            why = None
        elif channel:
            try:
                link.receive(channel, data, t_s)
            except (InputError, LinkError) as error:
                if isinstance(error, InputError) and not link.has_data:
                    raise
                why = str(error)
