"""What a table holds: the rules that decide among the readings that `candidates` lists.

The first signal that passes `_resembles` is the one. Each further rule strikes out some of its
readings, and the first that is left is taken, one with a clock before one without. A rule that
strikes out all refuses the file, and names the flag that decides.

| Rule | It strikes out a reading if |
|---|---|
| `_resembles` | its numbers are not like its kind; the weaker its `basis`, the more is asked |
| `_values` | its values are no possible intervals in its unit, or no possible heart rates |
| `_timing` | its rows run backwards, or neither a clock nor a rate times them |
| `_pace` | its rows are not as far apart as `_ROW_STEP_S` or a stated rate has them |
| `_proof` | another unit is as likely, beats are whole seconds, or nothing shows 1/1024 s |

`assumptions` and `doubts` then tell the user what the result rests on. What a column of times shows
by itself, whatever the data beside it, is left to `time_columns` and `dates`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ....dsp.timing import RATE_SLACK
from ...chunks import MAX_FS_HZ, MIN_FS_HZ
from ..base import NoData, Unreadable
from ..channels import ecg_share
from ..options import UNITS_PER_S, ReadOptions, plain_unit
from ..rows import Floats
from ..series import is_reading
from . import evidence
from .column import Column
from .evidence import CLOCK_UNITS_PER_S, known
from .layouts import Layout
from .names import OF_SAMPLES
from .parser import RowParser
from .rr_chunks import EACH_ONCE
from .start import Start, find_start

Basis = Literal["stated", "name", "hint", "numbers"]
"""What speaks for a kind: a flag or the layout, a clear name, a loose one, or the numbers alone."""

_SAMPLE_S = (1 / (1.02 * MAX_FS_HZ), 1 / (0.98 * MIN_FS_HZ))
_ROW_STEP_S = {"beats": (0.2, 3.0), "rr": (0.1, 10.0), "hr": (0.2, 900.0)}
_IN_WORDS = {"marks": "ECG", "beats": "beat times", "rr": "RR intervals", "hr": "heart rate"}
_NO_RATE = {
    "ecg": "this looks like ECG, but has no timestamps that give its sample rate; "
    "give the rate with --fs (or --kind rr if these are intervals)",
    "marks": "its 1s seem to mark beats among samples; give their rate with --fs",
    "hr": "heart rate needs a time column; add one, or check --kind",
}
_WHOLE_SECONDS = (
    "it holds only whole seconds, too coarse for beat times; "
    "give a file with ECG, RR intervals or heart rate"
)
_MS_OR_SAMPLES = (
    "these beat times may be milliseconds or sample numbers; give --unit ms, "
    "or --kind beats with the rate in --fs"
)


@dataclass(frozen=True)
class Reading:
    """One way to understand a table."""

    kind: str
    """One of `KINDS`, or `marks` for a 1 at each beat among samples."""
    column: Column
    basis: Basis
    clock: Column | None
    columns: list[Column]
    """All of the table's, which may bear it out."""
    layout: Layout
    options: ReadOptions
    parser: RowParser
    per_s: float = 1
    """The unit of intervals."""
    in_1024ths: bool = False
    """Whether a second is 1.024 times that, as when Bluetooth's ticks pass for milliseconds."""
    clock_per_s: float = 1
    timed: bool = False
    """Whether the clock times the rows. If not, it may still give the date."""

    @property
    def fs_hz(self) -> float | None:
        """The rate of the rows, if it is stated. A high one is never that of heart rate."""
        if self.kind == "hr":
            return self.layout.fs_hz if (self.layout.fs_hz or 0) <= 5 else None
        return self.options.fs_hz or self.layout.fs_hz

    @property
    def bpm(self) -> Floats:
        """By a column beside this one."""
        rates = (c.values for c in self.columns if c.role == "hr" and c is not self.column)
        return next((bpm[bpm > 0] for bpm in rates), np.empty(0))

    @property
    def step_s(self) -> float:
        """The usual time from one row to the next, or NaN."""
        if self.kind == "ecg":
            return self.parser.spacing.period / self.clock_per_s if self.parser.spacing else np.nan
        return self.parser.step / self.clock_per_s

    @property
    def rr_s(self) -> Floats:
        return known(self.parser.head[:, 1]) / self.per_s

    @property
    def head_s(self) -> Floats:
        return self.parser.head / (self.clock_per_s if self.timed else np.nan, self.per_s)

    @property
    def clock_unit_known(self) -> bool:
        """Whether a flag, the header or the times themselves say what they count."""
        given = self.kind != "rr" and plain_unit(self.options.unit or "") in CLOCK_UNITS_PER_S
        return bool(self.clock and (given or self.clock.tells_unit))

    @property
    def whole_beat_times(self) -> bool:
        """Whole numbers without a unit, which may count samples."""
        unitless = self.kind == "beats" and not self.clock_unit_known
        return unitless and not (known(self.parser.times) % 1).any()

    @property
    def may_be_samples(self) -> bool:
        return self.whole_beat_times and not self.fs_hz and 20 < self.parser.step < 6000

    @property
    def start(self) -> Start:
        return find_start(self.parser, self.clock_per_s, self.layout, self.column.name)

    def shows_heartbeats(self, column: Column) -> bool:
        if self.fs_hz and self.fs_hz >= MIN_FS_HZ:
            return ecg_share(column.values, self.fs_hz) > 0.2
        return column.like_ecg


