"""A table's chosen columns as rows of (clock, value)."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..base import NoData, Unreadable
from ..options import ReadOptions
from ..rows import Floats
from . import plain
from .cells import ONE_COLUMN
from .choice import Choice
from .column import Column
from .dates import Calendar
from .guess import SAMPLED, guess_kind, known
from .intervals import IntervalLists, without_totals
from .layouts import OWN_PREAMBLES, recognise
from .movesense import MovesenseJson
from .names import role
from .numbers import NumberColumn, is_missing
from .stamps import Bridge, Minutes, StampColumn
from .table import COMMENT_MARKS, Rows, Table
from .text import TextFile

Parsed = list[Floats]
"""The values, then the clock if there is one, then the wall clock beside a strap's own."""

_MAX_UNREADABLE = 0.2
_PIECE = re.compile(r"(?s).{1,8192}[\r\n]*[^\r\n]*")


class Columns:
    def __init__(self, text: TextFile, options: ReadOptions, warn: Callable[[str], None]) -> None:
        self._text, self._warn = text, warn
        table = self._table = Table(text, OWN_PREAMBLES, options.kind == "beats")
        if isinstance(text, MovesenseJson):
            layout = self.layout = text.layout()
        else:
            layout = self.layout = recognise(table, text.path, options, warn)
        choice = Choice(table, layout, options)
        value, clock, wall = choice.value, choice.clock, choice.wall_clock
        self.label, self.value_unit, self.assumed = value.name, value.unit, choice.assumed
        self.clock_unit = clock.unit if clock else None
        self.clocked, self.text_clock = clock is not None, clock is not None and clock.stamped
        self.other_channels = [f"{c.index + 1} {c.name[:30]!r}" for c in choice.other_ecg()]
        self._wanted = [c for c in (value, clock, self.clock_unit == "ns" and wall) if c]
        self._stamped = clock if self.text_clock else wall
        self._stamps = StampColumn(self._stamped, layout, warn) if self._stamped else None
        if self._stamps:
            start_s, device_clock = self._stamps.start_unix_s, layout.device_clock or bool(wall)
            self.layout = replace(layout, start_unix_s=start_s, device_clock=device_clock)
        self.kind = choice.kind or ""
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
        if not self.clocked and choice.skips_rows():
            warn("its row numbers skip, so deleted rows are closed up; add a time column")
        table.head.clear()

    def blocks(self) -> Iterator[Floats]:
        """Rows of (clock, value) in the file's units, with NaN where there is none."""
        texts = self._table.blocks(to_the_end=self.kind in SAMPLED)
        blocks = self._joined(self._quickly(text) or self._in_pieces(text) for text in texts)
        return without_totals(blocks, self._text, self._warn) if self.kind == "rr" else blocks

    def _checked_head(self) -> Floats:
        table = self._table
        self._lists = IntervalLists(self._wanted[0].cells) if self.kind == "rr" else None
        cells = self._cells(table.head)
        self._readers = [
            self._stamps if self._stamps and column is self._stamped else NumberColumn(texts)
            for column, texts in zip(self._wanted, cells, strict=True)
        ]
        parsed = self._quickly("\n".join(table.head_lines)) or self._slowly(table.head, quiet=True)
        cures = "write plain numbers, or see --channel", "write times as ISO 8601 or as seconds"
        for i in range(self.kind == "beats", 1 + self.clocked):
            if (read := len(known(parsed[i]))) == len(cells[i]) > 0:
                continue
            filled = [text for text in cells[i] if not is_missing(text)]
            if not filled and (i or self.kind != "ecg"):
                raise NoData("its column of data is empty; check the device, or see --channel")
            if read < (1 - _MAX_UNREADABLE) * len(filled) - (len(filled) > 3):
                example = filled[np.argmax(np.isnan(self._readers[i].parse(filled)))].strip()[:40]
                raise Unreadable(f"cannot read cells such as {example!r}; {cures[i]}")
        return next(self._joined([parsed]))

    def _joined(self, blocks: Iterable[Parsed]) -> Iterator[Floats]:
        calendar = self._stamps.calendar() if self._stamps else Calendar(None)
        bridge = Bridge(calendar)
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
        keep = not self.clocked, not self.clocked and self.kind in SAMPLED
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
        if self.kind not in SAMPLED or not (some := self._table.rows(plain.some_lines(block))):
            return None
        some_s = stamps.parse(self._wanted[-1].take(some))
        if self.text_clock:
            minutes = Minutes(Column(self._table, self._wanted[1].index, "").take(some), some_s)
            if parsed := self._numbers(minutes.numbered(block), minutes.decimal_comma):
                stamps_s = minutes.stamps_s(parsed[1])
                if abs(stamps_s[-1] - some_s[-1]) < 1e-5 and not np.isnan(stamps_s).any():
                    return [parsed[0], stamps_s]
        elif (parsed := self._numbers(block)) and not Bridge.resets(np.diff(known(parsed[1]))):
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
        parsed = plain.parse(block, separator, [column.index for column in self._wanted[:2]])
        if parsed and self.clocked and (np.isnan(parsed[0]) & np.isnan(parsed[1])).any():
            return None  # an empty row
        return parsed

    def _cells(self, rows: Rows) -> list[list[str]]:
        cells = [column.take(rows) for column in self._wanted]
        return self._lists.spread(cells) if self._lists else cells

    def _slowly(self, rows: Rows, quiet: bool = False) -> Parsed:
        """A repeated header, a footer or a status line takes no time, unlike a garbled value."""
        cells = self._cells(rows)
        parsed = [reader.parse(texts) for reader, texts in zip(self._readers, cells, strict=True)]
        used = range(self.kind == "beats", 1 + self.clocked)
        untimed = np.isnan(parsed[self.clocked])
        words = np.zeros(len(untimed), bool)
        for n in np.flatnonzero(np.isnan(sum(parsed[i] for i in used))).tolist():
            texts = [cells[i][n] for i in used]
            words[n] = self.clocked and not any(texts)
            for text in (cells[i][n] for i in used if math.isnan(parsed[i][n])):
                if text and not is_missing(text):
                    words[n] |= untimed[n] and bool(role(text) or not any(map(str.isdigit, text)))
                    if not (quiet or any(map(role, texts))):
                        self._warn("some of its cells cannot be read, and were left out")
        return [column[~words] for column in parsed]
