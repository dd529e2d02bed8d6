"""Foussier's study, repeated on nights whose arousals are marked by the epoch."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from somnobeat.common.timing import EPOCH_S
from somnobeat.dsp.hrv.window import trusted
from somnobeat.dsp.jit import F64
from somnobeat.dsp.nanstats import median
from somnobeat.dsp.patterns.arousal_features import CHAIN, beat_classes, chain
from somnobeat.dsp.patterns.arousal_finder import MEDIAN_S
from somnobeat.dsp.patterns.arousal_model import LIMIT_SD
from tools.arousals import fitting, foussier, ranking
from tools.arousals.fitting import Marked
from tools.nights import Night
from tools.sleep.labels import UNSCORED

TOP = 20


def likelihoods(t_s: F64, nn_ms: F64, table: F64) -> F64:
    """For each beat, the probability that an arousal starts there, from even prior odds."""
    out = np.full(len(t_s), math.nan)
    for i, first in enumerate(t_s.searchsorted(t_s - MEDIAN_S).tolist()):
        if (median_ms := median(nn_ms, first, i, 10.0)) > 0:
            out[i] = chain(beat_classes(nn_ms[i : i + CHAIN], median_ms), 0, table)
    return np.asarray(expit(out))


def _measure(night: Night, seconds: F64, table: F64) -> F64:
    steps = list(night.steps())
    t_s = np.concatenate([step.t_s for step in steps])
    nn_ms = np.concatenate([step.nn_ms if trusted(step) else step.nn_ms * np.nan for step in steps])
    return foussier.features(t_s, nn_ms, likelihoods(t_s, nn_ms, table), seconds)


def _held_out_loss(x: F64, data: fitting.Examples, subject: F64) -> float:
    """The regression's log loss per epoch, leaving out one subject at a time."""
    standard = ((x - x.mean(axis=0)) / (x.std(axis=0) + 1e-9)).clip(-LIMIT_SD, LIMIT_SD)
    logits = np.empty(len(x))
    for left_out in np.unique(subject):
        kept = subject != left_out
        rest = fitting.Examples([], data.epoch[kept], data.marked[kept], data.proxy[kept])
        weights, bias = fitting.regress(standard[kept], rest)
        logits[~kept] = standard[~kept] @ weights + bias
    return fitting.loss(logits, data)[0] / len(np.unique(data.epoch))


def report(nights: Mapping[Night, Marked], step_s: int = 1) -> None:
    """Every second of scored sleep counts as aroused if its epoch is marked."""
    nights = {night: marked for night, marked in nights.items() if not marked.proxy}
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
        labels.append(marked.marks[seconds[known] // EPOCH_S] == 1)
        at_rises.append(measured[len(seconds) :])
    # The last column is the subject.
    x, extra = (ranking.fill_missing(np.concatenate(parts)) for parts in (rows, at_rises))
    x, subject, aroused = x[:, :-1], x[:, -1].astype(np.int64), np.concatenate(labels)
    live = fitting.inputs(data, table)
    live_loss = _held_out_loss(live, data, extra[:, -1])

    print(f"{len(x)} seconds of {len(names)} subjects, {aroused.mean():.0%} in marked epochs.\n")
    print("| # | Feature | MD | χ² | Wald β0 | Wald β1 | Wald β2 | var u | var e | Gain |")
    print("|---" * 10 + "|")
    top = ranking.rank(x, aroused)[:TOP]
    for place, i in enumerate(top, 1):
        distance, chi2 = (f(x[:, [i]], aroused) for f in (ranking.mahalanobis, ranking.manova_chi2))
        mixed = " | ".join(f"{v:.3g}" for v in ranking.mixed_model(x[:, i], aroused, subject))
        gain = live_loss - _held_out_loss(np.c_[live, extra[:, i]], data, extra[:, -1])
        name = foussier.NAMES[i]
        print(f"| {place} | {name} | {distance:.2f} | {chi2:.0f} | {mixed} | {gain:+.3f} |")
    distance, chi2 = (f(x[:, top], aroused) for f in (ranking.mahalanobis, ranking.manova_chi2))
    print(f"\nTop {len(top)} pooled: MD {distance:.2f}, χ² {chi2:.0f}.")
    print("The paper, with arousals marked to the second: best MD 1.16, pooled 1.56.")
    print(f"Gain: the fall in held-out log loss ({live_loss:.3f}) if the live model adds it.")
    print(f"Log loss with these alone: {_held_out_loss(extra[:, top], data, extra[:, -1]):.3f}.")