def choose(signals: Iterable[list[Reading]]) -> Reading:
    readings = next(filter(None, (list(filter(_resembles, signal)) for signal in signals)))
    for rule in (_values, _timing, _pace, _proof):
        objections = list(map(rule, readings))
        if all(objections):
            raise Unreadable(objections[0])
        readings = [r for r, objection in zip(readings, objections, strict=True) if not objection]
    return max(readings, key=lambda r: r.timed)


def _resembles(r: Reading) -> bool:
    column = r.column
    match r.kind, r.basis:
        case "marks", _:
            return evidence.are_marks(column.values) and (r.basis != "hint" or column.like_ecg)
        case "ecg", "name":  # unless another lead does better
            spare = [c for c in r.columns if c.role == "ecg" and c is not column]
            dead = spare and not r.shows_heartbeats(column)
            return not (dead and any(map(r.shows_heartbeats, spare)))
        case "rr", "name" if not r.options.kind and any(c.role == "hr" for c in r.columns):
            return not evidence.is_breathing_rate(column.values)
        case "beats", "name" | "hint" if column.bare_name in ("beat", "beats"):  # or their numbers
            return column.stamped or (column.rises and not column.counts_rows)
        case _, "stated" | "name":
            return True
        case "ecg", "hint":
            return r.shows_heartbeats(column)
        case "rr", "hint":
            per_s = CLOCK_UNITS_PER_S.get(column.unit or "", 1)
            return bool(evidence.rr_units_per_s(column.values / per_s))
        case "hr", "hint":
            return evidence.could_be_bpm(column.values)
        case "beats", _:
            return evidence.keeps_rising(column.values)
        case "ecg", _:
            return column.like_ecg or (r.timed and 0 < r.parser.step < 0.05)
        case "hr", _:
            return r.timed and not column.like_ecg and evidence.could_be_bpm(column.values)
    per_s = evidence.rr_units_per_s(column.values) or 0
    if not per_s or column.like_ecg or np.mean(column.values < 0) >= 0.05:
        return False
    if not r.timed:
        return not evidence.may_be_idle_converter(column.values)
    usual_s = float(np.median(column.values[column.values > 0])) / per_s
    return (r.clock_per_s >= 1 or r.clock_unit_known) and 0.6 < r.step_s / usual_s < 1.6


def _values(r: Reading) -> str | None:
    values = r.parser.head[:, 1]
    if r.kind == "ecg" and r.clock and len(values) < 3:
        raise NoData("it has too few rows to be a recording; check the device")
    if r.kind == "hr" and not (len(r.parser.times) if r.timed else is_reading(values).any()):
        return "it holds no possible heart rate in beats a minute; check --channel"
    if r.kind == "rr" and evidence.rr_units_per_s(r.rr_s) != 1:
        return (
            f"its values, typically {np.median(known(values)):.4g}, are not RR intervals in "
            f"{r.options.unit or 's or ms'}; give --unit, or --fs if they count samples, "
            "or check --kind"
        )
    return None


def _timing(r: Reading) -> str | None:
    if np.sign(np.diff(known(r.parser.times))).sum() < 0:
        return "its times run backwards; sort the rows from the oldest to the newest"
    timed = (r.kind != "ecg" or r.parser.spacing) if r.timed else r.fs_hz or r.kind == "rr"
    return None if timed else _NO_RATE[r.kind]


def _pace(r: Reading) -> str | None:
    if not r.timed or np.isnan(step_s := r.step_s):
        return None
    low_s, high_s = _ROW_STEP_S.get(r.kind, _SAMPLE_S)
    if r.kind == "ecg" and r.fs_hz:
        low_s, high_s = (1 - RATE_SLACK) / r.fs_hz, (1 + RATE_SLACK) / r.fs_hz
    elif r.kind == "rr" and r.clock_per_s < 1 and not r.clock_unit_known:
        low_s, high_s = np.median(r.rr_s) * np.array([0.8, 1.2])  # only this shows minutes or hours
    elif r.kind == "rr" and len(r.parser.times) <= 130:  # too few to average out ticks and gaps
        step_s = np.median(np.diff(known(r.parser.times))) / r.clock_per_s or low_s
    if low_s <= step_s <= high_s:
        return None
    if r.kind == "ecg":
        return (
            f"a sample rate of {1 / step_s:.4g} Hz is outside {MIN_FS_HZ:g} to {MAX_FS_HZ:g} Hz; "
            "give the unit of its times with --unit, or the rate with --fs"
        )
    if step_s == 0:
        return (
            "its times stand still, as when a spreadsheet has rounded them; "
            "use the original file, or write them in full"
        )
    if r.may_be_samples:
        return _MS_OR_SAMPLES
    return (
        f"its rows are {step_s:.3g} s apart, which does not fit {_IN_WORDS[r.kind]}; check --kind, "
        "or write its times as ISO 8601 or under a name with their unit, such as `time (min)`"
    )


