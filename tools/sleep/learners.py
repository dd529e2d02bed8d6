"""The torch twins of the two kinds of network in `dsp.sleep.network`, and how they learn."""

import numpy as np
import torch
from torch import Tensor, nn

from somnobeat.dsp.sleep.network import TREND_EPOCHS

from .examples import APNEA, GUESSED, SCORED
from .pool import DTYPE, Pool
from .recipes import Recipe

OUTPUTS = APNEA.stop
"""A score for every column of the targets. A model's guesses have scores of their own, so that its
habits are not taken for the scorers'."""
_WARM_UP_STEPS = 20


class Member(nn.Module):  # type: ignore[misc]
    """A recurrent network. It learns from crops of consecutive epochs."""

    learning_rate, pace = 6e-3, 1

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.dropout = recipe.dropout
        self.dense = nn.Linear(len(recipe.inputs), recipe.width)
        self.lstm = nn.LSTM(recipe.width, recipe.memory, batch_first=True)
        self.readout = nn.Linear(recipe.width + recipe.memory, OUTPUTS)
        with torch.no_grad():  # start with memories of up to ten minutes (Tallec and Ollivier 2018)
            keep = torch.log1p(20 * torch.rand(recipe.memory))
            self.lstm.bias_ih_l0[: 2 * recipe.memory] = torch.cat([-keep, keep])

    def batch(self, pool: Pool, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        return pool.crops(24, rng)

    def forward(self, features: Tensor) -> Tensor:
        dense = self._drop(torch.relu(self.dense(features)))
        return self.readout(torch.cat([dense, self._drop(self.lstm(dense)[0])], dim=2))

    def _drop(self, units: Tensor) -> Tensor:
        """One mask for a whole crop, which the LSTM cannot average away."""
        return _drop(units, (len(units), 1, units.shape[2]), self.dropout * self.training)


class TrendMember(nn.Module):  # type: ignore[misc]
    """A part of the trend network. It learns from single epochs, and so much faster."""

    learning_rate, pace = 3e-3, 2

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.dense = nn.Linear(len(TREND_EPOCHS) * len(recipe.inputs), recipe.trend_width)
        self.dropout = recipe.trend_dropout
        self.readout = nn.Linear(recipe.trend_width, OUTPUTS)

    def batch(self, pool: Pool, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        return pool.epochs(256, rng)

    def forward(self, trends: Tensor) -> Tensor:
        units = torch.relu(self.dense(trends.flatten(1)))
        return self.readout(_drop(units, units.shape, self.dropout * self.training))


class Learner:
    """Takes one network through AdamW: `pace` times the recipe's steps, for each of `pools`."""

    def __init__(self, network: Member | TrendMember, recipe: Recipe, pools: int) -> None:
        self.network, self._recipe = network, recipe
        self._steps_per_pool = network.pace * recipe.steps
        steps = pools * self._steps_per_pool
        self._optimiser = torch.optim.AdamW(
            network.parameters(), network.learning_rate, weight_decay=0.1, fused=True
        )
        self._schedule = torch.optim.lr_scheduler.LambdaLR(
            self._optimiser, lambda step: min((step + 1) / _WARM_UP_STEPS, 1, 2 - 2 * step / steps)
        )

    def learn(self, pool: Pool, rng: np.random.Generator) -> None:
        for _ in range(self._steps_per_pool):
            features, targets = self.network.batch(pool, rng)
            with torch.autocast("cpu", torch.bfloat16, enabled=torch.bfloat16 == DTYPE):
                scores = self.network(features)
            self._optimiser.zero_grad()
            self._loss(_by_column(scores), _by_column(targets), pool.class_weights).backward()
            if isinstance(self.network, Member):
                nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, foreach=True)
            self._optimiser.step()
            self._schedule.step()

    def _loss(self, scores: Tensor, targets: Tensor, class_weights: Tensor) -> Tensor:
        """The cross-entropy of each kind of label."""
        scored, guessed, apnea = (scores[k].log_softmax(dim=0) for k in (SCORED, GUESSED, APNEA))
        # A little of the guesses goes to the scorers' output too. Otherwise it would see healthy
        # people only by day, and take them all for awake.
        wanted = targets[SCORED] + self._recipe.trust * targets[GUESSED]
        of_stages = class_weights @ (scored * wanted + guessed * targets[GUESSED])
        of_apnea = (apnea * targets[APNEA]).sum(dim=0)
        return -torch.lerp(of_stages, of_apnea, self._recipe.apnea_weight).mean()


def _drop(units: Tensor, mask_shape: tuple[int, ...], share: float) -> Tensor:
    return units * ((torch.rand(mask_shape) >= share) / (1 - share)).to(units.dtype)


def _by_column(values: Tensor) -> Tensor:
    """With so few classes, a softmax is several times faster when they come first."""
    return values.reshape(-1, OUTPUTS).T.float().contiguous()
