"""Dates and clock times in text. A time without a zone is in this computer's zone."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np

from .base import local_unix_s
from .numbers import Floats

_DAY_S = 86_400
# Whatever precedes the minutes, the minutes, the seconds, and whatever follows.
_STAMP = re.compile(r"([^:]*\d):(\d\d?)(?::(\d\d?(?:[.,:]\d*)?)|([.,]\d+))?(.*)")
_HOUR = re.compile(r"[\s'\"\[]*(?:(.*?)[\sT_,]+)?(\d{1,3})")
_SUFFIX = re.compile(r"\s*([ap]m)?\s*(z|utc|gmt)?\s*(?:([+-])(\d\d?):?(\d\d)?)?[\s'\"\]]*")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_IN_NAME = re.compile(r"(20\d\d)-?(\d\d)-?(\d\d)[ _T-](\d\d)[-_.:]?(\d\d)[-_.:]?(\d\d)(?!\d)")


def readings(text: str) -> dict[bool, date]:
    """What a date means if days come first (True), and if months do. Empty if it is no date."""
    parts = re.findall(r"\d{1,4}|[a-z]+", _WEEKDAY.sub("", text.strip().casefold()))
    if len(parts) != 3:
        return {}
    named = [i for i, part in enumerate(parts) if part[:3] in _MONTHS]
    for i in named:
        parts[i] = str(_MONTHS.index(parts[i][:3]) + 1)
    if not all(part.isdecimal() for part in parts):
        return {}
    a, b, c = map(int, parts)
    year = c + 2000 if len(parts[2]) == 2 else c
    if len(parts[0]) == 4:
        day_first = month_first = _date(a, b, c)
    elif named == [0]:
        day_first = month_first = _date(year, a, b)
    elif named or "." in text:
        day_first = month_first = _date(year, b, a)
    else:
        day_first, month_first = _date(year, b, a), _date(year, a, b)
    return {order: day for order, day in ((True, day_first), (False, month_first)) if day}


def _date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day) if 1970 <= year < 2200 else None
    except ValueError:
        return None


def _date_text(cell: str) -> str:
    stamp = _STAMP.fullmatch(cell)
    hour = stamp and _HOUR.fullmatch(stamp[1])
    return (hour and hour[1]) or ""


def is_dated(cell: str) -> bool:
    return bool(readings(_date_text(cell)))


def is_day_first(cells: Iterable[str]) -> bool | None:
    """Settle 01/02/2024 by the next day in the column. None if the date never changes."""
    first: dict[bool, date] = {}
    seen = ""
    for cell in cells:
        if seen and cell.startswith(f"{seen} "):
            continue
        if not (days := readings(seen := _date_text(cell))):
            continue
        first = first or days
        if len(days) == 1:
            return True in days
        if days != first:
            return abs(days[True] - first[True]) <= abs(days[False] - first[False])
        if days[True] == days[False] and "/" not in seen[:3]:
            return True
    return None if len(set(first.values())) > 1 else True


class TimeColumn:
    """Parses one column in order, as Unix seconds or, without a date, seconds from midnight."""

    def __init__(self, day_first: bool | None = True) -> None:
        self._day_first = day_first
        self.dated = False
        self._key: tuple[str, str, str] | None = None
        self._minute_s = math.nan
        self._last_s = -math.inf
        self._wraps_s = 0.0
        self._fold = 0

    def parse(self, cells: Sequence[str]) -> Floats:
        return np.array([self.seconds(cell) for cell in cells], np.float64)

    def seconds(self, cell: str) -> float:
        if not (stamp := _STAMP.fullmatch(cell)):
            return math.nan
        start, minute, second, fraction, suffix = stamp.groups()
        if fraction:  # minutes and seconds alone: 39:15.2
            start = start.strip(" '\"")
            if not start.isdecimal() or len(start) > 5:
                return math.nan
            return self._unwrap(60 * int(start) + float(f"{minute}.{fraction[1:]}"), 3600)
        if (start, minute, suffix) != self._key:  # the calendar is consulted once a minute
            self._key = (start, minute, suffix)
            self._minute_s = self._minute(start, int(minute), suffix)
        return self._minute_s + (float(second.replace(",", ".").replace(":", ".")) if second else 0)

    def _minute(self, start: str, minute: int, suffix: str) -> float:
        front, back = _HOUR.fullmatch(start), _SUFFIX.fullmatch(suffix.casefold())
        if not front or not back or minute > 59:
            return math.nan
        half, utc, sign, zone_h, zone_min = back.groups()
        hour = int(front[2]) % 12 + 12 * (half == "pm") if half else int(front[2])
        days = readings(front[1] or "")
        if front[1] and (not days or hour > 24):
            return math.nan
        if not days or self._day_first is None:
            return self._unwrap(3600 * hour + 60 * minute, _DAY_S)
        day = days.get(self._day_first) or days[not self._day_first]
        moment = datetime(day.year, day.month, day.day) + timedelta(hours=hour, minutes=minute)
        self.dated = True
        if sign and int(zone_h) < 20:
            offset = timedelta(hours=int(zone_h), minutes=int(zone_min or 0))
            return moment.replace(tzinfo=timezone(offset if sign == "+" else -offset)).timestamp()
        return moment.replace(tzinfo=UTC).timestamp() if utc else self._local(moment)

    def _local(self, moment: datetime) -> float:
        """When summer time ends an hour comes twice, and only the order of the rows says which."""
        unix_s = local_unix_s(moment.replace(fold=self._fold)) or math.nan
        if unix_s < self._last_s - 1200:
            self._fold = 1
            unix_s = local_unix_s(moment.replace(fold=1)) or math.nan
        self._last_s = unix_s
        return unix_s

    def _unwrap(self, seconds: float, cycle_s: float) -> float:
        if seconds < self._last_s - cycle_s / 2:
            self._wraps_s += cycle_s
        self._last_s = seconds
        return seconds + self._wraps_s


def is_time(cell: str) -> bool:
    return ":" in cell and not math.isnan(TimeColumn().seconds(cell))


def unix_s(text: str) -> float:
    """One date and time, or NaN."""
    column = TimeColumn()
    seconds = column.seconds(text)
    return seconds if column.dated else math.nan


def date_in_name(name: str) -> float | None:
    """The start that apps put in a file's name: `2024-05-01 22-30-00`, `..._20240501_223000_RR`."""
    if not (match := _IN_NAME.search(name)):
        return None
    seconds = unix_s("{}-{}-{} {}:{}:{}".format(*match.groups()))
    return None if math.isnan(seconds) else seconds
