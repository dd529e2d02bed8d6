"""Figures as text, and hypnograms as tables and pictures."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from somnobeat.dsp.stages import STAGES
from somnobeat.dsp.timing import EPOCH_S
from tools import markdown

from .conditions import TRIALS
from .days import ASLEEP_HOURS, AWAKE_HOURS
from .scores import Figures, Outcome

_NAMES = (*STAGES, "unknown")
_MAX_PLOTTED = 100


def as_text(figures: Figures) -> str:
    lines = []
    for title, section in figures.items():
        lines.append(title)
        for name, value in section.items():
            if name == "confusion":
                lines.append(f"  {'scored, by model':28}" + "".join(f"{n:>9}" for n in _NAMES))
                lines += [
                    f"    {stage:26}" + "".join(f"{count:9}" for count in row)
                    for stage, row in value.items()
                ]
            else:
                lines.append(f"  {name:28} {_plain(value)}")
    return "\n".join(lines)


def headlines(figures: Figures) -> str:
    """The few figures that matter most, as a Markdown table."""
    rows = [row for section in figures.items() for row in _rows(*section)]
    return markdown.table(("Measure", "Result"), rows) if rows else ""


def _rows(title: str, section: Figures) -> Iterator[tuple[str, str]]:
    title = title[0].upper() + title[1:]
    if "kappa" in section:
        yield f"{title}: four-class kappa", f"{section['kappa']:.3f}"
        yield f"{title}: wake recall", f"{section['recall']['wake']:.2f}"
        if late := section.get(TRIALS["midnight"]):
            loss = late["same_epochs_unaltered"] - late["kappa"]
            yield f"{title}: kappa lost when started in mid-night", f"{loss:.3f}"
    elif "days" in section:
        day, night = ("from {:02} to {:02} h".format(*h) for h in (AWAKE_HOURS, ASLEEP_HOURS))
        yield f"{title}: asleep {day}", f"{section['asleep_by_day']:.1%}"
        if starts := section.get("asleep_by_day_if_started_at"):
            yield f"{title}: the same, started at the worst hour", f"{max(starts.values()):.1%}"
        yield f"{title}: asleep {night}", f"{section['asleep_by_night']:.1%}"
    elif title.startswith("Apnea, "):
        both = f"{section['accuracy']:.1%}; {section['nightly_pearson']:.2f}"
        yield f"{title}: minutes right; nightly r", both
    elif "pearson" in section:
        yield f"{title}: r", f"{section['pearson']:.2f}"


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return "  ".join(f"{name} {_plain(part)}" for name, part in value.items())
    return f"{value:.3f}" if isinstance(value, float) else str(value)


def save_stages(outcomes: list[Outcome], folder: Path) -> None:
    """Not as `NAME.stages.csv`, which could replace the scorers' labels or pass for them."""
    for outcome in outcomes:
        rows = (f"{i * EPOCH_S:.0f},{_NAMES[stage]}\n" for i, stage in enumerate(outcome.stages))
        path = folder / outcome.night.dataset / f"{outcome.night.name}.model.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("onset_s,stage\n" + "".join(rows))


def plot(outcomes: list[Outcome], path: Path) -> None:
    """The first hundred nights: the model in blue, over the scorers in grey."""
    from matplotlib.figure import Figure

    outcomes = outcomes[:_MAX_PLOTTED]
    heights = np.array([3, 1, 0, 2, np.nan])  # unknown and unscored both index the last
    figure = Figure(figsize=(12, 0.5 + len(outcomes)), layout="constrained")
    panels = figure.subplots(len(outcomes), sharex=True, squeeze=False)[:, 0]
    for panel, outcome in zip(panels, outcomes, strict=True):
        hours = np.arange(len(outcome.stages)) * EPOCH_S / 3600
        panel.step(hours, heights[outcome.scored], "0.7", where="post", linewidth=2.5)
        panel.step(hours, heights[outcome.stages], "C0", where="post", linewidth=1)
        panel.set_yticks(heights[:4], STAGES, fontsize=7)
        panel.set_ylabel(outcome.night.name, fontsize=7)
    panels[-1].set_xlabel("hours")
    figure.savefig(path)
