"""When the synthetic sleeper is in which stage."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...dsp.timing import EPOCH_S

_EPOCHS_PER_DAY = 24 * 3600 // EPOCH_S

# Minutes in each sleep cycle: deep sleep comes early and REM late, as in healthy adults.
_CYCLES = (
    (("light", 14), ("deep", 42), ("light", 16), ("rem", 10)),
    (("light", 28), ("deep", 30), ("light", 16), ("rem", 19), ("wake", 2)),
    (("light", 34), ("deep", 14), ("light", 20), ("rem", 24), ("wake", 5)),
    (("light", 32), ("deep", 6), ("light", 24), ("rem", 28), ("wake", 3)),
    (("light", 46), ("rem", 32), ("light", 12)),
)


def stages(seed: int) -> Iterator[str]:
    """The true stage of each epoch, for ever: every 24 h, a night and then a waking day."""
    rng = np.random.default_rng([seed, 0])
    while True:
        day = ["wake"] * int(rng.integers(10, 14))
        for stage, minutes in itertools.chain(*_CYCLES):
            day += [stage] * round(minutes * 60 / EPOCH_S * rng.uniform(0.8, 1.2))
        yield from day
        yield from itertools.repeat("wake", _EPOCHS_PER_DAY - len(day))
