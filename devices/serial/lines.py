"""One sample a line, as Arduino and ESP32 sketches for the AD8232 print them.

A line holds a number, several numbers in columns, or `!` while a lead is off. It may start with
a counter that wraps at 256 and a colon: `17:512`.
"""

import re
import string
from typing import NamedTuple

from ..live.packets import LeadOff, Samples
from .framing import Runs

MAX_LINE_BYTES = 200

_WRAP = 256
_PROOF_LINES = 4
_NUMBER = rb"[-+]?\d{1,9}(?:\.\d+)?"
_LINE = re.compile(rb"(?:(\d{1,3}):)?(?:!|(%s(?:[,;\t ]+%s)*)[,;]?)" % (_NUMBER, _NUMBER))
_SEPARATOR = re.compile(rb"[,;\t ]+")
_TEXT = re.compile(rb"#.*|.*[A-Za-z]{2}.*|")
_PROSE = re.compile(rb"(?<![ -~])[ -~]{8,}+(?=\r\n)|(?<![ -~])[ -~]{12,}+(?=\n)")
_BINARY_SHARE = 0.1  # Real frames have more bytes than this that are no text.
_PRINTABLE = string.printable.encode()
_MASK = bytes.maketrans((string.ascii_letters + string.digits).encode(), b"x" * 52 + b"?" * 10)


class _Reading(NamedTuple):
    counter: int | None
    value: float | None
    size: int


class Decoder:
    def __init__(self, channel: int, fs_hz: float | None) -> None:
        self.dropped_bytes = 0
        self._index = channel - 1
        self._runs = Runs(fs_hz, None)
        self._partial = b""
        self._torn = True  # The port may have been opened in the middle of a line.
        self._unproven: list[_Reading] | None = []
        self._counter: int | None = None
        self._doubtful: _Reading | None = None

    def feed(self, data: bytes) -> list[Samples | LeadOff]:
        *lines, self._partial = (self._partial + data).split(b"\n")
        for line in lines:
            self._line(line)
        if len(self._partial) > MAX_LINE_BYTES:
            self.dropped_bytes += len(self._partial)
            self._partial, self._torn = b"", True
        return self._runs.take()

    def _line(self, line: bytes) -> None:
        torn, self._torn = self._torn or len(line) > MAX_LINE_BYTES, False
        reading = None if torn else self._parse(line)
        if reading is None:
            self.dropped_bytes += len(line) + 1
            if not torn and _TEXT.fullmatch(line.strip()):
                return  # A message from the sketch takes no sample's place.
            if self._unproven is not None:
                self.dropped_bytes += sum(reading.size for reading in self._unproven)
                self._unproven = []
            elif self._counter is None:
                self._runs.skip(1)
        elif self._unproven is None:
            self._count(reading)
        else:
            # At a wrong baud rate, noise looks like a number now and then, but not line after line.
            self._unproven.append(reading)
            if len(self._unproven) == _PROOF_LINES:
                proven, self._unproven = self._unproven, None
                for reading in proven:
                    self._count(reading)

    def _parse(self, line: bytes) -> _Reading | None:
        if not (match := _LINE.fullmatch(line.strip())):
            return None
        counter = int(match[1]) if match[1] else None
        if not match[2]:
            return _Reading(counter, None, len(line) + 1)
        columns = _SEPARATOR.split(match[2])
        if self._index >= len(columns):
            return None
        return _Reading(counter, float(columns[self._index]), len(line) + 1)

    def _count(self, reading: _Reading) -> None:
        """A jump of the counter is believed once the next line follows on from it."""
        doubtful, self._doubtful = self._doubtful, None
        if doubtful and _follows(doubtful.counter, reading.counter):
            self._add(doubtful)
        elif doubtful:
            self.dropped_bytes += doubtful.size
            if _follows(self._counter, reading.counter, by=2):
                self._add(reading)
                return
        if self._counter is None or _follows(self._counter, reading.counter):
            self._add(reading)
        else:
            self._doubtful = reading

    def _add(self, reading: _Reading) -> None:
        if self._counter is not None and reading.counter is not None:
            self._runs.skip((reading.counter - self._counter - 1) % _WRAP)
        self._counter = reading.counter
        if reading.value is None:
            self._runs.lead_off()
        else:
            self._runs.add(reading.value)


def _follows(before: int | None, counter: int | None, by: int = 1) -> bool:
    if before is None or counter is None:
        return before is counter
    return (counter - before) % _WRAP == by


def masked(stream: bytes, *, binary: bool) -> bytes:
    """The same bytes, but with the letters and digits of whatever is no sample made unreadable.

    Frames of a `binary` protocol can look like a short text by chance, but hardly like a long one.
    """
    if binary and _BINARY_SHARE * len(stream) < len(stream.translate(None, _PRINTABLE)):
        return _PROSE.sub(lambda text: text[0].translate(_MASK), stream)
    parts = stream.split(b"\n")
    return b"\n".join(p if _LINE.fullmatch(p.strip()) else p.translate(_MASK) for p in parts)
