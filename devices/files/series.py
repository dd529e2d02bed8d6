"""Beat times and heart-rate readings as chunks, with their silences as gaps."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from ..chunks import MAX_BPM, MIN_BPM, Beats, Chunk, Gap, HeartRate
from .base import Unreadable
from .rows import Floats, following, windows

MAX_CHUNK_BEATS = 4096
BEAT_GAP_S = 10.0
"""A shorter pause is left to the pipeline, which tells missed beats from slow ones."""
HEART_RATE_GAP_S = 60.0
SPARSE_HEART_RATE_S = 30.0
"""An epoch without a reading gets no stage."""
_MAX_DISORDER_S = 60.0


def beat_chunks(blocks: Iterable[Floats], warn: Callable[[str], None]) -> Iterator[Chunk]:
    last_s = np.nan
    for rows in _rising(blocks, warn):
        times_s = rows[:, 0].copy()
        if _is_coarse(times_s[-100:]):
            warn(
                "its beat times are rounded to 0.1 s or more, which spoils HRV and stages; "
                "write them with three decimals"
            )
        yield from split_beats(times_s, last_s)
        last_s = times_s[-1]


def _is_coarse(times_s: Floats) -> bool:
    """MATLAB's csvwrite keeps five digits, so its times get coarser as the night goes on."""
    tenths = np.diff(times_s) * 10
    return bool(len(tenths) > 30 and np.ptp(tenths) > 0.5 and np.allclose(tenths, tenths.round()))


def split_beats(times_s: Floats, last_s: float) -> Iterator[Chunk]:
    """Rising beat times that follow the beat at `last_s` (NaN if none)."""
    for gap, part in _between_gaps(times_s, last_s, BEAT_GAP_S, "no_beats"):
        yield from gap
        yield Beats(times_s[part])


def is_reading(bpm: Floats) -> NDArray[np.bool]:
    """Oximeters and watches write 255 when they have none."""
    return (bpm >= MIN_BPM) & (bpm <= MAX_BPM) & ~np.isin(bpm, 255)


def heart_rate_chunks(
    blocks: Iterable[Floats], step_s: float, warn: Callable[[str], None]
) -> Iterator[Chunk]:
    """The readings usually come every `step_s`."""
    last_s, limit_s = np.nan, max(HEART_RATE_GAP_S, 3 * step_s)
    valid = (rows[is_reading(rows[:, 1])] for rows in blocks)
    for rows in _rising(valid, warn):
        times_s, bpm = rows.T.copy()
        if len(times_s) > 1 and (usual_s := np.median(np.diff(times_s))) > SPARSE_HEART_RATE_S + 1:
            warn(
                f"its readings are {usual_s:.0f} s apart, so epochs without one get no stage; "
                f"record heart rate at least every {SPARSE_HEART_RATE_S:.0f} s, and best every 5 s"
            )
        for gap, part in _between_gaps(times_s, last_s, limit_s, "no_readings"):
            yield from gap
            yield HeartRate(times_s[part], bpm[part])
        last_s = times_s[-1]


def _rising(blocks: Iterable[Floats], warn: Callable[[str], None]) -> Iterator[Floats]:
    """Leave out repeated and stray times. A lasting step back has no reading that is safe."""
    last_s = -np.inf
    timed = (rows[~np.isnan(rows[:, 0])] for rows in blocks)
    for rows, count in windows(timed, MAX_CHUNK_BEATS, 3):
        times_s = rows[:count, 0]
        next_s = np.median(following(rows[1:, 0], count, 3, np.inf), axis=1)
        stray = (times_s > next_s) | (times_s < 0)
        before_s = np.maximum.accumulate(np.r_[last_s, np.where(stray, -np.inf, times_s)])
        behind = np.maximum(times_s, next_s) < before_s[:-1] - _MAX_DISORDER_S
        if behind.any():
            raise Unreadable(
                f"its times go back from {before_s[:-1][behind][0]:.0f} s to "
                f"{times_s[behind][0]:.0f} s; sort the rows by time, or split the file there"
            )
        if (stray | (times_s < before_s[:-1])).any():
            warn("some rows are out of order and were left out")
        last_s = before_s[-1]
        if (keep := ~stray & (times_s > before_s[:-1])).any():
            yield rows[:count][keep]


def _between_gaps(
    times_s: Floats, last_s: float, limit_s: float, reason: str
) -> Iterator[tuple[list[Gap], slice]]:
    """The slices that hold no silence, each with the gap before it if there is one."""
    steps_s = np.diff(times_s, prepend=last_s)
    starts = sorted({0, *np.flatnonzero(steps_s > limit_s).tolist()})
    for start, stop in zip(starts, [*starts[1:], len(times_s)], strict=True):
        before_s = float(times_s[start - 1] if start else last_s)
        gap = [Gap(before_s, float(steps_s[start]), reason)] if steps_s[start] > limit_s else []
        yield gap, slice(start, stop)
