"""A reading's columns as rows of (clock, value), in the file's own units."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from ....dsp.timing import DAY_S
from ..base import NoData, Unreadable
from ..rows import Floats
from ..series import is_reading
from . import fast_parser
from .cells import ONE_COLUMN
from .column import Column
from .dates import Calendar, date_format, is_dated, read_stamp, zone_in
from .ecg_chunks import Spacing, measure_spacing
from .evidence import SAMPLED, known, row_step
from .layouts import Layout
from .names import role
from .numbers import NumberColumn, is_missing
from .rr_cells import IntervalLists, without_totals
from .table import COMMENT_MARKS, Rows

Parsed = list[Floats]
"""The values, then the clock if there is one, then the wall clock beside a strap's own."""

_MAX_UNREADABLE = 0.2
_PIECE = re.compile(r"(?s).{1,8192}[\r\n]*[^\r\n]*")


class StampColumn:
    """Learns from a column of times in text its zone, its dates' format and what it counts from."""

    def __init__(self, column: Column, layout: Layout) -> None:
        named_s, table = zone_in(column.name), column.table
        self.zone_s = layout.zone_s if named_s is None else named_s
        later = (fast_parser.some_lines(block.replace("\r", "\n")) for block in table.blocks())
        stamps = chain(column.cells, (cell for x in later for cell in column.take(table.rows(x))))
        self.dated = any(map(is_dated, column.cells[:40]))
        self._format, self.doubt = date_format(stamps) if self.dated else ("", "")
        bases = [read_stamp(cell, self._format)[1] for cell in column.cells[:2000]]
        self.base = Counter(filter(None, bases)).most_common(1)[0][0]
        self.first = column.cells[bases.index(self.base)]

    def parse(self, cells: Sequence[str]) -> Floats:
        return np.array([read_stamp(cell, self._format)[0] for cell in cells], np.float64)

    def calendar(self) -> Calendar:
        return Calendar(self.base, self.zone_s)


