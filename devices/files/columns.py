"""Choosing a table's columns and reading them as rows of (clock, value)."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from .base import NoData, Unreadable
from .channels import ecg_channel, listing, named_channel
from .dates import TimeColumn, is_day_first, is_time, readings, unix_s
from .guess import counts_rows, guess_kind, known, row_step
from .layouts import recognise
from .names import role, split_unit
from .numbers import Floats, NumberColumn, is_missing, number
from .options import KINDS, ReadOptions
from .table import Table
from .text import TextFile

_MAX_CLOCK_STEP_NS = 10e9


class Columns:
    def __init__(self, text: TextFile, options: ReadOptions, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._table = table = Table(text, rising_values=options.kind == "beats")
        self.layout, self._names = recognise(table.preamble, table.names, options.channel)
        self._roles = [role(name) for name in self._names]
        self._sample = cache(lambda column: table.head([column])[0])
        value, clock, kind = self._choose(options)
        self._value = None if kind == "beats" else value
        self._clock = value if kind == "beats" else clock
        self._date = self._date_column()
        self.label = self._name(value)
        self.value_unit = split_unit(self.label)[1]
        self.clock_unit = None if self._clock is None else split_unit(self._name(self._clock))[1]
        self.clocked = self._clock is not None
        self.text_clock = self._clock is not None and self._holds(self._clock, is_time)
        self._numbers = {i: NumberColumn(self._sample(i)) for i in (value, clock) if i is not None}
        self._day_first = self._settle_dates()
        self.head = next(self._parse(iter([table.head(self._wanted)])))
        if not len(known(self.head[:, 0 if kind == "beats" else 1])):
            raise NoData(f"column {self.label or value + 1!r} has no numbers; see --channel")
        if self.clocked and not len(known(self.head[:, 0])):
            raise Unreadable("its times cannot be read; write them as ISO 8601 or as seconds")
        self.kind = kind or guess_kind(self.head[:, 1], self.head[:, 0] if self.clocked else None)
        if self.kind == "beats" and not self.clocked:
            self._clock, self._value, self.clocked = value, None, True
            self.clock_unit, self.head = self.value_unit, self.head[:, ::-1]
        self._read_wall_clock()
        self._sample.cache_clear()
        table.release_head()

    def blocks(self) -> Iterator[Floats]:
        """Rows of (clock, value) in the file's units, with NaN where there is none."""
        return self._parse(self._table.blocks(self._wanted, self._warn))

    def _name(self, column: int) -> str:
        return self._names[column] if column < len(self._names) else ""

    def _holds(self, column: int, test: Callable[[str], object]) -> bool:
        cells = [cell for cell in self._sample(column)[:2000] if not is_missing(cell)][:40]
        return sum(bool(test(cell)) for cell in cells) > len(cells) / 2

    def _is_numeric(self, column: int) -> bool:
        return self._holds(column, lambda cell: not math.isnan(number(cell)))

    def _values(self, column: int) -> Floats:
        return NumberColumn(self._sample(column)).parse(self._sample(column)[:2000])

    def _with_role(self, *roles: str) -> list[int]:
        return [i for wanted in roles for i, found in enumerate(self._roles) if found == wanted]

    def _choose(self, options: ReadOptions) -> tuple[int, int | None, str | None]:
        """The column of data, the clock, and the kind if a name or the user gives it."""
        layout = self.layout
        if layout.value is not None:
            return layout.value, layout.clock, layout.kind
        clock = layout.clock if layout.clock is not None else self._clock_column()
        value = self._value_column(options, clock)
        named = role(self._name(value))
        kind = options.kind or (named if named in KINDS else layout.kind)
        if value == clock or (kind is None and self._holds(value, is_time)):
            # A lone column of times is beats, but `ms` alone may as well head intervals.
            lone_unit = not split_unit(self._name(value))[0] and self._is_numeric(value)
            return value, None, kind or (None if lone_unit else "beats")
        if kind is None and options.fs_hz is not None:
            kind = "ecg"
        if kind is None and layout.fs_hz is not None and self._name(value):
            kind = "ecg"
        if clock is not None and not self._names and counts_rows(self._values(clock)):
            # Row numbers, unless these are readings once a second.
            typical = np.median(known(self._values(value)))
            if not options.unit and kind != "hr" and (kind or not 30 <= typical <= 220):
                clock = None
        return value, clock, kind

    def _clock_column(self) -> int | None:
        columns = range(min(self._table.width, 64))
        timed = [i for i in self._with_role("time") if self._is_numeric(i)]
        texts = [i for i in columns if role(self._name(i)) in ("time", None)]
        texts = [i for i in texts if self._holds(i, is_time)]
        if texts and timed and not self._with_role("rr", "hr"):
            # For ECG a numeric clock is likely to be the finer one, and the text gives the date.
            self.layout = replace(self.layout, wall_clock=texts[0])
            return timed[0]
        if texts or timed:
            return (texts or timed)[0]
        unread = [i for i in self._with_role("time") if not self._holds(i, readings)]
        if cells := [cell for i in unread for cell in self._sample(i)[:5] if not is_missing(cell)]:
            raise Unreadable(
                f"cannot read the time {cells[0].strip()[:40]!r}; "
                "write times as ISO 8601 (2024-05-01 22:30:00) or as seconds"
            )
        if self._table.width == 1:
            return None
        # With no name to go by, the clock is a column that never falls, and no row number if possible.
        rising = [i for i in columns if not role(self._name(i)) and self._rises(i)]
        rising = [i for i in rising if not self._names or self._name(i)]
        timelike = [i for i in rising if not counts_rows(self._values(i))]
        return next(iter(timelike or ([] if self._names else rising)), None)

    def _rises(self, column: int) -> bool:
        values = known(self._values(column))
        return row_step(values) > 0 and bool(np.mean(np.diff(values) < 0) < 0.02)

    def _value_column(self, options: ReadOptions, clock: int | None) -> int:
        labels = [self._name(i) for i in range(self._table.width)]
        if options.channel is not None:
            return named_channel(labels, options.channel)
        for kind in [options.kind] if options.kind else KINDS:
            columns = self._with_role(kind)
            # An app may write every column, and fill only those that its sensor has.
            columns = [i for i in columns if self._is_numeric(i) or self._holds(i, is_time)]
            if kind == "beats":  # a column called `beat` may only number or mark them
                columns = [i for i in columns if not counts_rows(self._values(i))]
            if columns and kind == "ecg":
                bare = [labels[i].split("(")[0].split("[")[0] for i in columns]
                return columns[0] if len(columns) == 1 else columns[ecg_channel(bare, None)]
            if columns:
                return columns[0]
        others = [i for i in range(min(len(labels), 64)) if i != clock and self._is_numeric(i)]
        others = [i for i in others if len(labels) == 1 or not counts_rows(self._values(i))]
        others = [i for i in others if role(labels[i]) not in ("time", "index") or clock is None]
        unnamed = clock is not None and labels[clock] and not role(labels[clock])
        if clock is not None and (options.kind == "beats" or not (others or unnamed)):
            return clock
        if len(others) == 1:
            name = labels[others[0]]
            if (
                not name
                or role(name) == "value"
                or options.kind
                or options.fs_hz
                or len(labels) == 1
            ):
                return others[0]
        if not others and not unnamed:
            raise NoData("it has no column of numbers; check the device and export it again")
        raise Unreadable(
            f"none of its columns ({listing(labels)}) is named as ECG, RR or heart rate; "
            "if one is, give --channel and --kind"
        )

    def _date_column(self) -> int | None:
        """Dates kept apart from their clock times."""
        if self._clock is None or not self._holds(self._clock, is_time):
            return None
        columns = [i for i in range(min(self._table.width, 64)) if i != self._clock]
        dates = [i for i in columns if self._holds(i, readings) and not self._is_numeric(i)]
        return dates[0] if dates and not self._holds(self._clock, lambda c: unix_s(c) > 0) else None

    @property
    def _wanted(self) -> list[int]:
        return [i or 0 for i in (self._value, self._clock, self._date or self.layout.wall_clock)]

    def _stamps(self, block: Sequence[list[str]]) -> list[str]:
        if self._date is None:
            return block[1]
        return [
            f"{day.strip()} {time.strip()}" for day, time in zip(block[2], block[1], strict=True)
        ]

    def _settle_dates(self) -> bool | None:
        if not self.text_clock:
            return True
        first = self._stamps(self._table.head(self._wanted))[:40]
        if not any(unix_s(cell) > 0 for cell in first):
            return True
        blocks = self._table.blocks(self._wanted, self._warn)
        day_first = is_day_first(cell for block in blocks for cell in self._stamps(block))
        if day_first is None:
            self._warn(
                f"{first[0].strip()!r} may be day/month or month/day, so the events get no date; "
                "write dates as 2024-05-01 to have one"
            )
        return day_first

    def _read_wall_clock(self) -> None:
        if self.layout.wall_clock is None or self._clock is None:
            return
        cells = self._sample(self.layout.wall_clock)
        row = next((i for i, cell in enumerate(cells[:100]) if unix_s(cell) > 0), None)
        if row is not None and is_day_first(cells[row : row + 1]):
            self.layout = replace(self.layout, start_unix_s=unix_s(cells[row]))

    def _parse(self, blocks: Iterator[list[list[str]]]) -> Iterator[Floats]:
        times = TimeColumn(self._day_first)
        bridge = (
            _Bridge() if self.layout.wall_clock is not None and self.clock_unit == "ns" else None
        )
        for block in blocks:
            rows = np.full((len(block[0]), 2), np.nan)
            if self._clock is not None and self.text_clock:
                rows[:, 0] = times.parse(self._stamps(block))
            elif self._clock is not None:
                rows[:, 0] = self._numbers[self._clock].parse(block[1])
            if self._value is not None:
                rows[:, 1] = self._numbers[self._value].parse(block[0])
            if bridge:
                bridge.mend(rows[:, 0], block[2])
            yield rows[self._readable(rows, block)]

    def _readable(self, rows: Floats, block: Sequence[list[str]]) -> list[bool] | slice:
        """Leave out rows of words, such as a repeated header, and say so."""
        main = 0 if self._value is None else 1
        cells, keep = block[1 - main], None
        for i in np.flatnonzero(np.isnan(rows[:, main])).tolist():
            if is_missing(cells[i]):
                continue
            if not role(cells[i]):
                self._warn("some cells are not numbers, and count as missing")
            if role(cells[i]) or (self.clocked and math.isnan(rows[i, 0])):
                keep = keep or [True] * len(rows)
                keep[i] = False
        return keep or slice(None)


