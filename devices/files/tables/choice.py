"""Which of a table's columns hold the data and the time: by name if possible, else by content."""

import re
from collections import Counter

import numpy as np

from ...chunks import MIN_FS_HZ
from ..base import NoData, Unreadable
from ..channels import ecg_channel, ecg_share, listing, named_channel
from ..options import KINDS, ReadOptions
from ..rows import Floats
from . import stamps
from .column import Column, all_cells
from .dates import is_dated, readings
from .guess import (
    CLOCK_UNITS_PER_S,
    are_marks,
    could_be_bpm,
    looks_like_ecg,
    row_step,
    unix_units_per_s,
)
from .intervals import are_neighbours
from .layouts import Layout
from .names import role
from .numbers import is_missing, number
from .table import Table
from .text import NOT_A_RECORDING

_MAX_UNNAMED_COLUMNS = 32
_KEY = re.compile("(data)?type|event|metric|measure(ment)?|parameter|variable|signal")
# What R, MATLAB and spreadsheets call a column that was given no name.
_PLACEHOLDER = re.compile(r"(?i)|x|(x|var|col|column|spalte)[ _]?\d+")


class Choice:
    def __init__(self, table: Table, layout: Layout, options: ReadOptions) -> None:
        self._table, self._options = table, options
        self._fs_hz = options.fs_hz or layout.fs_hz or 0
        self._names = list(layout.names or table.names)
        self.assumed: list[str] = []
        self.skips_rows = False
        """Whether the row numbers show that rows were deleted."""
        width = max(min(table.width, _MAX_UNNAMED_COLUMNS), min(len(self._names), 1000))
        self._columns = [Column(i, self._name(i), table.head) for i in range(width)]
        self.kind: str | None = "ecg"
        """None if neither a name nor the user tells it."""
        self.clock: Column | None = None
        self.date: Column | None = None
        """Dates kept apart from their clock times."""
        self.wall_clock: Column | None = None
        """Dates and times, beside a finer clock that may have no date."""
        if layout.value is not None:
            self.value = Column(layout.value, self._name(layout.value), table.head)
            if layout.counter is not None:
                self.clock = Column(layout.counter, "", table.head)
            return
        self._tidy_names()
        self._columns = [c.renamed(self._name(c.index)) for c in self._columns]
        self._pick_measurement()
        self._respell_stamps()
        self._choose(layout)

    def with_role(self, *roles: str | None) -> list[Column]:
        return [column for column in self._columns if column.role in roles]

    def other_ecg(self) -> list[Column]:
        others = self.with_role("ecg", "value", None)[:_MAX_UNNAMED_COLUMNS]
        others = [column for column in others if self.kind == "ecg" and column is not self.value]
        return [column for column in others if column.role == "ecg" or self._beating(column)]

    def _name(self, i: int) -> str:
        return self._names[i] if i < len(self._names) else ""

    def _tidy_names(self) -> None:
        """Name the row numbers of pandas and R, and forget names that say nothing."""
        names, first = self._names, 0
        if len(names) > 1 and (not names[0] or names[0].startswith("Unnamed")):
            values = self._columns[0].values
            if row_step(values) == 1 and values[0] < 1e8 and not (values % 1).any():
                names[0], first = "index", 1
                self.skips_rows = bool((np.diff(values) > 1).any())
            else:
                names[0] = "time" if self._columns[0].rises and any(map(role, names[1:])) else ""
        rest, leader = names[first:], self._columns[first]
        # R's V1 and V2 are not chest leads if there is just one, or if the first is a clock.
        from_r = bool(rest) and rest == [f"V{i + 1}" for i in range(len(rest))]
        from_r = from_r and (len(rest) == 1 or leader.rises or not leader.numeric)
        if self._options.channel is None and (from_r or all(map(_PLACEHOLDER.fullmatch, rest))):
            self._names = names[:first] + [""] * len(rest) if first else []

    def _pick_measurement(self) -> None:
        """Where one column holds several measurements, and another says which each row is."""
        value = next(iter(self.with_role("value")), None)
        keys = [c for c in self.with_role(None) if not (c.numeric or c.stamped)] if value else []
        wanted, kinds = self._options.channel, [self._options.kind] if self._options.kind else KINDS
        for key in keys:
            commonest = Counter(map(str.strip, key.cells)).most_common(99)
            labels = [label for label, _ in commonest if len(label) > 1]  # `N` and `V` mark beats
            found = [label for label in labels if wanted and label.casefold() == wanted.casefold()]
            if not wanted and key.bare_name not in ("unit", "units"):
                found = [label for kind in kinds for label in labels if role(label) == kind]
            if value and found:
                self._table.only, self._names[value.index] = (key.index, found[0]), found[0]
                head = self._table.head = self._table.wanted(self._table.head)
                self._columns = [Column(c.index, self._name(c.index), head) for c in self._columns]
                return
            unsaid = _KEY.fullmatch(key.bare_name) and not (wanted or self._options.kind)
            if value and labels and unsaid and _is_doubtful(value.values):
                raise Unreadable(
                    f"its rows hold {', '.join(map(repr, labels[:9]))}; "
                    "if one of them is RR or heart rate, name it with --channel"
                )

    def _respell_stamps(self) -> None:
        for i, column in enumerate(self._columns):
            if column.role in ("time", "beats") or (column.role is None and i < 2):
                respelling = stamps.by_pattern(column.cells)
                if not respelling and len(self._columns) > 1 and column.rises:
                    respelling = stamps.without_colons(
                        column.values, all_cells(self._table, column)
                    )
                self._columns[i] = column.respelled(respelling)

    def _choose(self, layout: Layout) -> None:
        options = self._options
        timelike = self.with_role("time", "beats") + self.with_role(None)[:_MAX_UNNAMED_COLUMNS]
        # A stamp that every row repeats is only the start of the session.
        texts = sorted((c for c in timelike if c.stamped), key=lambda c: len(set(c.cells)) == 1)
        if texts and not texts[0].holds(is_dated):
            self.date = next(filter(_holds_dates, timelike), None)
        # Of several clocks, one with a date, or else one in nanoseconds, which is a sensor's own.
        numeric = min(
            (c for c in self.with_role("time") if c.numeric and c is not self.date),
            key=lambda c: (not unix_units_per_s(c.values), c.unit != "ns"),
            default=None,
        )
        clock = texts[0] if texts else numeric or self._unnamed_clock()
        value = self.value = self._value_column(clock)
        kind = options.kind or (value.role if value.role in KINDS else layout.kind)
        if options.kind in (None, "beats") and value.role != "ecg" and are_marks(value.values):
            kind = "marks"
        elif value is clock or kind == "beats":
            # A lone column of times is beats, but `ms` alone may as well head intervals.
            kind = kind or (None if not value.bare_name and value.numeric else "beats")
            clock = value if kind == "beats" else None
        else:
            kind = kind or ("ecg" if options.fs_hz or self.assumed else None)
            if clock and not self._names and clock.counts_rows:
                each_second = kind in ("hr", None) and could_be_bpm(value.values)
                if not (each_second or options.unit or unix_units_per_s(clock.values)):
                    clock = None  # row numbers
        if texts and numeric and kind == "ecg":
            clock, self.wall_clock = numeric, texts[0]
        if clock and not clock.respelling:  # some times can be told only by the kind of data
            if clock.stamped:
                clock = clock.respelled(stamps.minutes_and_seconds(clock.cells, kind))
            elif not (clock.unit or options.unit in CLOCK_UNITS_PER_S):
                clock = clock.respelled(stamps.in_days(clock.values, kind))
        if kind == "rr":
            value.stop = self._end_of_intervals()
        self.kind, self.clock = kind, clock

    def _unnamed_clock(self) -> Column | None:
        """A column that keeps rising, and if possible one that does more than number the rows."""
        for column in self.with_role("time"):
            if column.examples and not column.holds(readings):
                raise Unreadable(
                    f"cannot read the time {column.examples[0].strip()[:40]!r}; "
                    "write times as ISO 8601 (2024-05-01 22:30:00) or as seconds"
                )
        unnamed = self.with_role(None)[:_MAX_UNNAMED_COLUMNS] if len(self._columns) > 1 else []
        rising = [column for column in unnamed if column.rises]
        timelike = [c for c in rising if not c.counts_rows or unix_units_per_s(c.values)]
        return next(iter(timelike or ([] if self._names else rising)), None)

    def _value_column(self, clock: Column | None) -> Column:
        options, columns = self._options, self._columns
        labels = [column.name for column in columns]
        if options.channel is not None:
            return columns[named_channel(labels, options.channel)]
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
        if not self._names and self._table.width > _MAX_UNNAMED_COLUMNS:
            raise Unreadable(
                f"its lines have {self._table.width} cells; put one value on each line"
            )
        neutral += [c for c in others if c.bare_name == "cardiac"]  # ECG or pulse, in BIDS
        for column in neutral if options.kind in (None, "ecg") else ():
            if self._beating(column):
                self.assumed.append(f"that column {column.index + 1} is ECG (else give --channel)")
                return column
        if not self._names and len(others) < len(columns) / 2:
            raise Unreadable(NOT_A_RECORDING)
        if not options.kind and (empty := [c for c in self.with_role(*KINDS) if not c.examples]):
            raise NoData(f"its column {empty[0].name!r} is empty; check the device and its export")
        raise Unreadable(
            f"none of its columns ({listing(labels)}) is named as "
            f"{options.kind or 'ECG, RR or heart rate'}; if one is, give --channel and --kind"
        )

    def _named_column(self) -> Column | None:
        """The most detailed signal. An app may write every column, and fill only some."""
        for kind in [self._options.kind] if self._options.kind else KINDS:
            columns = [column for column in self.with_role(kind) if column.examples]
            if kind == "rr" and not self._options.kind and self.with_role("hr"):
                columns = [c for c in columns if not _holds_breathing_rate(c)]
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

    def _end_of_intervals(self) -> int | None:
        """Where a row's intervals end: after `rr2`, `rr3`, or with the cells beyond the header."""
        value = self.value
        second = stop = value.index + 1
        for column in self._columns[second : len(self._names)]:
            numbered = re.fullmatch(r"(rr|ibi)[a-z]*\d", column.bare_name)
            if not (numbered or (column.name == value.name and value.role == "rr")):
                break
            stop += 1
        end = None if stop == len(self._names) else stop
        if end == second or not self._names:
            return second
        rows = list(zip(value.cells, Column(second, "", self._table.head).cells, strict=True))
        if not (pairs := [row for row in rows if row[1] and number(row[1]) > 0]):
            return end if all(is_missing(row[1]) for row in rows) else second  # it may speed up
        if len(pairs) < 0.98 * len(rows):
            return end if are_neighbours(pairs[:500]) else second
        # A column that is always filled may as well be another series.
        if self._options.channel is not None or not are_neighbours(pairs[:500]):
            return second
        raise Unreadable(
            "its RR columns may be one series or several; choose one with --channel, "
            "or put a row's intervals in one cell with blanks between them"
        )


def _holds_dates(column: Column) -> bool:
    """A number such as 45415 is a date only if it is called one."""
    called = column.role == "time" or column.holds(lambda cell: len(cell.strip()) == 8)
    return column.holds(readings) and (not column.numeric or (called and not column.rises))


def _is_doubtful(values: Floats) -> bool:
    """Many things pass for a heart rate, and values of two sizes are two things."""
    mixed = len(values) > 0 and 0 < 4 * np.quantile(values, 0.05) < np.quantile(values, 0.8)
    return bool(mixed) or could_be_bpm(values)


def _holds_breathing_rate(column: Column) -> bool:
    """Patient monitors call it RR too."""
    return column.numeric and 4 < float(np.median(column.values)) < 60


def _timed(column: Column) -> bool:
    return column.stamped or are_marks(column.values) or (column.rises and not column.counts_rows)
