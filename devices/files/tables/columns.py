"""A table's chosen columns as rows of (clock, value)."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..base import NoData, Unreadable
from ..options import ReadOptions
from ..rows import Floats
from . import plain
from .cells import ONE_COLUMN
from .choice import Choice
from .column import Column, all_cells
from .dates import DAY_S, Base, Calendar, is_dated, is_day_first, read_stamp, unix_s
from .guess import count_totals, guess_kind, known
from .intervals import IntervalLists
from .layouts import OWN_PREAMBLES, recognise
from .names import role
from .numbers import NumberColumn, finite, is_missing
from .preamble import AMBIGUOUS_DATE
from .table import COMMENT_MARKS, Rows, Table
from .text import TextFile

Cells = list[list[str]]
"""Columns: the values, then the clock if there is one, then the wall clock if it is needed."""

_MAX_UNREADABLE = 0.2
_CLOCK_RESET_NS = 10e9


class Columns:
    def __init__(self, text: TextFile, options: ReadOptions, warn: Callable[[str], None]) -> None:
        self._text, self._warn = text, warn
        table = self._table = Table(text, OWN_PREAMBLES, options.kind == "beats")
        self.layout = recognise(table, text.path, options, warn)
        choice = Choice(table, self.layout, options)
        value, clock, wall = choice.value, choice.clock, choice.wall_clock
        self.label, self.value_unit, self.assumed = value.name, value.unit, choice.assumed
        self.clock_unit = clock.unit if clock else None
        self.clocked, self.text_clock = clock is not None, clock is not None and clock.stamped
        self.other_channels = [f"{c.index + 1} {c.name[:30]!r}" for c in choice.other_ecg()]
        self._wanted = [c for c in (value, clock, self.clock_unit == "ns" and wall) if c]
        self._date = choice.date
        self._stamped = clock if self.text_clock else wall
        self._day_first: bool | None = True
        self._base: Base | None = None
        if self._stamped:
            self._settle_dates(self._stamps(self._stamped, table.head))
        self.kind = choice.kind or ""
        self._lists: IntervalLists | None = None
        self.head = self._checked_head()
        if not self.kind:
            self.kind = guess_kind(self.head[:, 1], self.head[:, 0])
            self.assumed.append("the kind of data from its numbers (else give --kind)")
            if self.kind == "beats":  # the values have turned out to be times
                self.clocked, self.clock_unit, self._wanted = True, value.unit, [value, value]
            self.head = self._checked_head()
        rates = choice.with_role("hr") if self.kind in ("rr", "beats") else []
        self.bpm = next((c.values[c.values > 0] for c in rates if c is not value), np.empty(0))
        """The first values of a heart-rate column beside the chosen one."""
        if choice.skips_rows and not self.clocked:
            warn("its row numbers skip, so deleted rows are closed up; add a time column")
        table.head.clear()

    def blocks(self) -> Iterator[Floats]:
        """Rows of (clock, value) in the file's units, with NaN where there is none."""
        clock = _Clock(self._base)
        total, count = 0.0, 0
        by_row = self.kind in ("ecg", "marks") and not self.clocked  # so an empty row takes time
        for block in self._table.blocks(to_the_end=self.kind in ("ecg", "marks")):
            columns = self._plain(block) or self._parse(self._table.rows(block, by_row))
            rows = self._joined(columns, clock)
            if self.kind == "rr" and self._text.at_end:
                if totals := count_totals(rows, total, count, self._text.rows_apart):
                    self._warn("its last row is a sum or a mean, and was left out")
                rows = rows[: len(rows) - totals]
            elif self.kind == "rr":
                total, count = total + np.nansum(rows[:, 1]), count + len(known(rows[:, 1]))
            yield rows

    def _settle_dates(self, stamps: list[str]) -> None:
        """Settle the order of day and month, and the date of a clock that has none."""
        layout, columns = self.layout, filter(None, (self._date, self._stamped))
        if dated := list(filter(is_dated, stamps[:40])):
            self._day_first = is_day_first(all_cells(self._table, *columns))
            if self._day_first is None:
                self._warn(AMBIGUOUS_DATE.format(dated[0].strip()))
        read = [(stamp, *read_stamp(stamp, self._day_first)) for stamp in stamps[:2000]]
        self._base = Counter(base for *_, base in read if base).most_common(1)[0][0]
        first, first_s, _ = next(entry for entry in read if entry[2] == self._base)
        start_s = layout.start_unix_s
        if self._base in ("utc", "local"):
            start_s = float(Calendar(self._base).place(np.array([first_s]))[0])
        elif first_s > 60 and not dated:  # a time of day, or the time since a start further back
            on_the_day_s = unix_s(f"{layout.day} {first}")
            lead_s = (on_the_day_s - (start_s or 0) + 60) % DAY_S - 60
            start_s = start_s + (lead_s if lead_s < 3600 else first_s) if start_s else on_the_day_s
        self.layout = replace(
            layout,
            start_unix_s=start_s if start_s and start_s > 0 else None,
            device_clock=layout.device_clock or not self.text_clock,
        )

    def _stamps(self, column: Column, rows: Rows) -> list[str]:
        if column is not self._stamped or not self._date:
            return column.take(rows)
        pairs = zip(self._date.take(rows), column.take(rows), strict=True)
        return [f"{day.strip()} {at.strip()}" for day, at in pairs]

    def _cells(self, rows: Rows) -> Cells:
        cells = [self._stamps(column, rows) for column in self._wanted]
        return self._lists.spread(cells) if self._lists else cells

    def _checked_head(self) -> Floats:
        head = self._table.head
        self._lists = IntervalLists(self._wanted[0].take(head)) if self.kind == "rr" else None
        cells = self._cells(head)
        self._numbers = [
            None if column is self._stamped else NumberColumn(texts)
            for column, texts in zip(self._wanted, cells, strict=True)
        ]
        rows = self._joined(self._parse(head, quiet=True), _Clock(self._base))
        cures = "write plain numbers, or see --channel", "write times as ISO 8601 or as seconds"
        for i in range(self.kind == "beats", 1 + self.clocked):
            filled = [text for text in cells[i] if not is_missing(text)]
            if not filled and (i or self.kind != "ecg"):
                raise NoData("its column of data is empty; check the device, or see --channel")
            if len(known(rows[:, 1 - i])) < (1 - _MAX_UNREADABLE) * len(filled) - (len(filled) > 3):
                example = filled[int(np.argmax(np.isnan(self._read(i, filled))))].strip()[:40]
                raise Unreadable(f"cannot read cells such as {example!r}; {cures[i]}")
        return rows

    def _plain(self, block: str) -> list[Floats] | None:
        """The quick way. A row of intervals may hold several, so those go the slow way."""
        numbers = [numbers for numbers in self._numbers if numbers]
        odd_times = self._date or self._day_first is None or self._base == "hour"
        odd_cells = any(c.respelling for c in self._wanted) or any(n.dots_group for n in numbers)
        comments = any(mark[0] in block and mark in block for mark in COMMENT_MARKS)
        if self.kind == "rr" or self._table.only or odd_times or odd_cells or comments:
            return None
        separator = self._table.separator.replace(ONE_COLUMN, "\t")
        if separator != "," and any(n.decimal == "," for n in numbers):
            block = block.replace(",", ".")
        wanted = [(c.index, self._base if c is self._stamped else None) for c in self._wanted]
        columns = plain.parse(block, separator, wanted)
        return columns and list(map(finite, columns))

    def _read(self, i: int, cells: list[str]) -> Floats:
        if numbers := self._numbers[i]:
            return numbers.parse(cells)
        return np.array([read_stamp(cell, self._day_first)[0] for cell in cells], np.float64)

    def _parse(self, rows: Rows, quiet: bool = False) -> list[Floats]:
        """A repeated header, a footer or a status line takes no time, unlike a garbled value."""
        cells = self._cells(rows)
        columns = [self._read(i, texts) for i, texts in enumerate(cells)]
        used = range(self.kind == "beats", 1 + self.clocked)
        untimed = np.isnan(columns[self.clocked])
        words = np.zeros(len(untimed), bool)
        for n in np.flatnonzero(np.isnan(sum(columns[i] for i in used))).tolist():
            texts = [cells[i][n] for i in used]
            words[n] = self.clocked and not any(texts)
            for text in (cells[i][n] for i in used if math.isnan(columns[i][n])):
                if text and not is_missing(text):
                    words[n] |= untimed[n] and bool(role(text) or not any(map(str.isdigit, text)))
                    if not (quiet or any(map(role, texts))):
                        self._warn("some of its cells cannot be read, and were left out")
        return [column[~words] for column in columns]

    def _joined(self, columns: list[Floats], clock: "_Clock") -> Floats:
        rows = np.empty((2, len(columns[0]))).T  # each column lies together in memory
        rows[:, 1] = np.nan if self.kind == "beats" else columns[0]
        if len(columns) == 3:
            rows[:, 0] = clock.bridge(columns[1], columns[2])
        elif self.text_clock:
            rows[:, 0] = clock.place(columns[1])
        else:
            rows[:, 0] = columns[1] if self.clocked else np.nan
        return rows


class _Clock(Calendar):
    _shift_ns, _last_ns, _last_wall_s = 0.0, math.nan, math.nan

    def bridge(self, clock_ns: Floats, wall_s: Floats) -> Floats:
        """Where a strap's own clock is reset, the phone's clock says how much time passed."""
        mended_ns = clock_ns + self._shift_ns
        if len(timed := np.flatnonzero(~np.isnan(clock_ns))):
            steps_ns = np.diff(clock_ns[timed], prepend=self._last_ns)
            for n in np.flatnonzero((steps_ns < -_CLOCK_RESET_NS) | (steps_ns > 1e9 * DAY_S)):
                pair_s = [wall_s[timed[n - 1]] if n else self._last_wall_s, wall_s[timed[n]]]
                if (passed_ns := 1e9 * np.diff(self.place(np.array(pair_s)))[0]) > 0:
                    mended_ns[timed[n] :] += passed_ns - steps_ns[n]
                    self._shift_ns += passed_ns - steps_ns[n]
            self._last_ns, self._last_wall_s = clock_ns[timed[-1]], wall_s[timed[-1]]
        return mended_ns
