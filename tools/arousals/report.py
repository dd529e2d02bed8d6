"""The tables of `train` and `evaluate`: agreement by epochs, and event by event."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from somnobeat.dsp.jit import I64
from somnobeat.dsp.patterns.arousal_model import ArousalModel
from somnobeat.dsp.patterns.arousals import Arousal
from somnobeat.dsp.sleep.model import Model
from somnobeat.dsp.sleep.stager import Epoch, SleepTracker
from somnobeat.dsp.stages import STAGES
from somnobeat.dsp.step import Step
from somnobeat.dsp.timing import EPOCH_S
from tools.arousals import scoring
from tools.arousals.fitting import MATCH_S, Marked
from tools.markdown import table
from tools.nights import Night
from tools.sleep.labels import UNSCORED, read_stages
from tools.sleep.scores import kappa

Results = list[tuple[Marked, list[Arousal]]]


def agreement(
    nights: Mapping[Night, Marked],
    models: Mapping[Night, ArousalModel],
    stagers: Mapping[str, Model],
    saved_stages: Path | None,
) -> str:
    """A row for each judge of sleep: the scorers, each stager, and any saved stages."""
    results: dict[str, Results] = defaultdict(list)
    for night, model in models.items():
        steps = list(night.steps())
        gates = {"scored": night.stages()}
        gates |= {name: _live_stages(steps, stager) for name, stager in stagers.items()}
        if saved_stages:
            gates["given"] = read_stages(saved_stages / night.dataset / f"{night.name}.model.csv")
        for name, stages in gates.items():
            results[name].append((nights[night], scoring.detect(steps, stages, model)))
    header = ["Stages", "Epochs", "Kappa", "Sensitivity", "Precision", "Kappa by night"]
    text = table(header, [(name, *_by_epochs(found)) for name, found in results.items()])
    if any(nights[night].spans is not None for night in models):
        header = ["Stages", "Arousals", "F1", "Sensitivity", "Precision", "F1 by night", "Lag, s"]
        text += f"\n\nEvent by event, with onsets at most {MATCH_S:g} s apart:\n\n"
        text += table(header, [(name, *_by_events(found)) for name, found in results.items()])
    return text


def _live_stages(steps: list[Step], stager: Model) -> I64:
    tracker = SleepTracker(stager)
    stages = np.full(int(steps[-1].end_s // EPOCH_S) + 1 if steps else 0, UNSCORED)
    for found in (found for step in steps for found in tracker.push(step)):
        if isinstance(found, Epoch) and found.stage in STAGES and found.t_s >= 0:
            stages[int(found.t_s // EPOCH_S)] = STAGES.index(found.stage)
    return stages


def _by_epochs(results: Results) -> list[str]:
    matrices = [scoring.confusion(night.marks, found) for night, found in results]
    total = np.sum(matrices, axis=0)
    shares = _shares(total[1, 1], total[1].sum(), int(total[:, 1].sum()))
    return [str(total.sum()), f"{kappa(total):.3f}", *shares, _range([kappa(m) for m in matrices])]


def _by_events(results: Results) -> list[str]:
    scores = [scoring.events(night, found) for night, found in results if night.spans is not None]
    total = scoring.Events(
        [lag_s for score in scores for lag_s in score.lags_s],
        sum(score.missed for score in scores),
        sum(score.false for score in scores),
    )
    hits = len(total.lags_s)
    lag = "{1:+.1f} ({0:+.1f} to {2:+.1f})"
    return [
        str(hits + total.missed),
        f"{total.f1:.3f}",
        *_shares(hits, hits + total.missed, hits + total.false),
        _range([score.f1 for score in scores]),
        lag.format(*np.percentile(total.lags_s, [25, 50, 75])) if hits else "none",
    ]


def _shares(hits: int, scored: int, detected: int) -> list[str]:
    return [f"{hits / count:.0%}" if count else "none" for count in (scored, detected)]


def _range(by_night: Sequence[float]) -> str:
    if not (known := [value for value in by_night if np.isfinite(value)]):
        return "none"
    return f"{min(known):.2f} to {max(known):.2f}, median {np.median(known):.2f}"
