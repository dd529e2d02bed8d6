"""Which of the waiting candidates is the next beat."""

from typing import Any

import numpy as np

from ..jit import inline, kernel
from .odds import THRESHOLD_REFRACTORY_S, link_odds, silence_odds, threshold_odds

CANDIDATE = np.dtype(
    [
        ("column", "i8"),
        ("due", "i8"),  # the cursor at which it may be accepted
        ("deadline", "i8"),  # and after which that counts as a search-back
        ("t_s", "f8"),
        ("size", "f8"),
        ("steepness", "f8"),
        ("contrast", "f8"),
        ("odds", "f8"),
        ("twin", "?"),  # the very image of the usual beat
        ("total", "f8"),  # of the best chain that ends here
        ("previous", "i8"),  # the candidate before it in that chain
    ],
    align=True,
)


@kernel
def likeliest(h: Any, candidates: Any, now_s: float) -> int:
    """The first candidate of the likeliest chain of beats, or -1 if that chain is empty."""
    best, last = silence_odds(h, now_s - h.last_s), -1
    for j in range(len(candidates)):
        c = candidates[j]
        # If the last beat was only a wave, it is too late to drop it, and its QRS must not pay.
        shrink = max(h.last_steepness - c.steepness, 0.0)
        c.total = link_odds(h, c.t_s - h.last_s, shrink, c.twin)
        c.previous = -1
        for i in range(j):
            b = candidates[i]
            total = b.total + link_odds(h, c.t_s - b.t_s, b.steepness - c.steepness, c.twin)
            if total > c.total:
                c.total, c.previous = total, i
        c.total += c.odds
        total = c.total + silence_odds(h, now_s - c.t_s)
        if total > best:
            best, last = total, j
    while last >= 0 and candidates[last].previous >= 0:
        last = candidates[last].previous
    return last


@inline
def tallest(h: Any, candidates: Any) -> int:
    """For the papers' detectors: the first candidate that no near neighbour outdoes, or -1."""
    best = -1
    for j in range(len(candidates)):
        c = candidates[j]
        if best >= 0 and c.t_s - candidates[best].t_s > THRESHOLD_REFRACTORY_S:
            break
        free = c.t_s - h.last_s > THRESHOLD_REFRACTORY_S
        free = free and threshold_odds(h, c.t_s, c.size, c.contrast) > 0  # it may have risen
        if free and (best < 0 or c.size > candidates[best].size):
            best = j
    return best
