"""What each of the three models is trained on, and how."""

from dataclasses import dataclass

from somnobeat.dsp.sleep.context import CLOCKS, FEATURES
from somnobeat.dsp.sleep.measures import BEAT_MEASURES, MEASURES


@dataclass(frozen=True)
class Recipe:
    task: str
    inputs: tuple[str, ...]
    """The features that the model may use. The others get zero weights."""

    members: int = 5
    width: int = 48
    memory: int = 32
    steps: int = 600
    """Optimiser steps for each member, for up to a hundred nights; more nights get more."""
    linear_share: float = 0.45
    """The linear model's part in the scores."""

    rate_share: float = 0.25
    """The share of examples from nights that have heart rate alone."""
    apnea_share: float = 0.2
    """The share from nights with apnea labels alone, which teach that apnea is not wake."""
    early_share: float = 0.15
    """The share that open with a long evening awake."""
    midnight_share: float = 0.36
    """The share that open in mid-night."""
    conditions: tuple[str, ...] = ("plain", "plain", "younger", "faster", "slower", "holes")

    offset: float = 0.33
    """Spread of the random offset that makes each example a new person, in standard deviations."""
    dropout: float = 0.35
    sparsity: float = 0.0005
    """Group-lasso penalty on each feature's weights in a network."""
    ridge: float = 0.07
    balance: float = 0.4
    """Classes are weighted by their frequency to the power of minus this."""

    temperature: float = 1.0
    lean: tuple[float, ...] | float = 0.0
    """Added to each class's log odds."""


# Time since the start misleads whenever the start is not bedtime. Beats tell enough without it.
_FROM_BEATS = tuple(name for name in FEATURES if name not in ("hours", "settled"))
# Watches smooth in their own ways, so only departures from the night's baseline carry over.
_FROM_RATE = tuple(n for n in FEATURES if n not in MEASURES and not n.startswith(BEAT_MEASURES))
# These tell who the sleeper is, not whether they breathe: with the quick breathing of the young,
# which the training nights lack, they raised false alarms.
_PERSONAL = ("change_memory", "power_200", "power_250", "power_316", "power_400")
_FOR_APNEA = tuple(
    name
    for name in FEATURES
    if not name.startswith((*CLOCKS, "level", "calm", "breath_rate"))
    and not (name in MEASURES and name.startswith(_PERSONAL))
)

RECIPES = (
    # Clinic nights, with evenings added, have far more wake and less REM than nights at home.
    Recipe("stages", _FROM_BEATS, steps=1200, temperature=1.08, lean=(-0.48, -0.1, 0, 0)),
    Recipe(
        "rate_stages",
        _FROM_RATE,
        linear_share=0.3,
        rate_share=0.6,
        apnea_share=0,
        midnight_share=0.1,
        conditions=("plain",),
        offset=0.4,
        dropout=0.25,
        sparsity=0.002,
        ridge=0.15,
        balance=0.3,
    ),
    # With 25 subjects, networks only made the linear model worse.
    Recipe(
        "apnea",
        _FOR_APNEA,
        members=0,
        steps=960,  # here this only sets how many pools are drawn
        linear_share=1,
        rate_share=0,
        apnea_share=1,
        early_share=0,
        midnight_share=0.25,
        ridge=0.03,
        balance=0,
    ),
)
