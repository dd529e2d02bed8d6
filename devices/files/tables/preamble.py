"""What the lines above a table say about its start, its rate and its unit."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from .dates import SERIALS, is_dated, is_day_first, is_time, readings, unix_s
from .guess import unix_units_per_s
from .names import split_unit
from .numbers import number
from .stamps import ISO, from_days

Entries = list[tuple[str, str]]

AMBIGUOUS_DATE = (
    "{!r} may be day/month or month/day, so the events get no date; "
    "write dates as 2024-05-01 to have one"
)
_ENTRY = re.compile(r'[\s#%/"]*([^:=,;\t\d]*)(?:[:=,;\t][\s:=,;"]*|(?=\d))(.*?)[\s",;]*')
_START = re.compile(r"start|begin|^(time|zeit|uhrzeit)\W*$")
_DATE = re.compile(r"start|begin|record|date|datum")
_NOT_THE_START = re.compile(r"birth|dob|geburt|born|\bend|stop|export|creat|print|sav|modif|calib")
_RATE = re.compile(r"(?i)(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs)\W*(?:hz\W*)?(\d+[.,]?\d*) ?(k?)")
_PERIOD = re.compile(
    r"(?im)(?:^|sampl\w*[ _])(?:interval|period)\W+(\d[\d.,e-]*) ?(m?)s|(\d[\d.,]*) (m?)sec/sample"
)


def entries(lines: Sequence[str], split: Callable[[str], list[str]]) -> Entries:
    """Keys in lower case, with the values that follow them or stand below them."""
    found = [(m[1].casefold(), m[2]) for line in lines if (m := _ENTRY.fullmatch(line[:200]))]
    for keys, values in pairwise(map(split, lines)):
        if len(keys) > 1 and not any(re.search(r"\d", key) for key in keys):
            below = zip(map(str.casefold, keys), values, strict=False)
            found += [pair for pair in below if _DATE.search(pair[0]) or _START.search(pair[0])]
    return found


def start(found: Entries, warn: Callable[[str], None]) -> tuple[float | None, str]:
    """When the recording began if that is stated, and the day as written."""
    found = [pair for pair in found if not _NOT_THE_START.search(pair[0])]
    found.sort(key=lambda pair: not re.search("start|begin|record", pair[0]))
    named = [value for key, value in found if _DATE.search(key) or _START.search(key)]
    day = next(filter(readings, named), "")
    times = [f"{day} {value}" for key, value in found if _START.search(key) and is_time(value)]
    for value in (number(re.split(r"[\t;]|,(?=\d+[/.-]\d)", text)[0]) for text in named):
        if per_s := unix_units_per_s(np.array([value])):
            return value / per_s, ""
        if value % 1 > 0 and int(value) in SERIALS:
            times.insert(0, from_days(0, ISO, str(value)))
    stamps = list(filter(is_dated, [*times, *(value for _, value in found)]))
    written = stamps[0] if stamps else f"{day} 0:00"
    if is_day_first([written]) is None:
        warn(AMBIGUOUS_DATE.format(stamps[0] if stamps else day))
        return None, ""
    if not stamps:
        return None, day
    return unix_s(written), re.sub(r"[\sT]*\d+:\d.*", "", written)


def voltage_unit(found: Entries) -> str:
    """The micro sign tells a unit in any language, but `V` may be anything."""
    for key, value in found:
        bare, unit = split_unit(value)
        if unit and not bare and (unit == "uv" or re.search("unit|einheit", key)):
            return unit
    return ""


def rate_hz(lines: Sequence[str]) -> float | None:
    text = "\n".join(lines)
    if rate := _RATE.search(text):
        return number(rate[1].rstrip(".,")) * (1000 if rate[2] else 1)
    if (period := _PERIOD.search(text)) and (length := number(period[1] or period[3])) > 0:
        return round((1000 if period[2] or period[4] else 1) / length, 3)
    return None
