"""Text files as bounded blocks of whole lines, whatever their encoding and line ends."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from ..base import ByteStream, Unreadable
from .numbers import number

MAX_LINE_CHARS = 65_536
NOT_A_RECORDING = "this is not a recording; give WFDB (.hea), EDF, or a table of ECG, RR or HR"
EMPTY_CELL = '""'
"""How pandas writes a missing value in a lone column."""
BLOCK_BYTES = 1 << 18
_LAST_BLOCK_CHARS = 4096
_MAX_HELD_CHARS = 1 << 23
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
_BLANK = " \t,;|\"'\xa0\ufeff\x1a\r\n"
_TOTALS = re.compile(
    r"(?i)\W*(totals?|summe|sum|mean|average|avg|mittelwert|median|min|max|count|sd|std)\b.*\d"
)


def _encoding(start: bytes) -> str:
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if start.startswith("\ufeff".encode(encoding)):
            return encoding[:6]  # this one reads the mark
    even, odd = start[:200:2], start[1:200:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        if not start.startswith(codecs.BOM_UTF8):
            return "cp1252"  # numbers are ASCII in every code page, so only a name can be garbled
    return "utf-8-sig"


def split_lines(block: str) -> list[str]:
    lines = block.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if max(map(len, lines)) > MAX_LINE_CHARS:
        raise Unreadable(
            f"a line is longer than {MAX_LINE_CHARS:,} characters; "
            "a recording has one sample or interval on each line"
        )
    return lines


def is_filled(line: str) -> bool:
    return bool(line.strip(_BLANK)) or line == EMPTY_CELL


class TextFile:
    """With `trim`, a cut-off last line and rows of totals are left out."""

    def __init__(self, path: Path, *, trim: bool = True) -> None:
        self.path, self._trim = path, trim
        self.progress, self.at_end = 0.0, False
        self.left_out: list[str] = []
        """What the last reading did not read, for the user."""
        self.odd_rows: list[int] = []
        """The last rows that look unlike those above, or follow a line that does. 1 is the last."""
        self.start = next(self.pieces(), "")[:8192]
        if not self.start or len(_CONTROL.findall(self.start)) > 0.02 * len(self.start):
            raise Unreadable(NOT_A_RECORDING)

    def pieces(self) -> Iterator[str]:
        decoder = None
        with ByteStream(self.path) as stream:
            while data := stream.read(BLOCK_BYTES):
                decoder = decoder or codecs.getincrementaldecoder(_encoding(data))("replace")
                self.progress = stream.progress
                piece = decoder.decode(data)
                yield piece.replace("\0", "") if "\0" in piece else piece  # after a power cut
            if stream.cut_off:
                self.left_out.append("the archive is cut off; using what is there")

    def blocks(self) -> Iterator[str]:
        """A run of line ends is never divided. The last lines come together, with `at_end` set."""
        self.at_end, self.left_out, held = False, [], ""
        for piece in self.pieces():
            held += piece
            filled = len(held if len(held) > _MAX_HELD_CHARS else held.rstrip(_BLANK))
            stop = max(0, filled - _LAST_BLOCK_CHARS)
            cut = held.rfind("\n" if "\n" in piece else "\r", 0, stop)
            if block := held[: max(cut, 0)].rstrip("\r\n"):
                yield block
                held = held[len(block) :]
            elif len(held) > _MAX_HELD_CHARS:
                held = "\n".join(filter(is_filled, split_lines(held))) + "\n"
        lines = split_lines(held)
        self.at_end = True
        yield "\n".join(self._trimmed(lines) if self._trim else lines)

    def _trimmed(self, lines: list[str]) -> list[str]:
        above = [line for line in lines[:-1] if is_filled(line)]
        if is_filled(lines[-1]) and _is_cut(lines[-1], above[-50:]):
            self.left_out.append("its last line is cut off; using the rest")
            lines.pop()
        if sum(bool(_TOTALS.match(line)) for line in above[-40:]) < 20:  # else they are row labels
            lines[-20:] = [line for line in lines[-20:] if not _TOTALS.match(line)]
        while lines and not is_filled(lines[-1]):
            lines.pop()
        self.odd_rows = list(_odd_rows(lines[-60:]))
        return lines


def _odd_rows(lines: list[str]) -> Iterator[int]:
    shapes = [re.sub(r"\d+", "0", line.strip()) for line in lines]
    for i in range(max(3, len(lines) - 10), len(lines)):
        longest = max(map(len, lines[max(1, i - 50) : i]))
        if shapes[i] not in shapes[max(1, i - 20) : i] or len(lines[i]) > longest + 1:
            yield sum("0" in shape for shape in shapes[i:])


def _is_cut(line: str, above: list[str]) -> bool:
    """Whether a last line without a line end is only the start of a row."""
    if not above or len(line.rstrip()) < min(len(other.rstrip()) for other in above):
        return bool(above)
    # 102 is as long as 987, but no interval is a tenth of its neighbours.
    last, *others = (number(re.split(r"[\t;, ]", row.strip())[-1]) for row in (line, *above))
    return all(value > 250 for value in others) and last < 0.4 * min(others)
