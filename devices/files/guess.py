"""What unlabelled numbers are, and in which unit. A guess is made only where one answer fits."""

import numpy as np

from .base import Unreadable
from .numbers import Floats
from .options import UNITS_PER_S

UNIX_RANGE_S = (9.4e8, 4.2e9)
"""The years 2000 to 2100."""
ROW_STEP_S = {"ecg": (1 / 2040, 1 / 98), "rr": (0.2, 3.0), "beats": (0.2, 3.0), "hr": (0.2, 900.0)}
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
    stated_per_s = {**UNITS_PER_S, "min": 1 / 60, "h": 1 / 3600}.get(stated or "")
    return stated_per_s or (fitting[0] if fitting else 1)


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


def guess_kind(values: Floats, times: Floats) -> str:
    """The kind of a column whose name does not give it. `times` are NaN if there is no clock."""
    values, step = known(values), row_step(times)
    unclocked = np.isnan(step)
    if unclocked and len(values) > 2 and np.mean(np.diff(values) > 0) > 0.95:
        return "beats"
    if looks_like_ecg(values) or 0 < step < 0.05:
        return "ecg"
    if (per_s := rr_units_per_s(values)) and np.mean(values < 0) < 0.05:
        rr_s = np.median(values[values > 0]) / per_s
        # Without beats to show, a 10- or 12-bit converter rests near the middle of its range.
        mid_scale = per_s > 1 and (0.48 < rr_s < 0.545 or rr_s > 1.8)
        fits_clock = any(0.6 < step / n / rr_s < 1.6 for n in UNITS_PER_S.values())
        if fits_clock or (unclocked and not mid_scale):
            return "rr"
    elif not unclocked and could_be_bpm(values):
        return "hr"
    raise Unreadable(
        "cannot tell what its numbers are; if it is a recording, give --kind ecg (with --fs), "
        "rr, beats or hr"
    )
