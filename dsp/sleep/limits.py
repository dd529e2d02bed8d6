"""Hearts that no model should be asked about: it would answer, with nothing to go by.

The limits lie beyond all but about one in ten thousand of the sleep epochs used in training.
"""

import math

from ..jit import F64
from .measures import LEVEL, MEASURES

FASTEST_SLEEP_BPM = 120.0
RECOVERING_BPM = 100.0
SLOWEST_BPM = 28.0

_EXERTION_EPOCHS = 4  # an arousal's surge is over sooner
_RECOVERY_EPOCHS = 20
_SPREAD, _CHANGE = MEASURES.index("spread_in_300s"), MEASURES.index("change_4s_in_300s")
_LEAST_SPREAD = math.log(0.0021)  # the measure's floor is 0.002
_GREATEST_CHANGE = math.log(0.2)


def is_implausible(measures: F64) -> bool:
    """Whether the rate is too slow, stuck at one value, or jumping at random."""
    return bool(
        _bpm(measures) < SLOWEST_BPM
        or measures[_SPREAD] < _LEAST_SPREAD
        or measures[_CHANGE] > _GREATEST_CHANGE
    )


class Exertion:
    """Tells when the heart is too fast for sleep, or is still coming down from exercise."""

    def __init__(self) -> None:
        self._fast_run = 0
        self._recovery_left = 0

    def push(self, measures: F64 | None) -> bool:
        """Call once an epoch, with None if it has no measures."""
        self._recovery_left = max(self._recovery_left - 1, 0)
        if measures is None:
            return False
        bpm = _bpm(measures)
        self._fast_run = self._fast_run + 1 if bpm > FASTEST_SLEEP_BPM else 0
        if self._fast_run >= _EXERTION_EPOCHS:
            self._recovery_left = _RECOVERY_EPOCHS + 1
        return bpm > (RECOVERING_BPM if self._recovery_left else FASTEST_SLEEP_BPM)


def _bpm(measures: F64) -> float:
    return 60 * math.exp(-measures[LEVEL])
