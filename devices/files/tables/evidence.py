"""What plain numbers show about their kind and their unit. `reading` draws the conclusions."""

import numpy as np

from ..options import UNITS_PER_S
from ..rows import Floats
from .names import TICK_RATES_HZ

CLOCK_UNITS_PER_S = {**UNITS_PER_S, "min": 1 / 60, "h": 1 / 3600}
CLOCK_UNITS_PER_S |= {f"1/{rate} s": rate for rate in TICK_RATES_HZ}
SAMPLED = ("ecg", "marks")
"""The kinds that have a row for each sample."""
UNIX_RANGE_S = (9.4e8, 4.2e9)
"""The years 2000 to 2100."""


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


def unix_units_per_s(times: Floats) -> int | None:
    typical = np.median(known(times)) if len(known(times)) else 0
    low, high = UNIX_RANGE_S
    return next((n for n in UNITS_PER_S.values() if low <= typical / n <= high), None)


def unevenness(times: Floats) -> float:
    """How much the steps from row to row differ. One long gap counts for little."""
    steps = np.abs(np.diff(times))
    return float(np.log(steps[steps > 0]).std())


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


def may_be_idle_converter(values: Floats) -> bool:
    """Without beats to show, a 10- or 12-bit converter rests near the middle of its range."""
    level, spread = np.median(values[values > 0]), np.ptp(np.quantile(values, [0.25, 0.75]))
    # Intervals are as short as that in exercise, but then they wander far and slowly.
    roams = spread > max(100, 5 * np.median(np.abs(np.diff(values, prepend=0))))
    return bool(level > 1800 or (480 < level < 545 and not roams))


def evidence_of_1024ths(rows: Floats, bpm: Floats) -> str | None:
    """What shows that rows of (clock, interval) in seconds hold the 1/1024 s of Bluetooth."""
    if (by_clock := excess_over_clock(rows)) > 0.995:  # else intervals were lost
        return "clock" if abs(by_clock - 1.024) < 0.004 else None
    # The rate may be rounded down.
    return "heart rate" if 1.013 < excess_over_rate(rows[:, 1], bpm) < 1.03 else None


def excess_over_clock(rows: Floats) -> float:
    """The sum of the intervals over the time that their clock shows. NaN if it cannot tell."""
    rows = rows[(rows[:, 1] > 0) & (rows[:, 1] < 2.5)]
    sums_s = np.cumsum(rows[:, 1])
    # Short stretches avoid the losses, but only an exact clock gives the same for most of them.
    for far, spread in ((15, 0.001), (min(300, len(rows) // 3), np.inf)):
        if len(rows) >= (45 if spread < 1 else 90):
            shares = known((rows[far:, 0] - rows[:-far, 0]) / (sums_s[far:] - sums_s[:-far]))
            usual = np.median(shares) if len(shares) else 0
            if usual > 0 and np.mean(np.abs(shares - usual) < spread) > 0.6:
                return float(1 / usual)
    return np.nan


def excess_over_rate(rr_s: Floats, bpm: Floats) -> float:
    """The mean interval over the one that the heart rate implies, with artefacts left out."""
    if min(len(rr_s := rr_s[rr_s > 0]), len(bpm)) < 50:
        return np.nan
    given_s, implied_s = (x[np.abs(x / np.median(x) - 1) < 0.4] for x in (rr_s, 60 / bpm))
    return float(given_s.mean() / implied_s.mean()) if len(given_s) and len(implied_s) else np.nan
