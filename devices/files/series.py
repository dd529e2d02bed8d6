"""Beat times and heart-rate readings as chunks, with their silences as gaps."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from ..chunks import Beats, Chunk, Gap, HeartRate

Floats = NDArray[np.float64]

MAX_CHUNK_BEATS = 4096
BEAT_GAP_S = 10.0
"""A shorter pause is left to the pipeline, which tells missed beats from slow ones."""
HEART_RATE_GAP_S = 60.0
MIN_BPM, MAX_BPM = 20.0, 300.0


def beat_chunks(blocks: Iterable[Floats]) -> Iterator[Chunk]:
    """`blocks` hold rising times."""
    last_s = np.nan
    for times_s in blocks:
        for gap, part in _between_gaps(times_s, last_s, BEAT_GAP_S, "no_beats"):
            yield from gap
            yield Beats(times_s[part])
            last_s = times_s[-1]


def heart_rate_chunks(blocks: Iterable[tuple[Floats, Floats]], step_s: float) -> Iterator[Chunk]:
    """`blocks` hold rising times and their readings, which usually come every `step_s`."""
    last_s, limit_s = np.nan, max(HEART_RATE_GAP_S, 3 * step_s)
    for times_s, bpm in blocks:
        valid = (bpm >= MIN_BPM) & (bpm <= MAX_BPM)  # watches write 0 or 255+ for no reading
        times_s, bpm = times_s[valid], bpm[valid]
        for gap, part in _between_gaps(times_s, last_s, limit_s, "no_readings"):
            yield from gap
            yield HeartRate(times_s[part], bpm[part])
            last_s = times_s[-1]


def _between_gaps(
    times_s: Floats, last_s: float, limit_s: float, reason: str
) -> Iterator[tuple[list[Gap], slice]]:
    """Bounded slices without a silence, each with the gap before it if there is one."""
    steps_s = np.diff(times_s, prepend=last_s)
    cuts = {*np.flatnonzero(steps_s > limit_s).tolist(), *range(0, len(times_s), MAX_CHUNK_BEATS)}
    starts = sorted(cuts)
    for start, stop in zip(starts, [*starts[1:], len(times_s)], strict=False):
        before_s = float(times_s[start - 1] if start else last_s)
        gap = [Gap(before_s, float(steps_s[start]), reason)] if steps_s[start] > limit_s else []
        yield gap, slice(start, stop)
