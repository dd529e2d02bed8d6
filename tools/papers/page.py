"""What the studies' text and figures have in common."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from somnobeat.dsp.jit import I64
from somnobeat.dsp.stages import STAGES
from somnobeat.dsp.timing import EPOCH_S
from tools.sleep.labels import DEEP, LIGHT, REM, UNSCORED, WAKE

STAGE_NAMES = tuple("REM" if stage == "rem" else stage for stage in STAGES)
PAPER, OURS = "0.6", "C0"


def spread(values: ArrayLike, digits: int) -> str:
    """The mean and standard deviation of the values that are known."""
    known = np.ma.masked_invalid(values).compressed()
    return f"{known.mean():.{digits}f} ± {known.std():.{digits}f}" if len(known) else "none"


def mean(values: ArrayLike) -> float:
    """Of the values that are known; NaN if none is."""
    known = np.ma.masked_invalid(values).compressed()
    return float(known.mean()) if len(known) else np.nan


def draw_hypnogram(axes: Axes, stages: I64) -> None:
    order = [DEEP, LIGHT, REM, WAKE]
    height = np.where(stages == UNSCORED, np.nan, np.argsort(order)[stages])
    axes.step(np.arange(len(stages)) * EPOCH_S / 3600, height, "k", where="post", linewidth=0.8)
    axes.set_yticks(range(len(order)), [STAGE_NAMES[stage] for stage in order])


def draw_pairs(
    axes: Axes, labels: Sequence[str], ours: ArrayLike, paper: ArrayLike, legend: bool
) -> None:
    places = np.arange(len(labels))
    axes.bar(places - 0.2, ours, 0.4, color=OURS, label="ours")
    axes.bar(places + 0.2, paper, 0.4, color=PAPER, label="the paper")
    axes.set_xticks(places, labels, rotation=45, ha="right")
    if legend:
        axes.legend(fontsize="small")
