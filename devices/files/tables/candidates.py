"""Every reading of a table that its header and the user's flags leave open, the likeliest first."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product, takewhile

import numpy as np

from ..base import NoData, Unreadable
from ..channels import ecg_channels, listing, named_channel
from ..options import KINDS, UNITS_PER_S, ReadOptions, plain_unit
from . import evidence, row_labels, time_columns
from .column import Column
from .evidence import CLOCK_UNITS_PER_S
from .layouts import Layout
from .names import OF_SAMPLES, TICK_RATES_HZ, loose_role, role
from .parser import RowParser
from .reading import Basis, Reading
from .rr_cells import MAX_PER_ROW, with_further
from .table import Table
from .text import NOT_A_RECORDING

Signal = tuple[Column, Sequence[str], Basis]
"""A column, the kinds of data that it may hold, and what speaks for them."""

_MAX_UNNAMED_COLUMNS = 32
# What R, MATLAB and spreadsheets call a column that was given no name.
_PLACEHOLDER = re.compile(r"(?i)|x|(x|var|col|column|spalte)[ _]?\d+")


class Candidates:
    def __init__(
        self, table: Table, layout: Layout, options: ReadOptions, warn: Callable[[str], None]
    ) -> None:
        self._table, self._layout, self._options, self._warn = table, layout, options, warn
        self._fs_hz, self._channel = options.fs_hz or layout.fs_hz, options.channel
        self._unit = plain_unit(options.unit or "")
        self._names = list(layout.names or table.names)
        self._width = max(min(table.width, _MAX_UNNAMED_COLUMNS), min(len(self._names), 1000))
        self._columns = list(map(self._column, range(self._width)))
        self._clock = None if layout.counter is None else self._column(layout.counter)
        self._sensor_clock: Column | None = None
        if layout.value is None:
            self._tidy_names()
            self._pick_rows()
            self._columns = time_columns.respelled(self._columns)
            self._clock, self._sensor_clock = time_columns.find_clocks(self._columns)

    def __iter__(self) -> Iterator[list[Reading]]:
        """The readings of one signal at a time. Where the signals run out, the file is refused."""
        for column, kinds, basis in self._signals():
            if self._options.kind in (None, "beats") and column.role != "ecg":
                yield list(self._readings(column, "marks", basis))
            yield [reading for kind in kinds for reading in self._readings(column, kind, basis)]

    def _signals(self) -> Iterator[Signal]:
        options, columns, clock = self._options, self._columns, self._clock
        kinds, labels = [options.kind] if options.kind else KINDS, [c.name for c in columns]
        if self._layout.value is not None:
            yield self._column(self._layout.value), ["ecg"], "stated"
        if self._channel is not None:
            yield from self._only(columns[named_channel(labels, self._channel)])
        for kind in kinds:  # an app may write every column, and fill only some
            named = [c for c in self._with_role(kind) if c.examples]
            if kind == "ecg":  # a first column `i` may not be lead I
                named = [c for c in named if c.index or len(columns) == 1 or not c.rises]
                named = [named[i] for i in ecg_channels([c.bare_name for c in named])] or named
            for i, column in enumerate(named):
                yield self._finest(column), [kind], "hint" if i else "name"
        if "ecg" in kinds:  # it may be NaN for minutes, until the electrodes are on
            yield from ((c, ["ecg"], "name") for c in self._with_role("ecg") if any(c.cells))
        others = [c for c in columns[:_MAX_UNNAMED_COLUMNS] if c is not clock and c.numeric]
        if len(columns) > 1:
            others = [c for c in others if c.role not in ("time", "index") and not c.counts_rows]
        alone = all(c.role in ("time", "index") for c in columns if c.name) and not others
        neutral = [c for c in others if not c.name or c.role == "value"]
        if clock and (alone or options.kind == "beats"):
            yield from self._only(clock)
        if len(others) == 1 and (neutral or options.kind or options.fs_hz):
            yield from self._only(self._finest(others[0]))
        for kind, column in product(kinds, self._with_role(None)):
            if loose_role(column.name) == kind:
                yield column, [kind], "hint"
        if not self._names and self._table.width > _MAX_UNNAMED_COLUMNS:
            raise Unreadable(
                f"its lines have {self._table.width} cells; put one value on each line"
            )
        neutral += [c for c in others if c.bare_name == "cardiac"]  # ECG or pulse, in BIDS
        yield from ((c, ["ecg"], "hint") for c in neutral if "ecg" in kinds)
        if not self._names and len(others) < len(columns) / 2:
            raise Unreadable(NOT_A_RECORDING)
        if not options.kind and (empty := [c for c in self._with_role(*KINDS) if not c.examples]):
            raise NoData(f"its column {empty[0].name!r} is empty; check the device and its export")
        raise Unreadable(
            f"none of its columns ({listing(labels)}) is named as "
            f"{options.kind or 'ECG, RR or heart rate'}; if one is, give --channel and --kind"
        )

    def _only(self, column: Column) -> Iterator[Signal]:
        """For the column that must hold the data, whatever their kind."""
        kind = self._options.kind or (column.role if column.role in KINDS else self._layout.kind)
        if column is self._clock:  # times alone are beats, but `ms` may as well head intervals
            kind = kind or ("beats" if column.bare_name or not column.numeric else None)
        elif self._options.fs_hz and not evidence.keeps_rising(column.values):
            kind = kind or "ecg"
        if kind:
            yield column, [kind], "stated"
        if not self._clock_beside(column, "beats", self._clock):
            yield column, ["beats"], "numbers"
        yield column, ["ecg", "rr", "hr"], "numbers"
        raise Unreadable(
            "cannot tell what its numbers are; if it is a recording, give --kind ecg (with --fs), "
            "rr, beats or hr"
        )

    def _finest(self, column: Column) -> Column:
        """The clock, if the column only gives its times again as sample numbers."""
        clock = self._clock
        if clock and not column.unit and evidence.same_beats(column.values, clock.values):
            return clock
        return column

    def _clock_beside(self, column: Column, kind: str, clock: Column | None) -> Column | None:
        """None if it only numbers the rows. Heart rate may well come once a second."""
        if not clock or clock.index == column.index:
            return None
        given = kind != "rr" and self._unit in CLOCK_UNITS_PER_S
        if kind == "hr" or given or clock.tells_unit or self._layout.counter is not None:
            return clock
        if kind == "rr" and any(self._names):  # whole seconds at about 60 bpm nearly count too
            each_row = len(column.values) == len(clock.values) > 2
            return None if each_row and all(np.diff(clock.values) == 1) else clock
        return None if clock.counts_rows else clock

    def _readings(self, column: Column, kind: str, basis: Basis) -> Iterator[Reading]:
        """With each spelling of the clock, each of its units, and each unit of the values."""
        if kind == "rr":
            column = with_further(column, self._further(column), self._channel is not None)
        clock, wall_clock = self._clock, None
        if kind == "ecg" and basis != "numbers" and self._sensor_clock:
            clock, wall_clock = self._sensor_clock, clock
        clock = column if kind == "beats" else self._clock_beside(column, kind, clock)
        spelled = time_columns.spellings(clock, kind, self._unit) if clock else [None]
        for times in spelled[:1] if basis == "numbers" else spelled:  # pace cannot tell both
            values = times if times and kind == "beats" else column
            parser = RowParser(kind, values, times, wall_clock, self._layout, self._warn)
            plain = Reading(
                kind, column, basis, times, self._columns, self._layout, self._options, parser
            )
            clocks = [replace(plain, clock_per_s=n, timed=True) for n in self._clock_units(plain)]
            if kind == "ecg" and clocks:  # a stated rate overrules a clock that contradicts it
                clocks.append(replace(clocks[0], timed=False))
            units = self._rr_units(plain) if kind == "rr" else [1]
            for per_s, one in product(units, clocks or [plain]):
                if kind == "rr" and per_s in (1, 1000) and not self._unit:
                    yield replace(one, per_s=per_s, in_1024ths=True)
                yield replace(one, per_s=per_s)

    def _clock_units(self, reading: Reading) -> list[float]:
        if not (clock := reading.clock) or self._layout.counter is not None:
            return []
        if clock.stamped:
            return [1]
        if self._unit in CLOCK_UNITS_PER_S and reading.kind != "rr":
            return [CLOCK_UNITS_PER_S[self._unit]]
        if self._fs_hz and reading.whole_beat_times:
            return [self._fs_hz]
        # A date's size gives its unit away, but 11 days of milliseconds look like Unix seconds.
        unix = list(filter(None, [evidence.unix_units_per_s(clock.values)]))
        if clock.unit in CLOCK_UNITS_PER_S:
            return [*unix, CLOCK_UNITS_PER_S[clock.unit]]
        if unix and unix != [1]:
            return [*unix]
        return [*UNITS_PER_S.values(), *([1 / 60, 1 / 3600] if reading.kind == "rr" else [])]

    def _rr_units(self, reading: Reading) -> list[float]:
        """Seconds and milliseconds come before what a header says, as it is often wrong."""
        named, options = CLOCK_UNITS_PER_S.get(reading.column.unit or ""), self._options
        if self._unit in UNITS_PER_S:
            return [UNITS_PER_S[self._unit]]
        if OF_SAMPLES.search(reading.column.name):
            return [self._fs_hz or np.nan]
        first = named if named in TICK_RATES_HZ else None
        if options.kind and options.fs_hz and not named:
            first = options.fs_hz if np.median(reading.rr_s) < 1.5 * options.fs_hz else None
        return list(filter(None, [first, 1, 1000, named, self._fs_hz]))

    def _further(self, value: Column) -> list[Column]:
        """The columns that may hold more of a row's intervals: `rr2`, or beyond the header."""

        def goes_on(column: Column) -> bool:
            numbered = re.fullmatch(r"(rr|ibi)[a-z]*\d", column.bare_name)
            again = column.name == value.name and value.role == "rr"
            return bool(numbered) or again or 0 < len(self._names) <= column.index

        following = range(value.index + 1, value.index + 1 + MAX_PER_ROW)
        return list(takewhile(goes_on, map(self._column, following)))

    def _with_role(self, *roles: str | None) -> list[Column]:
        return [column for column in self._columns if column.role in roles]

    def _column(self, i: int) -> Column:
        return Column(self._table, i, self._names[i] if i < len(self._names) else "")

    def _tidy_names(self) -> None:
        """Name the row numbers of pandas and R, and forget names that say nothing."""
        names, first = self._names, 0
        if len(names) > 1 and (not names[0] or names[0].startswith("Unnamed")):
            values = self._columns[0].values
            if evidence.row_step(values) == 1 and values[0] < 1e8 and not (values % 1).any():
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
        value = next(iter(self._with_role("value") + unnamed), None)
        if value:
            chosen = self._channel in (value.name, str(value.index + 1))
            wanted, kind = None if chosen else self._channel, self._options.kind
            for key in self._with_role(None):
                if label := row_labels.measurement(key, value, wanted, kind):
                    self._names = [label if c is value else c.name for c in self._columns]
                    self._channel = self._channel and str(value.index + 1)
                    self._keep_only(key, label)
                    break
        sampled = bool(self._with_role("ecg", "value"))  # too long to search
        for i in [column.index for column in self._with_role(None, "index")]:
            if label := row_labels.person(self._columns[i], self._channel, not sampled):
                self._keep_only(self._columns[i], label)
                self._channel = None

    def _keep_only(self, key: Column, label: str) -> None:
        self._table.keep_only(key.index, label)
        self._columns = list(map(self._column, range(self._width)))
