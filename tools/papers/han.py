"""Han et al.: NEO and MNEO on an ECG (figure 1), and PD2 and ApEn through a night (figure 2)."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from somnobeat import dsp
from somnobeat.dsp.hrv.indices import WINDOW_S
from somnobeat.dsp.hrv.window import trusted_series
from somnobeat.dsp.jit import F64, I64
from somnobeat.dsp.timing import EPOCH_S
from tools import score_beats
from tools.markdown import table
from tools.nights import Night
from tools.papers import nights
from tools.papers.page import draw_hypnogram, mean, spread
from tools.sleep.labels import DEEP, LIGHT, REM, at

TITLE = "Han et al.: MNEO, ApEn and PD2"
PAPER_FALSE, PAPER_MISSED = 22, 8
_EVERY_EPOCHS = 10  # one window after another
_MIN_INTERVALS = 100


def _complexity(night: Night) -> tuple[I64, dict[str, F64]]:
    """The middle epoch of each five minutes, and their PD2 and ApEn."""
    t_s, nn_ms = trusted_series(nights.steps(night.recording))
    epochs = np.arange(_EVERY_EPOCHS // 2, len(night.stages()), _EVERY_EPOCHS)
    values = np.full((len(epochs), 2), np.nan)
    for row, middle_s in zip(values, epochs * EPOCH_S, strict=True):
        window = nn_ms[np.abs(t_s - middle_s) < WINDOW_S / 2]
        if np.isfinite(window).sum() >= _MIN_INTERVALS:
            row[:] = dsp.pd2(window), dsp.apen(window)
    return epochs, {"PD2": values[:, 0], "ApEn": values[:, 1]}


def study(data: Path, figure: Figure) -> str:
    left, right = figure.subplots(3, 2, sharex="col", width_ratios=(1, 2)).T
    shown = score_beats.load(nights.files(data, "ecg/mitdb/100.hea")[0])
    middle, half = round(shown.beats_s[1] * shown.fs_hz), round(0.15 * shown.fs_hz)
    ecg = shown.samples[middle - half : middle + half]
    ecg = ecg - np.median(ecg)
    series = {"ECG, mV": ecg, "NEO": dsp.neo(ecg), "MNEO": dsp.mneo(ecg)}
    for axes, (name, values) in zip(left, series.items(), strict=True):
        axes.plot(np.arange(len(ecg)) / shown.fs_hz, values, linewidth=0.8)
        axes.axhline(0, color="grey", linewidth=0.4)
        axes.set_ylabel(name)
    left[0].set_title("One beat of MIT-BIH record 100")
    left[-1].set_xlabel("Seconds")

    record = score_beats.load(nights.files(data, "ecg/mitdb/105.hea")[0])
    errors = [("the paper's MNEO", PAPER_FALSE, PAPER_MISSED)]
    for detector in "mneo", "neo", "default":
        found_s = dsp.r_peaks(record.samples, record.fs_hz, detector=detector)
        errors.append((f"our `{detector}`", *score_beats.Score().add(record, found_s)))

    staged = nights.staged(data, "ucddb")
    measured = [_complexity(night) for night in staged]
    draw_hypnogram(right[0], staged[0].stages())
    right[0].set_title(staged[0].name)
    right[-1].set_xlabel("Hours")
    rows = []
    for axes, name, verdict in zip(right[1:], ("PD2", "ApEn"), ("no", "yes"), strict=True):
        axes.plot(measured[0][0] * EPOCH_S / 3600, measured[0][1][name], ".-", linewidth=0.8)
        axes.set_ylabel(name)
        pairs = []
        for night, (epochs, values) in zip(staged, measured, strict=True):
            stages = at(night.stages(), epochs)
            pairs.append([mean(values[name][np.isin(stages, s)]) for s in ((LIGHT, DEEP), REM)])
        other, rem = np.array(pairs)[np.isfinite(pairs).all(axis=1)].T
        lower = f"{(rem < other).sum()} of {len(rem)}"
        rows.append((name, spread(other, 2), spread(rem, 2), lower, verdict))
    return (
        table(("Record 105", "False beats", "Missed beats"), errors)
        + "\n\n"
        + table(("`ucddb`", "Non-REM", "REM", "Nights lower in REM", "Differs in the paper"), rows)
    )
