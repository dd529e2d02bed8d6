"""What the beat tracker hands on: beats as they are found, and a summary every 10 s."""

from typing import NamedTuple

import numpy as np

from .jit import F64, Bool


class BeatBatch(NamedTuple):
    """Newly confirmed beats. `rr_ms` is NaN for the first beat, and for the first after a gap."""

    t_s: F64
    rr_ms: F64
    normal: Bool


class Step(NamedTuple):
    """The beats of `[end_s - 10, end_s)`. Every later stage works on these alone.

    Steps follow each other without holes, through gaps too, and the first starts on a whole
    minute. They do not depend on how the input was chunked, so neither does anything after them.
    """

    end_s: float
    t_s: F64
    """Beat times, or the times of heart-rate readings."""
    rr_ms: F64
    """The raw interval that ends at each beat; NaN after a gap."""
    nn_ms: F64
    """The interval where it is a trusted normal-to-normal one, else NaN."""
    beat_level: bool
    """False for heart rate alone: then both interval arrays hold 60000 / bpm."""
    covered_s: float
    """Seconds of the step that lie outside gaps."""
    score: float
    """Signal quality from 0 to 1."""
    usable: bool
    """When false, `nn_ms` is all NaN."""
    reason: str | None
    """Why no stage can rest on this step: `no_signal`, `poor_signal`, `irregular_rhythm` or
    `paced_rhythm`. All but the first can come with a usable step. None when all is well."""
    moving: bool = False
    """On an epoch's last step: whether acceleration shows that the sleeper was awake in it."""
    qrs: F64 = np.empty((0, 0))
    """Measures of each beat's QRS complex: a column a beat, with the rows of `beats/table.py`.
    NaN without ECG, and for a beat that is noisy or of unusual shape. May be left empty."""
