"""What the accepted beats have taught: rate, amplitude, usual shape and how noisy the signal is."""

import math
from typing import Annotated

from ..jit import F64, kernel
from ..records import Record
from .measures import CLEAR_MARGIN, Candidate
from .shapes import SAME_SHAPE, Bank, Match, scale, update_templates

NO_LAST_BEAT_S = 2.6
"""An interval longer than this says nothing about the rate."""
T_WAVE_S = 0.6
"""How long after a beat its T wave may come, in a slow heart."""

# Amplitudes are natural logarithms ("sizes"), so that 0.7 is a factor of two in any unit.
_TWOFOLD = 0.7
_BLUNT = 1.1
_RATE = 0.2  # of the running means, per beat
_SPREAD_RATE = 0.06
_FIRST_SPREAD = 0.5
_NOISE_DISCOUNT = 5.0
_TAKE_OVER_BEATS = 3
_MISMATCH = 0.09
_MISMATCH_TIMES = 6.0
_EVEN_QUALITY = 2.3


class Heart(Record):
    count: int
    last_s: float
    last_steepness: float
    last_rr_s: float
    last_template: int
    run: int  # beats in a row that were on time and of that template
    mirrored: int  # beats in a row that were the usual one upside down
    usual: int  # the template of the normal beat
    rrs_s: Annotated[F64, 9]
    rr_s: float  # their median
    spread: float  # mean relative departure from it
    sizes: Annotated[F64, 5]
    level: float  # their median
    trust: float  # share of recent beats with a known shape and size
    noise: float  # 0 when beats tower over what lies between them, 1 when they do not
    quality: float  # of the last few beats
    mismatch: float  # mean shortfall of the usual beats' correlation from 1
    threshold: float  # of the papers' detectors
    log_share: float  # of the running peak, at which that threshold lies
    early_gain: float  # how fast it rises, per second, for a peak that comes early


def reset(heart: Heart) -> None:
    heart.rrs_s[:] = heart.rr_s = heart.last_rr_s = 0.9
    heart.spread, heart.quality = _FIRST_SPREAD, 0.55


@kernel
def _median(x: F64) -> float:
    """Of a few finite values, odd in number. It has no branches for the processor to misjudge."""
    found = -math.inf
    for i in range(len(x)):
        below = 0
        for k in range(len(x)):
            below += x[k] < x[i]
        found = max(found, x[i] if 2 * below < len(x) else -math.inf)
    return found


@kernel
def notice_swapped_leads(heart: Heart, bank: Bank, match: Match) -> bool:
    """Invert the templates once two beats in a row show that the leads were swapped."""
    mirrored = match.mirror_likeness > max(match.usual_likeness, 1.0 - _MISMATCH)
    heart.mirrored = heart.mirrored + 1 if mirrored else 0
    if heart.mirrored < 2:
        return False
    heart.mirrored = 0
    for i in range(len(bank)):
        scale(bank[i].shape, -1.0)
    return True


@kernel
def learn_beat(heart: Heart, bank: Bank, match: Match, beat: Candidate, margin: float) -> int:
    """Learn from a candidate that is `margin` above its rivals. Returns its template."""
    rr_s, size = beat.t_s - heart.last_s, beat.size
    on_time = rr_s > 0.85 * min(heart.last_rr_s, 1.3 * heart.rr_s)
    # A T wave or noise taken for a beat must not become a template, or the next would match it.
    blunt = rr_s < T_WAVE_S and heart.last_steepness - beat.steepness > _BLUNT
    credit = 0.01 if blunt else 1.0 / (1.0 + _NOISE_DISCOUNT * heart.noise)
    template = update_templates(bank, match, size, rr_s, on_time, credit)

    # Turning over in bed changes the normal beat at once; ectopic beats come early, or singly.
    heart.run = (heart.run + 1 if template == heart.last_template else 1) if on_time else 0
    if heart.run >= _TAKE_OVER_BEATS or bank[template].on_time > 1.5 * bank[heart.usual].on_time:
        heart.usual = template

    for i in range(len(heart.sizes)):
        if heart.count == 0 or i == heart.count % len(heart.sizes):
            heart.sizes[i] = size
    heart.level = _median(heart.sizes)
    if rr_s < NO_LAST_BEAT_S:
        heart.rrs_s[heart.count % len(heart.rrs_s)] = heart.last_rr_s = rr_s
        heart.spread += _SPREAD_RATE * (min(abs(rr_s / heart.rr_s - 1.0), 0.4) - heart.spread)
        heart.rr_s = _median(heart.rrs_s)
    known = match.likeness >= SAME_SHAPE and abs(size - heart.level) < _TWOFOLD
    heart.trust += _RATE * (known - heart.trust)
    if not math.isnan(margin):
        heart.noise += _RATE * (min(max(1.0 - margin / CLEAR_MARGIN, 0.0), 1.0) - heart.noise)
    heart.last_s, heart.last_steepness, heart.last_template = beat.t_s, beat.steepness, template
    heart.count += 1
    return template


@kernel
def beat_quality(heart: Heart, match: Match, contrast: float, electrical: bool) -> float:
    """A beat's quality from 0 to 1.

    It adds up contrast, a known shape and regular timing, since noise seldom has all three. A clean
    ECG scores enough on the first two alone, so an irregular rhythm is still a good signal.
    """
    likeness = max(match.likeness, 0.5) if heart.count > 1 else 0.98
    merit = min(contrast, 2.5) - 0.4 * math.log(1.01 - likeness) - 3.0 * min(heart.spread, 0.2)
    quality = min(max(0.5 + (merit - _EVEN_QUALITY) / 0.8, 0.0), 1.0)
    if electrical or contrast < 0.8:
        quality = 0.0
    heart.quality += 0.3 * (quality - heart.quality)
    return quality


@kernel
def has_usual_shape(heart: Heart, match: Match, template: int) -> bool:
    likeness = max(match.usual_likeness, match.likeness if template == heart.usual else 0.0)
    # Where the usual beats themselves differ, through noise or breathing, more is forgiven.
    allowed = max(_MISMATCH, _MISMATCH_TIMES * heart.mismatch)
    if template == heart.usual and match.likeness >= SAME_SHAPE:
        heart.mismatch += 0.1 * (1.0 - likeness - heart.mismatch)
    return bool(heart.count == 1 or 1.0 - likeness < allowed)
