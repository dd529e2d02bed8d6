"""Blocks of plain rows, parsed by a library. Anything unusual is left to the table reader."""

import io
import re
from collections.abc import Iterable, Sequence

import numpy as np
from arro3.core import DataType, Field, Schema
from arro3.io import read_csv

from ..rows import Floats
from .numbers import finite, number

_MAX_BLANK_LINES = 3
_LINE = re.compile(r"(?m)^[^\r\n]+")
_SAMPLE_CHARS = 1 << 15  # less than a minute of ECG
_AROUND_SECONDS = re.compile(
    r"\s*(.*?\d:\d\d:|[^:]*:(?=\d\d[.,]\d))(\d\d(?:[.,]\d+)?+)"
    r"(?!-[1-9]\d*$)(.*)"  # deleting a zone such as -10 would change values too
)


def parse(block: str, separator: str, wanted: Sequence[int]) -> list[Floats] | None:
    """The columns, or None unless every line is a row and each wanted cell a number or empty."""
    block = re.sub(r"NA\b", "nan", block) if "N" in block else block  # as R writes it
    data = block.lstrip("\r\n").encode()
    try:
        columns = _by_arrow(data, separator, wanted)
    except Exception:  # arro3 has no class of its own for a faulty row
        if not data.strip():
            return None
        try:  # slower, but it takes blanks around cells, and rows of any length
            lines = block.split("\n")
            table = np.loadtxt(lines, float, None, separator.strip(" ") or None, usecols=wanted)
        except ValueError:
            return None
        columns = list(table.reshape(-1, len(wanted)).T)
    line_ends = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    return list(map(finite, columns)) if line_ends < len(columns[0]) + _MAX_BLANK_LINES else None


def _by_arrow(data: bytes, separator: str, wanted: Sequence[int]) -> list[Floats]:
    width = data[: data.index(b"\n")].count(separator.encode()) + 1
    types = (DataType.float64() if i in wanted else DataType.null() for i in range(width))
    schema = Schema([Field(str(i), kind, nullable=True) for i, kind in enumerate(types)])
    rows = read_csv(
        io.BytesIO(data), schema, has_header=False, delimiter=separator, batch_size=8192
    )
    parts = [
        [np.array(c.to_pylist(), float) if c.null_count else c.to_numpy() for c in columns]
        for columns in ([batch[i] for i in wanted] for batch in rows)
    ]
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def some_lines(block: str) -> str:
    """The first and the last line, and one from each minute between."""
    starts = [*range(0, len(block), _SAMPLE_CHARS), block.rfind("\n") + 1]
    return "\n".join(line[0] for i in starts if (line := _LINE.search(block, i)))


class Minutes:
    """Lets a parser of numbers read times in any form: `31/5/24 23:59:50.1` becomes `1050.1`.

    All but the seconds is replaced by a number from 10 up, which stands for that minute. The
    minutes are learnt from a few cells, and the times that those were read as.
    """

    def __init__(self, cells: Iterable[str], stamps_s: Floats) -> None:
        self._found: dict[str, tuple[str, float]] = {}
        self.decimal_comma = False
        for cell, stamp_s in zip(cells, stamps_s, strict=True):
            if parts := _AROUND_SECONDS.fullmatch(cell):
                before, seconds, after = parts.groups()
                self._found.setdefault(before, (after, np.round(stamp_s - number(seconds))))
                self.decimal_comma |= "," in seconds

    def numbered(self, block: str) -> str:
        for n, (before, (after, _)) in enumerate(self._found.items(), 10):
            block = block.replace(before, str(n)).replace(after, "")
        return block

    def stamps_s(self, numbers: Floats) -> Floats:
        """NaN for a number that stands for none of the minutes."""
        stamps_s = np.full(len(numbers), np.nan)
        for n, (_, start_s) in enumerate(self._found.values(), 10):
            seconds = numbers - 100 * n
            np.add(start_s, seconds, out=stamps_s, where=(seconds >= 0) & (seconds < 100))
        return stamps_s