class RowParser:
    """Parses nothing until it is asked. For beats, `column` is the clock."""

    def __init__(
        self,
        kind: str,
        column: Column,
        clock: Column | None,
        wall_clock: Column | None,
        layout: Layout,
        warn: Callable[[str], None],
    ) -> None:
        self.kind, self._table, self._layout, self._warn = kind, column.table, layout, warn
        self._clocked, self.text_clock = clock is not None, bool(clock and clock.stamped)
        bridged = wall_clock if clock and clock.unit == "ns" else None
        self._wanted = [c for c in (column, clock, bridged) if c]
        self._stamped = clock if self.text_clock else wall_clock

    @cached_property
    def stamps(self) -> StampColumn | None:
        return StampColumn(self._stamped, self._layout) if self._stamped else None

    def blocks(self) -> Iterator[Floats]:
        """With NaN where there is no time or no value."""
        texts = self._table.blocks(to_the_end=self.kind in SAMPLED)
        rows = self._joined(self._quickly(text) or self._in_pieces(text) for text in texts)
        return without_totals(rows, self._table.text, self._warn) if self.kind == "rr" else rows

    @cached_property
    def head(self) -> Floats:
        table = self._table
        self._lists = IntervalLists(self._wanted[0].cells) if self.kind == "rr" else None
        cells = self._cells(table.head)
        self._readers = [
            self.stamps if self.stamps and column is self._stamped else NumberColumn(texts)
            for column, texts in zip(self._wanted, cells, strict=True)
        ]
        parsed = self._quickly("\n".join(table.head_lines)) or self._slowly(table.head, quiet=True)
        cures = "write plain numbers, or see --channel", "write times as ISO 8601 or as seconds"
        for i in range(self.kind == "beats", 1 + self._clocked):
            if (read := len(known(parsed[i]))) == len(cells[i]) > 0:
                continue
            filled = [text for text in cells[i] if not is_missing(text)]
            if not filled and (i or self.kind != "ecg"):
                raise NoData("its column of data is empty; check the device, or see --channel")
            if read < (1 - _MAX_UNREADABLE) * len(filled) - (len(filled) > 3):
                example = filled[np.argmax(np.isnan(self._readers[i].parse(filled)))].strip()[:40]
                raise Unreadable(f"cannot read cells such as {example!r}; {cures[i]}")
        return next(self._joined([parsed]))

    @cached_property
    def times(self) -> Floats:
        """Those of the first rows that hold a reading, an interval, a beat or a sample."""
        times, values = self.head[:, 0], self.head[:, 1]
        if self.kind == "hr":
            return known(times[is_reading(values)])
        return times[~np.isnan(values)] if self.kind == "rr" else times

    @cached_property
    def step(self) -> float:
        return row_step(self.times)

    @cached_property
    def spacing(self) -> Spacing | None:
        return measure_spacing(self.times)

    def _joined(self, blocks: Iterable[Parsed]) -> Iterator[Floats]:
        calendar = self.stamps.calendar() if self.stamps else Calendar(None)
        bridge = _Bridge(calendar)
        for values, *clocks in blocks:
            rows = np.empty((2, len(values))).T  # each column lies together in memory
            rows[:, 1] = np.nan if self.kind == "beats" else values
            if self.text_clock:
                rows[:, 0] = calendar.place(clocks[0])
            elif len(clocks) == 2:
                rows[:, 0] = bridge.mended(*clocks)
            else:
                rows[:, 0] = clocks[0] if clocks else np.nan
            yield rows

    def _in_pieces(self, block: str) -> Parsed:
        """So that an odd row slows only its neighbours. Without a clock, empty rows take time."""
        keep = not self._clocked, not self._clocked and self.kind in SAMPLED
        pieces = _PIECE.findall(block) or [""]
        parts = [self._quickly(x) or self._slowly(self._table.rows(x, *keep)) for x in pieces]
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    def _quickly(self, block: str) -> Parsed | None:
        """None unless its rows are plain. A row of intervals may hold several, so it never is."""
        comments = any(mark[0] in block and mark in block for mark in COMMENT_MARKS)
        if comments or self.kind == "rr" or self._table.only:
            return None
        if not isinstance(stamps := self._readers[-1], StampColumn):
            return self._numbers(block)
        some = self._table.rows(fast_parser.some_lines(block)) if self.kind in SAMPLED else []
        if not some:
            return None
        some_s = stamps.parse(self._wanted[-1].take(some))
        if self.text_clock:
            as_written = Column(self._table, self._wanted[1].index, "").take(some)
            minutes = fast_parser.Minutes(as_written, some_s)
            if parsed := self._numbers(minutes.numbered(block), minutes.decimal_comma):
                stamps_s = minutes.stamps_s(parsed[1])
                if abs(stamps_s[-1] - some_s[-1]) < 1e-5 and not np.isnan(stamps_s).any():
                    return [parsed[0], stamps_s]
        elif (parsed := self._numbers(block)) and not _Bridge.resets(np.diff(known(parsed[1]))):
            wall_s = np.full(len(parsed[1]), np.nan)
            wall_s[[0, -1]] = some_s[[0, -1]]  # for a reset between two blocks
            return [*parsed, wall_s]
        return None

    def _numbers(self, block: str, decimal_comma: bool = False) -> Parsed | None:
        numbers = [reader for reader in self._readers if isinstance(reader, NumberColumn)]
        if any(n.dots_group for n in numbers):
            return None
        separator = self._table.separator.replace(ONE_COLUMN, "\t")
        if separator != "," and (decimal_comma or any(n.decimal == "," for n in numbers)):
            block = block.replace(",", ".")
        parsed = fast_parser.parse(block, separator, [column.index for column in self._wanted[:2]])
        if parsed and self._clocked and (np.isnan(parsed[0]) & np.isnan(parsed[1])).any():
            return None  # an empty row
        return parsed

    def _cells(self, rows: Rows) -> list[list[str]]:
        cells = [column.take(rows) for column in self._wanted]
        return self._lists.spread(cells) if self._lists else cells

    def _slowly(self, rows: Rows, quiet: bool = False) -> Parsed:
        """A repeated header, a footer or a status line takes no time, unlike a garbled value."""
        cells = self._cells(rows)
        parsed = [reader.parse(texts) for reader, texts in zip(self._readers, cells, strict=True)]
        used = range(self.kind == "beats", 1 + self._clocked)
        untimed = np.isnan(parsed[self._clocked])
        words = np.zeros(len(untimed), bool)
        for n in np.flatnonzero(np.isnan(sum(parsed[i] for i in used))).tolist():
            texts = [cells[i][n] for i in used]
            words[n] = self._clocked and not any(texts)
            for text in (cells[i][n] for i in used if math.isnan(parsed[i][n])):
                if text and not is_missing(text):
                    words[n] |= untimed[n] and bool(role(text) or not any(map(str.isdigit, text)))
                    if not (quiet or any(map(role, texts))):
                        self._warn("some of its cells cannot be read, and were left out")
        return [column[~words] for column in parsed]


class _Bridge:
    """Where a strap's own clock is reset, the phone's clock says how much time passed."""

    def __init__(self, phone: Calendar) -> None:
        self._phone = phone
        self._shift_ns, self._last_ns, self._last_wall_s = 0.0, np.nan, np.nan

    @staticmethod
    def resets(steps_ns: Floats) -> list[int]:
        return list(np.flatnonzero((steps_ns < -10e9) | (steps_ns > 1e9 * DAY_S)))

    def mended(self, clock_ns: Floats, wall_s: Floats) -> Floats:
        mended_ns = clock_ns + self._shift_ns
        if len(timed := np.flatnonzero(~np.isnan(clock_ns))):
            steps_ns = np.diff(clock_ns[timed], prepend=self._last_ns)
            for n in self.resets(steps_ns):
                pair_s = [wall_s[timed[n - 1]] if n else self._last_wall_s, wall_s[timed[n]]]
                if (passed_ns := 1e9 * np.diff(self._phone.place(np.array(pair_s)))[0]) > 0:
                    mended_ns[timed[n] :] += passed_ns - steps_ns[n]
                    self._shift_ns += passed_ns - steps_ns[n]
            self._last_ns, self._last_wall_s = clock_ns[timed[-1]], wall_s[timed[-1]]
        return mended_ns
