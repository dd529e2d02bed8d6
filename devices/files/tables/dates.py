"""Dates and clock times in text. A time without a zone is in this computer's zone."""

import math
import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Literal

import numpy as np

from ....dsp.timing import DAY_S
from ..base import local_unix_s
from ..rows import Floats

Base = Literal["utc", "local", "day", "hour"]
"""What a stamp's seconds count from: 1970 in UTC or in local time, midnight, or the full hour."""

SERIALS = range(36_526, 73_051)
"""The numbers that spreadsheets give to the days of the years 2000 to 2100."""
SERIAL_ZERO = datetime(1899, 12, 30)
_UNIX_ZERO = datetime(1970, 1, 1)
# Whatever precedes the minutes, the minutes, the seconds, and whatever follows.
_STAMP = re.compile(r"([^:]*\d):(\d\d?)(?::(\d\d?(?:[.,:]\d*)?)|([.,]\d+))?(.*)")
_BEFORE = re.compile(r"[\s'\"\[]*(?:(.*?)[\sT_,]+)?(\d{1,3})")
_ZONES_H = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONES_H |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_OFFSET = r"\s*(?:([+-])([01]?\d):?(\d\d)?)?"
_AFTER = re.compile(
    rf"\s*(?:([ap])\.? ?m\.?|uhr)?\s*({'|'.join(_ZONES_H)})?{_OFFSET}"
    r"(?:\s*[(\[][a-z].*[)\]])?"  # the zone's name, beside its offset
    r"(?:,?\s+(\d{4}|.*[a-z/.-].*\d\d))?[\s'\"\]]*"  # the date, or its year, may come last
)
_DAY_AND_MONTH = re.compile(r"(?<![\d:/-])\d\d?[/-]\d\d?[/-]\d{2,4}")
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|\b(at|de|um)\b")
# In English, German, French, Spanish, Italian and Dutch.
_MONTH = re.compile(
    "(jan|ene|gen)|(f[eé][bv])|(m[aä]a?r|mr[tz])|(a[bpv]r)|(ma[giy]|mei)|(jui?n|giu)|(jui?l|lug)"
    "|(aug|aoû|ago)|(se[pt])|(o[ckt]t)|(nov)|(d[eéi][cz])"
)
_IN_NAME = re.compile(r"(20\d\d)-?(\d\d)-?(\d\d)[ _T-](\d\d)[-_.:]?(\d\d)[-_.:]?(\d\d)(?!\d)")


@lru_cache(maxsize=64)
def readings(text: str) -> dict[bool, date]:
    """What a date means if days come first (True), and if months do. Empty if it is no date."""
    text = re.sub(r"^(20\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", text.strip().casefold())
    if re.fullmatch(r"\d{5}([.,]0+)?", text) and int(text[:5]) in SERIALS:
        text = f"{SERIAL_ZERO + timedelta(int(text[:5])):%Y-%m-%d}"
    parts = re.findall(r"\d{1,4}|[a-zà-ü]+", _FILLER.sub("", text))
    months = {i: month.lastindex for i, part in enumerate(parts) if (month := _MONTH.match(part))}
    parts = [str(months.get(i, part)) for i, part in enumerate(parts)]
    if len(parts) != 3 or ":" in text or not all(part.isdecimal() for part in parts):
        return {}
    a, b, c = map(int, parts)
    year = c + 2000 if len(parts[2]) == 2 else c
    if len(parts[0]) == 4:
        day_first = month_first = _date(a, b, c)
    elif 0 in months:
        day_first = month_first = _date(year, a, b)
    elif months or "." in text:
        day_first = month_first = _date(year, b, a)
    else:
        day_first, month_first = _date(year, b, a), _date(year, a, b)
    return {order: day for order, day in ((True, day_first), (False, month_first)) if day}


def _date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day) if 1970 <= year < 2200 else None
    except ValueError:
        return None


def read_stamp(cell: str, day_first: bool | None = True) -> tuple[float, Base | None]:
    """NaN and None if it is no time. If `day_first` is None, the date is left out."""
    if not (stamp := _STAMP.fullmatch(cell)):
        return math.nan, None
    before, minute, second, fraction, after = stamp.groups()
    if fraction:  # minutes and seconds alone: 39:15.2
        if not re.fullmatch(r"\d{1,5}", before := before.strip(" '\"")):
            return math.nan, None
        return 60 * int(before) + float(f"{minute}.{fraction[1:]}"), "hour"
    minute_s, base = _minute(before, int(minute), after, day_first)
    return minute_s + (float(second.replace(",", ".").replace(":", ".")) if second else 0.0), base


