"""Functions of beat times in seconds. Bad input raises ValueError.

Ectopic beats, missed beats and gaps are left out, as in the monitor. A table is a dictionary of
columns, with NaN where the beats do not support a value. Its times `t` are on the beats' clock.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...devices.errors import InputError
from .checks import Floats, beat_times, series, whole
lazy from ..beats import BeatTracker
lazy from ..hrv.indices import HrvTracker
lazy from ..hrv.window import trusted_series
lazy from ..patterns import foussier
lazy from ..patterns.arousal_model import load_arousal_model
lazy from ..patterns.u_patterns import UPattern, UPatternDetector
lazy from ..step import Step

Table = dict[str, Floats]


def _steps(beats_s: ArrayLike) -> list[Step]:
    tracker = BeatTracker()
    found = tracker.push_beats(beat_times(beats_s)) + tracker.finish()
    return [item for item in found if isinstance(item, Step)]


def _columns(rows: Sequence[object], *names: str) -> Table:
    return {name: np.array([getattr(row, name) for row in rows], np.float64) for name in names}


def _indices(beats_s: ArrayLike, *names: str) -> Table:
    steps, tracker = _steps(beats_s), HrvTracker()
    t_s = np.array([step.end_s for step in steps])
    return {"t": t_s} | _columns([tracker.push(step) for step in steps], *names)


def tvar_bands(beats_s: ArrayLike) -> Table:
    """The band shares of the time-varying autoregressive spectrum, as means over each 10 s.

    Columns: `t`, `vlf_n`, `lf_n`, `hf_n`, `lf_hf`, `hf_pole_hz` and `hf_pole_modulus`.
    """
    return _indices(beats_s, "vlf_n", "lf_n", "hf_n", "lf_hf", "hf_pole_hz", "hf_pole_modulus")


def tvar_spectra(beats_s: ArrayLike, hz: ArrayLike | None = None) -> tuple[Floats, Floats, Floats]:
    """The time-varying autoregressive spectrum every 10 s, laid out like SciPy's `spectrogram`.

    Returns the frequencies, the times, and the density in ms² per Hz with a row for each
    frequency. That is NaN above half the heart rate. By default `hz` is 0 to 0.6 in steps of 0.002.
    """
    grid_hz = np.linspace(0, 0.6, 301) if hz is None else series(hz, "hz")
    if (grid_hz < 0).any():
        raise InputError("hz has negative values; give frequencies from 0 up")
    steps, tracker = _steps(beats_s), HrvTracker()
    power = np.full((len(grid_hz), len(steps)), np.nan)
    for i, step in enumerate(steps):
        if np.isfinite(tracker.push(step).hf_n):
            power[:, i] = tracker.model.density(grid_hz)
    return grid_hz, np.array([step.end_s for step in steps]), power


def lorenz(beats_s: ArrayLike) -> Table:
    """Hagiwara's indices of the Lorenz plot over the last minute, every 10 s.

    Columns: `t`, `m_ms`, `s_ms2`, `sd_along_ms`, `sd_across_ms`, and, from the end of the first
    three minutes at rest, `m_norm`, `s_norm` and `sleep_level`.
    """
    plot = "m_ms", "s_ms2", "sd_along_ms", "sd_across_ms"
    return _indices(beats_s, *plot, "m_norm", "s_norm", "sleep_level")


def u_patterns(beats_s: ArrayLike) -> Table:
    """The U-shaped dips of the intervals (Yazdani et al.), one to a row.

    Columns: `t` (the start), `duration_s`, `depth_ms`, `depth_pct` and `area_ms_s`.
    """
    steps, detector = _steps(beats_s), UPatternDetector()
    table = _columns([found for step in steps for found in detector.push(step)], *UPattern._fields)
    return {"t": table.pop("t_s")} | table


def arousal_features(beats_s: ArrayLike, *, step_s: int = 1) -> Table:
    """The 72 features of Foussier et al., every `step_s` seconds.

    Columns: `t`, and the features, which docs/python.md lists.
    """
    step_s, steps = whole(step_s, "step_s"), _steps(beats_s)
    if not any(len(step.t_s) for step in steps):
        return {name: np.empty(0) for name in ("t", *foussier.NAMES)}
    t_s, nn_ms = trusted_series(steps)
    seconds = np.arange(step_s * np.ceil(t_s[0] / step_s), t_s[-1], step_s)
    likelihoods = foussier.likelihoods(t_s, nn_ms, load_arousal_model().table)
    rows = foussier.features(t_s, nn_ms, likelihoods, seconds)
    return {"t": seconds} | dict(zip(foussier.NAMES, rows.T, strict=True))
