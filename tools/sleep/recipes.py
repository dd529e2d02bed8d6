"""What each of the three networks is trained on, and how."""

from dataclasses import dataclass

from somnobeat.dsp.sleep.context import CLOCKS, FEATURES
from somnobeat.dsp.sleep.measures import BEAT_MEASURES, MEASURES


@dataclass(frozen=True)
class Recipe:
    task: str
    inputs: tuple[str, ...]
    """The features that the network may use. The others get zero weights."""
    members: int = 6
    width: int = 48
    memory: int = 32
    steps: int = 600
    """Optimiser steps for each member, for up to a hundred nights; more nights get more."""
    rate_share: float = 0.25
    """The share of examples from nights that have heart rate alone."""
    apnea_share: float = 0.2
    """The share from nights with apnea labels alone, which teach that apnea is not wake."""
    early_share: float = 0.15
    midnight_share: float = 0.25
    conditions: tuple[str, ...] = ("plain", "faster", "slower", "holes")
    offset: float = 0.25
    """Spread of the random offset that makes each example a new person, in standard deviations."""
    dropout: float = 0.25
    sparsity: float = 0.002
    """Group-lasso penalty on each feature's weights."""
    balance: float = 0.4
    """Classes are weighted by their frequency to the power of minus this."""
    ridge: float = 0.15
    linear_share: float = 0.4
    """The linear model's part in the scores."""
    temperature: float = 1.0


_TIMELESS = tuple(name for name in FEATURES if name not in CLOCKS)
"""Beats tell enough without a clock, which would mislead whenever the start is not bedtime."""
_FOR_APNEA = tuple(n for n in _TIMELESS if not n.startswith(("level", "calm", "breath_rate")))
_FROM_RATE = tuple(
    name for name in FEATURES if name not in MEASURES and not name.startswith(BEAT_MEASURES)
)
"""Watches smooth in their own ways, so only departures from the night's baseline carry over."""

RECIPES = (
    Recipe("stages", _TIMELESS),
    Recipe(
        "rate_stages",
        _FROM_RATE,
        rate_share=0.6,
        apnea_share=0,
        offset=0.4,
        balance=0.3,
        conditions=("plain",),
        early_share=0.08,
        midnight_share=0.08,
    ),
    # With 25 subjects, networks only made the linear model worse.
    Recipe(
        "apnea",
        _FOR_APNEA,
        members=0,
        linear_share=1,
        ridge=0.02,
        rate_share=0,
        apnea_share=1,
        early_share=0,
        balance=0,
    ),
)
