"""A small bank of running beat templates, and the timing of a peak against them."""

import math
from typing import Annotated

import numpy as np

from ..jit import F64, kernel
from ..records import Record, Records

TEMPLATES = 4
_POINTS = 24
_SPACING_S = 0.009
_REACH_S = 0.06  # how far from the peak of energy the R peak may lie
HALF_SPAN_S = _REACH_S + _SPACING_S * _POINTS / 2

SAME_SHAPE = 0.88
_MEMORY_S = 90.0
_MAX_AVERAGED = 12.0
_USUAL_BONUS = 0.03  # keeps the R peak from hopping between two templates of one beat


class Template(Record):
    shape: Annotated[F64, _POINTS]  # of unit length
    size: float  # log amplitude
    weight: float  # credit from the beats seen lately
    on_time: float  # the part of it from beats that were not early


Bank = Records[Template]


class Match(Record):
    shape: Annotated[F64, _POINTS]  # the waveform around the R peak
    trial: Annotated[F64, _POINTS]  # room for the shape being tried
    at: float  # the R peak, in columns
    template: int  # -1 if none fits
    likeness: float  # correlation with that template
    usual_likeness: float  # and with that of the normal beat
    mirror_likeness: float  # and with that one upside down


@kernel
def scale(shape: F64, factor: float) -> None:
    for k in range(_POINTS):
        shape[k] *= factor


@kernel
def _cut(band: F64, at: float, spacing: float, shape: F64) -> None:
    """The waveform around `at`, on a grid that is the same for every sampling rate."""
    whole = int(at)
    near = band[whole - 32 :]
    position = 32 + (at - whole) - spacing * (_POINTS // 2)
    energy = 1e-300
    for k in range(_POINTS):
        i = np.uint64(position)
        shape[k] = near[i] + (position - i) * (near[i + np.uint64(1)] - near[i])
        energy += shape[k] * shape[k]
        position += spacing
    scale(shape, 1.0 / math.sqrt(energy))


@kernel
def _dot(a: F64, b: F64) -> float:
    total = 0.0
    for k in range(_POINTS):
        total += a[k] * b[k]
    return total


@kernel
def r_wave(template: Template) -> float:
    """Positive if the template's R peak points up, negative if down, and 0 if it is still empty."""
    return float(template.shape[_POINTS // 2])


@kernel
def match_templates(
    band: F64, peak: int, fs_hz: float, bank: Bank, usual: int, match: Match
) -> None:
    """Try each large extremum near `peak` as the R peak, and put the best fit in `match`."""
    reach = round(_REACH_S * fs_hz)
    near = band[peak - reach : peak + reach + 1]
    top, top_at = 0.0, peak
    for j in range(len(near)):
        if abs(near[j]) > top:
            top, top_at = abs(near[j]), peak - reach + j
    best = -np.inf
    match.usual_likeness = match.mirror_likeness = 0.0
    for j in range(len(near)):
        if abs(near[j]) < 0.45 * top:
            continue
        i = peak - reach + j
        rise, fall = band[i] - band[i - 1], band[i] - band[i + 1]
        if i != top_at and min(rise * band[i], fall * band[i]) <= 0:
            continue
        at = i + (0.5 * (rise - fall) / (rise + fall) if rise * fall > 0 else 0.0)
        _cut(band, at, _SPACING_S * fs_hz, match.trial)
        # Without a fitting template, the largest extremum is the R peak.
        merit, template, likeness = (0.6 if i == top_at else -1.0), -1, 0.0
        for k in range(TEMPLATES):
            shape = bank[k].shape
            if r_wave(bank[k]) * band[i] > 0:
                fit = _dot(shape, match.trial)
                if k == usual:
                    match.usual_likeness = max(match.usual_likeness, fit)
                favoured = fit + _USUAL_BONUS * (k == usual)
                if favoured > merit:
                    merit, template, likeness = favoured, k, fit
            elif k == usual:
                match.mirror_likeness = max(match.mirror_likeness, -_dot(shape, match.trial))
        if merit > best:
            best, match.at, match.template, match.likeness = merit, at, template, likeness
            for k in range(_POINTS):
                match.shape[k] = match.trial[k]


@kernel
def update_templates(
    bank: Bank, match: Match, size: float, elapsed_s: float, on_time: bool, credit: float
) -> int:
    """Average a beat into its template, or replace the least used. Returns which one it was.

    `credit`, up to 1, is how much the beat may teach.
    """
    fading = math.exp(-min(elapsed_s, 3.0) / _MEMORY_S)
    chosen = 0
    for k in range(TEMPLATES):
        bank[k].weight *= fading
        bank[k].on_time *= fading
        if bank[k].weight < bank[chosen].weight:
            chosen = k
    if match.likeness >= SAME_SHAPE:
        chosen = match.template
    else:
        bank[chosen].weight = bank[chosen].on_time = 0.0
    template = bank[chosen]
    template.weight += credit
    template.on_time += credit * on_time
    share = credit / min(template.weight, _MAX_AVERAGED)
    template.size += max(share, 0.25) * (size - template.size)
    for k in range(_POINTS):
        template.shape[k] += share * (match.shape[k] - template.shape[k])
    scale(template.shape, 1.0 / math.sqrt(_dot(template.shape, template.shape) + 1e-300))
    return chosen
