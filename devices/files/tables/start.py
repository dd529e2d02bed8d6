"""Where a table's time line starts: the time on its clock, and the date."""

import time
from typing import NamedTuple

import numpy as np

from ....dsp.timing import DAY_S
from ..fit import FIT_EPOCH_UNIX_S
from .dates import unix_s
from .ecg_chunks import first_row_time
from .evidence import UNIX_RANGE_S, known
from .layouts import Layout
from .parser import RowParser, StampColumn

_MAX_RELATIVE_START_S = 2 * DAY_S  # later seconds count from something else than the recording
_USUAL_UNIX_S = (1.3e9, 2.8e9)  # 2011 to 2058


class Start(NamedTuple):
    zero: float
    """The clock's time at t = 0. In its own unit, so that nanoseconds keep their precision."""
    unix_s: float | None
    assumed: str = ""


def find_start(parser: RowParser, clock_per_s: float, layout: Layout, label: str) -> Start:
    times, in_text = parser.times, parser.text_clock
    stated_s = _date_of(parser.stamps, layout) if parser.stamps else layout.start_unix_s
    if not len(known(times)):
        return Start(0.0, stated_s)
    if parser.kind == "ecg" and parser.spacing:
        times = np.r_[first_row_time(times, parser.spacing.period), times[1:]]
    # A logger's first stamp may be cut off, or precede its clock's setting.
    early = known(times)[:9]
    first = float(early[np.abs(early - np.sort(early)[len(early) // 2]) / clock_per_s < DAY_S][0])
    first_s = first / clock_per_s
    # A sensor's clock may count from another epoch, which the date beside it gives away.
    of_sensor = layout.device_clock or (parser.stamps and not in_text)
    agrees = abs(first_s - (stated_s or first_s)) < DAY_S
    usual = _USUAL_UNIX_S[0] < first_s < _USUAL_UNIX_S[1]
    unix = UNIX_RANGE_S[0] <= first_s <= UNIX_RANGE_S[1] and (agrees or (usual and not of_sensor))
    if (in_text and first_s > _MAX_RELATIVE_START_S) or (unix and (usual or stated_s)):
        return Start(first, first_s)
    if unix:
        garmin = first_s < _USUAL_UNIX_S[0] and label == "heart_rate"  # the field's name in FIT
        start_s = first_s + garmin * FIT_EPOCH_UNIX_S
        year = f"time, which makes the year {time.gmtime(start_s).tm_year}"
        cure = "else write the dates as ISO 8601"
        return Start(first, start_s, f"{'Garmin' if garmin else 'Unix'} {year} ({cure})")
    if layout.clock_zero_unix_s is not None:
        return Start(first, layout.clock_zero_unix_s + first_s)
    relative = 0 <= first_s <= (60 if in_text else _MAX_RELATIVE_START_S) and not of_sensor
    return Start(0.0 if relative else first, stated_s)


def _date_of(stamps: StampColumn, layout: Layout) -> float | None:
    """Of the first stamp. One without a date takes it from the lines above the table."""
    first_s, start_s = stamps.parse([stamps.first]), layout.start_unix_s
    if stamps.base in ("utc", "local"):
        start_s = float(stamps.calendar().place(first_s)[0])
    elif first_s[0] > 60 and not stamps.dated:  # a time of day, or the time since an earlier start
        on_the_day_s = unix_s(f"{layout.day} {stamps.first}", stamps.zone_s)
        lead_s = (on_the_day_s - (start_s or 0) + 60) % DAY_S - 60
        start_s = start_s + (lead_s if lead_s < 3600 else first_s[0]) if start_s else on_the_day_s
    return float(start_s) if start_s and start_s > 0 else None
