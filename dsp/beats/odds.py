"""How much a peak looks like a beat, and an interval like this heart's, both as log odds.

Gains are log odds per unit of what they weigh. Sizes are natural logarithms of amplitudes.
"""

import math

import numpy as np

from ..jit import kernel
from .filters import MNEO, NEO, RELEN
from .heart import NO_LAST_BEAT_S, T_WAVE_S, Heart
from .shapes import Bank, Match

# A beat stands out from the second around it.
_CONTRAST_GAIN = 4.9
_CONTRAST_EVEN = 0.72
_CONTRAST_MAX = 3.0
# At the very start there is nothing to compare with, and a peak may be an unseen beat's T wave.
_FIRST_COST = 2.0
# It is not much smaller than the last few, unless none has come for a while.
_SMALL_GAIN = 2.7
_SMALL_FROM = 0.5
_DOUBT_AFTER_S = 2.0
_DOUBT_S = 2.0
# It has a shape and size seen before, which matters more the noisier the signal.
_LIKE_GAIN = 3.6
_LIKE_EVEN = 0.4
_SIZE_GAIN = 4.0
_NOVEL_COST = 1.0
_NOISE_COST = 0.9
_PROOF_BEATS = 4.5
_PROOF_SHARE = 0.16
# It comes about when expected. The cost of surprise is capped, for real hearts have ectopic beats.
_SURPRISE_MAX = 5.0
_MIN_SPREAD = 0.04
_FASTEST_S = 0.25
_REFRACTORY_S = 0.2
_CLOSE_S = 0.4
_CLOSE_GAIN = 25.0
# A blunt peak just after a steep one is its T wave, and just before one, its P wave.
_WAVE_GAIN = 8.0
_WAVE_FROM = 1.0

# The papers' detectors use a plain threshold: a share of the running peak, which sinks in a pause.
# Rel-En shrinks a small beat beside a large one twice over, and MNEO shrinks a broad one.
_THRESHOLD_SHARES = {NEO: 0.4, RELEN: 0.2, MNEO: 0.3}
# MNEO's low threshold would let noise in, so it is raised for this long after a beat.
_EARLY_S = 0.5
_MNEO_EARLY_GAIN = 4.0
_THRESHOLD_SINK_PER_S = 1.0
THRESHOLD_REFRACTORY_S = 0.25


@kernel
def _ramp(value: float) -> float:
    return min(max(value, 0.0), 1.0)


@kernel
def is_at_start(heart: Heart, t_s: float) -> bool:
    return bool(heart.count == 0 and t_s - heart.last_s < NO_LAST_BEAT_S + T_WAVE_S)


@kernel
def size_odds(heart: Heart, t_s: float, size: float, contrast: float) -> float:
    trust = heart.trust * _ramp(1.0 - (t_s - heart.last_s - _DOUBT_AFTER_S) / _DOUBT_S)
    smallness = max(heart.level - size - _SMALL_FROM, 0.0)
    odds = _CONTRAST_GAIN * (min(contrast, _CONTRAST_MAX) - _CONTRAST_EVEN)
    if is_at_start(heart, t_s):
        odds -= _FIRST_COST
    return float(odds - trust * _SMALL_GAIN * smallness)


@kernel
def shape_odds(heart: Heart, bank: Bank, match: Match, size: float) -> float:
    odds = -_NOVEL_COST * heart.trust - _NOISE_COST * heart.noise
    if match.template >= 0:
        template = bank[match.template]
        # No two beats are quite alike, so correlations above 0.97 add little.
        like = _LIKE_GAIN * (-math.log(1.03 - match.likeness) - _LIKE_EVEN)
        like -= _SIZE_GAIN * abs(size - template.size)
        proof = _PROOF_BEATS + _PROOF_SHARE * max(bank[heart.usual].weight - template.weight, 0.0)
        odds += max(like, 0.0) * template.weight / (template.weight + proof)
    return float(odds)


@kernel
def _timing_odds(heart: Heart, rr_s: float) -> float:
    return float(-min(abs(rr_s / heart.rr_s - 1.0) / (_MIN_SPREAD + heart.spread), _SURPRISE_MAX))


@kernel
def silence_odds(heart: Heart, silence_s: float) -> float:
    """The penalty on a chain of beats whose next beat is overdue."""
    return _timing_odds(heart, max(silence_s, heart.rr_s))


@kernel
def link_odds(heart: Heart, rr_s: float, shrink: float, typical: bool) -> float:
    """The odds of a beat `rr_s` after another, and less steep than it by `shrink`."""
    if rr_s < _REFRACTORY_S:
        return -np.inf
    nearness = _ramp((T_WAVE_S - rr_s) / 0.2)
    wave = _WAVE_GAIN * min(max(abs(shrink) - _WAVE_FROM, 0.0), 2.0)
    # Until the usual size is known, a peak is compared with its neighbour instead.
    wave += (1.0 - heart.trust) * _SMALL_GAIN * max(abs(shrink) - _SMALL_FROM, 0.0)
    # A typical beat is not penalised for coming soon, or 200 a minute would read as 100.
    close = 0.0 if typical and rr_s > _FASTEST_S else _CLOSE_GAIN * max(_CLOSE_S - rr_s, 0.0)
    return float(_timing_odds(heart, rr_s) - nearness * wave - close)


def set_threshold_rule(heart: Heart, method: int) -> None:
    heart.log_share = math.log(_THRESHOLD_SHARES.get(method, 1.0))
    heart.early_gain = _MNEO_EARLY_GAIN if method == MNEO else 0.0


@kernel
def _threshold(heart: Heart, t_s: float) -> float:
    return float(heart.threshold - _THRESHOLD_SINK_PER_S * max(t_s - heart.last_s - 1.5, 0.0))


@kernel
def threshold_odds(heart: Heart, t_s: float, size: float, contrast: float) -> float:
    """Positive above the threshold. Until there is one, a peak must stand out instead."""
    early = heart.early_gain * max(_EARLY_S - (t_s - heart.last_s), 0.0)
    return float(size - _threshold(heart, t_s) - early) if heart.count else contrast - 1.0


@kernel
def adapt_threshold(heart: Heart, t_s: float, size: float) -> None:
    target = size + heart.log_share
    now = _threshold(heart, t_s) if heart.count else target
    heart.threshold = now + 0.2 * min(target - now, 1.5)
