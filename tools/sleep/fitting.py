"""Trains an ensemble with torch, and turns it into the plain arrays that the product runs."""

import hashlib
from collections import Counter
from dataclasses import asdict
from importlib.metadata import version

import numpy as np
import torch
from torch import Tensor, nn

from somnobeat.dsp.jit import F32
from somnobeat.dsp.sleep.context import FEATURES
from somnobeat.dsp.sleep.model import Trained
from somnobeat.dsp.sleep.network import TREND_EPOCHS, Network
from tools.nights import Night

from . import examples
from .cache import Cache
from .examples import APNEA, GUESSED, SCORED
from .learners import Learner, Member, TrendMember
from .pool import Pool, Scaler
from .recipes import Recipe

_NIGHTS_PER_POOL = 250


def train(nights: list[Night], recipe: Recipe, cache: Cache, seed: int) -> Trained | None:
    """None if no night has the labels and the data that the task needs."""
    weights = examples.weigh(nights, recipe, cache)
    used = [night for night, weight in zip(nights, weights, strict=True) if weight]
    if not used:
        return None
    torch.set_num_threads(1)  # more are no faster at this size, and change the rounding
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    pools = max(round(len(used) / _NIGHTS_PER_POOL), 1)
    members = [Member(recipe) for _ in range(recipe.members)]
    trend_members = [TrendMember(recipe) for _ in range(recipe.trend_members)]
    networks: list[Member | TrendMember] = [*members, *trend_members]
    learners = [Learner(network, recipe, pools) for network in networks]

    for i in range(pools):
        drawn = list(examples.draw(nights, weights, recipe, cache, rng))
        if i == 0:
            scaler = Scaler.fit(np.vstack([example.features[::23] for example in drawn]))
        pool = Pool(drawn, scaler, recipe)
        del drawn
        for learner in learners:
            learner.learn(pool, rng)

    names = "\n".join(f"{night.dataset}/{night.name}" for night in used)
    guessed = Counter(night.dataset for night in used if night.probability_file)
    provenance = {
        "somnobeat": version("somnobeat"),
        "torch": torch.__version__,
        "seed": seed,
        "nights": Counter(night.dataset for night in used),
        "model_labelled": guessed,
        "nights_sha256": hashlib.sha256(names.encode()).hexdigest(),
        "subjects": len({night.subject for night in used}),
        "recipe": asdict(recipe) | {"inputs": len(recipe.inputs), "steps": pools * recipe.steps},
    }
    # An output that no label has taught must have no say.
    scored = any(night.stage_file for night in used)
    guess_share = recipe.guess_share if scored and guessed else float(not scored)
    return Trained(export(members, trend_members, scaler, recipe, guess_share), provenance)


def export(
    members: list[Member],
    trend_members: list[TrendMember],
    scaler: Scaler,
    recipe: Recipe,
    guess_share: float,
) -> Network:
    """The trend members stand side by side in one wide layer."""

    def layer(weight: Tensor, bias: Tensor) -> F32:
        return np.vstack([weight.detach().numpy().T, bias.detach().numpy()])

    def readout(outputs: nn.Linear, share: float) -> F32:
        every = layer(outputs.weight, outputs.bias) * share / recipe.temperature
        mixed = (1 - guess_share) * every[:, SCORED] + guess_share * every[:, GUESSED]
        return np.asarray(every[:, APNEA] if recipe.task == "apnea" else mixed, np.float32)

    dense = [layer(m.dense.weight, m.dense.bias) for m in members]
    lstm = [
        layer(torch.cat([r.weight_ih_l0, r.weight_hh_l0], dim=1), r.bias_ih_l0 + r.bias_hh_l0)
        for r in (member.lstm for member in members)
    ]
    readouts = [readout(m.readout, (1 - recipe.trend_share) / len(members)) for m in members]

    wide = np.hstack([layer(m.dense.weight, m.dense.bias) for m in trend_members])
    linear = np.zeros((len(TREND_EPOCHS), len(recipe.inputs) + 1, wide.shape[1]))
    linear[:, :-1] = wide[:-1].reshape(len(TREND_EPOCHS), len(recipe.inputs), -1)
    linear[0, -1] = wide[-1]  # the first average is the epoch itself, so this bias is constant
    parts = [readout(m.readout, recipe.trend_share / len(trend_members)) for m in trend_members]
    bias = np.sum([part[-1] for part in parts], axis=0) + recipe.lean
    trend_readout = np.vstack([*(part[:-1] for part in parts), bias])

    arrays = (*scaler, dense, lstm, readouts, linear, trend_readout)
    columns = np.array([FEATURES.index(name) for name in recipe.inputs], np.int64)
    return Network._make([*(np.ascontiguousarray(a, np.float32) for a in arrays), columns])
