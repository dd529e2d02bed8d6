"""What the lines above a table say about its start, its rate and its unit."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from .dates import SERIALS, date_format, is_date, is_dated, is_time, unix_s, zone_in
from .evidence import unix_units_per_s
from .names import split_unit
from .numbers import number
from .time_columns import ISO, by_pattern, from_days

Entries = list[tuple[str, str]]

_ENTRY = re.compile(
    r'[\s#%/"]*((?:\([^)]*\)|[^:=,;\t\d])*+)(?:[:=,;\t][\s:=,;"]*|(?=\d))(.*?)[\s",;]*'
)
_NEXT_ENTRY = re.compile(r"[,;\t] *(?=[A-Za-z][A-Za-z ]*[:=])")
_BEGIN = "start|begin|anfang|début|inicio|inizio"
_START = re.compile(rf"{_BEGIN}|^\W*(time|zeit|uhrzeit|heure|hora)\W*$")
_DATE = re.compile(rf"{_BEGIN}|record|date|datum|fecha|^data\W*$")
_ABOVE_ITS_VALUE = re.compile(f"{_DATE.pattern}|{_START.pattern}|sampl")
_NOT_THE_START = re.compile(
    r"birth|dob|geb[ou]|born|naci|naiss|nasc|\bend|\bfin\b|stop|export|creat|print|sav|modif|calib"
    r"|sync"
)
_RATE_KEY = (
    r"sampl\w*[ _]?(?:rate|freq\w*|per second)|\bfs|\bs(?:freq|rate)|abtast\w+|échantillonnage"
    r"|muestreo|^[#% ]*(?:ecg|rate)?(?=\W*\d{3,4} ?hz\W*$)"
)
_RATE = re.compile(rf"(?im)(?:{_RATE_KEY})[^\w\n]*(?:hz[^\w\n]*)?(\d+[.,]?\d*) ?(k?)")
_PERIOD = re.compile(
    r"(?im)(?:^|sampl\w*[ _])(?:interval|period|dt)\W+(\d[\d.,e-]*) ?(m?)s"
    r"|(\d[\d.,]*) (m?)sec/sample"
)


def entries(lines: Sequence[str], split: Callable[[str], list[str]]) -> Entries:
    """Keys in lower case, with the values that follow them or stand below them."""
    parts = (part for line in lines for part in _NEXT_ENTRY.split(line[:200]))
    found = [(m[1].casefold(), m[2]) for part in parts if (m := _ENTRY.fullmatch(part))]
    rows = [(split(line), bool(re.search(r"\d", line))) for line in lines]
    for i, (keys, has_digits) in enumerate(rows):
        values = [] if has_digits else next((row for row, has in rows[i : i + 3] if has), [])
        below = zip(map(str.casefold, keys), values, strict=False)
        found += [pair for pair in below if _ABOVE_ITS_VALUE.search(pair[0])]
    return found


def zone_s(found: Entries) -> int | None:
    """From `Time zone: UTC+2`, or from a key such as `Start (UTC)`."""
    stated = [re.sub(r"^(?=[+-]\d\d:)", "UTC", value) for key, value in found if "zone" in key]
    stated += [key for key, value in found if _START.search(key) and is_time(value)]
    return next((zone for zone in map(zone_in, stated) if zone is not None), None)


def start(found: Entries, warn: Callable[[str], None]) -> tuple[float | None, str]:
    """When the recording began if that is stated, and the day as written."""
    found = [(k, (by_pattern([v]) or str)(v)) for k, v in found if not _NOT_THE_START.search(k)]
    found.sort(key=lambda pair: not re.search(f"{_BEGIN}|record", pair[0]))
    named = [value for key, value in found if _DATE.search(key) or _START.search(key)]
    day = next(filter(is_date, named), "")
    times = [f"{day} {value}" for key, value in found if _START.search(key) and is_time(value)]
    for value in (number(re.split(r"[\t;]|,(?=\d+[/.-]\d)", text)[0]) for text in named):
        if per_s := unix_units_per_s(np.array([value])):
            return value / per_s, ""
        if value % 1 > 0 and int(value) in SERIALS:
            times.insert(0, from_days(0, ISO, str(value)))
    stamps = list(filter(is_dated, [*times, *(value for _, value in found)]))
    written = stamps[0] if stamps else f"{day} 0:00"
    pattern, doubt = date_format([written])
    if doubt:
        warn(doubt)
    if pattern is None:
        return None, ""
    if not stamps:
        return None, day
    return unix_s(written, zone_s(found)), re.sub(r"[\sT]*\d+:\d.*", "", written)


def voltage_unit(found: Entries) -> str:
    """The micro sign tells a unit in any language, but `V` may be anything."""
    for key, value in found:
        bare, unit = split_unit(value)
        if unit and not bare and (unit == "uv" or re.search("unit|einheit", key)):
            return unit
    return ""


def rate_hz(lines: Sequence[str], found: Entries) -> float | None:
    """Of several rates, that of the ECG, or else one that names no other signal."""
    lines = [*lines, *(f"{key}: {value}" for key, value in found)]
    lines.sort(key=lambda x: (not re.search("(?i)e[ck]g", x), not _RATE.match(x.lstrip("#% "))))
    text = "\n".join(lines)
    if rate := _RATE.search(text):
        return number(rate[1].rstrip(".,")) * (1000 if rate[2] else 1)
    if (period := _PERIOD.search(text)) and (length := number(period[1] or period[3])) > 0:
        return round((1000 if period[2] or period[4] else 1) / length, 3)
    return None
