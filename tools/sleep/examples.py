"""Training examples: nights and days, cut and joined at random, with what each epoch teaches."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from somnobeat.dsp.jit import F32, F64, I64
from somnobeat.dsp.sleep.context import FEATURES, Context
from somnobeat.dsp.sleep.measures import LEVEL
from somnobeat.dsp.sleep.stager import APNEA_LAG_EPOCHS
from somnobeat.dsp.stages import STAGES
from tools.nights import Night

from . import labels
from .cache import Cache
from .conditions import wake_epochs
from .recipes import Recipe

SCORED, GUESSED, APNEA = slice(0, 4), slice(4, 8), slice(8, 10)
"""Columns of the targets: the scorers' stage, a model's guess at it, and apnea (no, yes). Each
group adds up to its weight, so zeros teach nothing."""
_AWAKE_HOURS, _NIGHT_HOURS = (9, 21), (0, 6)
_LONGEST_EVENING_EPOCHS = 480
_LONGEST_DAY_EPOCHS = 1800
_DRIFT_EPOCHS = 300
_DRAWS_PER_NIGHT = 6


class Example(NamedTuple):
    features: F32
    targets: F32


class _Stretch(NamedTuple):
    measures: F64
    targets: F32

    def cut(self, start: int, stop: int | None = None) -> _Stretch:
        return _Stretch(self.measures[start:stop], self.targets[start:stop])

    def then(self, later: _Stretch) -> _Stretch:
        return _Stretch(
            np.vstack([self.measures, later.measures]), np.vstack([self.targets, later.targets])
        )


class _Daytime(NamedTuple):
    """Someone's waking hours, and the mean of the same measures in their night."""

    measures: F64
    at_night: F64


def kind_of(night: Night, recipe: Recipe, cache: Cache) -> str:
    """Which of the recipe's `shares` a night falls under, if any."""
    has_beats = cache.table(night).has_beats
    if night.is_day:
        return "day" if has_beats or recipe.task == "rate_stages" else ""
    if night.stage_file and recipe.task != "apnea":
        return "beats" if has_beats else "rate"
    if night.probability_file and recipe.task != "apnea":
        return "guessed"
    return "apnea" if night.apnea_file and has_beats else ""


def weigh(nights: list[Night], recipe: Recipe, cache: Cache) -> F64:
    """How often to draw each night: by its length, within the recipe's share for its kind."""
    kinds = np.array([kind_of(night, recipe, cache) for night in nights])
    lengths = [cache.table(night).known.sum() for night in nights]
    weights = np.zeros(len(nights))
    guessed = [n for n, kind in zip(nights, kinds, strict=True) if kind == "guessed"]
    teachers = {
        "stages": "beats" in kinds or any(cache.table(night).has_beats for night in guessed),
        "rate_stages": bool({"beats", "rate", "guessed"} & set(kinds)),
        "apnea": "apnea" in kinds,
    }
    if not teachers[recipe.task]:
        return weights
    for kind, share in recipe.shares.items():
        own = np.where(kinds == kind, lengths, 0)
        if own.any():
            # A handful of nights must not fill a large share among thousands.
            weights += own / own.sum() * min(share, 5 * np.mean(own > 0))
    weights /= weights.sum()
    return weights


def draw(
    nights: list[Night], weights: F64, recipe: Recipe, cache: Cache, rng: np.random.Generator
) -> Iterator[Example]:
    """At most `recipe.pool` altered nights, evenly spread over the weights."""
    count = min(recipe.pool, _DRAWS_PER_NIGHT * int(np.count_nonzero(weights)))
    picks = np.searchsorted(np.cumsum(weights), (np.arange(count) + rng.random()) / count)
    drawn = [(nights[i], times) for i, times in enumerate(np.bincount(picks)) if times]
    daytimes = [
        daytime
        for night, _ in drawn
        if night.is_day
        for condition in dict.fromkeys(recipe.conditions)
        for daytime in _daytime(night, condition, cache)
    ]
    columns = [FEATURES.index(name) for name in recipe.inputs]
    for night, times in drawn:
        targets = _targets(night, recipe, int(cache.table(night).epochs.max()) + 1)
        # Nights that are many, and so seldom drawn, need few altered copies.
        scarce = night.stage_file or night.is_day
        for condition in rng.choice(recipe.conditions if scarce else recipe.few_conditions, times):
            table = cache.table(night, condition)
            if not table.known.any():
                table = cache.table(night)
            whole = _Stretch(
                table.measures[table.known].astype(float),
                labels.at(targets, table.epochs[table.known], outside=0),
            )
            stretch = _cut_day(whole, rng) if night.is_day else _use(whole, daytimes, recipe, rng)
            stretch.measures[:, LEVEL] += _other_level(len(stretch.targets), recipe, rng)
            yield Example(Context().push(stretch.measures)[:, columns], _with_due(stretch.targets))


def _targets(night: Night, recipe: Recipe, length: int) -> F32:
    """By epoch of the original night."""
    epochs = np.arange(length)
    targets = np.zeros((length, APNEA.stop), np.float32)
    targets[:, SCORED] = labels.at(night.stages(), epochs)[:, None] == np.arange(len(STAGES))
    targets[:, GUESSED] = labels.at(night.probabilities(), epochs, outside=0)
    targets[:, APNEA] = labels.at(night.apnea(), epochs)[:, None] == np.arange(2)
    # A model easily takes the surges after apneas for wake, but only a sleeper has apneas.
    doubted = targets[:, APNEA.stop - 1] * targets[:, GUESSED.start + labels.WAKE] * recipe.doubt
    targets[:, GUESSED.start + labels.WAKE] -= doubted
    targets[:, GUESSED.start + labels.LIGHT] += doubted
    if night.is_day:
        unlabelled = ~targets[:, : GUESSED.stop].any(axis=1)
        targets[unlabelled & night.between(_AWAKE_HOURS, epochs)] = _awake(recipe.day_weight)
    return targets


