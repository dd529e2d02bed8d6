"""Several RR intervals in one row, as loggers that write once a second have them."""

import re
from collections.abc import Sequence
from itertools import pairwise

from ..base import Unreadable
from .numbers import number

MAX_PER_ROW = 16
_BETWEEN = re.compile(r",\s+|[\s;|\[\]]+|(?<=\d)/")
_COMMA = re.compile(r"(?<=[\d.]{3}),")  # but not that of 1,114
_MARKS = re.compile(r"[\s,;|/\[]")


def are_neighbours(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the numbers in each row are mostly as alike as successive intervals are."""
    alike = [0.7 * number(a) < number(b) < 1.4 * number(a) for r in rows for a, b in pairwise(r)]
    return sum(alike) > 0.8 * len(alike)


class IntervalLists:
    """Learns from a column's first cells whether `891,890` is two intervals or one."""

    def __init__(self, cells: Sequence[str]) -> None:
        parts = [part.split(",") for cell in cells for part in _BETWEEN.split(cell) if "," in part]
        self._commas = not parts or are_neighbours(parts[:500])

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
