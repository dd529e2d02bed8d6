"""Which column is the clock, and the ways in which its times may be spelled."""

import re
from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import cache, partial
from itertools import islice

import numpy as np

from ....dsp.timing import DAY_S
from ..base import Unreadable
from .column import Column
from .dates import SERIAL_ZERO, SERIALS, is_date, is_dated, read_stamp, zone_in
from .evidence import CLOCK_UNITS_PER_S, known, row_step, unevenness, unix_units_per_s
from .numbers import NumberColumn, number

Respelling = Callable[[str], str]

ISO = "%Y-%m-%d %H:%M:%S.%f"
_DATE = r"(20\d\d)(0[1-9]|1[0-2])([0-3]\d)"
_MINUTE = r"[ T_-]?([0-2]\d)([0-5]\d)"
_PATTERNS: dict[str, str | Callable[[re.Match[str]], str]] = {
    rf"{_DATE}{_MINUTE}([0-5]\d)[.,]?(\d*)(Z|[+-][\d:]+)?": r"\1-\2-\3 \4:\5:\6.\7\8",
    rf"{_DATE}{_MINUTE}": r"\1-\2-\3 \4:\5",
    rf"(\d\d)(0[1-9]|1[0-2])([0-3]\d){_MINUTE}([0-5]\d)": r"\1\2\3 \4:\5:\6",
    r"(\d{4}):(\d\d):(\d\d .*)": r"\1-\2-\3",
    r"(\d+[-./]\d+[-./]\d+)[ T_](\d\d?)[-.:](\d\d)[-.](\d\d(?:\.\d+)?)": r"\1 \2:\3:\4",
    # What pandas and spreadsheets add to a date that has no time, and to a time that has no date.
    r"(\d+[-./]\d+[-./]\d+)[ T]0?0:00(?::00[.0]*)?": r"\1",
    r"(?:1900-01-0\d|1899-12-3\d)[ T](.*)": r"\1",
    r"(\d) days?,? (\d\d?)(:.*)": lambda match: f"{24 * int(match[1]) + int(match[2])}{match[3]}",
}
_IN_PARTS = {("h", "min", "s"): "{}:{:0>2}:{:0>2}", ("year", "month", "day"): "{}-{}-{}"}
_TWO_FIELDS = re.compile(r"^\s*(\d{1,3}):([0-5]\d)\s*$")
_DIGITS = re.compile(r"\s*(\d{1,18})([.,]\d+)?\s*")
_MAX_SEARCH_ROWS = 130_000  # over a minute at the highest rate
_MATLAB_LEAD_DAYS = 693_960


def respelled(columns: list[Column]) -> list[Column]:
    """With times and dates in a form that `read_stamp` knows, each in one column."""
    result = []
    for i, column in enumerate(columns):
        respelling = None
        if column.role in ("time", "beats") or (column.role is None and i < 2):
            respelling = by_pattern(column.cells)
            if not respelling and len(columns) > 1 and column.rises:
                respelling = _without_colons(column)
        result.append(column.derived(respelling))
    by_name = {column.bare_name or column.unit: column for column in columns}
    for names, pattern in _IN_PARTS.items():
        if all(name in by_name and by_name[name].numeric for name in names):
            first, *others = (by_name[name] for name in names)
            result[first.index] = first.derived(pattern.format, *others)
    return result


def find_clocks(columns: list[Column]) -> tuple[Column | None, Column | None]:
    """The best clock; and if that is text, the best in numbers, which is finer for ECG."""
    named = [column for column in columns if column.role in ("time", "beats")]
    timelike = named + [column for column in columns if column.role is None][:32]
    ticks = {column: len(set(column.cells)) for column in timelike if column.stamped}
    finest = max([ticks.get(column, 0) for column in named] + [1])
    finest = finest if finest > 1 else max(ticks.values(), default=0)

    def faults(column: Column) -> tuple[bool, ...]:
        # A stamp that many rows repeat is the start of the session, or the time of an upload.
        zoned = zone_in(column.name) is not None or read_stamp(column.examples[0])[1] == "utc"
        return 3 * ticks[column] < finest, not column.holds(is_dated), not (column.role and zoned)

    text, date = min(ticks, key=faults, default=None), None
    if text and not text.holds(is_dated) and (date := next(filter(_holds_dates, timelike), None)):
        text = text.derived(lambda at, day: f"{day.strip()} {at.strip()}", date)
    # One with a date, or else one in nanoseconds, which is a sensor's own.
    numeric = min(
        (c for c in named if c.role == "time" and c.numeric and c is not date),
        key=lambda c: (not row_step(c.values), not unix_units_per_s(c.values), c.unit != "ns"),
        default=None,
    )
    if text and not text.holds(is_dated) and numeric and unix_units_per_s(numeric.values):
        text = None if numeric.rises else text
    return (text, numeric) if text else (numeric or _unnamed_clock(columns), None)


