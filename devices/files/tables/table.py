"""The one table reader: finds the separator, the header and the data, and yields rows of cells."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice, pairwise

from ..base import NoData, Unreadable
from .cells import (
    MAX_PREAMBLE_LINES,
    ONE_COLUMN,
    count_filled,
    counts_up,
    find_separator,
    is_one_decimal_column,
    is_value,
    split_cells,
)
from .dates import is_time
from .names import role, split_unit
from .numbers import is_missing
from .text import EMPTY_CELL, NOT_A_RECORDING, TextFile, is_filled, split_lines

Rows = list[list[str]]

HEAD_ROWS = 16_384
"""Every decision about a table rests on this many rows from its start."""
COMMENT_MARKS = ("#", "//", "%")
_LONG_PREAMBLE = 50
_HEAD_CHARS = 1 << 23
_SECTION = re.compile(r'"?\[[A-Za-z][^]]*\]["\t,; ]*')
_WORDED = re.compile(r'(?m)^["\[]*[A-Za-z][^\r\n]*')


class Table:
    """If `above` matches the start of the file, less quotes, the rows begin where the match ends.

    `rising_values` says that `1,800` after `0,830` is one number rather than two.
    """

    def __init__(self, text: TextFile, above: re.Pattern[str], rising_values: bool = False) -> None:
        self.text = text
        lines = _head_lines(text)
        bare = (line.replace('"', "").strip(" \t,;") for line in lines[:MAX_PREAMBLE_LINES])
        self.above = known = above.match("\n".join([*bare, ""]))
        first = known[0].count("\n") if known else 0
        sections = [line for line in lines[:5] if _SECTION.fullmatch(line) and split_unit(line)[0]]
        self._has_sections = bool(sections) and not re.match(r"[-\d]", lines[0])
        if not known:  # of several tables the longest, if it is clearly longer than the last
            worded = [(i, line) for i, line in enumerate(lines) if line[0] not in "-0123456789"]
            marks = {line: i for i, line in reversed(worded) if self._is_heading(line)}
            spans = pairwise(sorted({0, *marks.values(), len(lines)}))
            first, stop = max(
                spans,
                key=lambda s: s[1] - s[0] + _LONG_PREAMBLE * (s[1] == len(lines)),
                default=(0, 0),
            )
            lines = lines[:stop]
        # The end of the head is past any title, so it shows what a row of data looks like.
        numeric = (x for x in lines[first:][::-1] if not _is_comment(x) and re.search(r"\d", x))
        body = list(islice(numeric, 400))[::-1]
        body = body[-min(200, len(body) // 2 + 1) :]
        self.separator = find_separator(body)
        if self.separator == "," and is_one_decimal_column(lines, body, rising_values):
            self.separator = ONE_COLUMN
        rows = list(map(self.split, body))
        unnamed = len(lines) > 2 and _numbers_columns(*map(self.split, lines[:2]))
        self._skip = first if known and rows else self._first_row(lines, max(first, unnamed), rows)
        self.preamble = [_normal(line) for line in lines[: self._skip] if line != EMPTY_CELL]
        self.width = max(map(count_filled, rows))
        self.usual_width = Counter(map(count_filled, rows)).most_common(1)[0][0]
        self.names = self._header(counts_up([row[0] for row in rows if row]))
        """Empty if the table has no header."""
        if unnamed and not self.split(lines[0])[0]:
            self.names = [""] * self.width  # the first column is an index
        self.only: dict[int, str] = {}
        """For some columns, the label that a row must have there to be read."""
        self.head_lines = lines[self._skip : self._skip + HEAD_ROWS]
        self.head = self._cells(self.head_lines)

    def keep_only(self, column: int, label: str) -> None:
        self.only[column] = label
        self.head = list(islice(chain.from_iterable(map(self.rows, self.blocks())), HEAD_ROWS))

    def split(self, line: str) -> list[str]:
        return split_cells(line, self.separator)

    def blocks(self, to_the_end: bool = False) -> Iterator[str]:
        """The text below the header, in parts. `to_the_end` spares the search for another table."""
        skip = self._skip
        for block in self.text.blocks():
            if skip == self._skip > _LONG_PREAMBLE and not self._has_sections:
                self.text.left_out.append(f"its first {skip} lines are not read as data")
            if skip:
                lines = split_lines(block)
                filled = list(islice((i for i, x in enumerate(lines) if is_filled(x)), skip + 1))
                block = "\n".join(lines[filled[skip] :]) if skip < len(filled) else ""
                skip = max(0, skip - len(filled))
            for line in () if to_the_end and not self._has_sections else _WORDED.finditer(block):
                if self._is_heading(line[0]) and _normal(line[0]) not in self.preamble:
                    if not self._has_sections:
                        self.text.left_out.append(f"another table, {line[0][:40]!r}, is not read")
                    yield block[: line.start()]
                    return
            yield block

    def _is_heading(self, line: str) -> bool:
        """`[HRData]` in a file of such sections, or a line that can only be a table's header."""
        if self._has_sections or not _WORDED.match(line):
            return self._has_sections and bool(_SECTION.fullmatch(line))
        cells = re.split("[,;\t|]", line)
        if any(map(is_value, cells)):
            return False
        roles = list(filter(None, map(role, cells)))
        return len(roles) > 1 or (len(cells) == 1 and roles in (["rr"], ["hr"], ["beats"]))

    def rows(self, block: str, keep_runs: bool = False, keep_empty: bool = False) -> Rows:
        """Empty rows are skipped, but for runs of 4 or more, or rows of empty cells, on request."""
        lines = split_lines(block)
        if not keep_empty:
            lines = [line if is_filled(line) else "" for line in lines]
        if keep_runs:
            lines = re.sub(r"\n{5,}", lambda n: EMPTY_CELL.join(n[0]), "\n".join(lines)).split("\n")
        return self._cells([line for line in lines if line.strip(" \x1a")])

    def _cells(self, lines: Sequence[str]) -> Rows:
        text = "".join(lines)
        if any(mark in text for mark in COMMENT_MARKS):
            lines = [line for line in lines if not _is_comment(line)]
        if '"' in text or self.separator in (" ", ONE_COLUMN):
            rows = list(map(self.split, lines))
        else:
            rows = [line.split(self.separator) for line in lines]
        for i, label in self.only.items():
            rows = [row for row in rows if i < len(row) and row[i].strip() == label]
        return rows

    def _first_row(self, lines: Sequence[str], first: int, rows: Rows) -> int:
        counts = Counter(i for row in rows for i, cell in enumerate(row[:256]) if is_value(cell))
        columns = [i for i, count in counts.items() if count >= 0.6 * len(rows)]
        if not columns:
            if len(lines) == first or (len(lines) < 9 and any(map(self._has_names, lines))):
                raise NoData("it has no rows of data; check the device and export it again")
            raise Unreadable(NOT_A_RECORDING)
        clocks = {i for i in columns if any(is_time(row[i]) for row in rows[-9:] if i < len(row))}

        def is_data(line: str) -> bool:
            row = self.split(line)
            cells = {i: row[i] if i < len(row) else "" for i in columns}
            known = all(is_value(cell) or is_missing(cell) for cell in cells.values())
            known &= all(i in clocks or ":" not in cell for i, cell in cells.items())
            lead_off = line.strip().casefold() in ("nan", "!")
            return known and (any(map(is_value, cells.values())) or lead_off)

        uncommented = (i for i in range(first, len(lines)) if not _is_comment(lines[i]))
        candidates = list(islice(uncommented, MAX_PREAMBLE_LINES))
        for n, i in enumerate(candidates):
            # A title such as `Subject,12` may pass for a row, but a header follows it.
            below = (lines[j] for j in candidates[n + 1 : n + 4])
            if is_data(lines[i]) and not any(self._has_names(x) and not is_data(x) for x in below):
                return i
        raise Unreadable(NOT_A_RECORDING)

    def _has_names(self, line: str) -> bool:
        cells = self.split(line)
        return any(map(role, cells if len(cells) > 1 else re.split("[,;\t]", line)))

    def _header(self, numbered: bool) -> list[str]:
        def fits(line: str) -> bool:
            return len(self.split(line)) >= self.width and self._has_names(line)

        above, width = [x for x in self.preamble if not _is_comment(x)][-3:], self.usual_width
        if self.preamble and _is_comment(self.preamble[-1]):  # as numpy.savetxt writes a header
            line = self.preamble[-1].lstrip("#/% ")
            if (self.width > 1 or len(line.split()) <= 2) and not any(map(fits, above)):
                above = [line] if fits(line) else above
        rows = [[cell.strip(" \t'\"") for cell in self.split(line)] for line in above]
        if len(rows) > 1 and _holds_units(rows[-1]) and not any(map(is_value, rows[-2])):
            units = rows.pop()
            rows = [with_units(row, units) for row in rows]
        if self.width == 1:  # `Polar H10 ECG` is more likely a title than a name
            rows = [
                r
                for r in rows
                if len(r[0].split()) < 3 or role(r[0]) != "ecg" or split_unit(r[0])[1]
            ]
        # A row with values in it, such as `Date,2024-05-31`, is the last resort.
        for row in [row for row in rows[::-1] if not any(map(is_value, row))] + rows[-1:]:
            if len(row) >= width and any(map(role, row)):
                return row[: count_filled(row)]
        last = rows[-1][: count_filled(rows[-1])] if rows else []
        # R's write.table quotes its names, and has none for the row numbers.
        if numbered and len(last) == width - 1 > 0 and above[-1].startswith('"'):
            return ["", *last]
        if 1 < len(last) < width and all(map(role, last)):
            raise Unreadable(
                f"its rows have {width} cells and its header {len(last)}; name every column "
                "(more intervals as rr2, rr3), or save it with semicolons if it has decimal commas"
            )
        return last if len(last) >= width > 1 and not any(map(is_value, last)) else []


