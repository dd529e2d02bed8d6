"""The one table reader: finds the separator, the header and the data, and yields cells."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import pairwise

from .base import NoData, Unreadable
from .dates import is_time, readings
from .names import role, split_unit
from .numbers import is_missing, number
from .text import NOT_A_RECORDING, TextFile

HEAD_ROWS = 16_384
"""Every decision about a table rests on this many rows from its start."""
MAX_PREAMBLE_LINES = 1000
_HEAD_CHARS = 1 << 23
_COMMENT = ("#", "//", "%")
_SPACE, _NONE = " ", "\n"
# Blanks separate cells, except inside quotes or brackets and between a date and its time.
_WORD = re.compile(
    r'"([^"]*)"|(\d+[-/.]\w+[-/.]\d+ \d+:\S+(?: [AP]M)?(?: [+-]\d{4}\b)?|\S+(?: [(\[]\S+)?)'
)
_DECIMAL_COMMA = re.compile(r"\s*[-\N{MINUS SIGN}]?\d+(,\d+([eE][+-]?\d+)?)?\s*")
_TOTALS = re.compile(
    r"(?i)\W*(totals?|summe|sum|mean|average|avg|mittelwert|median|min|max|count|sd|std)\b"
)


def _is_value(cell: str) -> bool:
    return is_time(cell) or not math.isnan(number(cell))


def _is_comment(line: str) -> bool:
    return line.lstrip(' "\ufeff').startswith(_COMMENT) and not line.startswith("#N/A")


def _split(line: str, separator: str) -> list[str]:
    if separator == _SPACE:
        return [quoted or word for quoted, word in _WORD.findall(line)]
    if separator == _NONE:
        return [line.strip(' \t",;')]
    if '"' in line:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def _filled(cells: Sequence[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    return max((i for i, cell in enumerate(cells, 1) if cell.strip()), default=0)


class Table:
    def __init__(self, text: TextFile, *, rising_values: bool = False) -> None:
        """`rising_values` says that `1,800` after `0,830` is one number rather than two."""
        self._text = text
        lines = self._head_lines()
        # The end of the head is past any title, so it shows what a row of data looks like.
        body = [line for line in lines if not _is_comment(line) and re.search(r"\d", line)]
        body = body[-min(200, len(body) // 2 + 1) :]
        self._separator = _separator(body)
        if self._separator == "," and _one_decimal_column(lines, body, rising_values):
            self._separator = _NONE
        rows = [_split(line, self._separator) for line in body]
        unnamed = len(lines) > 2 and _numbers_columns(
            *(_split(x, self._separator) for x in lines[:2])
        )
        self._skip = unnamed + self._first_row(lines[unnamed:], rows)
        self.width = max(map(_filled, rows))
        self.preamble = [
            unicodedata.normalize("NFKC", line) for line in lines[: self._skip] if line != '""'
        ]
        usual_width = Counter(map(_filled, rows)).most_common(1)[0][0]
        self.names = self._header(usual_width, _counts_up([row[0] for row in rows if row]))
        """Empty if the table has no header."""
        if unnamed and not _split(lines[0], self._separator)[0]:
            self.names = [""] * self.width  # the first column is an index
        self.width = max(self.width, len(self.names))
        self._head = lines[self._skip : self._skip + HEAD_ROWS]
        self._has_row_labels = bool(_TOTALS.match(self._head[0]))
        self.respellings: dict[int, Callable[[str], str]] = {}
        """What to do to each cell of a column before it is handed out."""
        self.spill: slice | None = None
        """Columns that are handed out as the first of them, with `|` between their cells."""

    def _head_lines(self) -> list[str]:
        lines: list[str] = []
        chars = 0
        with closing(self._text.batches()) as batches:
            for batch in batches:
                if not (self._text.unterminated and self._is_probably_cut(batch[0], lines)):
                    lines += batch
                chars += sum(map(len, batch))
                if len(lines) >= HEAD_ROWS + MAX_PREAMBLE_LINES or chars > _HEAD_CHARS:
                    break
        return lines[: HEAD_ROWS + MAX_PREAMBLE_LINES]

    @staticmethod
    def _is_probably_cut(line: str, before: Sequence[str]) -> bool:
        """Whether a last line without a line end is only the start of a row."""
        recent = before[-50:]
        if not recent or len(line.rstrip()) < min(len(other.rstrip()) for other in recent):
            return bool(recent)
        # 102 is as long as 987, but no interval is a tenth of its neighbours.
        last = [number(re.split(r"[\t;, ]", row.strip())[-1]) for row in (line, *recent)]
        return all(value > 250 for value in last[1:]) and last[0] < 0.4 * min(last[1:])

    def _first_row(self, lines: Sequence[str], rows: Sequence[Sequence[str]]) -> int:
        counts = Counter(i for row in rows for i, cell in enumerate(row[:256]) if _is_value(cell))
        columns = [i for i, count in counts.items() if count >= 0.6 * len(rows)]
        if not columns:
            if not lines or (len(lines) < 9 and any(map(self._names_columns, lines))):
                raise NoData("it has no rows of data; check the device and export it again")
            raise Unreadable(NOT_A_RECORDING)

        clocks = {i for i in columns if any(is_time(row[i]) for row in rows[-9:] if i < len(row))}

        def is_data(line: str) -> bool:
            cells = _split(line, self._separator)
            cells = [cells[i] if i < len(cells) else "" for i in columns]
            known = all(_is_value(cell) or is_missing(cell) for cell in cells)
            known &= all(i in clocks or ":" not in c for i, c in zip(columns, cells, strict=True))
            return known and (any(map(_is_value, cells)) or line.strip().casefold() in ("nan", "!"))

        candidates = [i for i, line in enumerate(lines) if not _is_comment(line)]
        for n, i in enumerate(candidates[:MAX_PREAMBLE_LINES]):
            # A title such as `Subject,12` may pass for a row, but a header follows it.
            if is_data(lines[i]) and not any(
                self._names_columns(lines[j]) and not is_data(lines[j])
                for j in candidates[n + 1 : n + 4]
            ):
                return i
        raise Unreadable(NOT_A_RECORDING)

    def _names_columns(self, line: str) -> bool:
        cells = _split(line, self._separator)
        return any(map(role, cells if len(cells) > 1 else re.split("[,;\t]", line)))

    def _header(self, usual_width: int, numbered: bool) -> list[str]:
        above = [line for line in self.preamble if not _is_comment(line)][-3:]
        if self.preamble and _is_comment(self.preamble[-1]):  # as numpy.savetxt writes a header
            line = self.preamble[-1].lstrip("#/% ")
            if (self.width > 1 or len(line.split()) <= 2) and not any(map(self._fits, above)):
                above = [line] if self._fits(line) else above
        rows = [[cell.strip(" \t'\"") for cell in _split(line, self._separator)] for line in above]
        if len(rows) > 1 and all(split_unit(f"x {cell}")[0] == "x" for cell in rows[-1]):
            units = rows.pop()  # a row of units under the names
            rows[-1] = [
                f"{name} ({unit})" if split_unit(unit)[1] else name
                for name, unit in zip(rows[-1], units, strict=False)
            ] + rows[-1][len(units) :]
        if self.width == 1:  # `Polar H10 ECG` is more likely a title than a name
            rows = [row for row in rows if len(row[0].split()) < 3 or split_unit(row[0])[1]]
        for row in reversed(rows):
            if len(row) >= usual_width and any(map(role, row)):
                return row[: _filled(row)]
        last = rows[-1][: _filled(rows[-1])] if rows else []
        # R's write.table quotes its names, and has none for the row numbers.
        if numbered and len(last) == usual_width - 1 > 0 and above[-1].startswith('"'):
            return ["", *last]
        if 1 < len(last) < usual_width and all(map(role, last)):
            raise Unreadable(
                f"its rows have {usual_width} cells and its header {len(last)}; name every column "
                "(more intervals as rr2, rr3), or save it with semicolons if it has decimal commas"
            )
        words = not any(_is_value(cell) or readings(cell) for cell in last)
        return last if len(last) >= usual_width > 1 and words else []

    def _fits(self, line: str) -> bool:
        return len(_split(line, self._separator)) >= self.width and self._names_columns(line)

    def head(self, columns: Sequence[int]) -> list[list[str]]:
        """The first cells of these columns."""
        return self._cells(self._head, columns)

    def release_head(self) -> None:
        self._head = []

    def blocks(
        self, columns: Sequence[int], warn: Callable[[str], None]
    ) -> Iterator[list[list[str]]]:
        """All the cells of these columns, some thousand rows at a time."""
        skip = self._skip
        before: list[str] = []
        for lines in self._text.batches():
            if self._text.unterminated and self._is_probably_cut(lines[0], before):
                warn("its last line is cut off; using the rest")
                break
            before = lines
            lines, skip = lines[skip:], max(0, skip - len(lines))
            if lines:
                yield self._cells(lines, columns)
        if self._text.cut_off:
            warn("the gzip archive is cut off; using what is there")

    def _cells(self, lines: Sequence[str], columns: Sequence[int]) -> list[list[str]]:
        if not self._has_row_labels:  # totals under the table are no data
            lines = [*lines[:-20], *(line for line in lines[-20:] if not _TOTALS.match(line))]
        text, separator = "".join(lines), self._separator
        if any(mark in text for mark in _COMMENT):
            lines = [line for line in lines if not _is_comment(line)]
        if '"' in text or separator in (_SPACE, _NONE):
            rows = [_split(line, separator) for line in lines]
        else:
            rows = [line.split(separator) for line in lines]
        return [self._column(rows, i) for i in columns]

    def _column(self, rows: Sequence[Sequence[str]], i: int) -> list[str]:
        if self.spill and self.spill.start == i:
            # Further cells may be padded with zeros or NA.
            return [
                "|".join([*row[i : i + 1], *(c for c in row[self.spill][1:] if number(c) > 0)])
                for row in rows
            ]
        cells = [row[i] if i < len(row) else "" for row in rows]
        return list(map(self.respellings[i], cells)) if i in self.respellings else cells


def _numbers_columns(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Whether this is the header `,0,1` or `0,1` that pandas gives to columns without names."""
    if len(cells) < 2 or not below or not all(c.isdecimal() and len(c) == 1 for c in cells[1:]):
        return False
    if not cells[0]:
        return bool(below[0])
    goes_on = re.fullmatch(r"[1-9]\d?", below[0])  # as a row number or milliseconds would
    return list(cells) == list(map(str, range(len(cells)))) and not goes_on


