"""A table's chosen columns as rows of (clock, value)."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from .base import NoData, Unreadable
from .choice import Choice
from .dates import TimeColumn, is_dated, is_day_first
from .guess import guess_kind, known
from .intervals import IntervalLists
from .names import role, split_unit
from .numbers import Floats, NumberColumn, is_missing
from .options import ReadOptions
from .table import Table
from .text import TextFile

Cells = list[list[str]]
"""Three columns: the values, the clock, and the dates or the wall clock."""

_MAX_UNREADABLE = 0.2
_JUMP_NS = 10e9
_DAY_NS = 86_400e9


class Columns:
    def __init__(self, text: TextFile, options: ReadOptions, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._table = Table(text, rising_values=options.kind == "beats")
        choice = Choice(self._table, options)
        self.layout, self.label = choice.layout, choice.name(choice.value)
        self.value_unit = split_unit(self.label)[1]
        self.clock_unit = split_unit(choice.name(choice.clock))[1]
        self.clocked, self.text_clock = choice.clock is not None, choice.text_clock
        self._has_values = choice.kind != "beats"
        self._has_dates = choice.date is not None
        self._bridged = choice.wall_clock is not None and self.clock_unit == "ns"
        self._wanted = [choice.value, choice.clock or 0, choice.date or choice.wall_clock or 0]
        cells = self._table.head(self._wanted)
        self._table.release_head()
        self._lists = IntervalLists(cells[0]) if choice.kind == "rr" else None
        if self._lists:
            cells = self._lists.spread(cells)
        self._values, self._clock = NumberColumn(cells[0]), NumberColumn(cells[1])
        self._day_first: bool | None = True
        if self.text_clock or choice.wall_clock is not None:
            self._settle_dates(cells)
        if choice.wall_clock is not None:
            wall = TimeColumn(self._day_first)
            first_s = wall.seconds(cells[2][0])
            start_unix_s = first_s if wall.dated and first_s > 0 else None
            self.layout = replace(self.layout, device_clock=True, start_unix_s=start_unix_s)
        self.head = self._checked_head(cells, choice.kind)
        self.kind = choice.kind or guess_kind(self.head[:, 1], self.head[:, 0])
        if self.kind == "rr" and not self._lists:
            self._lists = IntervalLists(cells[0])
            self.head = self._checked_head(self._lists.spread(cells), self.kind)
        if choice.skips_rows and not self.clocked and self.kind != "beats":
            warn("its row numbers skip, so deleted rows are closed up; add a time column")
        if self.kind == "beats" and self._has_values:  # the values have turned out to be times
            self._has_values, self.clocked, self.clock_unit = False, True, self.value_unit
            self._wanted[1], self._clock, self.head = choice.value, self._values, self.head[:, ::-1]

    def blocks(self) -> Iterator[Floats]:
        """Rows of (clock, value) in the file's units, with NaN where there is none."""
        blocks = self._table.blocks(self._wanted, self._warn)
        return self._parse(map(self._lists.spread, blocks) if self._lists else blocks)

    def _checked_head(self, cells: Cells, kind: str | None) -> Floats:
        head = next(self._parse([cells], quiet=True))
        for used, texts, parsed, cure in (
            (self._has_values, cells[0], head[:, 1], "write plain numbers, or see --channel"),
            (self.clocked, cells[1], head[:, 0], "write times as ISO 8601 or as seconds"),
        ):
            filled = [text for text in texts if not is_missing(text)] if used else []
            if used and not filled and not (kind == "ecg" and texts is cells[0]):
                raise NoData("its column of data is empty; check the device, or see --channel")
            if len(known(parsed)) < (1 - _MAX_UNREADABLE) * len(filled) - (len(filled) > 3):
                numbers = self._values.parse(filled)
                example = filled[int(np.argmax(np.isnan(numbers)))].strip()[:40]
                raise Unreadable(f"cannot read cells such as {example!r}; {cure}")
        return head

    def _stamps(self, cells: Cells) -> list[str]:
        if self._has_dates:
            return [
                f"{day.strip()} {at.strip()}" for day, at in zip(cells[2], cells[1], strict=True)
            ]
        return cells[1 if self.text_clock else 2]

    def _settle_dates(self, head: Cells) -> None:
        if not (dated := list(filter(is_dated, self._stamps(head)[:40]))):
            return
        blocks = self._table.blocks(self._wanted, self._warn)
        self._day_first = is_day_first(cell for cells in blocks for cell in self._stamps(cells))
        if self._day_first is None:
            self._warn(
                f"{dated[0].strip()!r} may be day/month or month/day, so the events get no date; "
                "write dates as 2024-05-01 to have one"
            )

    def _parse(self, blocks: Iterable[Cells], quiet: bool = False) -> Iterator[Floats]:
        times, bridge = TimeColumn(self._day_first), _Bridge(self._day_first)
        for cells in blocks:
            rows = np.full((len(cells[0]), 2), np.nan)
            if self.text_clock:
                rows[:, 0] = times.parse(self._stamps(cells))
            elif self.clocked:
                rows[:, 0] = self._clock.parse(cells[1])
            if self._has_values:
                rows[:, 1] = self._values.parse(cells[0])
            if self._bridged:
                bridge.mend(rows[:, 0], cells[2])
            yield np.delete(rows, self._rows_of_words(rows, cells, quiet), axis=0)

    def _rows_of_words(self, rows: Floats, cells: Cells, quiet: bool) -> list[int]:
        """A repeated header, a footer or a status line takes no time, unlike a garbled value."""
        found, complain = [], False
        for used, parsed, texts in (
            (self.clocked, rows[:, 0], cells[1]),
            (self._has_values, rows[:, 1], cells[0]),
        ):
            for i in np.flatnonzero(np.isnan(parsed)).tolist() if used else ():
                if not (cells[0][i] or cells[1][i]) and self.clocked:
                    found.append(i)
                if not texts[i] or is_missing(texts[i]):
                    continue
                complain = complain or not (role(cells[0][i]) or role(cells[1][i]))
                words = role(texts[i]) or not any(map(str.isdigit, texts[i]))
                if words and math.isnan(rows[i, 0]):
                    found.append(i)
        if complain and not quiet:
            self._warn("some of its cells cannot be read, and were left out")
        return found


class _Bridge:
    """Where a strap's nanosecond clock is reset, the phone's clock says how much time passed."""

    def __init__(self, day_first: bool | None) -> None:
        self._day_first = day_first
        self._shift_ns = 0.0
        self._last_ns, self._last_wall = math.nan, ""

    def mend(self, clock_ns: Floats, wall: Sequence[str]) -> None:
        if not len(timed := np.flatnonzero(~np.isnan(clock_ns))):
            return
        steps_ns = np.diff(clock_ns[timed], prepend=self._last_ns)
        shifts_ns = np.zeros(len(timed))
        for n in np.flatnonzero((steps_ns < -_JUMP_NS) | (steps_ns > _DAY_NS)):
            pair = [wall[timed[n - 1]] if n else self._last_wall, wall[timed[n]]]
            before_s, after_s = TimeColumn(self._day_first).parse(pair)
            if after_s > before_s:
                shifts_ns[n] = 1e9 * (after_s - before_s) - steps_ns[n]
        self._last_ns, self._last_wall = clock_ns[timed[-1]], wall[timed[-1]]
        clock_ns[timed] += self._shift_ns + np.cumsum(shifts_ns)
        self._shift_ns += shifts_ns.sum()
