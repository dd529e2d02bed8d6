"""Which of a table's columns hold the data and the time: by name if possible, else by content."""

import re
from itertools import takewhile

import numpy as np

from ...chunks import MIN_FS_HZ
from ..base import NoData, Unreadable
from ..channels import ecg_channel, ecg_share, listing, named_channel
from ..options import KINDS, ReadOptions
from ..rows import Floats
from . import clocks, labelled
from .column import Column
from .guess import (
    CLOCK_UNITS_PER_S,
    are_marks,
    could_be_bpm,
    is_breathing_rate,
    keeps_rising,
    looks_like_ecg,
    row_step,
    rr_units_per_s,
    same_beats,
    unix_units_per_s,
)
from .intervals import MAX_PER_ROW, with_further
from .layouts import Layout
from .names import loose_role, role
from .table import Table
from .text import NOT_A_RECORDING

_MAX_UNNAMED_COLUMNS = 32
# What R, MATLAB and spreadsheets call a column that was given no name.
_PLACEHOLDER = re.compile(r"(?i)|x|(x|var|col|column|spalte)[ _]?\d+")


class Choice:
    def __init__(self, table: Table, layout: Layout, options: ReadOptions) -> None:
        self._table, self._options = table, options
        self._fs_hz, self._channel = options.fs_hz or layout.fs_hz or 0, options.channel
        self._names = list(layout.names or table.names)
        self._width = max(min(table.width, _MAX_UNNAMED_COLUMNS), min(len(self._names), 1000))
        self._columns = list(map(self._column, range(self._width)))
        self.assumed: list[str] = []
        self.kind = None if layout.value is None else "ecg"
        """None if neither a name nor the user tells it."""
        self.clock = None if layout.counter is None else self._column(layout.counter)
        self.wall_clock: Column | None = None
        """Dates and times, beside a finer clock that may have no date."""
        if layout.value is not None:
            self.value = self._column(layout.value)
            return
        self._tidy_names()
        self._pick_rows()
        self._columns = clocks.respelled(self._columns)
        self._choose(layout)

    def with_role(self, *roles: str | None) -> list[Column]:
        return [column for column in self._columns if column.role in roles]

    def other_ecg(self) -> list[Column]:
        others = self.with_role("ecg", "value", None)[:_MAX_UNNAMED_COLUMNS]
        others = [column for column in others if self.kind == "ecg" and column is not self.value]
        return [column for column in others if column.role == "ecg" or self._beating(column)]

    def skips_rows(self) -> bool:
        """Whether a column that numbers the rows shows that some were deleted."""
        steps = (np.diff(c.values) for c in self.with_role("index") if c.bare_name != "id")
        return any(len(s) and s.min() == np.median(s) == 1 < s.max() for s in steps)

    def _column(self, i: int) -> Column:
        return Column(self._table, i, self._names[i] if i < len(self._names) else "")

    def _tidy_names(self) -> None:
        """Name the row numbers of pandas and R, and forget names that say nothing."""
        names, first = self._names, 0
        if len(names) > 1 and (not names[0] or names[0].startswith("Unnamed")):
            values = self._columns[0].values
            if row_step(values) == 1 and values[0] < 1e8 and not (values % 1).any():
                names[0], first = "index", 1
            else:
                names[0] = "time" if self._columns[0].rises and any(map(role, names[1:])) else ""
        rest, leader = names[first:], self._columns[first]
        # R's V1 and V2 are not chest leads if there is just one, or if the first is a clock.
        from_r = bool(rest) and rest == [f"V{i + 1}" for i in range(len(rest))]
        from_r = from_r and (len(rest) == 1 or leader.rises or not leader.numeric)
        if self._options.channel is None and (from_r or all(map(_PLACEHOLDER.fullmatch, rest))):
            self._names = names[:first] + [""] * len(rest) if first else []
        self._columns = list(map(self._column, range(self._width)))

    def _pick_rows(self) -> None:
        """Keep the rows of one measurement and of one person, if the table mixes several."""
        unnamed = [] if self._names else [c for c in self._columns if c.numeric][-1:]
        value = next(iter(self.with_role("value") + unnamed), None)
        if value:
            chosen = self._channel in (value.name, str(value.index + 1))
            wanted, kind = None if chosen else self._channel, self._options.kind
            for key in self.with_role(None):
                if label := labelled.measurement(key, value, wanted, kind):
                    self._names = [label if c is value else c.name for c in self._columns]
                    self._channel = self._channel and str(value.index + 1)
                    self._keep_only(key, label)
                    break
        sampled = bool(self.with_role("ecg", "value"))  # too long to search
        for i in [column.index for column in self.with_role(None, "index")]:
            if label := labelled.person(self._columns[i], self._channel, not sampled):
                self._keep_only(self._columns[i], label)
                self._channel = None

    def _keep_only(self, key: Column, label: str) -> None:
        self._table.keep_only(key.index, label)
        self._columns = list(map(self._column, range(self._width)))

    def _choose(self, layout: Layout) -> None:
        options = self._options
        text, numeric = clocks.best(self._columns)
        clock = text or numeric or clocks.unnamed(self._columns)
        value = self._value_column(clock)
        if clock and not (self._channel or value.unit) and same_beats(value.values, clock.values):
            value = clock
        kind = options.kind or (value.role if value.role in KINDS else self.kind or layout.kind)
        if options.kind in (None, "beats") and value.role != "ecg" and are_marks(value.values):
            kind = "marks"
        elif value is clock or kind == "beats":
            # A lone column of times is beats, but `ms` alone may as well head intervals.
            kind = kind or (None if not value.bare_name and value.numeric else "beats")
            clock = value if kind == "beats" else None
        else:
            if not kind and options.fs_hz and not keeps_rising(value.values):
                kind = "ecg"
            if clock and not any(self._names) and clock.counts_rows:
                each_second = kind in ("hr", None) and could_be_bpm(value.values)
                if not (each_second or options.unit or unix_units_per_s(clock.values)):
                    clock = None  # row numbers
        if text and numeric and kind == "ecg":
            clock, self.wall_clock = numeric, text
        if kind == "rr":
            value = with_further(value, self._further(value), self._channel is not None)
        self.kind, self.value = kind, value
        self.clock = clock and clocks.for_kind(clock, kind, options.unit)

    def _value_column(self, clock: Column | None) -> Column:
        options, columns = self._options, self._columns
        labels = [column.name for column in columns]
        if self._channel is not None:
            return columns[named_channel(labels, self._channel)]
        if named := self._named_column():
            return self._usable(named) if named.role == "ecg" else named
        others = [c for c in columns[:_MAX_UNNAMED_COLUMNS] if c is not clock and c.numeric]
        if len(columns) > 1:
            others = [c for c in others if c.role not in ("time", "index") and not c.counts_rows]
        alone = all(c.role in ("time", "index") for c in columns if c.name) and not others
        if clock and (alone or options.kind == "beats"):
            return clock
        neutral = [c for c in others if not c.name or c.role == "value"]
        if len(others) == 1 and (neutral or options.kind or options.fs_hz):
            return others[0]
        for kind, fits in (("rr", rr_units_per_s), ("hr", could_be_bpm)):
            for column in self.with_role(None) if options.kind in (None, kind) else ():
                if loose_role(column.name) == kind and fits(_in_usual_unit(column)):
                    return self._assume(column, kind)
        if not self._names and self._table.width > _MAX_UNNAMED_COLUMNS:
            raise Unreadable(
                f"its lines have {self._table.width} cells; put one value on each line"
            )
        neutral += [c for c in others if c.bare_name == "cardiac"]  # ECG or pulse, in BIDS
        for column in neutral if options.kind in (None, "ecg") else ():
            if self._beating(column):
                return self._assume(column, "ecg")
        if not self._names and len(others) < len(columns) / 2:
            raise Unreadable(NOT_A_RECORDING)
        if not options.kind and (empty := [c for c in self.with_role(*KINDS) if not c.examples]):
            raise NoData(f"its column {empty[0].name!r} is empty; check the device and its export")
        raise Unreadable(
            f"none of its columns ({listing(labels)}) is named as "
            f"{options.kind or 'ECG, RR or heart rate'}; if one is, give --channel and --kind"
        )

    def _assume(self, column: Column, kind: str) -> Column:
        self.kind = kind
        self.assumed.append(
            f"that column {column.index + 1} is {kind.upper()} (else give --channel)"
        )
        return column

    def _named_column(self) -> Column | None:
        """The most detailed signal. An app may write every column, and fill only some."""
        for kind in [self._options.kind] if self._options.kind else KINDS:
            columns = [column for column in self.with_role(kind) if column.examples]
            if kind == "rr" and not self._options.kind and self.with_role("hr"):
                columns = [c for c in columns if not is_breathing_rate(c.values)]
            if kind == "beats":  # a column called `beat` may only number them
                columns = [c for c in columns if c.bare_name not in ("beat", "beats") or _timed(c)]
            if kind == "ecg" and len(self._columns) > 1:  # a first column `i` may not be lead I
                columns = [c for c in columns if c.index or not c.rises]
            if kind == "ecg" and len(columns) > 1:
                return columns[ecg_channel([column.bare_name for column in columns], None)]
            if columns:
                return columns[0]
        # ECG may be NaN for minutes, until the electrodes are on.
        waiting = [column for column in self.with_role("ecg") if any(column.cells)]
        return waiting[0] if waiting and self._options.kind in (None, "ecg") else None

    def _beating(self, column: Column) -> bool:
        if self._fs_hz >= MIN_FS_HZ:
            return ecg_share(column.values, self._fs_hz) > 0.2
        return looks_like_ecg(column.values)

    def _usable(self, named: Column) -> Column:
        """Another ECG column, if this one shows no heartbeats and that one does."""
        others = [column for column in self.with_role("ecg") if column is not named]
        if (
            others
            and not self._beating(named)
            and (other := next(filter(self._beating, others), None))
        ):
            self.assumed.append(f"that {named.name!r} is unusable (else give --channel)")
            return other
        return named

    def _further(self, value: Column) -> list[Column]:
        """The columns that may hold more of a row's intervals: `rr2`, or beyond the header."""

        def goes_on(column: Column) -> bool:
            numbered = re.fullmatch(r"(rr|ibi)[a-z]*\d", column.bare_name)
            again = column.name == value.name and value.role == "rr"
            return bool(numbered) or again or 0 < len(self._names) <= column.index

        following = range(value.index + 1, value.index + 1 + MAX_PER_ROW)
        return list(takewhile(goes_on, map(self._column, following)))


def _in_usual_unit(column: Column) -> Floats:
    return column.values / CLOCK_UNITS_PER_S.get(column.unit or "", 1)


def _timed(column: Column) -> bool:
    return column.stamped or are_marks(column.values) or (column.rises and not column.counts_rows)