def _counts_up(cells: Sequence[str]) -> bool:
    return {number(b) - number(a) for a, b in pairwise(cells)} == {1}


def _separator(body: Sequence[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "x", line) for line in body]
    for separator in ("\t", ";", "|", ",", _SPACE):
        if sum(separator in line for line in bare) <= 0.5 * len(bare):
            continue
        rows = [_split(line, separator) for line in body]
        cells = [cell for row in rows for cell in row if cell.strip()]
        if separator == "," and not any(map(_is_value, cells)):
            continue
        if separator == _SPACE and (len(cells) == len(rows) or all(map(_is_spaced, body))):
            continue
        return separator
    return _NONE


def _is_spaced(line: str) -> bool:
    """One value with blanks in it: a date and time, or a number in groups of three."""
    return is_time(line) or bool(re.fullmatch(r"\s*\d{1,3}(\s\d{3})*[.,]\d+\s*", line))


def _one_decimal_column(lines: Sequence[str], body: Sequence[str], rising_values: bool) -> bool:
    """Whether rows such as `-66,502` are one number with a decimal comma."""
    if not all(_DECIMAL_COMMA.fullmatch(line) for line in body):
        return False
    above: list[str] = []
    for line in lines[:MAX_PREAMBLE_LINES]:
        if not _DECIMAL_COMMA.fullmatch(line):
            cells = _split(line.lstrip("#/% "), ",")
            above = cells[: _filled(cells)] or above
        elif above:
            break
    if len(above) == 2 and not above[0].strip():
        return False  # pandas and R give their row numbers no name
    # Far enough back to see a clock of whole seconds tick.
    late = [line for line in lines[len(lines) // 2 :][-4000:] if _DECIMAL_COMMA.fullmatch(line)]
    firsts, _, seconds = zip(*(line.partition(",") for line in late or body), strict=True)
    named = role(above[0]) if len(above) == 1 else None
    # Beat times near 60 bpm count up too, but their decimals do not keep rising.
    may_be_beats = rising_values or named in ("beats", "time")
    rising = all(number(b) - number(a) > 20 for a, b in pairwise(seconds))
    if len(firsts) > 9 and _counts_up(firsts) and (rising or not may_be_beats):
        return False
    if named:
        return True
    whole = list(map(number, firsts))
    words = max(whole) > 2 and all(len(cell.split()) == 1 or role(cell) for cell in above)
    if len(above) == 2 and (role(above[0]) or (words and role(above[1]) != "value")):
        return False  # a header, unlike `Unit,µV`
    steps = [b - a for a, b in pairwise(whole)]
    if rising_values or not steps or min(steps) < 0 or max(steps) == 0 or max(whole) <= 2:
        return True
    if min(steps) >= 2 or set(steps) == {1}:
        return False
    raise Unreadable(
        f"{body[-1].strip()[:30]!r} may be one number or two; add a header line, "
        "or give --kind beats if these are beat times"
    )
