"""The unit of RR intervals, by their size and their name, and by the clock and the heart rate."""

from collections.abc import Callable

import numpy as np

from ..base import Unreadable
from ..options import UNITS_PER_S, ReadOptions, plain_unit
from ..rows import Floats
from .guess import CLOCK_UNITS_PER_S, known, rr_units_per_s
from .names import OF_SAMPLES, TICK_RATES_HZ, split_unit


def units_per_s(rr: Floats, name: str, options: ReadOptions, fs_hz: float | None) -> float:
    """The first unit that makes most values possible intervals, as a header may be wrong."""
    given, named = plain_unit(options.unit or ""), CLOCK_UNITS_PER_S.get(split_unit(name)[1] or "")
    units = [1, 1000, named, fs_hz]
    if given in UNITS_PER_S:
        units = [UNITS_PER_S[given]]
    elif OF_SAMPLES.search(name):
        units = [fs_hz]
    elif named in TICK_RATES_HZ:
        units.insert(0, named)
    elif (
        options.kind and options.fs_hz and not named and np.median(known(rr)) < 1.5 * options.fs_hz
    ):
        units.insert(0, fs_hz)
    for per_s in filter(None, units):
        if rr_units_per_s(rr / per_s) == 1:
            return per_s
    raise Unreadable(
        f"its values, typically {np.median(known(rr)):.4g}, are not RR intervals in "
        f"{given or 's or ms'}; give --unit, or --fs if they count samples, or check --kind"
    )


def witness_of_1024ths(rows: Floats, bpm: Floats, warn: Callable[[str], None]) -> str | None:
    """What shows that rows of (clock, interval) in seconds hold the 1/1024 s of Bluetooth."""
    by_clock, by_rate = _excess_over_clock(rows), _excess_over_rate(rows[:, 1], bpm)
    if abs(by_rate - 1) > 0.1 and not abs(by_clock - 1) < 0.028:
        warn("its intervals do not fit its heart rate; for samples, give --kind rr and --fs")
    if by_clock > 0.995:  # else intervals were lost
        return "clock" if abs(by_clock - 1.024) < 0.004 else None
    return "heart rate" if 1.013 < by_rate < 1.03 else None  # the rate may be rounded down


def _excess_over_clock(rows: Floats) -> float:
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


def _excess_over_rate(rr_s: Floats, bpm: Floats) -> float:
    """The mean interval over the one that the heart rate implies, with artefacts left out."""
    if min(len(rr_s := rr_s[rr_s > 0]), len(bpm)) < 50:
        return np.nan
    given_s, implied_s = (x[np.abs(x / np.median(x) - 1) < 0.4] for x in (rr_s, 60 / bpm))
    return float(given_s.mean() / implied_s.mean()) if len(given_s) and len(implied_s) else np.nan