class _Bridge:
    """Where a strap's nanosecond clock jumps, the phone's clock says how much time passed."""

    def __init__(self) -> None:
        self._shift_ns = 0.0
        self._last_ns, self._last_wall = math.nan, ""

    def mend(self, clock_ns: Floats, wall: Sequence[str]) -> None:
        if not len(timed := np.flatnonzero(~np.isnan(clock_ns))):
            return
        steps_ns = np.diff(clock_ns[timed], prepend=self._last_ns)
        self._last_ns = clock_ns[timed[-1]]
        shifts_ns = np.zeros(len(timed))
        for n in np.flatnonzero(np.abs(steps_ns) > _MAX_CLOCK_STEP_NS):
            before = wall[timed[n - 1]] if n else self._last_wall
            passed_ns = 1e9 * (unix_s(wall[timed[n]]) - unix_s(before))
            agrees = abs(passed_ns - steps_ns[n]) < _MAX_CLOCK_STEP_NS
            # An hour's difference is summer time on the phone.
            if passed_ns > 0 and not agrees and not 0 < steps_ns[n] < 86_400e9:
                shifts_ns[n] = passed_ns - steps_ns[n]
        clock_ns[timed] += self._shift_ns + np.cumsum(shifts_ns)
        self._shift_ns += shifts_ns.sum()
        self._last_wall = wall[timed[-1]]
