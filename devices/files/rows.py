"""Rows of (time, value) in windows of one size, so that the encoding cannot change a result."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def windows(blocks: Iterable[Floats], size: int, ahead: int) -> Iterator[tuple[Floats, int]]:
    """Yield rows and how many are the window's own; up to `ahead` more show what follows."""
    held = np.empty((0, 2))
    for block in blocks:
        held = np.concatenate((held, block))
        while len(held) >= size + ahead:
            yield held[: size + ahead], size
            held = held[size:]
    while len(held) > size:
        yield held, size
        held = held[size:]
    if len(held):
        yield held, len(held)


def following(values: Floats, count: int, width: int, fill: float) -> Floats:
    """For each of the first `count` values, a row of it and its successors, `width` in all."""
    padded = np.concatenate((values, np.full(width, fill)))
    return np.lib.stride_tricks.sliding_window_view(padded, width)[:count]


def marked(blocks: Iterator[Floats]) -> Iterator[Floats]:
    """The first row of each run of marks."""
    last = 0.0
    for rows in filter(len, blocks):
        yield rows[(rows[:, 1] > 0) & ~(np.r_[last, rows[:-1, 1]] > 0)]
        last = rows[-1, 1]


def counted(blocks: Iterator[Floats], modulus: int, fs_hz: float) -> Iterator[Floats]:
    """Turn a wrapping sample counter into seconds. A loss of whole cycles cannot show."""
    last, count = np.nan, -1.0
    for rows in filter(len, blocks):
        steps = np.nan_to_num((np.diff(rows[:, 0], prepend=last) - 1) % modulus) + 1
        counts = count + np.cumsum(steps)
        last, count = rows[-1, 0], counts[-1]
        yield np.column_stack((counts / fs_hz, rows[:, 1]))
