"""Fits the arousal model to marks that say only in which epoch something happened."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from somnobeat.common.errors import InputError
from somnobeat.common.timing import EPOCH_S
from somnobeat.dsp.jit import F64, I64, Bool
from somnobeat.dsp.patterns.arousal_features import CHAIN, CLASSES, NO_CLASS, strongest_chain
from somnobeat.dsp.patterns.arousal_finder import Rise
from somnobeat.dsp.patterns.arousal_model import LIMIT_SD, ArousalModel, is_clear
from somnobeat.dsp.patterns.arousals import THRESHOLD
from tools.sleep.labels import UNSCORED

PROXY_WEIGHT = 0.3
RIDGE = 10.0
PRIOR_COUNT = 20.0
STRAY_MARKS, MISSED_MARKS = 0.03, 0.10
"""The chances of a mark without a cause and the reverse, which keep bad labels from dominating."""


class Marked(NamedTuple):
    """A night's rises, and for each epoch 1, 0 or `UNSCORED` (wake too).

    A `proxy` night marks the ends of respiratory events, where arousals are likely. It teaches
    the slopes, but has an intercept of its own.
    """

    rises: list[Rise]
    marks: I64
    proxy: bool


class Examples(NamedTuple):
    """The rises in scored epochs. `epoch` numbers their epochs across all nights."""

    rises: list[Rise]
    epoch: I64
    marked: Bool
    proxy: Bool


def scored_rises(night: Marked) -> list[Rise]:
    return [
        rise
        for rise in night.rises
        if 0 <= (epoch := int(rise.onset_s // EPOCH_S)) < len(night.marks)
        and night.marks[epoch] != UNSCORED
        and np.isfinite(rise.features).all()
    ]


def examples(nights: Sequence[Marked]) -> Examples:
    rises, rows, offset = [], [], 0
    for night in nights:
        for rise in scored_rises(night):
            epoch = int(rise.onset_s // EPOCH_S)
            rises.append(rise)
            rows.append((offset + epoch, night.marks[epoch], night.proxy))
        offset += len(night.marks)
    if len({marked for _, marked, proxy in rows if not proxy}) < 2:
        raise InputError("too few marks; give sleep both with and without marked arousals")
    epochs, marked, proxy = np.array(rows).T
    return Examples(rises, epochs, marked == 1, proxy == 1)


def likelihood_table(data: Examples) -> F64:
    """For each of a rise's five fastest beats, and each class: marked against unmarked epochs."""
    counts = np.full((2, CHAIN, CLASSES), PRIOR_COUNT)
    for rise, marked in zip(data.rises, data.marked, strict=True):
        classes = np.r_[rise.classes, np.full(CHAIN, NO_CLASS)]
        first = np.convolve(classes, np.ones(CHAIN), "valid").argmax()
        fastest = classes[first : first + CHAIN]
        known = np.flatnonzero(fastest != NO_CLASS)
        counts[int(marked), known, fastest[known]] += 1
    shares = counts / counts.sum(axis=2, keepdims=True)
    return np.asarray(np.log(shares[1] / shares[0]))


def inputs(data: Examples, table: F64) -> F64:
    return np.array([(strongest_chain(rise.classes, table), *rise.features) for rise in data.rises])


def loss(logits: F64, data: Examples) -> tuple[float, F64]:
    """Log loss and its gradient, if an epoch is marked when any rise in it is an arousal."""
    _, first, epoch = np.unique(data.epoch, return_index=True, return_inverse=True)
    marked, weight = data.marked[first], np.where(data.proxy[first], PROXY_WEIGHT, 1.0)
    none = np.exp(-np.bincount(epoch, np.logaddexp(0, logits)))
    span = 1 - STRAY_MARKS - MISSED_MARKS
    p_mark = STRAY_MARKS + span * (1 - none)
    p_label = np.where(marked, p_mark, 1 - p_mark)
    slope = weight * np.where(marked, -span, span) * none / p_label
    return float(-weight @ np.log(p_label)), slope[epoch] * expit(logits)


def regress(standard: F64, data: Examples) -> tuple[F64, float]:
    """Weights and bias. It starts from zero and draws nothing at random, so it needs no seed."""
    design = np.c_[standard, np.ones(len(standard)), data.proxy]
    ridge = np.r_[np.full(standard.shape[1], RIDGE), 0, 0]

    def objective(w: F64) -> tuple[float, F64]:
        value, gradient = loss(design @ w, data)
        return value + float(ridge @ w**2) / 2, design.T @ gradient + ridge * w

    best = minimize(objective, np.zeros(len(ridge)), jac=True, method="L-BFGS-B").x
    return best[:-2], float(best[-2])


def _clear_probability(nights: Sequence[Marked]) -> float:
    """How often a clear rise has a mark within an epoch of it; the marks' timing is no better."""
    hits = [
        (night.marks[max(epoch - 1, 0) : epoch + 2] == 1).any()
        for night in nights
        if not night.proxy
        for epoch in (
            int(rise.onset_s // EPOCH_S) for rise in scored_rises(night) if is_clear(rise)
        )
    ]
    return max(float(sum(hits) + 1) / (len(hits) + 2), THRESHOLD)


def fit(nights: Sequence[Marked]) -> ArousalModel:
    data = examples(nights)
    table = likelihood_table(data)
    x = inputs(data, table)
    centre, scale = x.mean(axis=0), x.std(axis=0) + 1e-9
    weights, bias = regress(((x - centre) / scale).clip(-LIMIT_SD, LIMIT_SD), data)
    return ArousalModel(table, centre, scale, weights, bias, _clear_probability(nights))
