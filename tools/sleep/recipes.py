"""What each of the three models is trained on, and how."""

from dataclasses import dataclass

from somnobeat.dsp.sleep.context import CLOCKS, FEATURES
from somnobeat.dsp.sleep.measures import BEAT_MEASURES, MEASURES


@dataclass(frozen=True)
class Recipe:
    task: str
    inputs: tuple[str, ...]
    """The features that the model may use."""
    shares: dict[str, float]
    """Of the examples, by kind of recording: scored with `beats`, scored with heart `rate` alone,
    `guessed` by a model, a whole `day`, or with `apnea` labels only. Missing kinds drop out."""
    conditions: tuple[str, ...]
    """How scored nights and days are altered; see `conditions.py`. One is drawn each time."""
    few_conditions: tuple[str, ...]
    """The same for the other nights, which are many and need fewer copies."""

    members: int = 2
    """Recurrent networks."""
    trend_members: int = 3
    """Parts of the trend network. They are cheap, so each takes twice the steps."""
    trend_width: int = 96
    trend_dropout: float = 0.45
    width: int = 64
    memory: int = 32
    steps: int = 1000
    """Optimiser steps for each network, for each pool."""
    pool: int = 1100
    """Examples held in memory at a time. A pool is drawn for every 250 nights."""
    trend_share: float = 0.55
    """The trend network's part in the scores."""

    midnight_share: float = 0.3
    """The share of nights that open in mid-night."""
    early_share: float = 0.1
    """The share that open with an evening made of the sleeper's own wake."""
    daytime_share: float = 0.22
    """The share that are set between hours of somebody's daytime."""
    nap_share: float = 0.6
    """The share of those that are cut down to a nap."""
    day_weight: float = 0.35
    """The weight of an epoch that is only presumed awake."""
    trust: float = 0.6
    """The weight of a guessed stage, where a scored one has 1."""
    guess_share: float = 0.1
    """The part in the scores of the output that imitates the guesses alone."""
    doubt: float = 0.7
    """The part of a guessed wake that counts as light sleep, in a minute with apnea."""
    apnea_weight: float = 0.1
    """Apnea's part in the loss. Every model learns both stages and apnea, where it has labels."""

    level_spread: float = 0.1
    """Of the random shift in each example's log interval."""
    level_drift: float = 0.03
    """Of its slow drift."""
    offset: float = 0.2
    """Of the random shift in each feature, in standard deviations."""
    traits: float = 0.9
    """Of the random multiple of another sleeper's mean measures that is added."""
    dropout: float = 0.2
    balance: float = 0.3
    """Classes are weighted by their frequency to the power of minus this."""

    temperature: float = 1.0
    lean: tuple[float, ...] | float = 0.0
    """Added to each class's log odds."""


# Time since the start misleads whenever the start is not bedtime.
_FROM_BEATS = tuple(name for name in FEATURES if name not in ("hours", "settled"))
_FROM_RATE = tuple(name for name in FEATURES if not name.startswith(BEAT_MEASURES))
# These tell who the sleeper is, not whether they breathe: with the quick breathing of the young,
# which the training nights lack, they raised false alarms.
_PERSONAL = ("change_memory", "power_200", "power_250", "power_316", "power_400")
_FOR_APNEA = tuple(
    name
    for name in FEATURES
    if not name.startswith((*CLOCKS, "level", "calm", "breath_rate"))
    and not (name in MEASURES and name.startswith(_PERSONAL))
)
_HEARTS = ("plain", "plain", "varied1", "varied2", "faster", "slower", "younger", "tense", "racing")

RECIPES = (
    Recipe(
        "stages",
        _FROM_BEATS,
        {"beats": 0.28, "rate": 0.06, "guessed": 0.5, "day": 0.17, "apnea": 0.05},
        (*_HEARTS, "plain", "holes"),
        ("plain", "plain", "plain", "varied1", "varied1", "tense"),
        temperature=0.75,
        lean=(0.45, 0, 0.15, 0.1),
    ),
    Recipe(
        "rate_stages",
        _FROM_RATE,
        {"beats": 0.15, "rate": 0.25, "guessed": 0.45, "day": 0.15},
        ("plain", "plain", "plain", "device1", "device2", "racing"),
        ("device1",),
        pool=800,
        members=3,
        midnight_share=0.4,
        daytime_share=0.2,
        day_weight=0.4,
        traits=0.7,
        trend_members=2,
        trend_share=0.45,
        trust=0.3,
        apnea_weight=0,
        temperature=0.85,
        lean=(0.35, 0, 0.2, 0),
    ),
    Recipe(
        "apnea",
        _FOR_APNEA,
        {"apnea": 0.92, "day": 0.08},
        ("plain", "varied1"),
        ("plain", "plain", "varied1", "younger"),
        trend_members=2,
        steps=900,
        pool=450,
        trend_width=64,
        offset=0.3,
        dropout=0.4,
        early_share=0,
        daytime_share=0.05,
        day_weight=0.5,
        apnea_weight=0.5,
        lean=(0, 0.4),
    ),
)
