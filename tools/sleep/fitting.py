"""Trains an ensemble with torch, and turns it into the plain arrays that the product runs."""

import hashlib
from collections import Counter
from dataclasses import asdict
from importlib.metadata import version

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from somnobeat.dsp.jit import F32, F64, I64
from somnobeat.dsp.sleep.context import FEATURES
from somnobeat.dsp.sleep.measures import MEASURES
from somnobeat.dsp.sleep.model import CLASSES, Trained
from somnobeat.dsp.sleep.network import Network
from tools.nights import Night

from . import examples, labels
from .cache import Cache
from .examples import Example, Pool, Scaler
from .linear import LinearModel
from .recipes import Recipe

_BATCH = 24
_LEARNING_RATE = 6e-3
_WARM_UP_STEPS = 20
_STEPS_PER_POOL = 120  # with fewer pools, their luck moves kappa by 0.02
_NIGHTS_PER_RECIPE = 100
_RELATIVE_OFFSET = 0.4  # features that are already relative differ less between people


class Member(nn.Module):  # type: ignore[misc]
    """The twin of one member of `dsp.sleep.network.Network`, with a side output for apnea."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.dropout = recipe.dropout
        self.dense = nn.Linear(len(recipe.inputs), recipe.width)
        self.lstm = nn.LSTM(recipe.width, recipe.memory, batch_first=True)
        self.readout = nn.Linear(recipe.width + recipe.memory, len(CLASSES[recipe.task]))
        self.side = nn.Linear(recipe.width + recipe.memory, 2)
        with torch.no_grad():  # start with memories of up to ten minutes (Tallec and Ollivier 2018)
            keep = torch.log1p(20 * torch.rand(recipe.memory))
            self.lstm.bias_ih_l0[: 2 * recipe.memory] = torch.cat([-keep, keep])

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        dense = self._drop(torch.relu(self.dense(features)))
        both = torch.cat([dense, self._drop(self.lstm(dense)[0])], dim=2)
        return self.readout(both), self.side(both)

    def _drop(self, units: Tensor) -> Tensor:
        """One mask for a whole crop, which the LSTM cannot average away."""
        if not self.training:
            return units
        kept = torch.rand(len(units), 1, units.shape[2]) >= self.dropout
        return units * (kept / (1 - self.dropout))


def train(nights: list[Night], recipe: Recipe, cache: Cache, seed: int) -> Trained | None:
    """None if no night has the labels and the data that the task needs."""
    weights = examples.weigh(nights, recipe, cache)
    used = [night for night, weight in zip(nights, weights, strict=True) if weight]
    if not used:
        return None
    torch.set_num_threads(1)  # more are no faster at this size, and change the rounding
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    steps = round(recipe.steps * max(1, len(used) / _NIGHTS_PER_RECIPE))

    drawn = examples.draw(nights, weights, recipe, cache, rng)
    scaler = Scaler.fit(np.vstack([example.features[::7] for example in drawn]))
    column = examples.APNEA_DUE if recipe.task == "apnea" else examples.STAGE
    class_weights = _class_weights(np.concatenate([e.targets[:, column] for e in drawn]), recipe)
    linear = LinearModel(len(recipe.inputs), class_weights, recipe.ridge)
    learners = [_Learner(recipe, steps, class_weights) for _ in range(recipe.members)]
    for done in range(0, steps, _STEPS_PER_POOL):
        pool = Pool(examples.draw(nights, weights, recipe, cache, rng) if done else drawn, scaler)
        linear.add(pool.nights(column))
        for learner in learners:
            for _ in range(min(_STEPS_PER_POOL, steps - done)):
                learner.learn(pool.batch(_BATCH, rng))

    names = "\n".join(f"{night.dataset}/{night.name}" for night in used)
    provenance = {
        "somnobeat": version("somnobeat"),
        "torch": torch.__version__,
        "seed": seed,
        "nights": Counter(night.dataset for night in used),
        "nights_sha256": hashlib.sha256(names.encode()).hexdigest(),
        "subjects": len({night.subject for night in used}),
        "recipe": asdict(recipe) | {"inputs": len(recipe.inputs), "steps": steps},
    }
    members = [learner.member for learner in learners]
    return Trained(export(members, linear.weights(), scaler, recipe), provenance)


def _class_weights(classes: I64, recipe: Recipe) -> F32:
    counts = np.bincount(classes[classes >= 0], minlength=len(CLASSES[recipe.task])) + 1
    weights = (counts / counts.sum()) ** -recipe.balance
    return np.asarray(weights / np.average(weights, weights=counts), np.float32)


class _Learner:
    def __init__(self, recipe: Recipe, steps: int, class_weights: F32) -> None:
        self.member = Member(recipe)
        self._recipe, self._class_weights = recipe, torch.from_numpy(class_weights)
        spreads = [1 if name in MEASURES else _RELATIVE_OFFSET for name in recipe.inputs]
        self._offsets = recipe.offset * torch.tensor(spreads)
        self._optimiser = torch.optim.AdamW(
            self.member.parameters(), _LEARNING_RATE, weight_decay=0.1, fused=True
        )
        self._schedule = torch.optim.lr_scheduler.LambdaLR(
            self._optimiser, lambda step: min((step + 1) / _WARM_UP_STEPS, 1, 2 - 2 * step / steps)
        )

    def learn(self, batch: Example) -> None:
        features = torch.from_numpy(batch.features)
        present = features[:, -1:] != 0
        features += self._offsets * torch.randn(present.shape) * present
        scores, side = self.member(features)
        stages, apnea, due = torch.from_numpy(batch.targets).unbind(dim=2)
        if self._recipe.task == "apnea":
            loss = _mean_loss(scores, due)
        else:
            loss = _mean_loss(scores, stages, self._class_weights) + 0.1 * _mean_loss(side, due)
            # Without a hypnogram, apnea still tells of light or REM sleep, nine times in ten.
            fitting = scores.softmax(dim=2)[..., [labels.LIGHT, labels.REM]].sum(dim=2)
            hinted = (apnea == 1) & (stages == labels.UNSCORED)
            loss -= 0.5 * (torch.log(0.1 + 0.9 * fitting) * hinted).mean()
        loss += self._recipe.sparsity * self.member.dense.weight.norm(dim=0).sum()
        self._optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(self.member.parameters(), 1.0, foreach=True)
        self._optimiser.step()
        self._schedule.step()


def _mean_loss(scores: Tensor, classes: Tensor, weights: Tensor | None = None) -> Tensor:
    total = cross_entropy(
        scores.transpose(1, 2), classes, weights, ignore_index=labels.UNSCORED, reduction="sum"
    )
    return total / (classes >= 0).sum().clamp(min=1)


def export(members: list[Member], linear: F64, scaler: Scaler, recipe: Recipe) -> Network:
    def layer(weight: Tensor, bias: Tensor) -> F32:
        return np.vstack([weight.detach().numpy().T, bias.detach().numpy()])

    def on_all_features(layers: F64) -> F64:
        full = np.zeros((len(layers), len(FEATURES) + 1, layers.shape[2]))
        full[:, [*columns, -1]] = layers
        return full

    columns = [FEATURES.index(name) for name in recipe.inputs]
    centre, scale = np.zeros(len(FEATURES)), np.ones(len(FEATURES))
    centre[columns], scale[columns] = scaler
    dense = [layer(m.dense.weight, m.dense.bias) for m in members]
    lstm = [
        layer(torch.cat([r.weight_ih_l0, r.weight_hh_l0], dim=1), r.bias_ih_l0 + r.bias_hh_l0)
        for r in (member.lstm for member in members)
    ]
    share = (1 - recipe.linear_share) / max(len(members), 1) / recipe.temperature
    readout = [share * layer(m.readout.weight, m.readout.bias) for m in members]
    linear = on_all_features(linear) * recipe.linear_share / recipe.temperature
    linear[0, -1] += recipe.lean
    inner = recipe.width + recipe.memory + 1
    arrays = (  # reshaped for the sake of an ensemble without members
        centre,
        scale,
        on_all_features(np.reshape(dense, (-1, len(columns) + 1, recipe.width))),
        np.reshape(lstm, (-1, inner, 4 * recipe.memory)),
        np.reshape(readout, (-1, inner, linear.shape[2])),
        linear,
    )
    every_feature = np.arange(len(FEATURES))
    return Network._make([*(np.ascontiguousarray(a, np.float32) for a in arrays), every_feature])
