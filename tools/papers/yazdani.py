"""Yazdani et al.: how a U-pattern is picked (figure 2), and their statistics (table 3)."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from somnobeat.dsp.jit import F64
from somnobeat.dsp.patterns.u_patterns import SWITCH_OFF, SWITCH_ON, UPattern, UPatternDetector
from tools.markdown import table
from tools.papers import nights
from tools.papers.page import mean, spread

TITLE = "Yazdani et al.: U-patterns"
COLUMNS = "A night", "Duration, s", "Depth, ms", "Area, ms·s", "Comparator on, %"
PAPER = "34.1 ± 10.0", "29.0 ± 3.2", "292 ± 100", "4116 ± 1179"
_DIGITS = 1, 1, 0, 0, 0
_SHOWN_S = 600


def _detect(recording: Path) -> tuple[list[UPattern], F64]:
    """The patterns, and rows of time, smoothed interval, Rel-En and the comparator's state."""
    detector, patterns, compared = UPatternDetector(), [], []
    for step in nights.steps(recording):
        patterns += detector.push(step)
        compared.append(np.array(detector.compared, np.float64))
    return patterns, np.hstack(compared)


def _statistics(patterns: list[UPattern], compared: F64) -> list[float]:
    sizes = (
        [getattr(p, name) for p in patterns] for name in ("duration_s", "depth_ms", "area_ms_s")
    )
    return [len(patterns), *map(mean, sizes), 100 * compared[3].mean()]


def study(data: Path, figure: Figure) -> str:
    groups = {"`apnea-ecg` controls": nights.controls(data), "strap nights": nights.straps(data)}
    rows = []
    for name, paths in groups.items():
        columns = np.array([_statistics(*_detect(path)) for path in paths]).T
        rows.append((f"{len(paths)} {name}", *map(spread, columns, _DIGITS, strict=True)))

    shown = nights.controls(data)[0]
    patterns, compared = _detect(shown)
    middle_s = patterns[len(patterns) // 2].t_s if patterns else _SHOWN_S
    t_s, smooth_ms, rel_en, on = compared[:, np.abs(compared[0] - middle_s) < _SHOWN_S]
    upper, lower = figure.subplots(2, sharex=True)
    upper.plot(t_s / 60, smooth_ms)
    inside = [any(0 <= t - p.t_s < p.duration_s for p in patterns) for t in t_s]
    lower.semilogy(t_s / 60, rel_en)
    for threshold in SWITCH_ON, SWITCH_OFF:
        lower.axhline(threshold, color="grey", linewidth=0.6)
    for axes, shaded, label in (upper, inside, "U-pattern"), (lower, on > 0, "comparator on"):
        height = axes.get_xaxis_transform()
        axes.fill_between(
            t_s / 60, 0, 1, shaded, color="C1", alpha=0.3, transform=height, label=label
        )
        axes.legend(loc="lower right")
    upper.set(title=shown.name, ylabel="Interval after a 15 s median, ms")
    lower.set(xlabel="Minutes", ylabel="Rel-En, and the two thresholds")
    return table(("Mean ± SD over nights", *COLUMNS), [*rows, ("The paper, 15 nights", *PAPER, "")])