@lru_cache(maxsize=64)  # so the calendar is consulted once a minute
def _minute(
    before: str, minute: int, after: str, day_first: bool | None
) -> tuple[float, Base | None]:
    front, back = _BEFORE.fullmatch(before), _AFTER.fullmatch(after.casefold())
    if not front or not back or minute > 59:
        return math.nan, None
    half, zone, sign, zone_h, zone_min, late_date = back.groups("")
    hour = int(front[2]) % 12 + 12 * (half == "p") if half else int(front[2])
    days = readings(written := f"{front[1] or ''} {late_date}".strip())
    if written and (not days or hour > 24):
        return math.nan, None
    if not days or day_first is None:
        return 3600 * hour + 60 * minute, "day"
    day = days.get(day_first) or days[not day_first]
    seconds = (day - _UNIX_ZERO.date()).days * DAY_S + 3600 * hour + 60 * minute
    return seconds - _offset_s(zone, sign, zone_h, zone_min), "utc" if zone or sign else "local"


def _offset_s(zone: str, sign: str, hours: str, minutes: str) -> int:
    stated_s = int(f"{sign}1") * (3600 * int(hours or 0) + 60 * int(minutes or 0))
    return stated_s if sign else 3600 * _ZONES_H.get(zone, 0)


def zone_in(name: str) -> int | None:
    """The seconds ahead of UTC that a name such as `Time (UTC+2)` or `start_utc` states."""
    zone = re.search(rf"(utc|gmt)(?![a-z]){_OFFSET}", name.casefold())
    return _offset_s(*zone.groups("")) if zone else None


def is_time(cell: str) -> bool:
    return ":" in cell and read_stamp(cell)[1] is not None


def is_dated(cell: str) -> bool:
    return read_stamp(cell)[1] in ("utc", "local")


def is_day_first(cells: Iterable[str]) -> bool | None:
    """Settle 01/02/2024 by the next day in the column. None if the date never changes."""
    first: dict[bool, date] = {}
    for cell in filter(is_dated, cells):
        written = _DAY_AND_MONTH.search(cell)
        if len(days := readings(written[0]) if written else {}) < 2:
            return False not in days
        if days != (first := first or days):
            return abs(days[True] - first[True]) <= abs(days[False] - first[False])
    return None if len(set(first.values())) > 1 else True


class Calendar:
    """Makes a column's stamps into Unix time, or into seconds that run on past midnight."""

    def __init__(self, base: Base | None, zone_s: int | None = None) -> None:
        self._base, self._zone_s, self._last_s, self._turns = base, zone_s, -math.inf, 0

    def place(self, stamps_s: Floats) -> Floats:
        if self._base == "local" and self._zone_s is not None:
            return stamps_s - self._zone_s
        timed = ~np.isnan(stamps_s)
        if self._base in (None, "utc") or not len(seconds := stamps_s[timed]):
            return stamps_s
        # When summer time ends an hour comes twice, and only the order of the rows says which.
        cycle_s = DAY_S if self._base == "day" else 3600
        back_s = 1200 if self._base == "local" else cycle_s / 2
        turns = self._turns + np.cumsum(np.diff(seconds, prepend=self._last_s) < -back_s)
        self._last_s, self._turns = seconds[-1], turns[-1]
        placed = stamps_s.copy()
        if self._base == "local":  # zones change only on a quarter of an hour
            quarters_s = np.floor(seconds / 900) * 900
            starts = np.flatnonzero(np.diff(quarters_s + turns, prepend=np.nan))
            offsets_s = [_zone_offset_s(quarters_s[i], turns[i] > 0) for i in starts]
            placed[timed] -= np.repeat(offsets_s, np.diff(starts, append=len(seconds)))
        else:
            placed[timed] += turns * cycle_s
        return placed


def _zone_offset_s(local_s: float, second_time: bool) -> float:
    moment = (_UNIX_ZERO + timedelta(seconds=local_s)).replace(fold=int(second_time))
    return local_s - (local_unix_s(moment) or math.nan)


def unix_s(text: str, zone_s: int | None = None) -> float:
    """One date and time, or NaN."""
    seconds, base = read_stamp(text)
    placed_s = Calendar(base, zone_s).place(np.array([seconds]))[0]
    return float(placed_s) if is_dated(text) else math.nan


def date_in_name(name: str) -> float | None:
    """The start that apps put in a file's name: `2024-05-01 22-30-00`, `..._20240501_223000_RR`."""
    match = _IN_NAME.search(name)
    stamp = "{}-{}-{} {}:{}:{}".format(*match.groups()) if match else ""
    return unix_s(stamp) if is_dated(stamp) else None
