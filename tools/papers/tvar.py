"""The TVAR paper: the bands' shares by sleep stage (table 1), and through a night (figure 1)."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from somnobeat import dsp
from somnobeat.dsp.jit import F64
from tools.markdown import table
from tools.nights import Night
from tools.papers import nights
from tools.papers.page import STAGE_NAMES, draw_hypnogram, draw_pairs, mean
from tools.sleep.labels import at

TITLE = "The TVAR paper: spectra by sleep stage"
BANDS = {"VLF": "vlf_n", "LF": "lf_n", "HF": "hf_n"}
# By band and stage. The last is printed as 0.515, but then the three shares would sum to 1.46.
PAPER = {
    "little apnea": (
        (0.367, 0.169, 0.111, 0.259),
        (0.428, 0.503, 0.393, 0.499),
        (0.203, 0.327, 0.494, 0.241),
    ),
    "severe apnea": (
        (0.382, 0.267, 0.230, 0.428),
        (0.515, 0.637, 0.583, 0.521),
        (0.102, 0.095, 0.186, 0.0515),
    ),
}
LITTLE_AHI, SEVERE_AHI = 15, 30


def _shares(night: Night) -> F64:
    """By band and stage."""
    measured = nights.measure(night.recording)
    stages = at(night.stages(), measured.epochs)
    every = range(len(STAGE_NAMES))
    return np.array(
        [[mean(measured.indices[b][stages == s]) for s in every] for b in BANDS.values()]
    )


def study(data: Path, figure: Figure) -> str:
    staged = nights.staged(data, "ucddb")
    groups = {
        "little apnea": [night for night in staged if night.ahi < LITTLE_AHI],
        "severe apnea": [night for night in staged if night.ahi >= SEVERE_AHI],
    }
    rows = []
    halves = figure.subfigures(1, 2, squeeze=False)[0]
    for half, (name, group) in zip(halves, groups.items(), strict=True):
        if not group:
            continue
        grid = half.subplot_mosaic("sss;ppp;abc", height_ratios=(1, 3, 2))
        shown = max(group, key=lambda night: len(night.stages()))
        draw_hypnogram(grid["s"], shown.stages())
        grid["s"].set_title(f"{shown.name}, {name} (AHI {shown.ahi:g})")
        hz, t_s, power = dsp.tvar_spectra(nights.beat_times_s(shown.recording))
        picture = grid["p"].pcolormesh(t_s / 3600, hz, power, norm="log", vmin=30, vmax=1e5)
        half.colorbar(picture, ax=grid["p"], label="ms² per Hz")
        grid["p"].set(xlabel="Hours", ylabel="Hz", ylim=(0, 0.5))
        grid["s"].sharex(grid["p"])
        ours = np.apply_along_axis(mean, 0, [_shares(night) for night in group])
        for panel, band, own, paper in zip("abc", BANDS, ours, PAPER[name], strict=True):
            draw_pairs(grid[panel], STAGE_NAMES, own, paper, legend=panel == "c")
            grid[panel].set(title=f"{band} share", ylim=(0, 0.75))
            cells = (f"{a:.2f} ({b:.2f})" for a, b in zip(own, paper, strict=True))
            rows.append((f"{name}, {len(group)} nights", band, *cells))
    return table(("Ours (the paper's)", "Share", *STAGE_NAMES), rows)
