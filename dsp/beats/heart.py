"""What the accepted beats have taught: rate, amplitude, usual shape and how noisy the signal is."""

import math
from typing import Any

import numpy as np

from ..jit import F64, inline, kernel
from .shapes import SAME_SHAPE, learn, turn_over

NO_LAST_BEAT_S = 2.6
"""An interval longer than this says nothing about the rate."""
T_WAVE_S = 0.6
"""How long after a beat its T wave may come, in a slow heart."""

# Amplitudes are natural logarithms ("sizes"), so that 0.7 is a factor of two in any unit.
_TWOFOLD = 0.7
_DWARFED = 1.1
_CLEAR_MARGIN = 0.9
_RATE = 0.2  # of the running means, per beat
_SPREAD_RATE = 0.06
_FIRST_SPREAD = 0.5
_WARINESS = 5.0
_TAKE_OVER_BEATS = 3
_MISMATCH = 0.09
_MISMATCH_TIMES = 6.0
_EVEN_QUALITY = 2.3

HEART = np.dtype(
    [
        ("count", "i8"),
        ("last_s", "f8"),
        ("last_steepness", "f8"),
        ("last_rr_s", "f8"),
        ("last_template", "i8"),
        ("run", "i8"),  # beats in a row that were on time and of that template
        ("mirrored", "i8"),  # beats in a row that were the usual one upside down
        ("usual", "i8"),  # the template of the normal beat
        ("rrs_s", "f8", 9),
        ("rr_s", "f8"),  # their median
        ("spread", "f8"),  # mean relative departure from it
        ("sizes", "f8", 5),
        ("level", "f8"),  # their median
        ("trust", "f8"),  # share of recent beats with a known shape and size
        ("noise", "f8"),  # 0 when beats tower over what lies between them, 1 when they do not
        ("quality", "f8"),  # of the last few beats
        ("mismatch", "f8"),  # mean shortfall of the usual beats' correlation from 1
        ("threshold", "f8"),  # of the papers' detectors
    ],
    align=True,
)


def first_guess() -> Any:
    heart = np.zeros(1, HEART)
    heart["rrs_s"] = heart["rr_s"] = heart["last_rr_s"] = 0.9
    heart["spread"] = _FIRST_SPREAD
    heart["quality"] = 0.55
    return heart


@inline
def _median(values: F64) -> float:
    for value in values:
        below = above = 0
        for other in values:
            below += other < value
            above += other > value
        if max(below, above) <= len(values) // 2:
            break
    return float(value)


@kernel
def notice_flip(h: Any, bank: Any, match: Any) -> bool:
    """Turn the templates over once two beats in a row show that the leads were swapped."""
    mirrored = match.mirror_likeness > max(match.usual_likeness, 1.0 - _MISMATCH)
    h.mirrored = h.mirrored + 1 if mirrored else 0
    if h.mirrored < 2:
        return False
    h.mirrored = 0
    turn_over(bank)
    return True


@kernel
def follow(h: Any, bank: Any, match: Any, beat: Any, margin: float) -> int:
    """Learn from a candidate that is `margin` above its rivals. Returns its template."""
    rr_s, size = beat.t_s - h.last_s, beat.size
    on_time = rr_s > 0.85 * min(h.last_rr_s, 1.3 * h.rr_s)
    # A T wave or noise taken for a beat must not become a template, and so vouch for the next one.
    dwarfed = rr_s < T_WAVE_S and h.last_steepness - beat.steepness > _DWARFED
    credit = 0.01 if dwarfed else 1.0 / (1.0 + _WARINESS * h.noise)
    template = learn(bank, match, size, rr_s, on_time, credit)

    # Turning over in bed changes the normal beat at once; ectopic beats come early, or singly.
    h.run = (h.run + 1 if template == h.last_template else 1) if on_time else 0
    if h.run >= _TAKE_OVER_BEATS or bank[template].on_time > 1.5 * bank[h.usual].on_time:
        h.usual = template

    for i in range(len(h.sizes)):
        if h.count == 0 or i == h.count % len(h.sizes):
            h.sizes[i] = size
    h.level = _median(h.sizes)
    if rr_s < NO_LAST_BEAT_S:
        h.rrs_s[h.count % len(h.rrs_s)] = h.last_rr_s = rr_s
        h.spread += _SPREAD_RATE * (min(abs(rr_s / h.rr_s - 1.0), 0.4) - h.spread)
        h.rr_s = _median(h.rrs_s)
    known = match.likeness >= SAME_SHAPE and abs(size - h.level) < _TWOFOLD
    h.trust += _RATE * (known - h.trust)
    if not math.isnan(margin):
        h.noise += _RATE * (min(max(1.0 - margin / _CLEAR_MARGIN, 0.0), 1.0) - h.noise)
    h.last_s, h.last_steepness, h.last_template = beat.t_s, beat.steepness, template
    h.count += 1
    return template


@kernel
def grade(h: Any, match: Any, contrast: float, electrical: bool) -> float:
    """A beat's quality from 0 to 1.

    Noise can stand out, repeat a shape or keep time, but seldom all three. A clean ECG has enough
    of the first two to spare the third, so an irregular rhythm is still a good signal.
    """
    likeness = max(match.likeness, 0.5) if h.count > 1 else 0.98
    merit = min(contrast, 2.5) - 0.4 * math.log(1.01 - likeness) - 3.0 * min(h.spread, 0.2)
    quality = min(max(0.5 + (merit - _EVEN_QUALITY) / 0.8, 0.0), 1.0)
    if electrical or contrast < 0.8:
        quality = 0.0
    h.quality += 0.3 * (quality - h.quality)
    return quality


@kernel
def has_usual_shape(h: Any, match: Any, template: int) -> bool:
    likeness = max(match.usual_likeness, match.likeness if template == h.usual else 0.0)
    # Where the usual beats themselves differ, through noise or breathing, more is forgiven.
    allowed = max(_MISMATCH, _MISMATCH_TIMES * h.mismatch)
    if template == h.usual and match.likeness >= SAME_SHAPE:
        h.mismatch += 0.1 * (1.0 - likeness - h.mismatch)
    return bool(h.count == 1 or 1.0 - likeness < allowed)
