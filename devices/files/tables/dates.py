"""Dates and clock times in text. A time without a zone is in this computer's zone."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import groupby
from typing import Literal

import numpy as np

from ....dsp.timing import DAY_S
from ..base import MAX_GAP_DAYS, local_unix_s
from ..rows import Floats

Base = Literal["utc", "local", "day", "hour"]
"""What a stamp's seconds count from: 1970 in UTC or in local time, midnight, or the full hour."""

DATE_FORMATS = (
    *("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y", "%y-%m-%d"),
    *("%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y", "%y.%m.%d"),
    *("%Y_%m_%d", "%y_%m_%d", "%d_%m_%y"),
    *("%Y-*%m-%d", "%d-*%m-%Y", "*%m-%d-%Y", "%d-*%m-%y", "*%m-%d-%y"),
)
"""The likelier first. `-` is any separator but a dot, `_` is none, and `*%m` is a month's name."""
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
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|\b(at|de|um)\b")
# In English, German, French, Spanish, Italian and Dutch.
_MONTH = re.compile(
    "(jan|ene|gen)|(f[eé][bv])|(m[aä]a?r|mr[tz])|(a[bpv]r)|(ma[giy]|mei)|(jui?n|giu)|(jui?l|lug)"
    "|(aug|aoû|ago)|(se[pt])|(o[ckt]t)|(nov)|(d[eéi][cz])"
)
_IN_NAME = re.compile(r"(20\d\d)-?(\d\d)-?(\d\d)[ _T-](\d\d)[-_.:]?(\d\d)[-_.:]?(\d\d)(?!\d)")
_MAX_STRAY_ROWS = 2


@lru_cache(maxsize=64)
def _dates(text: str) -> dict[str, date]:
    """What a date means in each format that can read it."""
    text = text.strip().casefold()
    if re.fullmatch(r"\d{5}([.,]0+)?", text) and int(text[:5]) in SERIALS:
        text = f"{SERIAL_ZERO + timedelta(int(text[:5])):%Y-%m-%d}"
    words = re.findall(r"\d{1,4}|[a-zà-ü]+", _FILLER.sub("", text))
    parts = [f"*{month.lastindex}" if (month := _MONTH.match(word)) else word for word in words]
    separator = "." if "." in text and parts == words else "-"
    if compact := re.fullmatch(r"((?:20)?\d\d)(\d\d)(\d\d)", text):
        parts, separator = list(compact.groups()), "_"
    found = {}
    for pattern in DATE_FORMATS if len(parts) == 3 and ":" not in text else ():
        with suppress(ValueError):
            found[pattern] = datetime.strptime(separator.join(parts), pattern).date()
    return {pattern: day for pattern, day in found.items() if 1970 <= day.year < 2200}


def is_date(text: str) -> bool:
    """Six digits are a date only beside a time."""
    return not re.fullmatch(r"\s*\d{6}\s*", text) and bool(_dates(text))


def date_format(stamps: Iterable[str]) -> tuple[str | None, str]:
    """The format of these stamps' dates, and a warning if they do not settle it.

    A format must read every date, and lead from one date to the next within days. If several do,
    the likeliest is taken. But between 1 February and 2 January there is no likelier: None.
    """
    days: dict[str, date] = {}
    written = ""
    parts = filter(None, map(_STAMP.fullmatch, stamps))
    for text, _ in groupby(_hour(part[1], part[5], "")[2] for part in parts):
        if later := {f: day for f, day in _dates(text).items() if f in days or not days}:
            near = {f: later[f] for f in days if f in later and _are_near(days[f], later[f])}
            days, written = near or later, text
        if len(days) == 1:
            break
    meanings = list(dict.fromkeys(days.values()))
    if len(meanings) < 2:
        return next(iter(days), ""), ""
    cure = "write dates as 2024-05-01"
    if meanings[0].year == meanings[1].year:
        return None, f"{written!r} may be day/month or month/day, so the events get no date; {cure}"
    return next(iter(days)), f"{written!r} is taken for {meanings[0]}, not {meanings[1]}; {cure}"


def _are_near(one: date, other: date) -> bool:
    return abs((other - one).days) <= MAX_GAP_DAYS


