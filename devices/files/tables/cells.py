"""How a table's lines divide into cells."""

import csv
import math
import re
from collections.abc import Sequence
from itertools import pairwise

from ..base import Unreadable
from .dates import is_date, is_time
from .names import role
from .numbers import number

MAX_PREAMBLE_LINES = 1000
ONE_COLUMN = "\n"
# Blanks separate cells, except inside quotes or brackets and between a date and its time.
_WORD = re.compile(
    r'"([^"]*)"|(\d+[-/.]\w+[-/.]\d+ \d+:\S+(?: [AP]M)?(?: [+-]\d{4}\b)?|\S+(?: [(\[]\S+)?)'
)
_DECIMAL_COMMA = re.compile(r"\s*[-\N{MINUS SIGN}]?\d+(,\d+([eE][+-]?\d+)?)?\s*")


def is_value(cell: str) -> bool:
    return is_time(cell) or not math.isnan(number(cell)) or is_date(cell)


def split_cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [quoted or word for quoted, word in _WORD.findall(line)]
    if separator == ONE_COLUMN:
        return [line.strip(' \t",;')]
    if '"' in line:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def count_filled(cells: Sequence[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    return max((i for i, cell in enumerate(cells, 1) if cell.strip()), default=0)


def counts_up(cells: Sequence[str]) -> bool:
    return {number(b) - number(a) for a, b in pairwise(cells)} == {1}


def find_separator(body: Sequence[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "x", line) for line in body]
    for separator in "\t;|, ":
        if sum(separator in line for line in bare) <= 0.5 * len(bare):
            continue
        cells = [cell for line in body for cell in split_cells(line, separator) if cell.strip()]
        if separator == "," and not any(map(is_value, cells)):
            continue
        # A date and time, or a number in groups of three, is one value with blanks in it.
        spaced = (is_time(x) or re.fullmatch(r"\s*\d{1,3}(\s\d{3})*[.,]\d+\s*", x) for x in body)
        if separator != " " or not (len(cells) == len(body) or all(spaced)):
            return separator
    return ONE_COLUMN


def is_one_decimal_column(lines: Sequence[str], body: Sequence[str], rising_values: bool) -> bool:
    """Whether rows such as `-66,502` are one number with a decimal comma."""
    if not all(_DECIMAL_COMMA.fullmatch(line) for line in body):
        return False
    above: list[str] = []
    for line in lines[:MAX_PREAMBLE_LINES]:
        if not _DECIMAL_COMMA.fullmatch(line):
            cells = split_cells(line.lstrip("#/% "), ",")
            above = cells[: count_filled(cells)] or above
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
    if len(firsts) > 9 and counts_up(firsts) and (rising or not may_be_beats):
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
