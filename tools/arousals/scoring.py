"""Scores the live arousal detector, by epochs, by events, and on activations added to sleep."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from somnobeat.devices.chunks import Beats
from somnobeat.dsp.jit import F64, I64
from somnobeat.dsp.patterns.arousal_model import ArousalModel
from somnobeat.dsp.patterns.arousals import Arousal, ArousalDetector
from somnobeat.dsp.step import Step
from somnobeat.dsp.timing import EPOCH_S
from somnobeat.stream.pipeline import analysis
from tools.arousals.fitting import MATCH_S, Marked, fit
from tools.nights import Night
from tools.sleep.labels import DEEP, LIGHT, REM, UNSCORED

MAX_FOLDS = 10
ADDED_RISE = 0.25
_BEATS_BEFORE, _BEATS_AFTER = 400, 100


def detect(steps: Iterable[Step], stages: I64, model: ArousalModel | None) -> list[Arousal]:
    """Each epoch's stage is revealed only when the epoch has ended, as at night."""
    detector, found = ArousalDetector(model), []
    for step in steps:
        epoch = int(step.end_s // EPOCH_S) - 1
        asleep = 0 <= epoch < len(stages) and stages[epoch] in (LIGHT, DEEP, REM)
        found += detector.push(step, asleep)
    return found


def confusion(marks: I64, arousals: list[Arousal]) -> I64:
    """Scored sleep epochs, by mark (rows) and by whether an onset lies in them (columns)."""
    said = np.isin(np.arange(len(marks)), [arousal.t_s // EPOCH_S for arousal in arousals])
    return np.bincount((2 * marks + said)[marks != UNSCORED], minlength=4).reshape(2, 2)


class Events(NamedTuple):
    """`lags_s` says, for each arousal that was found, how much later our onset is."""

    lags_s: list[float]
    missed: int
    false: int

    @property
    def f1(self) -> float:
        twice = 2 * len(self.lags_s)
        return twice / total if (total := twice + self.missed + self.false) else np.nan


def events(night: Marked, arousals: list[Arousal]) -> Events:
    """Pair scored and detected onsets one to one, the closest first. Only sleep counts."""
    assert night.spans is not None
    scored_s, found_s = night.spans[:, 0], np.array([arousal.t_s for arousal in arousals])
    lag_s = found_s - scored_s[:, None]
    scored_left, found_left = np.ones(len(scored_s), bool), np.ones(len(found_s), bool)
    counts, lags_s = night.in_sleep(scored_s), []
    for i, k in sorted(np.argwhere(abs(lag_s) <= MATCH_S), key=lambda at: abs(lag_s[*at])):
        if scored_left[i] and found_left[k]:
            scored_left[i] = found_left[k] = False
            lags_s += [float(lag_s[i, k])] if counts[i] else []
    false = found_left & night.in_sleep(found_s)
    return Events(lags_s, int((scored_left & counts).sum()), int(false.sum()))


def folds(nights: Mapping[Night, Marked]) -> Iterator[tuple[list[Night], list[Night]]]:
    """Training and test nights. With ten marked subjects or fewer, each is left out alone."""
    subjects = sorted({night.subject for night, marked in nights.items() if not marked.proxy})
    for fold in range(min(len(subjects), MAX_FOLDS)):
        tested = subjects[fold::MAX_FOLDS]
        yield (
            [night for night in nights if night.subject not in tested],
            [night for night in nights if night.subject in tested and not nights[night].proxy],
        )


def held_out_models(nights: Mapping[Night, Marked]) -> dict[Night, ArousalModel]:
    """For each night with arousal marks, a model that never saw its subject."""
    models: dict[Night, ArousalModel] = {}
    for training, tested in folds(nights):
        models |= dict.fromkeys(tested, fit([nights[night] for night in training]))
    return models


def surge(t_s: F64, onset_s: float, rise: float, hold_s: float = 6, ramp_s: float = 3) -> F64:
    """A factor on the heart rate: a ramp up, a plateau, and 6 s back down."""
    corners = onset_s + np.cumsum([0, ramp_s, hold_s, 6])
    return np.asarray(1 + np.interp(t_s, corners, [0, rise, rise, 0]))


def onset_errors_s(night: Night, stage: int, rng: np.random.Generator) -> list[float]:
    """Add an activation to ten epochs of a stage, one at a time: how far is the nearest onset?"""
    t_s = np.concatenate([step.t_s for step in night.steps()])
    beats = t_s.searchsorted(EPOCH_S * np.flatnonzero(night.stages() == stage))
    beats = beats[(beats >= _BEATS_BEFORE) & (beats < len(t_s) - _BEATS_AFTER)]
    errors = []
    for beat in rng.permutation(beats)[:10].tolist():
        part = t_s[beat - _BEATS_BEFORE : beat + _BEATS_AFTER]
        changed = np.cumsum(np.diff(part) / surge(part[:-1], t_s[beat], ADDED_RISE))
        asleep = np.full(int(changed[-1] // EPOCH_S) + 1, stage)
        onsets = [found.t_s for found in detect(analysis.steps([Beats(changed)]), asleep, None)]
        errors.append(float(np.abs(onsets - changed[_BEATS_BEFORE - 1]).min(initial=np.inf)))
    return errors
