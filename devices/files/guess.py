"""What unlabelled numbers are, and in which unit. A guess is made only where one answer fits."""

import numpy as np

from .base import Unreadable
from .numbers import Floats
from .options import UNITS_PER_S
from .series import MAX_BPM, MIN_BPM

UNIX_RANGE_S = (9.4e8, 4.2e9)
"""The years 2000 to 2100."""
ROW_STEP_S = {"ecg": (1 / 2040, 1 / 98), "rr": (0.2, 3.0), "beats": (0.2, 3.0), "hr": (0.05, 900.0)}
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


def unix_units_per_s(times: Floats) -> int | None:
    typical = np.median(known(times))
    low, high = UNIX_RANGE_S
    return next((n for n in UNITS_PER_S.values() if low <= typical / n <= high), None)


def clock_units_per_s(times: Floats, step: float, kind: str, stated: str | None) -> int:
    """A date's size gives its unit away. Otherwise a stated unit holds, or else the one that fits."""
    low_s, high_s = ROW_STEP_S[kind]
    fitting = [n for n in UNITS_PER_S.values() if low_s <= step / n <= high_s]
    unix = unix_units_per_s(times)
    # A device that has been on for 11 days counts milliseconds that look like Unix seconds.
    if unix and (unix in fitting or (unix > 1 and not stated)):
        return unix
    if stated in UNITS_PER_S:
        return UNITS_PER_S[stated]
    return fitting[0] if fitting else 1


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


def guess_kind(values: Floats, times: Floats | None) -> str:
    """The kind of a column that has no telling name."""
    finite = known(values)
    if times is None and len(finite) > 2 and np.mean(np.diff(finite) > 0) > 0.95:
        return "beats"
    step = row_step(times) if times is not None else np.nan
    if looks_like_ecg(finite) or 0 < step < 0.05:
        return "ecg"
    if per_s := rr_units_per_s(finite):
        rr_s = np.median(finite[finite > 0]) / per_s
        if times is None or any(0.6 < step / n / rr_s < 1.6 for n in UNITS_PER_S.values()):
            if len(finite) > 200 and np.mean(finite < 0) > 0.05:
                return "ecg"
            return "rr"
    elif times is not None and np.mean((finite >= MIN_BPM + 10) & (finite <= MAX_BPM - 80)) > 0.8:
        return "hr"
    raise Unreadable(
        "cannot tell what its numbers are; if it is a recording, give --kind ecg (with --fs), "
        "rr, beats or hr"
    )
