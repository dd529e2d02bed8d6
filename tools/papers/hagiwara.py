"""Hagiwara: Lorenz plots (figure 1), and the indices while falling asleep (tables I and II)."""

import csv
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from somnobeat import dsp
from somnobeat.devices.errors import InputError
from somnobeat.dsp.hrv.lorenz import sleep_level
from somnobeat.dsp.hrv.window import trusted_series
from somnobeat.dsp.jit import F64
from somnobeat.dsp.timing import EPOCH_S
from tools.markdown import table
from tools.nights import Night
from tools.papers import nights
from tools.papers.page import OURS, PAPER, mean

TITLE = "Hagiwara: the Lorenz plot while falling asleep"
LEVELS = {"W": 0, "N1": 1, "N2": 2}
NAP_S = 2400
PAPER_MEANS = {"m_norm": (1.01, 1.13, 1.18), "s_norm": (0.84, 0.82, 0.59)}
PAPER_R = 0.66
STRAP_MINUTES = 10, 30
"""By then a strap's wearer is usually in bed, and not yet asleep."""

Table = dict[str, F64]


def _nap(night: Night) -> Table:
    """The indices of the first 40 minutes, and `scored`: the level in each window's middle."""
    assert night.stage_file
    with night.stage_file.open(newline="") as file:  # `night.stages()` joins N1 and N2
        scored = {float(row["onset_s"]) // EPOCH_S: row["stage"] for row in csv.DictReader(file)}
    beats_s = nights.beat_times_s(night.recording)
    nap = dsp.lorenz(beats_s[beats_s < NAP_S])
    stages = (scored.get(epoch, "") for epoch in (nap["t"] - 30) // EPOCH_S)
    return nap | {"scored": np.array([LEVELS.get(stage, np.nan) for stage in stages])}


def _plain_level(indices: Table) -> F64:
    """Against the first three minutes, at rest or not."""
    first = np.flatnonzero(np.isfinite(indices["m_ms"]))[:13:6]
    m_norm, s_norm = (indices[name] / mean(indices[name][first]) for name in ("m_ms", "s_ms2"))
    return np.array(list(map(sleep_level, m_norm, s_norm, strict=True)))


def _correlation(level: F64, scored: F64) -> float:
    known = np.isfinite(level + scored)
    varies = len(set(scored[known])) > 1
    return float(np.corrcoef(level[known], scored[known])[0, 1]) if varies else np.nan


def _in_bed(recording: Path) -> tuple[float, float]:
    beats_s = nights.beat_times_s(recording)
    start_s, end_s = beats_s[0] + 60 * np.array(STRAP_MINUTES)
    indices = dsp.lorenz(beats_s[beats_s < end_s])
    late = indices["t"] > start_s
    return mean(indices["sleep_level"][late]), mean(_plain_level(indices)[late])


def _median_and_range(values: F64) -> str:
    return "{1:.2f} ({0:.2f} to {2:.2f})".format(*np.nanpercentile(values, [0, 50, 100]))


def study(data: Path, figure: Figure) -> str:
    naps = {night: _nap(night) for night in nights.staged(data, "ucddb")}
    naps = {night: nap for night, nap in naps.items() if (nap["scored"] == LEVELS["N2"]).any()}
    if not naps:
        raise InputError("no `ucddb` night reaches N2 within 40 minutes; give the whole data set")
    r = np.array(
        [
            [
                _correlation(level, nap["scored"])
                for level in (nap["sleep_level"], _plain_level(nap))
            ]
            for nap in naps.values()
        ]
    )
    straps = np.array([_in_bed(path) for path in nights.straps(data)])
    (cloud, course), (means, boxes) = figure.subplots(2, 2)

    shown = list(naps)[np.argsort(r[:, 0])[np.isfinite(r[:, 0]).sum() // 2]]
    t_s, nn_ms = trusted_series(nights.steps(shown.recording))
    for minute in 0, 19, 39:
        rr_ms = nn_ms[t_s // 60 == minute]
        cloud.plot(rr_ms[:-1], rr_ms[1:], ".", label=f"minute {minute} to {minute + 1}")
    cloud.set(title=f"{shown.name}, whose r is the median", xlabel="Interval, ms")
    cloud.set(ylabel="Next interval, ms")
    course.plot(naps[shown]["t"] / 60, naps[shown]["scored"], "k", label="scored")
    course.plot(naps[shown]["t"] / 60, naps[shown]["sleep_level"], label="equation 1")
    course.set(title=shown.name, xlabel="Minutes", ylabel="Sleep level")

    rows = []
    for (name, paper), style in zip(PAPER_MEANS.items(), ("o-", "s--"), strict=True):
        ours = [
            mean([mean(nap[name][nap["scored"] == level]) for nap in naps.values()])
            for level in LEVELS.values()
        ]
        means.plot(list(LEVELS), ours, style, color=OURS, label=f"{name}, ours")
        means.plot(list(LEVELS), paper, style, color=PAPER, label=f"{name}, the paper")
        rows.append(
            (f"`{name}`", *(f"{a:.2f} ({b:.2f})" for a, b in zip(ours, paper, strict=True)))
        )
    means.set(title=f"Means of {len(naps)} nights", ylabel="Share of the baseline")
    baselines = "At rest", "The first three minutes"
    boxes.plot(baselines, straps.T, "o-", color=OURS, alpha=0.4)
    when = "minutes {} to {}".format(*STRAP_MINUTES)
    boxes.set(title=f"Strap nights, {when}", xlabel="Baseline", ylabel="Sleep level", xmargin=0.3)
    for axes in cloud, course, means:
        axes.legend(fontsize="small")
    header = (
        f"r with the scored level, {len(naps)} nights",
        f"Level of {len(straps)} straps, {when}",
    )
    medians = zip(
        baselines, map(_median_and_range, r.T), map(_median_and_range, straps.T), strict=True
    )
    return (
        table(("Ours (the paper's)", *LEVELS), rows)
        + "\n\n"
        + table(("Baseline", *header), [*medians, ("The paper", PAPER_R, "")])
    )
