"""One column of a table: what its name and its first cells say, and how its cells are read."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import filterfalse, islice

import numpy as np

from ..rows import Floats
from .dates import is_time
from .guess import counts_rows, known, row_step
from .names import role, split_unit
from .numbers import NumberColumn, is_missing, number
from .stamps import Respelling
from .table import Rows, Table


class Column:
    """`index` counts from 0. The cells up to `stop` (None for all) hold further intervals."""

    def __init__(
        self, index: int, name: str, head: Rows, respelling: Respelling | None = None
    ) -> None:
        self.index, self.name, self.role = index, name, role(name)
        self.stop: int | None = index + 1
        self.bare_name, self.unit = split_unit(name)
        self.respelling, self._head = respelling, head

    def renamed(self, name: str) -> "Column":
        return self if name == self.name else Column(self.index, name, self._head)

    def respelled(self, respelling: Respelling | None) -> "Column":
        return Column(self.index, self.name, self._head, respelling) if respelling else self

    def take(self, rows: Rows) -> list[str]:
        i = self.index
        if self.stop != i + 1:  # further cells may be padded with zeros or NA
            return [
                "|".join([*row[i : i + 1], *(c for c in row[i + 1 : self.stop] if number(c) > 0)])
                for row in rows
            ]
        cells = [row[i] if i < len(row) else "" for row in rows]
        return list(map(self.respelling, cells)) if self.respelling else cells

    @cached_property
    def cells(self) -> Sequence[str]:
        return self.take(self._head)

    @cached_property
    def examples(self) -> list[str]:
        return list(islice(filterfalse(is_missing, self.cells), 40))

    @cached_property
    def values(self) -> Floats:
        return known(NumberColumn(self.cells).parse(self.cells if self.numeric else []))

    def holds(self, test: Callable[[str], object]) -> bool:
        return sum(bool(test(cell)) for cell in self.examples) > len(self.examples) / 2

    @cached_property
    def numeric(self) -> bool:
        return self.holds(lambda cell: not math.isnan(number(cell)))

    @cached_property
    def stamped(self) -> bool:
        return self.holds(is_time)

    @property
    def rises(self) -> bool:
        return row_step(self.values) > 0 and bool(np.mean(np.diff(self.values) < 0) < 0.02)

    @property
    def counts_rows(self) -> bool:
        return counts_rows(self.values[:2000])


def all_cells(table: Table, *columns: Column) -> Iterator[str]:
    """These columns, side by side, down the whole file."""
    for rows in map(table.rows, table.blocks()):
        yield from map(" ".join, zip(*(column.take(rows) for column in columns), strict=True))