def _unnamed_clock(columns: list[Column]) -> Column | None:
    """A column that keeps rising, and if possible one that does more than number the rows."""
    for column in columns:
        if column.role == "time" and column.examples and not column.holds(is_date):
            raise Unreadable(
                f"cannot read the time {column.examples[0].strip()[:40]!r}; "
                "write times as ISO 8601 (2024-05-01 22:30:00) or as seconds"
            )
    rising = [c for c in columns[:32] if len(columns) > 1 and c.role is None and c.rises]
    timelike = [c for c in rising if not c.counts_rows or unix_units_per_s(c.values)]
    return next(iter(timelike or ([] if any(c.name for c in columns) else rising)), None)


def spellings(clock: Column, kind: str, unit: str) -> list[Column]:
    """The ways to read a clock that only the pace of the rows tells apart, the likelier first."""
    if any(map(_TWO_FIELDS.match, clock.cells[:9])):
        in_minutes = clock.derived(partial(_TWO_FIELDS.sub, r"\1:\2.0"))
        if any(int(match[1]) > 24 for match in map(_TWO_FIELDS.match, clock.cells) if match):
            return [in_minutes]
        return [clock] if kind == "hr" else [clock, in_minutes]  # heart rate may have any pace
    has_unit = clock.unit or unit in CLOCK_UNITS_PER_S
    return [clock.derived(None if has_unit else _in_days(clock, kind))]


def _holds_dates(column: Column) -> bool:
    """A number such as 45415 is a date only if it is called one."""
    called = column.role == "time" or column.holds(lambda cell: len(cell.strip()) == 8)
    return column.holds(is_date) and (not column.numeric or (called and not column.rises))


def by_pattern(cells: Sequence[str]) -> Respelling | None:
    """For a column such as `20240503234001` or `0 days 00:00:01`."""
    cells = [cell.strip() for cell in cells[:: len(cells) // 200 + 1] if cell.strip()]
    for text, template in _PATTERNS.items():
        pattern = re.compile(rf"^\s*{text}\s*$")
        if sum(bool(pattern.match(cell)) for cell in cells) > 0.95 * len(cells):
            return partial(pattern.sub, template)
    return None


def _without_colons(column: Column) -> Respelling | None:
    """For `234001`, or `234001250` with milliseconds, if the rows are then more evenly spaced."""
    longer = cache(lambda: list(islice(column.all_cells(), _MAX_SEARCH_ROWS)))
    for per_s in (1,) if (column.values % 1).any() else (1, 1000):
        for is_head in (True, False):
            numbers = column.values if is_head else known(NumberColumn([]).parse(longer()))
            hours, rest = np.divmod(numbers / per_s, 10_000)
            minutes, seconds = np.divmod(rest, 100)
            if ((hours < 0) | (hours > 23) | (minutes > 59) | (seconds >= 60)).any():
                break
            if len(np.unique(numbers // per_s)) > 60:  # so that a minute has ended
                evener = unevenness(3600 * hours + 60 * minutes + seconds) < unevenness(numbers)
                return partial(_with_colons, per_s) if evener else None
    return None


def _with_colons(per_s: int, cell: str) -> str:
    if not (match := _DIGITS.fullmatch(cell)):
        return cell
    clock, ms = divmod(int(match[1]), per_s)
    fraction = f".{ms:03}" if per_s > 1 else match[2] or ""
    return f"{clock // 10_000}:{clock // 100 % 100:02}:{clock % 100:02}{fraction}"


def _in_days(clock: Column, kind: str) -> Respelling | None:
    """For a spreadsheet's serial dates and fractions of a day, and MATLAB's date numbers."""
    step_s = row_step(days := clock.values) * DAY_S
    # Longer steps would also fit ECG timed in seconds.
    if not 0 < step_s <= (900 if kind == "hr" else 30):
        return None
    if kind == "beats" and np.allclose(days * 1e7, np.round(days * 1e7), rtol=0, atol=0.01):
        return None  # rounded too far to time a beat
    typical = float(np.median(days))
    for lead in (0, _MATLAB_LEAD_DAYS):
        if int(typical) - lead in SERIALS:
            return partial(from_days, lead, ISO)
    # Only the heart's own pace tells days from hours.
    if 0 <= typical < 2 and kind in ("rr", "beats") and step_s <= 3:
        return partial(from_days, 0, "%H:%M:%S.%f")
    return None


def from_days(lead: int, pattern: str, cell: str) -> str:
    if not 0 <= (days := number(cell) - lead) <= SERIALS.stop:
        return cell
    return (SERIAL_ZERO + timedelta(milliseconds=round(days * DAY_S * 1000))).strftime(pattern)
