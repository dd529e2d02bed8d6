"""Foussier et al.: how well each feature tells aroused from calm seconds (table 2)."""

from pathlib import Path

from matplotlib.figure import Figure

from somnobeat.dsp.patterns.foussier import NAMES
from tools.arousals import ranking
from tools.arousals.marks import marked_nights
from tools.arousals.study import TOP, sample
from tools.markdown import table
from tools.papers.page import draw_pairs

TITLE = "Foussier et al.: features of arousals"
PAPER = {
    "p10_detrended_rr": 1.16,
    "p10_rr": 1.07,
    "likelihood_max": 0.97,
    "mad_hr": 0.70,
    "windowed_dfa": 0.63,
    "short_lf": 0.55,
    "short_hf_pole_modulus": 0.55,
    "vlf": 0.46,
    "sampen_2_scale_1": 0.43,
    "hf_pole_modulus": 0.41,
    "dfa_alpha_1": 0.41,
    "dfa_alpha_all": 0.40,
    "hf": 0.37,
    "sampen_2_scale_2": 0.36,
    "dfa_alpha": 0.35,
    "sampen_2_scale_3": 0.29,
    "sampen_2_scale_4": 0.27,
    "sampen_2_scale_5": 0.26,
    "pnn50": 0.26,
    "sampen_2_scale_6": 0.24,
}
PAPER_POOLED = 1.56
STEP_S = 10  # a distance does not need every second


def study(data: Path, figure: Figure) -> str:
    found = sample(marked_nights([data / "nights" / "slpdb"]), STEP_S)

    def distance(*columns: int) -> float:
        return ranking.mahalanobis(found.x[:, columns], found.aroused)

    ours = {name: distance(NAMES.index(name)) for name in PAPER}
    axes = figure.subplots()
    draw_pairs(axes, list(PAPER), list(ours.values()), list(PAPER.values()), legend=True)
    axes.set(title="The paper's best 20 features", ylabel="Mahalanobis distance")
    best = ranking.rank(found.x, found.aroused)[:TOP]
    rows = [(f"`{name}`", f"{ours[name]:.2f}", f"{PAPER[name]:.2f}") for name in list(PAPER)[:5]]
    rows += [
        (
            "the paper's best 20, pooled",
            f"{distance(*map(NAMES.index, PAPER)):.2f}",
            f"{PAPER_POOLED}",
        ),
        ("our best 20, pooled", f"{distance(*best):.2f}", ""),
    ]
    return table(("Mahalanobis distance", "Ours", "The paper's"), rows)
