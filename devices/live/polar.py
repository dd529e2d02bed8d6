"""What Polar's measurements mean, whether they come over Bluetooth or through a phone app."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .packets import MAX_RR_S, MIN_RR_S, AccelerationSamples, BadIntervals, Packet, PulseIntervals

ECG_HZ = 130.0
MAX_ERROR_MS = 30
"""Polar puts a larger error estimate down to movement or a loose sensor."""

_JITTER_S = 2.0  # A batch ends up to a beat before it is sent, and then has to be delivered.
_LOSS_S = 0.8 * PulseIntervals.BATCH_S
_DRIFT = 0.0005  # how much slower than the host's the sensor's clock may run


def first_sample_s(last_ns: float, count: int, fs_hz: float) -> float:
    """Polar stamps the last sample of a frame."""
    return last_ns / 1e9 - (count - 1) / fs_hz


def h10_acceleration(
    rows_mg: ArrayLike, fs_hz: float, last_ns: float | None
) -> AccelerationSamples:
    """An H10's x is taken to point to the feet, its y to the right, and its z out of the chest."""
    x, y, z = np.asarray(rows_mg, np.float32).T
    stamp_s = first_sample_s(last_ns, len(x), fs_hz) if last_ns else None
    return AccelerationSamples(np.stack([0 - y, 0 - x, z], axis=1), fs_hz, stamp_s)


class PulseRecord(NamedTuple):
    """One interval from a Verity Sense or OH1. Their contact flags are not to be trusted."""

    interval_ms: float
    error_ms: float
    invalid: bool

    @property
    def interval_s(self) -> float:
        return min(max(self.interval_ms / 1000, MIN_RR_S), MAX_RR_S)

    @property
    def usable(self) -> bool:
        in_range = MIN_RR_S <= self.interval_ms / 1000 <= MAX_RR_S
        return in_range and not self.invalid and self.error_ms <= MAX_ERROR_MS


class PulseClock:
    """Stamps an armband's intervals with their running sum, since its batches carry no time.

    Unusable intervals leave a gap of their own length. That length may be wrong, and a batch may
    be lost, so the sum is compared with the arrivals, and put right by resizing or adding a gap.
    """

    def __init__(self) -> None:
        self._end_s: float | None = None
        self._least_lag_s = 0.0  # of a batch's arrival behind the sum
        self._arrival_s, self._late_s = -math.inf, 0.0  # of the last batch

    def stamp(self, batch: Sequence[PulseRecord], arrival_s: float) -> list[Packet]:
        runs = [
            (usable, np.array([record.interval_s for record in records]))
            for usable, records in groupby(batch, lambda record: record.usable)
        ]
        length_s = sum(record.interval_s for record in batch)
        if self._end_s is None:
            self._end_s = arrival_s - length_s
        has_gap = not all(usable for usable, _ in runs)
        error_s = self._error_s(arrival_s - self._end_s - length_s, arrival_s, has_gap)
        if not has_gap:
            self._end_s += max(error_s, 0.0)
        packets: list[Packet] = []
        for usable, rr_s in runs:
            run_s = float(rr_s.sum())
            resized_s = run_s if usable else max(run_s + error_s, MIN_RR_S)
            packets.append(PulseIntervals(rr_s, self._end_s) if usable else BadIntervals())
            error_s -= resized_s - run_s
            self._end_s += resized_s
        # The first batch may have been late, but a sum that is further ahead than that is wrong.
        lag_s = max(arrival_s - self._end_s, -_JITTER_S)
        self._least_lag_s = min(self._least_lag_s + _DRIFT * length_s, lag_s)
        return packets

    def _error_s(self, lag_s: float, arrival_s: float, has_gap: bool) -> float:
        """How far the sum is behind the truth. It is negative if the sum is ahead."""
        late_s = lag_s - self._least_lag_s
        # One late batch may have been held up. Two, which did not come together, show a loss.
        apart = arrival_s - self._arrival_s > _JITTER_S
        behind_s = min(late_s, self._late_s) if apart else 0.0
        self._arrival_s, self._late_s = arrival_s, late_s
        if behind_s > (_JITTER_S if has_gap else _LOSS_S):
            self._late_s = 0.0
            return behind_s
        return min(late_s, 0.0)
