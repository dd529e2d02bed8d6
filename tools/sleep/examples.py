"""Training examples: stretches of nights, altered at random, from a pool of bounded size."""

from typing import NamedTuple

import numpy as np

from somnobeat.dsp.jit import F32, F64, I64
from somnobeat.dsp.sleep.context import FEATURES, Context
from somnobeat.dsp.sleep.measures import MEASURES
from somnobeat.dsp.sleep.network import CLIP
from somnobeat.dsp.sleep.stager import APNEA_LAG_EPOCHS
from tools.nights import Night

from . import labels
from .cache import Cache
from .conditions import wake_epochs
from .recipes import Recipe

POOL_NIGHTS = 240
CROP_EPOCHS = 80
_LONGEST_EVENING_EPOCHS = 480
STAGE, APNEA, APNEA_DUE = range(3)
_LEVEL = MEASURES.index("level")


class Scaler(NamedTuple):
    centre: F32
    scale: F32

    @classmethod
    def fit(cls, features: F32) -> "Scaler":
        present = np.ma.masked_invalid(features)
        centre, spread = present.mean(axis=0).filled(0), present.std(axis=0).filled(1)
        return cls(centre.astype(np.float32), (spread + 1e-3).astype(np.float32))

    def __call__(self, features: F32) -> F32:
        scaled = ((features - self.centre) / self.scale).clip(-CLIP, CLIP)
        scaled[np.isnan(scaled)] = 0
        return scaled


class Example(NamedTuple):
    features: F32
    targets: I64
    """Per epoch: its stage, its apnea label, and the apnea label that is due by then."""


def weigh(nights: list[Night], recipe: Recipe, cache: Cache) -> F64:
    """How often to draw each night: by its length, within the recipe's share for its kind."""
    kinds, lengths = [], []
    for night in nights:
        table = cache.table(night)
        lengths.append(table.known.sum())
        if recipe.task == "apnea":
            kinds.append("apnea" if night.apnea_file and table.has_beats else "")
        elif night.stage_file:
            kinds.append("beats" if table.has_beats else "rate")
        else:
            kinds.append("apnea" if table.has_beats else "")
    shares = {"rate": recipe.rate_share, "apnea": recipe.apnea_share}
    shares["beats"] = 1 - sum(shares.values())
    needed = {"stages": {"beats"}, "rate_stages": {"beats", "rate"}, "apnea": {"apnea"}}
    weights = np.zeros(len(nights))
    if not needed[recipe.task] & set(kinds):
        return weights
    for kind, share in shares.items():
        own = np.where(np.array(kinds) == kind, lengths, 0)
        if own.any():
            # A handful of nights must not fill a large share among thousands.
            weights += own / own.sum() * min(share, 2 * np.mean(own > 0))
    weights /= weights.sum()
    return weights


def draw(
    nights: list[Night], weights: F64, recipe: Recipe, cache: Cache, rng: np.random.Generator
) -> list[Example]:
    """At most `POOL_NIGHTS` altered nights, evenly spread over the weights."""
    count = min(POOL_NIGHTS, 3 * int(np.count_nonzero(weights)))
    picks = np.searchsorted(np.cumsum(weights), (np.arange(count) + rng.random()) / count)
    return [_example(nights[pick], recipe, cache, rng) for pick in picks]


def _example(night: Night, recipe: Recipe, cache: Cache, rng: np.random.Generator) -> Example:
    table = cache.table(night, rng.choice(recipe.conditions))
    if not table.known.any():
        table = cache.table(night)
    epochs, measures = table.epochs[table.known], table.measures[table.known].astype(float)
    apnea = labels.at(night.apnea(), epochs)
    due = np.append(np.full(APNEA_LAG_EPOCHS, labels.UNSCORED), apnea)[: len(apnea)]
    targets = np.column_stack([labels.at(night.stages(), epochs), apnea, due])

    chance = rng.random()
    if chance < recipe.midnight_share:
        start = rng.integers(len(epochs) * 3 // 4 + 1)
        measures, targets = measures[start:], targets[start:]
    elif chance < recipe.midnight_share + recipe.early_share:
        evening = _evening(measures, targets[:, STAGE], rng)
        awake = np.tile([labels.WAKE, labels.UNSCORED, labels.UNSCORED], (len(evening), 1))
        measures, targets = np.vstack([evening, measures]), np.vstack([awake, targets])
    columns = [FEATURES.index(name) for name in recipe.inputs]
    return Example(Context().push(measures)[:, columns], targets)


def _evening(measures: F64, stages: I64, rng: np.random.Generator) -> F64:
    """Up to four hours of the sleeper's own wake; half the time up and about until bedtime."""
    wake = wake_epochs(stages) if rng.random() < 0.6 else np.flatnonzero(stages == labels.WAKE)
    if not len(wake):
        return measures[:0]
    runs = rng.integers(len(wake), size=(rng.integers(1, _LONGEST_EVENING_EPOCHS // 20), 1))
    evening: F64 = measures[wake[(runs + np.arange(20)).ravel() % len(wake)]]
    to_bedtime = np.minimum(np.arange(len(evening))[::-1] / 20, 1)
    evening[:, _LEVEL] -= max(rng.uniform(-0.3, 0.3), 0) * to_bedtime
    return evening


class Pool:
    """Scaled examples, end to end, to cut batches from."""

    def __init__(self, examples: list[Example], scaler: Scaler) -> None:
        self._lengths = np.array([len(example.targets) for example in examples])
        self._starts = np.cumsum(self._lengths) - self._lengths
        self._features = np.vstack([scaler(example.features) for example in examples])
        self._targets = np.vstack([example.targets for example in examples])

    def nights(self, column: int) -> list[tuple[F32, I64]]:
        """Each example's features, and one column of its targets."""
        whole = self._features, self._targets[:, column]
        return list(zip(*(np.split(array, self._starts[1:]) for array in whole), strict=True))

    def batch(self, size: int, rng: np.random.Generator) -> Example:
        """Crops that overhang a night's start are moved onto it, so that starts are well learnt."""
        picks = rng.integers(len(self._lengths), size=(size, 1))
        lengths = self._lengths[picks]
        first = rng.integers(-CROP_EPOCHS // 2, np.maximum(lengths - CROP_EPOCHS // 2, 1))
        into = np.maximum(first, 0) + np.arange(CROP_EPOCHS)
        rows = self._starts[picks] + np.minimum(into, lengths - 1)
        targets = np.where((into < lengths)[..., None], self._targets[rows], labels.UNSCORED)
        return Example(self._features[rows], targets)