def _proof(r: Reading) -> str | None:
    times, step, values = known(r.parser.times), r.parser.step, r.parser.head[:, 1]
    if r.in_1024ths and not evidence.evidence_of_1024ths(r.head_s, r.bpm):
        return "nothing shows that its intervals are in 1/1024 s; give --unit"
    unitless = r.kind == "hr" and r.timed and not r.clock_unit_known
    if unitless and evidence.may_be_minutes(times, values[is_reading(values)]):
        return "its times may be seconds or minutes; give --unit s or min"
    if r.may_be_samples:
        usual_ms = 60_000 / np.median(r.bpm) if len(r.bpm) else step
        fits_ms = 600 <= step <= 1500 and abs(step / usual_ms - 1) < 0.1
        if OF_SAMPLES.search(r.column.name) or not fits_ms:
            return _MS_OR_SAMPLES
    # Row numbers, or a clock that ticks in seconds, would pass for a perfectly steady heart.
    if r.kind != "beats" or r.options.kind or (r.column.name and not r.start.zero):
        return None
    whole = not (np.round((times - r.start.zero) / r.clock_per_s, 6) % 1).any()
    return _WHOLE_SECONDS if whole else None


def assumptions(r: Reading) -> Iterator[str]:
    """What neither the file nor a flag has said, each with the flag that changes it."""
    if r.basis == "numbers" and r.kind != "marks":
        yield "the kind of data from its numbers (else give --kind)"
    elif r.basis == "hint":
        yield f"that column {r.column.index + 1} is {r.kind.upper()} (else give --channel)"
    if r.start.assumed:
        yield r.start.assumed
    if r.per_s == 1000 and r.options.fs_hz and not (r.options.unit or r.column.unit):
        yield "that they are not samples (else give --kind rr with --fs)"
    if r.in_1024ths:
        shown_by = evidence.evidence_of_1024ths(r.head_s, r.bpm)
        cure = f"else give --unit {unit_name(r.per_s)}"
        yield f"that they are in 1/1024 s, by its {shown_by} ({cure})"
    if r.may_be_samples:
        yield "that they are ms (for sample numbers, give --kind beats and --fs)"
    if r.kind == "hr" and r.timed and not r.clock_unit_known and len(r.parser.times) > 1:
        yield f"that its times are in {unit_name(r.clock_per_s)} (else give --unit)"


def doubts(r: Reading) -> Iterator[str]:
    """What speaks against the reading that was taken."""
    times, values = r.parser.head.T
    if r.parser.stamps and r.parser.stamps.doubt:
        yield r.parser.stamps.doubt
    steps = (np.diff(c.values) for c in r.columns if c.role == "index" and c.bare_name != "id")
    if not r.clock and any(len(s) and s.min() == np.median(s) == 1 < s.max() for s in steps):
        yield "its row numbers skip, so deleted rows are closed up; add a time column"
    if r.kind == "ecg" and r.clock and not r.timed and r.layout.counter is None:
        yield f"its timestamps do not fit {r.fs_hz:g} Hz, so they cannot show lost data"
    if r.kind == "rr":
        if np.mean(r.rr_s[r.rr_s > 0] < 0.15) > 0.1:
            yield "many of its values are too small for intervals; delete other measurements"
        unused = not r.clock and any(c.role == "time" and c.counts_rows for c in r.columns)
        if unused and abs(np.median(r.rr_s) - 1) > 0.02:
            yield f"its times go up by 1 a row and are not used; {EACH_ONCE}"
        guessed = r.per_s in (1, 1000) and not r.options.unit
        off_rate = guessed and abs(evidence.excess_over_rate(r.rr_s, r.bpm) - 1) > 0.1
        if off_rate and not abs(evidence.excess_over_clock(r.head_s) - 1) < 0.028:
            yield "its intervals do not fit its heart rate; for samples, give --kind rr and --fs"
    if r.kind == "hr":
        again = np.abs(np.diff(values[is_reading(values)]))[np.diff(times[is_reading(values)]) == 0]
        if len(again) > 0.3 * len(r.parser.times) > 9 and np.median(again) > 5:
            yield "it has several heart rates for one time; split it, if of two people"


def unit_name(per_s: float) -> str:
    return next((name for name, n in UNITS_PER_S.items() if n == per_s), f"1/{per_s:g} s")
