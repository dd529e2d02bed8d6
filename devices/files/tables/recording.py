"""A text recording: gives its rows a unit, a zero and a date, and hands them to the right clock."""

import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ....dsp.timing import MAX_SPAN_S, RATE_SLACK
from ...chunks import Chunk, Gap
from ..archives import is_workbook
from ..base import FileRecording, NoData, Unreadable, check_rate, check_span
from ..options import UNITS_PER_S, UV_PER_UNIT, ReadOptions, plain_unit
from ..rows import Floats, counted, marked
from ..series import beat_chunks, heart_rate_chunks, is_reading
from . import rr_unit
from .columns import Columns
from .dates import date_in_name
from .ecg_clock import (
    EcgClock,
    Spacing,
    first_row_time,
    measure_spacing,
    round_rate,
    unclocked_chunks,
)
from .guess import (
    CLOCK_UNITS_PER_S,
    ROW_STEP_S,
    UNIX_RANGE_S,
    clock_units_per_s,
    counts_rows,
    known,
    may_be_minutes,
    row_step,
    unix_units_per_s,
)
from .movesense import MovesenseJson, is_json
from .names import OF_SAMPLES
from .rr_clock import EACH_ONCE, RrClock
from .text import TextFile
from .workbook import Workbook

Plan = tuple[str, Callable[[], Iterator[Chunk]]]
"""What the file holds, in words, and how to read it."""

MAX_RELATIVE_START_S = 2 * 86_400.0
"""A column of seconds that starts later than this counts from something else than the recording."""
_SUSPECT_GAP_S = 11 * 3600.0
_USUAL_UNIX_S = (1.3e9, 2.8e9)  # 2011 to 2058
_GARMIN_ZERO_UNIX_S = 631_065_600


