"""Which of a table's columns hold the data and the time: by name if possible, else by content."""

import math
import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import filterfalse, islice

import numpy as np

from . import stamps
from .base import NoData, Unreadable
from .channels import ecg_channel, listing, named_channel
from .dates import is_dated, is_time, readings
from .guess import could_be_bpm, counts_rows, known, row_step, unix_units_per_s
from .intervals import are_neighbours
from .layouts import recognise
from .names import role, split_unit
from .numbers import Floats, NumberColumn, is_missing, number
from .options import KINDS, UNITS_PER_S, ReadOptions
from .table import Table
from .text import NOT_A_RECORDING

_MAX_UNNAMED_COLUMNS = 32
_ROWS = 2000
# What R, MATLAB and spreadsheets call a column that was given no name.
_PLACEHOLDER = re.compile(r"(?i)|x|(x|var|col|column|spalte)[ _]?\d+")


class Choice:
    """Columns are numbered from 0."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table, self._options, self._width = table, options, table.width
        self._columns = range(min(table.width, _MAX_UNNAMED_COLUMNS))
        self._cells = cache(lambda column: table.head([column])[0])
        self.layout, self._names = recognise(table.preamble, table.names, options.channel)
        self.value: int
        self.clock: int | None
        self.kind: str | None
        """None if neither a name nor the user tells it."""
        self.wall_clock: int | None = None
        """Dates and times, beside a finer clock that may have no date."""
        self.skips_rows = False
        """Whether the row numbers show that rows were deleted."""
        if self.layout.value is not None:
            self.value, self.clock, self.kind = self.layout.value, self.layout.counter, "ecg"
        else:
            self._tidy_names()
            self._respell_stamps()
            self._choose()
            self._respell_clock()
            if self.kind == "rr":
                table.spill = self._further_intervals()
        self.text_clock = self.clock is not None and self._holds(self.clock, is_time)
        self.date = self._date_column()
        """Dates kept apart from their clock times."""

    def name(self, column: int | None) -> str:
        return self._names[column] if column is not None and column < len(self._names) else ""

    def _filled(self, column: int) -> list[str]:
        return list(islice(filterfalse(is_missing, self._cells(column)), 40))

    def _holds(self, column: int, test: Callable[[str], object]) -> bool:
        cells = self._filled(column)
        return sum(bool(test(cell)) for cell in cells) > len(cells) / 2

    def _is_numeric(self, column: int) -> bool:
        return self._holds(column, lambda cell: not math.isnan(number(cell)))

    def _values(self, column: int) -> Floats:
        return known(NumberColumn(self._cells(column)).parse(self._cells(column)[:_ROWS]))

    def _with_role(self, wanted: str) -> list[int]:
        return [i for i, name in enumerate(self._names[:1000]) if role(name) == wanted]

    def _tidy_names(self) -> None:
        """Name the row numbers of pandas and R, and forget names that say nothing."""
        names, first = self._names, 0
        if len(names) > 1 and (not names[0] or names[0].startswith("Unnamed")):
            values = self._values(0)
            if row_step(values) == 1 and values[0] < 1e8 and not (values % 1).any():
                names[0], first = "index", 1
                self.skips_rows = bool((np.diff(values) > 1).any())
            elif self._rises(0) and any(map(role, names[1:])):
                names[0] = "time"
            else:
                names[0] = ""
        rest = names[first:]
        # R's V1 and V2 are not chest leads if there is just one, or if the first is a clock.
        from_r = bool(rest) and rest == [f"V{i + 1}" for i in range(len(rest))]
        from_r = from_r and (len(rest) == 1 or self._rises(first) or not self._is_numeric(first))
        if self._options.channel is None and (from_r or all(map(_PLACEHOLDER.fullmatch, rest))):
            self._names = names[:first] + [""] * len(rest) if first else []

    def _respell(self, column: int, respelling: stamps.Respelling | None) -> None:
        if respelling:
            self._table.respellings[column] = respelling
            self._cells.cache_clear()

    def _respell_stamps(self) -> None:
        for i in self._columns:
            named = role(self.name(i))
            if named in ("time", "beats") or (named is None and i < 2):
                respelling = stamps.by_pattern(self._cells(i))
                if not respelling and self._width > 1 and self._rises(i):
                    respelling = stamps.without_colons(partial(self._whole_column, i))
                self._respell(i, respelling)

    def _whole_column(self, column: int) -> Iterator[str]:
        for (cells,) in self._table.blocks([column], lambda _: None):
            yield from cells

    def _respell_clock(self) -> None:
        """Some times can be told only once the kind of data is known."""
        if (i := self.clock) is None or i in self._table.respellings:
            return
        if self._holds(i, is_time):
            self._respell(i, stamps.minutes_and_seconds(self._cells(i), self.kind))
        elif not (split_unit(self.name(i))[1] or self._options.unit in UNITS_PER_S):
            self._respell(i, stamps.in_days(self._cells(i), self.kind))

    def _further_intervals(self) -> slice | None:
        """The RR column and those after it, if they are `rr2`, `rr3` or beyond the header."""
        first, stop = self.value, self.value + 1
        while re.fullmatch(r"(rr|ibi)[a-z]*\d?", split_unit(self.name(stop))[0]) and (
            self.name(stop) == self.name(first) or split_unit(self.name(stop))[0][-1].isdigit()
        ):
            stop += 1
        spill = slice(first, None if stop == len(self._names) else stop)
        if spill.stop == first + 1 or not self._names:
            return None
        rows = list(zip(*self._table.head([first, first + 1]), strict=True))
        pairs = [row for row in rows if number(row[1]) > 0]
        if not pairs:  # the heart may yet speed up
            return spill if all(is_missing(row[1]) for row in rows) else None
        if not are_neighbours(pairs[:500]):
            return None
        if len(pairs) < 0.98 * len(rows):
            return spill
        # A column that is always filled may as well be another series.
        if self._options.channel is not None:
            return None
        raise Unreadable(
            "its RR columns may be one series or several; choose one with --channel, "
            "or put a row's intervals in one cell with blanks between them"
        )

    def _choose(self) -> None:
        options = self._options
        texts = [i for i in self._columns if role(self.name(i)) in ("time", "beats", None)]
        texts = [i for i in texts if self._holds(i, is_time)]
        numeric = self._numeric_clock()
        self.clock = texts[0] if texts else numeric
        if self.clock is None:
            self.clock = self._unnamed_clock()
        self.value = self._value_column()
        named = role(self.name(self.value))
        self.kind = options.kind or (named if named in KINDS else self.layout.kind)
        if self.value == self.clock or self.kind == "beats":
            # A lone column of times is beats, but `ms` alone may as well head intervals.
            lone_unit = not split_unit(self.name(self.value))[0] and self._is_numeric(self.value)
            self.kind = self.kind or (None if lone_unit else "beats")
            self.clock = self.value if self.kind == "beats" else None
            return
        if self.kind is None and options.fs_hz is not None:
            self.kind = "ecg"
        if texts and numeric is not None and self.kind == "ecg":
            self.clock, self.wall_clock = numeric, texts[0]
        if self.clock is not None and not self._names and counts_rows(self._values(self.clock)):
            each_second = self.kind in ("hr", None) and could_be_bpm(self._values(self.value))
            if not (each_second or options.unit or unix_units_per_s(self._values(self.clock))):
                self.clock = None  # row numbers

    def _numeric_clock(self) -> int | None:
        """Of several, one with a date, or else one in nanoseconds, which is a sensor's own."""
        return min(
            (i for i in self._with_role("time") if self._is_numeric(i)),
            key=lambda i: (
                not unix_units_per_s(self._values(i)),
                split_unit(self.name(i))[1] != "ns",
            ),
            default=None,
        )

    def _unnamed_clock(self) -> int | None:
        """A column that keeps rising, and if possible one that does more than number the rows."""
        for i in self._with_role("time"):
            if self._filled(i) and not self._holds(i, readings):
                raise Unreadable(
                    f"cannot read the time {self._filled(i)[0].strip()[:40]!r}; "
                    "write times as ISO 8601 (2024-05-01 22:30:00) or as seconds"
                )
        if self._width == 1:
            return None
        rising = [i for i in self._columns if not role(self.name(i)) and self._rises(i)]
        timelike = [
            i
            for i in rising
            if not counts_rows(self._values(i)) or unix_units_per_s(self._values(i))
        ]
        return next(iter(timelike or ([] if self._names else rising)), None)

    def _rises(self, column: int) -> bool:
        values = self._values(column)
        return row_step(values) > 0 and bool(np.mean(np.diff(values) < 0) < 0.02)

    def _value_column(self) -> int:
        options, clock = self._options, self.clock
        labels = [self.name(i) for i in range(self._width)]
        if options.channel is not None:
            return named_channel(labels, options.channel)
        if (named := self._named_column()) is not None:
            return named
        others = [i for i in self._columns if i != clock and self._is_numeric(i)]
        if len(labels) > 1:
            others = [i for i in others if role(labels[i]) not in ("time", "index")]
            others = [i for i in others if not counts_rows(self._values(i))]
        alone = all(role(name) in ("time", "index") for name in labels if name) and not others
        if clock is not None and (alone or options.kind == "beats"):
            return clock
        if len(others) == 1:
            name = labels[others[0]]
            if not name or role(name) == "value" or options.kind or options.fs_hz:
                return others[0]
        if not self._names and self._width > _MAX_UNNAMED_COLUMNS:
            raise Unreadable(f"its lines have {self._width} cells; put one value on each line")
        if not self._names and len(others) < len(self._columns) / 2:
            raise Unreadable(NOT_A_RECORDING)
        if empty := [name for name in labels if role(name) in KINDS and not options.kind]:
            raise NoData(f"its column {empty[0]!r} is empty; check the device and export it again")
        raise Unreadable(
            f"none of its columns ({listing(labels)}) is named as "
            f"{options.kind or 'ECG, RR or heart rate'}; if one is, give --channel and --kind"
        )

    def _named_column(self) -> int | None:
        """The most detailed signal. An app may write every column, and fill only some."""
        for kind in [self._options.kind] if self._options.kind else KINDS:
            columns = [i for i in self._with_role(kind) if self._filled(i)]
            if kind == "beats":  # a column called `beat` may only number or mark them
                columns = [i for i in columns if self._holds_times(i)]
            if kind == "ecg" and self._width > 1:  # a first column `i` may not be lead I
                columns = [i for i in columns if i or not self._rises(i)]
            if kind == "ecg" and len(columns) > 1:
                return columns[ecg_channel([split_unit(self.name(i))[0] for i in columns], None)]
            if columns:
                return columns[0]
        # ECG may be NaN for minutes, until the electrodes are on.
        waiting = [i for i in self._with_role("ecg") if any(self._cells(i))]
        return waiting[0] if waiting and self._options.kind in (None, "ecg") else None

    def _holds_times(self, column: int) -> bool:
        if split_unit(self.name(column))[0] not in ("beat", "beats") or self._holds(
            column, is_time
        ):
            return True
        return self._rises(column) and not counts_rows(self._values(column))

    def _date_column(self) -> int | None:
        if self.clock is None or not self.text_clock or self._holds(self.clock, is_dated):
            return None
        dates = (i for i in self._columns if self._holds(i, readings) and not self._is_numeric(i))
        return next((i for i in dates if i != self.clock), None)
