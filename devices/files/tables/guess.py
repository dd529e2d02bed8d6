"""What unlabelled numbers are, and in which unit. A guess is made only where one answer fits."""

import numpy as np

from ..base import Unreadable
from ..options import UNITS_PER_S
from ..rows import Floats
from .names import TICK_RATES_HZ

CLOCK_UNITS_PER_S = {**UNITS_PER_S, "min": 1 / 60, "h": 1 / 3600}
CLOCK_UNITS_PER_S |= {f"1/{rate} s": rate for rate in TICK_RATES_HZ}
SAMPLED = ("ecg", "marks")
"""The kinds that have a row for each sample."""
UNIX_RANGE_S = (9.4e8, 4.2e9)
"""The years 2000 to 2100."""
_SAMPLES_S, _BEATS_S = (1 / 2040, 1 / 98), (0.2, 3.0)
ROW_STEP_S = {"ecg": _SAMPLES_S, "marks": _SAMPLES_S, "rr": _BEATS_S, "beats": _BEATS_S}
ROW_STEP_S["hr"] = (0.2, 900.0)
"""The usual time from one row to the next."""


def known(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def row_step(times: Floats) -> float:
    """The usual step between rows, in the column's unit, even if the clock is coarse."""
    times = known(times)
    if len(times) < 2:
        return np.nan
    steps = np.diff(times)
    far = min(120, len(steps)) if (steps == 0).mean() > 0.1 else 1
    return float(np.median(times[far:] - times[:-far])) / far


def unevenness(times: Floats) -> float:
    """How much the steps from row to row differ. One long gap counts for little."""
    steps = np.abs(np.diff(times))
    return float(np.log(steps[steps > 0]).std())


def unix_units_per_s(times: Floats) -> int | None:
    typical = np.median(known(times)) if len(known(times)) else 0
    low, high = UNIX_RANGE_S
    return next((n for n in UNITS_PER_S.values() if low <= typical / n <= high), None)


def clock_units_per_s(times: Floats, step: float, kind: str, stated: str | None) -> float:
    """A date's size gives its unit away. Otherwise a stated unit holds, or one that fits."""
    low_s, high_s = ROW_STEP_S[kind]
    fitting = [n for n in UNITS_PER_S.values() if low_s <= step / n <= high_s]
    unix = unix_units_per_s(times)
    # A device that has been on for 11 days counts milliseconds that look like Unix seconds.
    if unix and (unix in fitting or (unix > 1 and not stated)):
        return unix
    return CLOCK_UNITS_PER_S.get(stated or "") or (fitting[0] if fitting else 1)


def may_be_minutes(times: Floats, bpm: Floats) -> bool:
    """Whether heart rate comes faster than is usual, unless its times are minutes of one day."""
    each_beat = abs(row_step(times) * np.median(bpm) / 60 - 1) < 0.1
    return bool(row_step(times) < 0.9 and np.ptp(times) < 1440 and not each_beat)


def rr_units_per_s(values: Floats) -> int | None:
    """Seconds or milliseconds, whichever makes most values a possible interval."""
    values = values[values > 0]
    for per_s in (1, 1000):
        if len(values) and np.mean((values >= 0.25 * per_s) & (values <= 2.5 * per_s)) > 0.6:
            return per_s
    return None


def looks_like_ecg(values: Floats) -> bool:
    """Tells ECG from intervals, which is needed since raw counts near 512 or 1024 fit both.

    ECG has rare large steps that run on in one direction, whereas the large steps in a series of
    intervals are artefacts, which turn straight back. Averaging lets QRS stand out from noise.
    """
    values = known(values)
    for width in (1, 2, 4, 8):
        if len(values) < 100 * width:
            break
        steps = np.diff(values[: len(values) // width * width].reshape(-1, width).mean(axis=1))
        energy = np.sort(steps**2)
        if not (total := energy.sum()):
            break
        persistence = steps[1:] @ steps[:-1] / total
        if persistence > 0.15 and energy[int(0.85 * len(energy)) :].sum() > 0.85 * total:
            return True
    return False


def counts_rows(values: Floats) -> bool:
    steps = np.diff(known(values))
    return len(steps) > 1 and bool(np.mean(steps == 1) > 0.98)


def could_be_bpm(values: Floats) -> bool:
    values = values[values > 0]
    return len(values) > 0 and bool(np.mean((values >= 30) & (values <= 220)) > 0.8)


def is_breathing_rate(values: Floats) -> bool:
    """Patient monitors call it RR too."""
    return len(values := known(values)) > 0 and 4 < float(np.median(values)) < 60


def are_marks(values: Floats) -> bool:
    """Whether this is a 0 for each sample, with a 1 or another small constant at each beat."""
    marks = values[values != 0]
    return bool(0 < len(marks) < 0.3 * len(values) and np.ptp(marks) == 0 < marks[0] <= 10)


def same_beats(samples: Floats, times_s: Floats) -> bool:
    """Whether these are the sample numbers of those times, at another rate than 1000 Hz."""
    if len(samples) != len(times_s) or not keeps_rising(samples) or not 0.2 < row_step(times_s) < 3:
        return False
    fs_hz = np.ptp(samples) / np.ptp(times_s)
    alike = np.allclose(np.diff(samples) / fs_hz, np.diff(times_s), rtol=0, atol=0.011)
    return bool(alike and fs_hz > 90 and abs(fs_hz - 1000) > 1)


def keeps_rising(values: Floats) -> bool:
    return len(values) > 2 and bool(np.mean(np.diff(values) > 0) > 0.95)


def _roams(values: Floats) -> bool:
    """Whether the level wanders far and slowly, as intervals do in exercise."""
    spread = np.ptp(np.quantile(values, [0.25, 0.75]))
    return bool(spread > max(100, 5 * np.median(np.abs(np.diff(values, prepend=0)))))


def guess_kind(values: Floats, times: Floats) -> str:
    """The kind of a column whose name does not give it. `times` are NaN if there is no clock."""
    values, step = known(values), row_step(times)
    unclocked = np.isnan(step)
    if unclocked and keeps_rising(values):
        return "beats"
    if looks_like_ecg(values) or 0 < step < 0.05:
        return "ecg"
    if (per_s := rr_units_per_s(values)) and np.mean(values < 0) < 0.05:
        rr_s = np.median(values[values > 0]) / per_s
        # Without beats to show, a 10- or 12-bit converter rests near the middle of its range.
        mid_scale = per_s > 1 and (rr_s > 1.8 or (0.48 < rr_s < 0.545 and not _roams(values)))
        fits_clock = any(0.6 < step / n / rr_s < 1.6 for n in UNITS_PER_S.values())
        if fits_clock or (unclocked and not mid_scale):
            return "rr"
    elif not unclocked and could_be_bpm(values):
        return "hr"
    raise Unreadable(
        "cannot tell what its numbers are; if it is a recording, give --kind ecg (with --fs), "
        "rr, beats or hr"
    )
