"""Which of the waiting candidates is the next beat."""

from ..jit import kernel
from ..records import Records
from .heart import Heart
from .measures import Candidate
from .odds import THRESHOLD_REFRACTORY_S, link_odds, silence_odds, threshold_odds


@kernel
def likeliest(heart: Heart, candidates: Records[Candidate], now_s: float) -> int:
    """The first candidate of the likeliest chain of beats, or -1 if that chain is empty."""
    best, last = silence_odds(heart, now_s - heart.last_s), -1
    for j in range(len(candidates)):
        peak = candidates[j]
        # The last beat may have been a P wave. It is final, so do not penalise the QRS after it.
        shrink = max(heart.last_steepness - peak.steepness, 0.0)
        peak.total = link_odds(heart, peak.t_s - heart.last_s, shrink, peak.typical)
        peak.previous = -1
        for i in range(j):
            rr_s, shrink = peak.t_s - candidates[i].t_s, candidates[i].steepness - peak.steepness
            total = candidates[i].total + link_odds(heart, rr_s, shrink, peak.typical)
            if total > peak.total:
                peak.total, peak.previous = total, i
        peak.total += peak.odds
        total = peak.total + silence_odds(heart, now_s - peak.t_s)
        if total > best:
            best, last = total, j
    while last >= 0 and candidates[last].previous >= 0:
        last = candidates[last].previous
    return last


@kernel
def tallest(heart: Heart, candidates: Records[Candidate]) -> int:
    """For the papers' detectors: the first candidate that no near neighbour outdoes, or -1."""
    best = -1
    for j in range(len(candidates)):
        peak = candidates[j]
        if best >= 0 and peak.t_s - candidates[best].t_s > THRESHOLD_REFRACTORY_S:
            break
        free = peak.t_s - heart.last_s > THRESHOLD_REFRACTORY_S
        # The threshold may have risen since this became a candidate.
        free = free and threshold_odds(heart, peak.t_s, peak.size, peak.contrast) > 0
        if free and (best < 0 or peak.size > candidates[best].size):
            best = j
    return best
