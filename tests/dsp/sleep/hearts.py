"""Made-up rhythms for the stager's tests."""

import numpy as np

from somnobeat.dsp.step import Step
from somnobeat.dsp.timing import STEP_S


def beat_times(duration_s, rr_s=1.0, ripple=0.04, breath_hz=0.25, swing=0.02, swing_s=47.0):
    """A heart that follows steady breathing and one slow swing. Nothing in it is random."""
    times = [0.3]
    while times[-1] < duration_s:
        phase = 2 * np.pi * times[-1]
        change = ripple * np.sin(phase * breath_hz) + swing * np.sin(phase / swing_s)
        times.append(times[-1] + rr_s * np.exp(change))
    return np.array(times[:-1])


def as_steps(times_s, duration_s, lost=lambda t_s: t_s < 0, beat_level=True):
    """Perfectly cleaned steps from t = 0, without the beats at which `lost` is true."""
    rr_ms = 1000 * np.diff(times_s, prepend=np.nan)
    gone = lost(times_s)
    rr_ms[np.roll(gone, 1)] = np.nan
    times_s, rr_ms = times_s[~gone], rr_ms[~gone]
    steps = []
    for end_s in np.arange(STEP_S, duration_s + 1, STEP_S).tolist():
        own = slice(*times_s.searchsorted([end_s - STEP_S, end_s]))
        covered_s = float(np.sum(~lost(end_s - 0.5 - np.arange(STEP_S))))
        t_s, intervals = times_s[own], rr_ms[own]
        step = Step(end_s, t_s, intervals, intervals, beat_level, covered_s, 1.0, True, None)
        steps.append(step if len(t_s) else spoiled(step, "no_signal"))
    return steps


def spoiled(step, reason):
    usable = reason.endswith("rhythm")
    nn_ms = step.nn_ms if usable else np.full(len(step.t_s), np.nan)
    return step._replace(nn_ms=nn_ms, usable=usable, reason=reason)


def joined(*parts):
    """Series of beat times, one after another."""
    return np.cumsum(np.concatenate([[0.3], *map(np.diff, parts)]))


def changing_sleep():
    """Half an hour: quiet, then apneic, then with quick and shallow breaths."""
    return joined(
        beat_times(601), beat_times(601, swing=0.15), beat_times(605, 0.92, 0.015, 0.3, 0.05, 110)
    )
