"""Fits the arousal model to arousals that were scored with their onsets, or only by epoch."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from somnobeat.devices.errors import InputError
from somnobeat.dsp.jit import F64, I64, Bool
from somnobeat.dsp.patterns.arousal_features import CHAIN, CLASSES, NO_CLASS, strongest_chain
from somnobeat.dsp.patterns.arousal_finder import Rise
from somnobeat.dsp.patterns.arousal_model import LIMIT_SD, ArousalModel, is_clear
from somnobeat.dsp.patterns.arousals import THRESHOLD
from somnobeat.dsp.timing import EPOCH_S
from tools.sleep.labels import UNSCORED, at

MATCH_S = 10.0
"""A rise can be a scored arousal if their onsets are this close. The heart may lead or lag."""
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
    spans: F64 | None = None
    """Each arousal's onset and duration in seconds, if they were scored."""

    def in_sleep(self, onsets_s: F64) -> Bool:
        """An arousal with an onset may have made its own epoch wake, so the one before counts."""
        epochs = (onsets_s // EPOCH_S).astype(np.int64)
        asleep: Bool = at(self.marks, epochs) != UNSCORED
        return asleep if self.spans is None else asleep | (at(self.marks, epochs - 1) != UNSCORED)


class Examples(NamedTuple):
    """The rises in scored sleep. Those of one `group` share a label, which any of them may explain.

    A group is an epoch. Where onsets are known, it is the rises near one arousal, or a lone rise.
    """

    rises: list[Rise]
    group: I64
    marked: Bool
    proxy: Bool


def _onsets_s(rises: Sequence[Rise]) -> F64:
    return np.array([rise.onset_s for rise in rises])


def scored_rises(night: Marked) -> list[Rise]:
    asleep = compress(night.rises, night.in_sleep(_onsets_s(night.rises)))
    return [rise for rise in asleep if np.isfinite(rise.features).all()]


def _groups(night: Marked, rises: Sequence[Rise]) -> tuple[I64, Bool]:
    """Each rise's group within the night, and whether that is marked."""
    onsets_s = _onsets_s(rises)
    if night.spans is None:
        epochs = (onsets_s // EPOCH_S).astype(np.int64)
        return epochs, night.marks[epochs] == 1
    apart_s = np.abs(onsets_s[:, None] - np.append(night.spans[:, 0], np.inf))
    marked = apart_s.min(axis=1) <= MATCH_S
    lone = len(night.spans) + np.arange(len(rises))
    return np.where(marked, apart_s.argmin(axis=1), lone), marked


def examples(nights: Sequence[Marked]) -> Examples:
    rises, rows, offset = [], [], 0
    for night in nights:
        own = scored_rises(night)
        groups, marked = _groups(night, own)
        rises += own
        rows += [(offset + g, m, night.proxy) for g, m in zip(groups, marked, strict=True)]
        offset += int(groups.max(initial=0)) + 1
    if len({marked for _, marked, proxy in rows if not proxy}) < 2:
        raise InputError("too few marks; give sleep both with and without marked arousals")
    groups, marked, proxy = np.array(rows).T
    return Examples(rises, groups, marked == 1, proxy == 1)


def likelihood_table(data: Examples) -> F64:
    """For each of a rise's five fastest beats, and each class: marked against unmarked rises."""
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
    """Log loss and its gradient, if a group is marked when any rise in it is an arousal."""
    _, first, group = np.unique(data.group, return_index=True, return_inverse=True)
    marked, weight = data.marked[first], np.where(data.proxy[first], PROXY_WEIGHT, 1.0)
    none = np.exp(-np.bincount(group, np.logaddexp(0, logits)))
    span = 1 - STRAY_MARKS - MISSED_MARKS
    p_mark = STRAY_MARKS + span * (1 - none)
    p_label = np.where(marked, p_mark, 1 - p_mark)
    slope = weight * np.where(marked, -span, span) * none / p_label
    return float(-weight @ np.log(p_label)), slope[group] * expit(logits)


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
    """How often a clear rise was scored. Marks by epoch are timed so loosely that one in a
    neighbouring epoch counts too."""
    hits: list[bool] = []
    for night in (night for night in nights if not night.proxy):
        groups, marked = _groups(night, [rise for rise in scored_rises(night) if is_clear(rise)])
        if night.spans is None:
            marked |= (at(night.marks, groups - 1) == 1) | (at(night.marks, groups + 1) == 1)
        hits += marked.tolist()
    return max(float(sum(hits) + 1) / (len(hits) + 2), THRESHOLD)


def fit(nights: Sequence[Marked]) -> ArousalModel:
    data = examples(nights)
    table = likelihood_table(data)
    x = inputs(data, table)
    centre, scale = x.mean(axis=0), x.std(axis=0) + 1e-9
    weights, bias = regress(((x - centre) / scale).clip(-LIMIT_SD, LIMIT_SD), data)
    return ArousalModel(table, centre, scale, weights, bias, _clear_probability(nights))