def read_stamp(cell: str, pattern: str | None = "") -> tuple[float, Base | None]:
    """NaN and None if it is no time. `pattern` is the date's format, or None to leave it out."""
    if not (stamp := _STAMP.fullmatch(cell)):
        return math.nan, None
    before, minute, second, fraction, after = stamp.groups()
    if fraction:  # minutes and seconds alone: 39:15.2
        if not re.fullmatch(r"\d{1,5}", before := before.strip(" '\"")):
            return math.nan, None
        return 60 * int(before) + float(f"{minute}.{fraction[1:]}"), "hour"
    if (minutes := int(minute)) > 59:
        return math.nan, None
    hour_s, base, _ = _hour(before, after, pattern)
    second_s = float(second.replace(",", ".").replace(":", ".")) if second else 0.0
    return hour_s + 60 * minutes + second_s, base


@lru_cache(maxsize=64)  # so the calendar is consulted once an hour
def _hour(before: str, after: str, pattern: str | None) -> tuple[float, Base | None, str]:
    """The full hour, from what stands around the minutes and seconds, and its date as written."""
    front, back = _BEFORE.fullmatch(before), _AFTER.fullmatch(after.casefold())
    if not front or not back:
        return math.nan, None, ""
    half, zone, sign, zone_h, zone_min, late_date = back.groups("")
    hour = int(front[2]) % 12 + 12 * (half == "p") if half else int(front[2])
    days = _dates(written := f"{front[1] or ''} {late_date}".strip())
    if written and (not days or hour > 24):
        return math.nan, None, ""
    if not days or pattern is None:
        return 3600 * hour, "day", written
    day = days.get(pattern) or next(iter(days.values()))
    hour_s = (day - _UNIX_ZERO.date()).days * DAY_S + 3600 * hour
    base: Base = "utc" if zone or sign else "local"
    return hour_s - _offset_s(zone, sign, zone_h, zone_min), base, written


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


class Calendar:
    """Makes a column's stamps into Unix time, or into seconds that run on past midnight.

    A clock rolls over at midnight, and in the hour that comes twice when summer time ends. A jump
    that closely follows another is measured from before both, so that a stray row moves no other.
    """

    def __init__(self, base: Base | None, zone_s: int | None = None) -> None:
        self._base, self._zone_s = base, zone_s
        self._cycle_s = DAY_S if base == "day" else 3600
        self._last_s, self._rollovers = math.nan, 0
        self._jump_row = -math.inf  # counted from the start of the next block
        self._before_jump = math.nan, 0

    def place(self, stamps_s: Floats) -> Floats:
        if self._base == "local" and self._zone_s is not None:
            return stamps_s - self._zone_s
        timed = ~np.isnan(stamps_s)
        if self._base in (None, "utc") or not len(seconds := stamps_s[timed]):
            return stamps_s
        placed, rollovers = stamps_s.copy(), self._count_rollovers(seconds)
        if self._base == "local":  # zones change only on a quarter of an hour
            quarters_s = np.floor(seconds / 900) * 900
            starts = np.flatnonzero(np.diff(quarters_s + rollovers, prepend=np.nan))
            offsets_s = [_zone_offset_s(quarters_s[i], rollovers[i] > 0) for i in starts]
            placed[timed] -= np.repeat(offsets_s, np.diff(starts, append=len(seconds)))
        else:
            placed[timed] += rollovers * self._cycle_s
        return placed

    def _count_rollovers(self, seconds: Floats) -> Floats:
        jump_s = 1200 if self._base == "local" else self._cycle_s / 2
        rollovers = np.full(len(seconds), self._rollovers)
        steps_s = np.diff(seconds, prepend=self._last_s)
        for i in np.flatnonzero(np.abs(steps_s) > jump_s).tolist():
            if i > self._jump_row + _MAX_STRAY_ROWS:
                self._before_jump = seconds[i] - steps_s[i], rollovers[i]
            self._jump_row, (from_s, count) = i, self._before_jump
            may_roll = self._base != "local" or _comes_twice(from_s) or _comes_twice(seconds[i])
            rollovers[i:] = count + (may_roll and seconds[i] < from_s - jump_s)
        self._last_s, self._rollovers = seconds[-1], rollovers[-1]
        self._jump_row -= len(seconds)
        return rollovers


def _comes_twice(local_s: float) -> bool:
    return _zone_offset_s(local_s // 1, False) > _zone_offset_s(local_s // 1, True)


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