def _awake(weight: float) -> F32:
    row = np.zeros(APNEA.stop, np.float32)
    row[[SCORED.start + labels.WAKE, GUESSED.start + labels.WAKE, APNEA.start]] = weight
    return row


def _with_due(targets: F32) -> F32:
    """Move each apnea label to the epoch at which the product answers for it."""
    moved = targets.copy()
    moved[:, APNEA] = 0
    moved[APNEA_LAG_EPOCHS:, APNEA] = targets[:-APNEA_LAG_EPOCHS, APNEA]
    return moved


def _other_level(length: int, recipe: Recipe, rng: np.random.Generator) -> F64:
    """A shift of the log interval that drifts, since a heart may also speed up through a night."""
    knots = np.arange(-rng.integers(_DRIFT_EPOCHS), length + _DRIFT_EPOCHS, _DRIFT_EPOCHS)
    drift = rng.normal(0, rng.exponential(recipe.level_drift), len(knots))
    return rng.normal(0, recipe.level_spread) + np.interp(np.arange(length), knots, drift)


def _cut_day(day: _Stretch, rng: np.random.Generator) -> _Stretch:
    start = int(rng.integers(len(day.targets) * 3 // 4 + 1)) if rng.random() < 0.85 else 0
    return day.cut(start, start + int(rng.integers(120, _LONGEST_DAY_EPOCHS)))


def _use(
    night: _Stretch, daytimes: list[_Daytime], recipe: Recipe, rng: np.random.Generator
) -> _Stretch:
    """The night as a user might record it: begun late, begun early, or as a nap."""
    shares = recipe.midnight_share, recipe.early_share, recipe.daytime_share * bool(daytimes)
    match int(np.searchsorted(np.cumsum(shares), rng.random())):
        case 0:
            return night.cut(int(rng.integers(len(night.targets) * 3 // 4 + 1)))
        case 1:
            return _evening(night, recipe, rng).then(night)
        case 2:
            day = _lend(daytimes[rng.integers(len(daytimes))], night, recipe, rng)
            bedtime = int(rng.integers(1, len(day.targets) + 1))
            before = day.cut(max(bedtime - int(rng.integers(20, 720)), 0), bedtime)
            if rng.random() < recipe.nap_share:
                # From anywhere in the night, since a nap need not begin as a night does.
                start = int(rng.integers(len(night.targets) * 3 // 4 + 1))
                night = night.cut(start, start + int(rng.integers(40, 240)))
                before = before.cut(-int(rng.integers(20, 360)))
            return before.then(night).then(day.cut(bedtime, bedtime + int(rng.integers(120))))
    return night


def _evening(night: _Stretch, recipe: Recipe, rng: np.random.Generator) -> _Stretch:
    """Up to four hours of the sleeper's own wake; half the time up and about until bedtime."""
    shares = np.maximum(night.targets[:, SCORED], night.targets[:, GUESSED])
    stages: I64 = np.where(shares.max(axis=1) > 0.7, shares.argmax(axis=1), labels.UNSCORED)
    wake = wake_epochs(stages) if rng.random() < 0.6 else np.flatnonzero(stages == labels.WAKE)
    if not len(wake):
        return night.cut(0, 0)
    runs = rng.integers(len(wake), size=(rng.integers(1, _LONGEST_EVENING_EPOCHS // 20), 1))
    evening = night.measures[wake[(runs + np.arange(20)).ravel() % len(wake)]]
    to_bedtime = np.minimum(np.arange(len(evening))[::-1] / 20, 1)
    evening[:, LEVEL] -= max(rng.uniform(-0.3, 0.3), 0) * to_bedtime
    return _Stretch(evening, np.tile(_awake(recipe.day_weight), (len(evening), 1)))


def _daytime(day: Night, condition: str, cache: Cache) -> Iterator[_Daytime]:
    """Nothing, if the recording lacks the day or the night."""
    table = cache.table(day, condition)
    awake, asleep = (
        table.measures[table.known & day.between(hours, table.epochs)].astype(float)
        for hours in (_AWAKE_HOURS, _NIGHT_HOURS)
    )
    if len(awake) and len(asleep):
        yield _Daytime(awake, _mean(asleep))


def _lend(daytime: _Daytime, night: _Stretch, recipe: Recipe, rng: np.random.Generator) -> _Stretch:
    """Another person's day, moved to fit this sleeper and this sensor.

    If only one data set had daytime, the model would learn to recognise that set as awake.
    """
    own = _mean(night.measures)
    measures = daytime.measures + rng.uniform(0.2, 1) * (own - daytime.at_night)
    # Many hearts speed up less by day than those of the young and active people who lend theirs.
    faster = daytime.measures[:, LEVEL] - daytime.at_night[LEVEL]
    measures[:, LEVEL] = own[LEVEL] + rng.uniform(0.5, 1.2) * faster
    return _Stretch(measures, np.tile(_awake(recipe.day_weight), (len(measures), 1)))


def _mean(measures: F64) -> F64:
    """Of each column's numbers; NaN for a measure that the sensor cannot give."""
    counts = np.isfinite(measures).sum(axis=0)
    means: F64 = np.nansum(measures, axis=0) / np.where(counts, counts, np.nan)
    return means
