"""Columns of RR intervals: several in one row, as loggers write them, and totals below them."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from ..base import Unreadable
from ..rows import Floats
from .column import Column
from .evidence import known
from .numbers import is_missing, number
from .text import TextFile

MAX_PER_ROW = 16
_MAX_TOTALLED = 200_000  # two days
_BETWEEN = re.compile(r",\s+|[\s;|\[\]]+|(?<=\d)/")
_COMMA = re.compile(r"(?<=[\d.]{3}),")  # but not that of 1,114
_MARKS = re.compile(r"[\s,;|/\[]")


def _are_neighbours(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the numbers in each row are mostly as alike as successive intervals are."""
    alike = [0.7 * number(a) < number(b) < 1.4 * number(a) for r in rows for a, b in pairwise(r)]
    return sum(alike) > 0.8 * len(alike)


def with_further(value: Column, further: Sequence[Column], chosen: bool) -> Column:
    """The column with the intervals of those to its right, such as `rr2`, if they follow it."""
    if not further:
        return value
    rows = list(zip(value.cells, further[0].cells, strict=True))
    pairs = [row for row in rows if row[1] and number(row[1]) > 0]
    # An empty column may fill when the heart speeds up.
    follow = _are_neighbours(pairs[:500]) if pairs else all(is_missing(row[1]) for row in rows)
    always = len(pairs) >= 0.98 * len(rows)  # then it may as well be another series
    if follow and always and not chosen:
        raise Unreadable(
            "its RR columns may be one series or several; choose one with --channel, "
            "or put a row's intervals in one cell with blanks between them"
        )
    return value.derived(_in_one_cell, *further) if follow and not always else value


def _in_one_cell(first: str, *further: str) -> str:
    """Further cells may be padded with zeros or NA."""
    if not any(further):
        return first
    return "|".join([first, *(cell for cell in further if cell and number(cell) > 0)])


class IntervalLists:
    """Learns from a column's first cells whether `891,890` is two intervals or one."""

    def __init__(self, cells: Sequence[str]) -> None:
        parts = [part.split(",") for cell in cells for part in _BETWEEN.split(cell) if "," in part]
        self._commas = not parts or _are_neighbours(parts[:500])

    def spread(self, columns: list[list[str]]) -> list[list[str]]:
        """A row for each interval in the first column, with the other cells repeated."""
        if not _MARKS.search("".join(columns[0])):
            return columns
        lists = [self._split(cell) for cell in columns[0]]
        if max(map(len, lists)) > MAX_PER_ROW:
            raise Unreadable(f"a row has over {MAX_PER_ROW} intervals; put one on each line")
        return [[part for parts in lists for part in parts]] + [
            [cell for cell, parts in zip(column, lists, strict=True) for _ in parts]
            for column in columns[1:]
        ]

    def _split(self, cell: str) -> list[str]:
        text = _COMMA.sub("|", cell) if self._commas else cell
        parts = [part for part in _BETWEEN.split(text) if part]
        if len(parts) < 2:
            return parts or [""]
        # `1 114`, `812 ms` and `no signal` are one cell each.
        whole = number(text) < 100_000 or not all(number(part) >= 0 for part in parts)
        return [cell] if whole else parts


def without_totals(
    blocks: Iterable[Floats], text: TextFile, warn: Callable[[str], None]
) -> Iterator[Floats]:
    values = np.empty(0)
    for rows in blocks:
        values = np.r_[values, rows[:, 1]][-_MAX_TOTALLED:]
        if text.at_end and (totals := _count_totals(values, text.odd_rows)):
            warn("its last rows are totals, such as a sum or a mean, and were left out")
            rows = rows[:-totals]
        yield rows


def _count_totals(values: Floats, odd_rows: Sequence[int]) -> int:
    """An interval may equal the mean by chance, so all but a sum must also look odd."""
    for n in range(min(10, len(known(values)) - 3), 0, -1):
        above = known(values[:-n])
        usual = np.array([above.mean(), np.median(above), above.min(), above.max(), len(above)])
        if n in odd_rows and np.isclose(values[-n], usual, rtol=0.001, atol=0).any():
            return n
        if np.isclose(values[-n], above.sum(), rtol=0.0001, atol=0):
            return max([n, *(odd for odd in odd_rows if odd <= n + 3)])
    return 0
