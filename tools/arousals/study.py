"""Foussier's study, repeated on nights with scored arousals."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from somnobeat.dsp.hrv.window import trusted_series
from somnobeat.dsp.jit import F64, I64, Bool
from somnobeat.dsp.patterns import foussier
from somnobeat.dsp.patterns.arousal_model import LIMIT_SD
from somnobeat.dsp.timing import EPOCH_S
from tools.arousals import fitting, ranking
from tools.arousals.fitting import Marked
from tools.nights import Night
from tools.sleep.labels import UNSCORED

TOP = 20


def _measure(night: Night, seconds: F64, table: F64) -> F64:
    t_s, nn_ms = trusted_series(list(night.steps()))
    return foussier.features(t_s, nn_ms, foussier.likelihoods(t_s, nn_ms, table), seconds)


def _held_out_loss(x: F64, data: fitting.Examples, subject: F64) -> float:
    """The regression's log loss per group, leaving out one subject at a time."""
    standard = ((x - x.mean(axis=0)) / (x.std(axis=0) + 1e-9)).clip(-LIMIT_SD, LIMIT_SD)
    logits = np.empty(len(x))
    for left_out in np.unique(subject):
        kept = subject != left_out
        rest = fitting.Examples([], data.group[kept], data.marked[kept], data.proxy[kept])
        weights, bias = fitting.regress(standard[kept], rest)
        logits[~kept] = standard[~kept] @ weights + bias
    return fitting.loss(logits, data)[0] / len(np.unique(data.group))


class Sample(NamedTuple):
    """Foussier's features at seconds of scored sleep, and at the onsets of the `rises`."""

    x: F64
    aroused: Bool
    subject: I64
    rises: fitting.Examples
    x_at_rises: F64
    subject_at_rises: F64


def _aroused(night: Marked, seconds: I64) -> Bool:
    """Inside an arousal, as in the paper. Without onsets, anywhere in a marked epoch."""
    if night.spans is None:
        return np.asarray(night.marks[seconds // EPOCH_S] == 1)
    onsets_s, durations_s = night.spans.T
    begun = onsets_s.searchsorted(seconds, "right")
    return np.asarray(begun > np.sort(onsets_s + durations_s).searchsorted(seconds, "right"))


def sample(nights: Mapping[Night, Marked], step_s: int) -> Sample:
    names = sorted({night.subject for night in nights})
    data = fitting.examples(list(nights.values()))
    table = fitting.likelihood_table(data)
    rows, labels, at_rises = [], [], []
    for night, marked in nights.items():
        seconds = np.flatnonzero(np.repeat(marked.marks != UNSCORED, EPOCH_S))[::step_s]
        onsets_s = [rise.onset_s for rise in fitting.scored_rises(marked)]
        measured = _measure(night, np.r_[seconds, onsets_s], table)
        measured = np.c_[measured, np.full(len(measured), names.index(night.subject))]
        known = np.isfinite(measured[: len(seconds), :-1]).any(axis=1)
        rows.append(measured[: len(seconds)][known])
        labels.append(_aroused(marked, seconds[known]))
        at_rises.append(measured[len(seconds) :])
    # The last column is the subject.
    x, extra = (ranking.fill_missing(np.concatenate(parts)) for parts in (rows, at_rises))
    subject = x[:, -1].astype(np.int64)
    return Sample(x[:, :-1], np.concatenate(labels), subject, data, extra[:, :-1], extra[:, -1])


def _against_own_night(x: F64, nights: Iterable[Marked]) -> F64:
    """Each rise's row, less the mean of its night's rows so far."""
    ends = np.cumsum([len(fitting.scored_rises(night)) for night in nights])
    parts = np.split(x, ends[:-1])
    return np.vstack([p - p.cumsum(axis=0) / np.arange(1, len(p) + 1)[:, None] for p in parts])


def report(nights: Mapping[Night, Marked], step_s: int = 1) -> None:
    nights = {night: marked for night, marked in nights.items() if not marked.proxy}
    x, aroused, subject, data, extra, whose = sample(nights, step_s)
    live = fitting.inputs(data, fitting.likelihood_table(data))
    live_loss = _held_out_loss(live, data, whose)

    print(
        f"{len(x)} seconds of {subject.max() + 1} subjects, {aroused.mean():.0%} of them aroused.\n"
    )
    print("| # | Feature | MD | χ² | Wald β0 | Wald β1 | Wald β2 | var u | var e | Gain |")
    print("|---" * 10 + "|")
    top = ranking.rank(x, aroused)[:TOP]
    for place, i in enumerate(top, 1):
        distance, chi2 = (f(x[:, [i]], aroused) for f in (ranking.mahalanobis, ranking.manova_chi2))
        mixed = " | ".join(f"{v:.3g}" for v in ranking.mixed_model(x[:, i], aroused, subject))
        gain = live_loss - _held_out_loss(np.c_[live, extra[:, i]], data, whose)
        name = foussier.NAMES[i]
        print(f"| {place} | {name} | {distance:.2f} | {chi2:.0f} | {mixed} | {gain:+.3f} |")
    distance, chi2 = (f(x[:, top], aroused) for f in (ranking.mahalanobis, ranking.manova_chi2))
    print(f"\nTop {len(top)} pooled: MD {distance:.2f}, χ² {chi2:.0f}.")
    print("The paper, with arousals marked to the second: best MD 1.16, pooled 1.56.")
    print(f"Gain: the fall in held-out log loss ({live_loss:.3f}) if the live model adds it.")
    print(f"Log loss with these alone: {_held_out_loss(extra[:, top], data, whose):.3f}.")
    size = np.log([[math.log(rise.before_ms / rise.peak_ms)] for rise in data.rises])
    own = _against_own_night(np.c_[size, live], nights.values())
    for name, inputs in {
        "the rise's size added": np.c_[live, own[:, 0]],
        "every input added": np.c_[live, own],
        "in place of the live inputs": own,
    }.items():
        loss = _held_out_loss(inputs, data, whose)
        print(f"Log loss, judged against the sleeper's own night, {name}: {loss:.3f}.")
