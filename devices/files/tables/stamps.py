"""Times that would pass for plain numbers or for other times, respelled for `read_stamp`."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import timedelta
from functools import cache, partial
from itertools import islice

import numpy as np

from ..rows import Floats
from .dates import DAY_S, SERIAL_ZERO, SERIALS
from .guess import ROW_STEP_S, known, row_step
from .numbers import number

Respelling = Callable[[str], str]

ISO = "%Y-%m-%d %H:%M:%S.%f"
_DATE = r"(20\d\d)(0[1-9]|1[0-2])([0-3]\d)"
_MINUTE = r"[ T_-]?([0-2]\d)([0-5]\d)"
_PATTERNS: dict[str, str | Callable[[re.Match[str]], str]] = {
    rf"{_DATE}{_MINUTE}([0-5]\d)[.,]?(\d*)(Z|[+-][\d:]+)?": r"\1-\2-\3 \4:\5:\6.\7\8",
    rf"{_DATE}{_MINUTE}": r"\1-\2-\3 \4:\5",
    rf"(\d\d)(0[1-9]|1[0-2])([0-3]\d){_MINUTE}([0-5]\d)": r"20\1-\2-\3 \4:\5:\6",
    # The dates that pandas and spreadsheets give to a time that has none.
    r"(?:1900-01-0\d|1899-12-3\d)[ T](.*)": r"\1",
    r"(\d) days?,? (\d\d?)(:.*)": lambda match: f"{24 * int(match[1]) + int(match[2])}{match[3]}",
}
_TWO_FIELDS = re.compile(r"\s*(\d{1,3}):([0-5]\d)\s*")
_DIGITS = re.compile(r"\s*(\d{1,18})([.,]\d+)?\s*")
_MAX_SEARCH_ROWS = 130_000  # over a minute at the highest rate
_MATLAB_LEAD_DAYS = 693_960


def by_pattern(cells: Sequence[str]) -> Respelling | None:
    """For a column such as `20240503234001` or `0 days 00:00:01`."""
    cells = [cell.strip() for cell in cells[:: len(cells) // 200 + 1] if cell.strip()]
    for text, template in _PATTERNS.items():
        pattern = re.compile(rf"^\s*{text}\s*$")
        if sum(bool(pattern.match(cell)) for cell in cells) > 0.95 * len(cells):
            return partial(pattern.sub, template)
    return None


def without_colons(head: Floats, whole: Iterable[str]) -> Respelling | None:
    """For `234001`, or `234001250` with milliseconds. Unlike a count, it skips 60 to 99."""
    longer = cache(lambda: known(np.array(list(map(number, islice(whole, _MAX_SEARCH_ROWS))))))
    for per_s in (1,) if (head % 1).any() else (1, 1000):
        for is_head in (True, False):
            clock = np.unique((head if is_head else longer()) // per_s)
            if ((clock % 100 > 59) | (clock % 10_000 > 5959) | (clock > 235_959)).any():
                break
            if len(clock) > 60:
                return partial(_with_colons, per_s)
    return None


def _with_colons(per_s: int, cell: str) -> str:
    if not (match := _DIGITS.fullmatch(cell)):
        return cell
    clock, ms = divmod(int(match[1]), per_s)
    fraction = f".{ms:03}" if per_s > 1 else match[2] or ""
    return f"{clock // 10_000}:{clock // 100 % 100:02}:{clock % 100:02}{fraction}"


def minutes_and_seconds(cells: Sequence[str], kind: str | None) -> Respelling | None:
    """For `12:34`, where hours and minutes would not fit the kind of data or a day."""
    fields = [(int(m[1]), int(m[2])) for cell in cells if (m := _TWO_FIELDS.fullmatch(cell))]
    if len(fields) < 2 or not any(map(_TWO_FIELDS.fullmatch, cells[:9])):
        return None
    if kind in ("hr", None):
        fits = max(fields)[0] > 24
    else:
        ticks = len(set(fields))
        fits = ticks > 2 and 60 * (ticks - 2) / len(fields) > 2 * ROW_STEP_S[kind][1]
    return partial(re.compile(r"^\s*(\d+:\d\d)\s*$").sub, r"\1.0") if fits else None


def in_days(days: Floats, kind: str | None) -> Respelling | None:
    """For a spreadsheet's serial dates and fractions of a day, and MATLAB's date numbers."""
    step_s = row_step(days) * DAY_S
    # Longer steps would also fit ECG timed in seconds.
    if not 0 < step_s <= (ROW_STEP_S["hr"][1] if kind == "hr" else 30):
        return None
    if kind == "beats" and np.allclose(days * 1e7, np.round(days * 1e7), rtol=0, atol=0.01):
        return None  # rounded too far to time a beat
    typical = float(np.median(days))
    for lead in (0, _MATLAB_LEAD_DAYS):
        if int(typical) - lead in SERIALS:
            return partial(from_days, lead, ISO)
    # Only the heart's own pace tells days from hours.
    if 0 <= typical < 2 and kind in ("rr", "beats") and step_s <= ROW_STEP_S["rr"][1]:
        return partial(from_days, 0, "%H:%M:%S.%f")
    return None


def from_days(lead: int, pattern: str, cell: str) -> str:
    if not 0 <= (days := number(cell) - lead) <= SERIALS.stop:
        return cell
    return (SERIAL_ZERO + timedelta(milliseconds=round(days * DAY_S * 1000))).strftime(pattern)
