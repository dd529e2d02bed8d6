"""Text files as bounded batches of lines, whatever their encoding and line ends."""

import codecs
import re
from collections.abc import Generator, Iterator
from pathlib import Path

from .base import ByteStream, Unreadable

MAX_LINE_CHARS = 65_536
_BLOCK_BYTES = 1 << 18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
_BLANK = " \t,;|\"'\xa0\ufeff\x00\x1a"
NOT_A_RECORDING = "this is not a recording; give WFDB (.hea), EDF, or a table of ECG, RR or HR"


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:200:2], start[1:200:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Numbers are ASCII in every code page, so a wrong guess can only garble a name.
        return "cp1252"
    return "utf-8"


class TextFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.progress = 0.0
        self.cut_off = False
        """Whether the last reading met the end of a cut-off gzip archive."""
        self.unterminated = False
        """Whether the batch just yielded is a last line without a line end."""
        with ByteStream(path) as stream:
            start = stream.read(_BLOCK_BYTES)
        self._encoding = _encoding(start)
        # A power cut can leave NULs at the end of a good file.
        self.start = start[:8192].decode(self._encoding, "replace").rstrip("\0")
        if not self.start or len(_CONTROL.findall(self.start)) > 0.02 * len(self.start):
            raise Unreadable(NOT_A_RECORDING)

    def pieces(self) -> Iterator[str]:
        decoder = codecs.getincrementaldecoder(self._encoding)("replace")
        with ByteStream(self.path) as stream:
            while data := stream.read(_BLOCK_BYTES):
                self.progress = stream.progress
                yield decoder.decode(data).replace("\0", "")
            self.cut_off = stream.cut_off

    def batches(self) -> Generator[list[str], None, None]:
        """The lines that hold more than separators."""
        self.unterminated, rest = False, ""
        for piece in self.pieces():
            lines = (rest + piece).replace("\r", "\n").split("\n")
            if max(map(len, lines)) > MAX_LINE_CHARS:
                raise Unreadable(
                    f"a line is longer than {MAX_LINE_CHARS:,} characters; "
                    "a recording has one sample or interval on each line"
                )
            rest = lines.pop()
            # `""` is how pandas writes a missing value in a lone column.
            if lines := [line for line in lines if line.strip(_BLANK) or line == '""']:
                yield lines
        if rest.strip(_BLANK):
            self.unterminated = True
            yield [rest]