def with_units(names: Sequence[str], units: Sequence[str]) -> list[str]:
    found = [split_unit(unit)[1] for unit in units] + [None] * len(names)
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, found, strict=False)]


def _holds_units(row: Sequence[str]) -> bool:
    """Some cells are a unit alone. The others may be units that we do not know, but no names."""
    others = [cell for cell in row if split_unit(cell)[0]]
    return len(others) < sum(map(bool, row)) and not any(map(role, others))


def _head_lines(text: TextFile) -> list[str]:
    lines: list[str] = []
    for block in text.blocks():
        wanted = HEAD_ROWS + MAX_PREAMBLE_LINES - len(lines)
        lines += islice(filter(is_filled, split_lines(block)), wanted)
        if len(lines) == HEAD_ROWS + MAX_PREAMBLE_LINES or sum(map(len, lines)) > _HEAD_CHARS:
            break
    return lines


def _normal(line: str) -> str:
    return unicodedata.normalize("NFKC", line)


def _is_comment(line: str) -> bool:
    return line.lstrip(' "\ufeff').startswith(COMMENT_MARKS) and not line.startswith("#N/A")


def _numbers_columns(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Whether this is the header `,0,1` or `0,1` that pandas gives to columns without names."""
    if len(cells) < 2 or not below or not all(c.isdecimal() and len(c) == 1 for c in cells[1:]):
        return False
    if not cells[0]:
        return bool(below[0])
    goes_on = re.fullmatch(r"[1-9]\d?", below[0])  # as a row number or milliseconds would
    return list(cells) == list(map(str, range(len(cells)))) and not goes_on
