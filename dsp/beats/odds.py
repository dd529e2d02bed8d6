"""How much a peak looks like a beat, and an interval like this heart's, both as log odds.

Gains are log odds per unit of what they weigh. Sizes are natural logarithms of amplitudes.
"""

import math
from typing import Any

import numpy as np

from ..jit import inline, kernel
from .heart import NO_LAST_BEAT_S, T_WAVE_S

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
_THRESHOLD_SHARE = 0.4
_RELEN_SHARE = 0.2  # Rel-En shrinks a small beat beside a large one twice over
_THRESHOLD_SINK_PER_S = 1.0
THRESHOLD_REFRACTORY_S = 0.25


@inline
def _ramp(value: float) -> float:
    return min(max(value, 0.0), 1.0)


@inline
def is_opening(h: Any, t_s: float) -> bool:
    return bool(h.count == 0 and t_s - h.last_s < NO_LAST_BEAT_S + T_WAVE_S)


@kernel
def size_odds(h: Any, t_s: float, size: float, contrast: float) -> float:
    trust = h.trust * _ramp(1.0 - (t_s - h.last_s - _DOUBT_AFTER_S) / _DOUBT_S)
    smallness = max(h.level - size - _SMALL_FROM, 0.0)
    odds = _CONTRAST_GAIN * (min(contrast, _CONTRAST_MAX) - _CONTRAST_EVEN)
    if is_opening(h, t_s):
        odds -= _FIRST_COST
    return float(odds - trust * _SMALL_GAIN * smallness)


@kernel
def shape_odds(h: Any, bank: Any, match: Any, size: float) -> float:
    odds = -_NOVEL_COST * h.trust - _NOISE_COST * h.noise
    if match.template >= 0:
        t = bank[match.template]
        # No two beats are quite alike, so correlations above 0.97 add little.
        like = _LIKE_GAIN * (-math.log(1.03 - match.likeness) - _LIKE_EVEN)
        like -= _SIZE_GAIN * abs(size - t.size)
        proof = _PROOF_BEATS + _PROOF_SHARE * max(bank[h.usual].weight - t.weight, 0.0)
        odds += max(like, 0.0) * t.weight / (t.weight + proof)
    return float(odds)


@inline
def _timing_odds(h: Any, rr_s: float) -> float:
    return float(-min(abs(rr_s / h.rr_s - 1.0) / (_MIN_SPREAD + h.spread), _SURPRISE_MAX))


@kernel
def silence_odds(h: Any, silence_s: float) -> float:
    """What a chain pays for the beat that should have followed it by now."""
    return _timing_odds(h, max(silence_s, h.rr_s))


@kernel
def link_odds(h: Any, rr_s: float, shrink: float, twin: bool) -> float:
    """For a beat `rr_s` after another, and less steep than it by `shrink`."""
    if rr_s < _REFRACTORY_S:
        return -np.inf
    nearness = _ramp((T_WAVE_S - rr_s) / 0.2)
    wave = _WAVE_GAIN * min(max(abs(shrink) - _WAVE_FROM, 0.0), 2.0)
    # Until the usual size is known, the neighbour stands in for it.
    wave += (1.0 - h.trust) * _SMALL_GAIN * max(abs(shrink) - _SMALL_FROM, 0.0)
    # A twin of the usual beat is no artefact, however soon: else 200 a minute would read as 100.
    close = 0.0 if twin and rr_s > _FASTEST_S else _CLOSE_GAIN * max(_CLOSE_S - rr_s, 0.0)
    return float(_timing_odds(h, rr_s) - nearness * wave - close)


@inline
def _threshold(h: Any, t_s: float) -> float:
    return float(h.threshold - _THRESHOLD_SINK_PER_S * max(t_s - h.last_s - 1.5, 0.0))


@kernel
def threshold_odds(h: Any, t_s: float, size: float, contrast: float) -> float:
    """Positive above the threshold. Until there is one, a peak must stand out instead."""
    return float(size - _threshold(h, t_s)) if h.count else contrast - 1.0


@kernel
def adapt_threshold(h: Any, t_s: float, size: float, relen: bool) -> None:
    target = size + math.log(_RELEN_SHARE if relen else _THRESHOLD_SHARE)
    now = _threshold(h, t_s) if h.count else target
    h.threshold = now + 0.2 * min(target - now, 1.5)
