"""One column of a table: what its name and its first cells say, and how its cells are taken."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import filterfalse, islice

import numpy as np

from ..rows import Floats
from .dates import is_time
from .evidence import counts_rows, known, looks_like_ecg, row_step, unix_units_per_s
from .names import role, split_unit
from .numbers import NumberColumn, is_missing, number
from .table import Rows, Table

Take = Callable[[Rows], list[str]]


class Column:
    """`index` counts from 0. `take` gives its cells, if they are not those of the file."""

    def __init__(self, table: Table, index: int, name: str, take: Take | None = None) -> None:
        self.table, self.index, self.name, self.role = table, index, name, role(name)
        self.bare_name, self.unit = split_unit(name)
        self.take = take or (lambda rows: [row[index] if index < len(row) else "" for row in rows])

    def derived(self, make: Callable[..., str] | None, *others: Column) -> Column:
        """This column with each cell made anew from itself and those of the `others`."""
        if make is None:
            return self

        def take(rows: Rows) -> list[str]:
            return list(map(make, *(column.take(rows) for column in (self, *others)), strict=True))

        return Column(self.table, self.index, self.name, take)

    def all_cells(self) -> Iterator[str]:
        for block in self.table.blocks():
            yield from self.take(self.table.rows(block))

    @cached_property
    def cells(self) -> list[str]:
        return self.take(self.table.head)

    @cached_property
    def examples(self) -> list[str]:
        return list(islice(filterfalse(is_missing, self.cells), 40))

    @cached_property
    def values(self) -> Floats:
        return known(NumberColumn(self.cells).parse(self.cells) if self.numeric else np.empty(0))

    def holds(self, test: Callable[[str], object]) -> bool:
        return sum(bool(test(cell)) for cell in self.examples) > len(self.examples) / 2

    @cached_property
    def numeric(self) -> bool:
        return self.holds(lambda cell: not math.isnan(number(cell)))

    @cached_property
    def stamped(self) -> bool:
        return self.holds(is_time)

    @cached_property
    def tells_unit(self) -> bool:
        """As a clock: by its name, its colons, or the size of a date."""
        return bool(self.unit or self.stamped or unix_units_per_s(self.values))

    @cached_property
    def like_ecg(self) -> bool:
        return looks_like_ecg(self.values)

    @property
    def rises(self) -> bool:
        return row_step(self.values) > 0 and bool(np.mean(np.diff(self.values) < 0) < 0.02)

    @property
    def counts_rows(self) -> bool:
        return counts_rows(self.values[:2000])
