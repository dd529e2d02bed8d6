"""The main sleep period: the stretch of a recording in which sleep most outweighs the rest.

Each epoch scores for or against sleep, and the period is the run of epochs with the highest sum
(Kadane's algorithm). So a break is bridged only if the sleep on both sides outweighs it, and stray
epochs of sleep in the day add nothing. The time of day plays no part.
"""

from collections.abc import Iterator
from math import inf

from ...dsp.stages import ONSET_EPOCHS, SLEEP_STAGES
from ...dsp.timing import EPOCH_S
from .columns import Span, Table

_WEIGHTS = dict.fromkeys(SLEEP_STAGES, 1.0) | {"wake": -0.5, "unknown": -0.25}
_LONGEST_BREAK_S = 3600.0
"""A period ends for good when its score falls this far: 2 h awake, or 4 h without signal."""
_LEAST_SCORE_S = 300.0
_ONSET_S = ONSET_EPOCHS * EPOCH_S


def find_main_sleep(epochs: Table) -> Span | None:
    """Of two that score the same, the earlier."""
    best, best_score_s = None, 0.0
    peak_s = 0.0  # the highest score of the present run; 0 between runs
    for from_s, to_s, stage in _stretches(epochs):
        if not peak_s:
            start_s, score_s = from_s, 0.0
        score_s += _WEIGHTS[stage] * (to_s - from_s)
        peak_s = max(peak_s, score_s)
        if score_s > best_score_s:
            best, best_score_s = (start_s, to_s), score_s
        bearable_s = min(peak_s, _LONGEST_BREAK_S) if peak_s >= _ONSET_S else 0
        if peak_s - score_s > bearable_s:
            peak_s = 0.0
    return best if best_score_s >= _LEAST_SCORE_S else None


def _stretches(epochs: Table) -> Iterator[tuple[float, float, str]]:
    """The epochs, and as `unknown` the time that a damaged night lacks between them."""
    end_s = inf
    for t_s, stage in zip(epochs["t"].tolist(), epochs["stage"], strict=True):
        if t_s > end_s:
            yield end_s, t_s, "unknown"
        end_s = t_s + EPOCH_S
        yield t_s, end_s, stage
