"""Holds the drawn examples, scaled, and cuts batches from them."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor

from somnobeat.dsp.jit import F32
from somnobeat.dsp.sleep.measures import MEASURES
from somnobeat.dsp.sleep.network import CLIP, TREND_EPOCHS

from .examples import GUESSED, SCORED, Example
from .recipes import Recipe

DTYPE = torch.bfloat16 if torch.cpu.get_capabilities().get("avx512_bf16") else torch.float32
"""Half precision trains twice as fast, where the processor has it. The weights stay in float32."""
_CROP_EPOCHS = 80
_STRIDE = 3  # for single epochs: their neighbours say much the same
_PEOPLE = 8192
_RELATIVE_OFFSET = 0.4  # features that are already relative differ less between people


class Scaler(NamedTuple):
    centre: F32
    scale: F32

    @classmethod
    def fit(cls, features: F32) -> Scaler:
        present = np.ma.masked_invalid(features)
        centre, spread = present.mean(axis=0).filled(0), present.std(axis=0).filled(1)
        return cls(centre.astype(np.float32), (spread + 1e-3).astype(np.float32))

    def __call__(self, features: F32) -> F32:
        scaled = ((features - self.centre) / self.scale).clip(-CLIP, CLIP)
        scaled[np.isnan(scaled)] = 0
        return scaled


def trends(features: F32) -> F32:
    """One night's running averages, by epoch, time constant and feature."""
    averages = np.empty((len(features), len(TREND_EPOCHS), features.shape[1]), np.float32)
    for i, epochs in enumerate(TREND_EPOCHS):
        taps = np.array([[1 / epochs, 0], [1, 1 / epochs - 1]], np.float32)
        averages[:, i] = lfilter(*taps, features, axis=0) if epochs > 1 else features
    return averages


class Pool:
    """Examples end to end. Batches are features and targets, each row as from a new person."""

    def __init__(self, examples: list[Example], scaler: Scaler, recipe: Recipe) -> None:
        self._lengths = np.array([len(example.targets) for example in examples])
        self._starts = np.cumsum(self._lengths) - self._lengths
        self._targets = np.vstack([example.targets for example in examples])
        total, inputs = len(self._targets), len(recipe.inputs)
        self._features = torch.empty(total, inputs, dtype=DTYPE)
        self._trends = torch.empty(-(-total // _STRIDE), len(TREND_EPOCHS), inputs, dtype=DTYPE)
        sleepers = []
        for start, (features, targets) in zip(self._starts, examples, strict=True):
            scaled = scaler(features)
            self._features[start : start + len(scaled)] = torch.from_numpy(scaled)
            kept, first = trends(scaled)[-start % _STRIDE :: _STRIDE], -(-start // _STRIDE)
            self._trends[first : first + len(kept)] = torch.from_numpy(kept)
            asleep = (targets[:, SCORED] + targets[:, GUESSED])[:, 1:].sum(axis=1) > 0.5
            sleepers.append(scaled[asleep].sum(axis=0) / max(int(asleep.sum()), 1))
        self._offsets = _offsets(torch.from_numpy(np.array(sleepers, np.float32)), recipe)

        counts = (self._targets[:, SCORED] + self._targets[:, GUESSED]).sum(axis=0, dtype=float) + 1
        weights = (counts / counts.sum()) ** -recipe.balance
        self.class_weights = torch.tensor(weights / np.average(weights, weights=counts)).float()

    def crops(self, size: int, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """Those that overhang an example's start are moved onto it, so that starts are learnt."""
        picks = rng.choice(len(self._lengths), (size, 1), p=self._lengths / self._lengths.sum())
        lengths = self._lengths[picks]
        first = rng.integers(-_CROP_EPOCHS // 2, np.maximum(lengths - _CROP_EPOCHS // 2, 1))
        into = np.maximum(first, 0) + np.arange(_CROP_EPOCHS)
        rows = self._starts[picks] + np.minimum(into, lengths - 1)
        features = self._features.index_select(0, torch.from_numpy(rows.ravel()))
        targets = self._targets[rows] * (into < lengths)[..., None]
        return self._shifted(features.view(size, _CROP_EPOCHS, -1), rng), torch.from_numpy(targets)

    def epochs(self, size: int, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """Single epochs, with their `trends`."""
        rows = rng.integers(len(self._trends), size=size)
        averages = self._trends.index_select(0, torch.from_numpy(rows))
        return self._shifted(averages, rng), torch.from_numpy(self._targets[_STRIDE * rows])

    def _shifted(self, features: Tensor, rng: np.random.Generator) -> Tensor:
        first = rng.integers(_PEOPLE - len(features))
        present = features[:, :1].sign().abs()  # a missing feature is 0, and must stay so
        return features.addcmul_(self._offsets[first : first + len(features), None], present)


def _offsets(sleepers: Tensor, recipe: Recipe) -> Tensor:
    """Made-up people: a little noise on each feature, and a part of a real sleeper's traits."""
    absolute = torch.tensor([name in MEASURES for name in recipe.inputs])
    noise = torch.randn(_PEOPLE, len(absolute)) * torch.where(absolute, 1, _RELATIVE_OFFSET)
    traits = ((sleepers - sleepers.mean(dim=0)) * absolute)[torch.randint(len(sleepers), [_PEOPLE])]
    return (recipe.offset * noise + recipe.traits * torch.randn(_PEOPLE, 1) * traits).to(DTYPE)
