"""Made-up rhythms with known properties, as beats and as steps."""

import numpy as np

from somnobeat.dsp.beats.tracker import BeatTracker
from somnobeat.dsp.step import Step


def beats(interval_ms, seconds, noise_ms=0.0, seed=0):
    """Beat times whose intervals follow a function of time."""
    rng, times = np.random.default_rng(seed), [0.25]
    while times[-1] < seconds:
        times.append(times[-1] + (interval_ms(times[-1]) + noise_ms * rng.normal()) / 1000)
    return np.array(times)


def sine(hz, amplitude_ms, t_s):
    return amplitude_ms * np.sin(2 * np.pi * hz * t_s)


def quiet(t_s):
    """Quiet sleep: breathing, a little of the baroreflex, and slow drift."""
    return 1000 + sine(0.24, 30, t_s) + sine(0.095, 8, t_s) + sine(0.004, 15, t_s)


def steps(t_s, holes=()):
    """Steps that trust every interval. The beats inside each (start, stop) of `holes` are lost."""
    rr_ms = np.r_[np.nan, np.diff(t_s) * 1000]
    lost = np.zeros(len(t_s), bool)
    for start, stop in holes:
        lost |= (t_s >= start) & (t_s < stop)
    rr_ms[1:][lost[:-1]] = np.nan
    t_s, rr_ms = t_s[~lost], rr_ms[~lost]
    out = []
    for end_s in np.arange(10.0, t_s[-1], 10.0).tolist():
        part = slice(*t_s.searchsorted([end_s - 10, end_s]))
        rr = rr_ms[part]
        usable = bool(np.isfinite(rr).any())
        reason = None if usable else "no_signal"
        out.append(Step(end_s, t_s[part], rr, rr, True, 10.0 * usable, 1.0, usable, reason))
    return out


def tracked(t_s, chunks=1):
    """Steps from the real tracker, fed in uneven chunks."""
    cuts = np.sort(np.random.default_rng(chunks).integers(0, len(t_s), chunks - 1))
    tracker = BeatTracker()
    items = [item for part in np.split(t_s, cuts) for item in tracker.push_beats(part)]
    return [item for item in items + tracker.finish() if isinstance(item, Step)]


def night(data, name):
    return np.loadtxt(data / "nights" / f"{name}.beats.csv", skiprows=1)


def every(period_s, lost_s, seconds):
    return [(start, start + lost_s) for start in range(period_s, seconds, period_s)]


UNTRUSTED = [
    {"beat_level": False},
    {"reason": "irregular_rhythm"},
    {"reason": "paced_rhythm"},
    {"reason": "poor_signal", "usable": False},
]


def after_a_silent_day(all_steps, hours=10):
    """Hours without signal, and then the same steps."""
    none, late_s = np.empty(0), 3600.0 * hours
    silent = [
        Step(10.0 * k, none, none, none, True, 0.0, 0.0, False, "no_signal")
        for k in range(1, 360 * hours + 1)
    ]
    return silent + [s._replace(end_s=s.end_s + late_s, t_s=s.t_s + late_s) for s in all_steps]