class TextRecording(FileRecording):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        self._text = Workbook(path) if is_workbook(path) else TextFile(path)
        self._options = options
        if re.match(r"(?i)\W*kubios hrv", self._text.start) and "#" not in self._text.start[:2]:
            raise Unreadable("this is a Kubios report; give the RR file that it was made from")
        if is_json(self._text):
            self._text = MovesenseJson(path, trim=False)
        self._source = Columns(self._text, options, self.warn)
        self._layout, self._assumed = self._source.layout, self._source.assumed
        self.other_channels = self._source.other_channels
        self._fs_hz = float(options.fs_hz) if options.fs_hz else self._layout.fs_hz
        self._unit = plain_unit(options.unit or "")
        self._clock_per_s, self._values_per_unit = 1.0, 1.0
        self._zero = 0.0  # in the clock's unit, so that nanoseconds keep their precision
        self.start_unix_s = self._layout.start_unix_s
        head, self._source.head = self._source.head, np.empty((0, 2))
        prepare = {"ecg": self._ecg, "rr": self._rr, "beats": self._beats, "hr": self._heart_rate}
        what, self._chunks = prepare.get(self._source.kind, self._marks)(head)
        self.start_unix_s = self.start_unix_s or date_in_name(path.name)
        column = f" (column {self._source.label[:40]})" if self._source.label else ""
        title = f"sheet {self._text.sheet!r}" if isinstance(self._text, Workbook) else ""
        assumed = "".join(f"; assuming {guess}" for guess in self._assumed)
        self.description = f"{title or self._layout.name}, {what}{column}{assumed}"

    def _read(self) -> Iterator[Chunk]:
        for chunk in self._chunks():
            self.progress = self._text.progress
            if isinstance(chunk, Gap) and _SUSPECT_GAP_S < chunk.duration_s < MAX_SPAN_S:
                self.warn(
                    f"its times jump by over {_SUSPECT_GAP_S / 3600:.0f} hours; "
                    "check its dates, and that a 12-hour clock has its AM and PM"
                )
            yield chunk
        for fault in self._text.left_out:
            self.warn(fault)

    def _blocks(self) -> Iterator[Floats]:
        for rows in map(self._scaled, self._source.blocks()):
            # Elsewhere the next rows outvote a stray time, but the last rows have too few.
            last_s = rows[-9:, 0]
            if self._text.at_end and len(last_s) == 9:
                stray = np.abs(last_s[-3:] - np.median(last_s[:5])) > _SUSPECT_GAP_S
                if stray.any() and np.ptp(last_s[:6]) < _SUSPECT_GAP_S:
                    self.warn("its last time is far from the others, and is not used")
                    last_s[-3:][stray] = np.nan
            yield rows

    def _evenly(self, fs_hz: float) -> Iterator[Floats]:
        """For rows without a clock."""
        return counted(self._source.blocks(), 1, fs_hz)

    def _scaled(self, rows: Floats) -> Floats:
        # Rounding makes a time the same number whichever unit it was written in.
        times_s = np.round((rows[:, 0] - self._zero) / self._clock_per_s, 6)
        return np.array((times_s, rows[:, 1] / self._values_per_unit)).T

    def _has_unit(self, times: Floats) -> bool:
        """Whether the user, the header or the times themselves say what they count."""
        stated = self._unit in CLOCK_UNITS_PER_S or self._source.clock_unit
        return bool(stated or self._source.text_clock or unix_units_per_s(times))

    def _set_clock(self, times: Floats, step: float, stated: str | None = None) -> float:
        """Settle the clock's unit, its zero and its date. Returns `step` in seconds."""
        source, layout, times = self._source, self._layout, known(times)
        if stated in CLOCK_UNITS_PER_S:
            self._clock_per_s = 1 if source.text_clock else CLOCK_UNITS_PER_S[stated]
        elif not source.text_clock:
            self._clock_per_s = clock_units_per_s(times, step, source.kind, source.clock_unit)
        early = times[:9]  # a logger's first stamp may be cut off, or made before its clock was set
        middle = np.sort(early)[len(early) // 2]
        first = float(early[np.abs(early - middle) / self._clock_per_s < 86_400][0])
        first_s = first / self._clock_per_s
        # A sensor's clock may count from another epoch, which the date beside it gives away.
        agrees = abs(first_s - (self.start_unix_s or first_s)) < 86_400
        if UNIX_RANGE_S[0] <= first_s <= UNIX_RANGE_S[1] and (agrees or not layout.device_clock):
            self._zero, self.start_unix_s = first, self._date(first_s)
        elif layout.device_clock:
            self._zero = first
            if layout.clock_zero_unix_s is not None:
                self.start_unix_s = layout.clock_zero_unix_s + first_s
        elif not 0 <= first_s <= (60 if source.text_clock else MAX_RELATIVE_START_S):
            self._zero = first
            if source.text_clock and first_s > MAX_RELATIVE_START_S:
                self.start_unix_s = first_s
        check_span(float(np.median(times[-9:]) - self._zero) / self._clock_per_s)
        return step / self._clock_per_s

    def _date(self, first_s: float) -> float:
        """Numbers that give an unlikely year may count from another one than 1970."""
        if self._source.text_clock or _USUAL_UNIX_S[0] < first_s < _USUAL_UNIX_S[1]:
            return first_s
        if self.start_unix_s:
            return first_s if abs(first_s - self.start_unix_s) < 86_400 else self.start_unix_s
        # The name is that of the field in FIT files.
        garmin = first_s < _USUAL_UNIX_S[0] and self._source.label == "heart_rate"
        start_s = first_s + garmin * _GARMIN_ZERO_UNIX_S
        self._assumed.append(
            f"{'Garmin' if garmin else 'Unix'} time, which makes the year "
            f"{time.gmtime(start_s).tm_year} (else write the dates as ISO 8601)"
        )
        return start_s

    def _check_step(self, step_s: float, what: str) -> None:
        low_s, high_s = ROW_STEP_S[self._source.kind]
        if step_s < 0:
            raise Unreadable("its times run backwards; sort the rows from the oldest to the newest")
        if step_s == 0:
            raise Unreadable(
                "its times stand still, as when a spreadsheet has rounded them; "
                "use the original file, or write them in full"
            )
        if not low_s <= step_s <= high_s:
            raise Unreadable(
                f"its rows are {step_s:.3g} s apart, which does not fit {what}; check --kind, or "
                "write its times as ISO 8601 or under a name with their unit, such as `time (min)`"
            )

    def _ecg(self, head: Floats) -> Plan:
        source, layout = self._source, self._layout
        unit = self._unit if self._unit in UV_PER_UNIT else source.value_unit
        uv_per_unit = UV_PER_UNIT.get(unit or "", layout.uv_per_unit)
        if (given_hz := self._fs_hz) is not None:
            check_rate(given_hz, "give the true rate with --fs")
        if given_hz is not None and layout.counter is not None:
            return f"ECG at {given_hz:g} Hz", lambda: EcgClock(
                given_hz, 0.0, uv_per_unit, self.warn
            ).chunks(counted(source.blocks(), 2**layout.counter_bits, given_hz))
        spacing_s = self._spacing_s(head[:, 0], given_hz) if source.clocked else None
        if spacing_s is not None:
            fs_hz = round_rate(spacing_s, len(head))
            check_rate(fs_hz, "give the unit of its times with --unit, or the rate with --fs")
            return f"ECG at {fs_hz:.5g} Hz by its timestamps", lambda: EcgClock(
                fs_hz, spacing_s.jitter, uv_per_unit, self.warn
            ).chunks(self._blocks())
        if given_hz is None:
            raise Unreadable(
                "this looks like ECG, but has no timestamps that give its sample rate; "
                "give the rate with --fs (or --kind rr if these are intervals)"
            )
        return f"ECG at {given_hz:g} Hz", lambda: unclocked_chunks(
            source.blocks(), given_hz, uv_per_unit
        )

    def _spacing_s(self, times: Floats, given_hz: float | None) -> Spacing | None:
        """The spacing by the clock, unless it has none or contradicts the rate given."""
        if len(times) < 3:
            raise NoData("it has too few rows to be a recording; check the device")
        if row_step(times) < 0:
            self._check_step(-1.0, "ECG")
        if counts_rows(times) and not self._has_unit(times):
            return None  # sample numbers, or milliseconds at 1000 Hz
        spacing = measure_spacing(times)
        if spacing:
            times = np.r_[first_row_time(times, spacing.period), times[1:]]
        period_s = self._set_clock(times, spacing.period if spacing else np.nan, self._unit)
        if given_hz is not None and not abs(period_s * given_hz - 1) < RATE_SLACK:
            self.warn(f"its timestamps do not fit {given_hz:g} Hz, so they cannot show lost data")
            return None
        return spacing and Spacing(period_s, round(spacing.jitter / self._clock_per_s, 6))

    def _rr(self, head: Floats) -> Plan:
        source, options, clocked = self._source, self._options, self._source.clocked
        per_s = rr_unit.units_per_s(head[:, 1], source.label, options, self._fs_hz)
        usual_s = np.median(known(head[:, 1])) / per_s
        if np.mean(head[head[:, 1] > 0, 1] < 0.15 * per_s) > 0.1:
            self.warn("many of its values are too small for intervals; delete other measurements")
        if per_s == 1000 and options.fs_hz and not (self._unit or source.value_unit):
            self._assumed.append("that they are not samples (else give --kind rr with --fs)")
        times = head[~np.isnan(head[:, 1]), 0]
        only_counts = len(times) == len(known(head[:, 0])) > 2 and (np.diff(times) == 1).all()
        if only_counts and not (source.text_clock or source.clock_unit or unix_units_per_s(times)):
            clocked = False  # row numbers, or one interval picked each second
            if abs(usual_s - 1) > 0.02:
                self.warn(f"its times go up by 1 a row and are not used; {EACH_ONCE}")
        if clocked and len(known(times)):
            step = row_step(times)  # the intervals show whether this is in minutes or hours
            unit = (u for u in ("min", "h") if 0.8 < step / CLOCK_UNITS_PER_S[u] / usual_s < 1.2)
            step_s = self._set_clock(times, step, next(unit, None))
            if len(times) > 130 and not 0.1 <= step_s <= 10:
                self._check_step(step_s, "RR intervals")
        self._values_per_unit = per_s
        if per_s in (1, 1000) and not self._unit:
            rows = self._scaled(head) * (1 if clocked else np.nan, 1)
            if witness := rr_unit.witness_of_1024ths(rows, source.bpm, self.warn):
                cure = f"else give --unit {_unit_name(per_s)}"
                self._assumed.append(f"that they are in 1/1024 s, by its {witness} ({cure})")
                self._values_per_unit = per_s = 1.024 * per_s
        clock = RrClock(self._scaled(head), clocked)
        # The recording starts with its first interval, unless the file counts seconds itself.
        zero_s = clock.start_s if self._zero else 0.0
        if self.start_unix_s is not None:
            self.start_unix_s += zero_s
        what = f"RR intervals in {_unit_name(per_s)}, "
        what += "gaps by its clock" if clocked else "no clock"
        return what, lambda: clock.chunks(self._blocks(), zero_s, self.warn)

    def _marks(self, head: Floats) -> Plan:
        fs_hz, blocks = self._fs_hz, self._blocks
        if fs_hz:
            check_rate(fs_hz, "give the true rate with --fs")
        if self._source.clocked and not counts_rows(head[:, 0]):
            self._check_step(self._set_clock(head[:, 0], row_step(head[:, 0]), self._unit), "ECG")
        elif fs_hz:
            blocks = partial(self._evenly, fs_hz)
        else:
            raise Unreadable("its 1s seem to mark beats among samples; give their rate with --fs")
        return "beats marked by 1", lambda: beat_chunks(marked(blocks()), self.warn)

    def _beats(self, head: Floats) -> Plan:
        source, times, fs_hz = self._source, head[:, 0], self._fs_hz
        step, counts = row_step(times), not ((known(times) % 1).any() or self._has_unit(times))
        may_be_samples = counts and 20 < step < 6000
        usual_ms = 60_000 / np.median(source.bpm) if len(source.bpm) else step
        fits_ms = 600 <= step <= 1500 and abs(step / usual_ms - 1) < 0.1
        if counts and fs_hz:
            self._clock_per_s = fs_hz
            step_s = step / fs_hz
        elif may_be_samples and (OF_SAMPLES.search(source.label) or not fits_ms):
            raise Unreadable(
                "these beat times may be milliseconds or sample numbers; give --unit ms, "
                "or --kind beats with the rate in --fs"
            )
        else:
            step_s = self._set_clock(times, step, self._unit)
            if may_be_samples:
                self._assumed.append(
                    "that they are ms (for sample numbers, give --kind beats and --fs)"
                )
        if len(known(times)) > 1:
            self._check_step(step_s, "beat times")
        # Row numbers, or a clock that ticks in seconds, would pass for a perfectly steady heart.
        vouched = self._options.kind or (source.label and not self._zero)
        if not (vouched or (known(self._scaled(head)[:, 0]) % 1).any()):
            raise Unreadable(
                "it holds only whole seconds, too coarse for beat times; "
                "give a file with ECG, RR intervals or heart rate"
            )
        return "beat times", lambda: beat_chunks(self._blocks(), self.warn)

    def _heart_rate(self, head: Floats) -> Plan:
        source, fs_hz, blocks = self._source, self._layout.fs_hz, self._blocks
        possible = is_reading(head[:, 1])
        times = known(head[possible, 0])
        if not source.clocked and not (fs_hz and fs_hz <= 5):
            raise Unreadable("heart rate needs a time column; add one, or check --kind")
        if not (len(times) if source.clocked else possible.any()):
            raise Unreadable("it holds no possible heart rate in beats a minute; check --channel")
        if fs_hz and not source.clocked:
            step_s, blocks = 1 / fs_hz, partial(self._evenly, fs_hz)
        else:
            step_s = float(np.nan_to_num(self._set_clock(times, row_step(times), self._unit)))
        if len(times) > 1:
            self._check_step(step_s, "heart rate")
            if not self._has_unit(times):
                if self._clock_per_s == 1 and may_be_minutes(times, head[possible, 1]):
                    raise Unreadable("its times may be seconds or minutes; give --unit s or min")
                unit = _unit_name(self._clock_per_s)
                self._assumed.append(f"that its times are in {unit} (else give --unit)")
            again = np.abs(np.diff(head[possible, 1]))[np.diff(head[possible, 0]) == 0]
            if len(again) > 0.3 * len(times) > 9 and np.median(again) > 5:
                self.warn("it has several heart rates for one time; split it, if of two people")
        about_s = round(step_s, 0 if step_s > 10 else 1)
        return f"heart rate about every {about_s:g} s, no beats", lambda: heart_rate_chunks(
            blocks(), step_s, self.warn
        )


def _unit_name(per_s: float) -> str:
    return next((name for name, n in UNITS_PER_S.items() if n == per_s), f"1/{per_s:g} s")
