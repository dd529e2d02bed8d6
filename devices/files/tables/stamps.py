"""A column of dates and times in text, as seconds."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ....dsp.timing import DAY_S
from ..rows import Floats
from .column import Column
from .dates import Calendar, date_format, is_dated, read_stamp, unix_s, zone_in
from .layouts import Layout
from .numbers import number

_AROUND_SECONDS = re.compile(
    r"\s*(.*?\d:\d\d:|[^:]*:(?=\d\d[.,]\d))(\d\d(?:[.,]\d+)?+)"
    r"(?!-[1-9]\d*$)(.*)"  # deleting a zone such as -10 would change values too
)


class StampColumn:
    """Settles the order of day and month, the zone, and the date of a clock that has none."""

    def __init__(self, column: Column, layout: Layout, warn: Callable[[str], None]) -> None:
        named_s = zone_in(column.name)
        self._zone_s = layout.zone_s if named_s is None else named_s
        dated = any(map(is_dated, column.cells[:40]))
        self._format, doubt = date_format(column.all_cells()) if dated else ("", "")
        if doubt:
            warn(doubt)
        read = [(stamp, *read_stamp(stamp, self._format)) for stamp in column.cells[:2000]]
        self._base = Counter(base for *_, base in read if base).most_common(1)[0][0]
        first, first_s, _ = next(entry for entry in read if entry[2] == self._base)
        start_s = layout.start_unix_s
        if self._base in ("utc", "local"):
            start_s = float(self.calendar().place(np.array([first_s]))[0])
        elif first_s > 60 and not dated:  # a time of day, or the time since a start further back
            on_the_day_s = unix_s(f"{layout.day} {first}", self._zone_s)
            lead_s = (on_the_day_s - (start_s or 0) + 60) % DAY_S - 60
            start_s = start_s + (lead_s if lead_s < 3600 else first_s) if start_s else on_the_day_s
        self.start_unix_s = start_s if start_s and start_s > 0 else None

    def parse(self, cells: Sequence[str]) -> Floats:
        return np.array([read_stamp(cell, self._format)[0] for cell in cells], np.float64)

    def calendar(self) -> Calendar:
        return Calendar(self._base, self._zone_s)


class Minutes:
    """Lets a parser of numbers read times in any form: `31/5/24 23:59:50.1` becomes `1050.1`.

    All but the seconds is replaced by a number from 10 up, which stands for that minute. The
    minutes are learnt from a few cells, and the times that those were read as.
    """

    def __init__(self, cells: Iterable[str], stamps_s: Floats) -> None:
        self._found: dict[str, tuple[str, float]] = {}
        self.decimal_comma = False
        for cell, stamp_s in zip(cells, stamps_s, strict=True):
            if parts := _AROUND_SECONDS.fullmatch(cell):
                before, seconds, after = parts.groups()
                self._found.setdefault(before, (after, np.round(stamp_s - number(seconds))))
                self.decimal_comma |= "," in seconds

    def numbered(self, block: str) -> str:
        for n, (before, (after, _)) in enumerate(self._found.items(), 10):
            block = block.replace(before, str(n)).replace(after, "")
        return block

    def stamps_s(self, numbers: Floats) -> Floats:
        """NaN for a number that stands for none of the minutes."""
        stamps_s = np.full(len(numbers), np.nan)
        for n, (_, start_s) in enumerate(self._found.values(), 10):
            seconds = numbers - 100 * n
            np.add(start_s, seconds, out=stamps_s, where=(seconds >= 0) & (seconds < 100))
        return stamps_s


class Bridge:
    """Where a strap's own clock is reset, the phone's clock says how much time passed."""

    def __init__(self, phone: Calendar) -> None:
        self._phone = phone
        self._shift_ns, self._last_ns, self._last_wall_s = 0.0, np.nan, np.nan

    @staticmethod
    def resets(steps_ns: Floats) -> list[int]:
        return list(np.flatnonzero((steps_ns < -10e9) | (steps_ns > 1e9 * DAY_S)))

    def mended(self, clock_ns: Floats, wall_s: Floats) -> Floats:
        mended_ns = clock_ns + self._shift_ns
        if len(timed := np.flatnonzero(~np.isnan(clock_ns))):
            steps_ns = np.diff(clock_ns[timed], prepend=self._last_ns)
            for n in self.resets(steps_ns):
                pair_s = [wall_s[timed[n - 1]] if n else self._last_wall_s, wall_s[timed[n]]]
                if (passed_ns := 1e9 * np.diff(self._phone.place(np.array(pair_s)))[0]) > 0:
                    mended_ns[timed[n] :] += passed_ns - steps_ns[n]
                    self._shift_ns += passed_ns - steps_ns[n]
            self._last_ns, self._last_wall_s = clock_ns[timed[-1]], wall_s[timed[-1]]
        return mended_ns
