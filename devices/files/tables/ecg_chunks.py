"""ECG rows as evenly spaced chunks, with the rate and the gaps taken from their timestamps.

A row's *lag* is its timestamp less its number times the sample period. Lost samples are a
lasting step in the lag, jitter is a passing one, and a drifting crystal is a slope.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ....dsp.timing import RATE_SLACK
from ...chunks import Chunk, Ecg, Gap
from ..base import MAX_CHUNK_SAMPLES, Unreadable
from ..rows import Floats, windows

_CHUNK_S = 60.0
_CONFIRM_S = 4.0
_MAX_OVERLAP_S = 10.0
_IRREGULAR = (
    "its timestamps become too irregular or too coarse to give one sample rate; "
    "write them in full, or delete their column and give the rate with --fs"
)


@dataclass(frozen=True)
class Spacing:
    """In the clock's own unit."""

    period: float
    jitter: float = 0.0

    @property
    def tolerance(self) -> float:
        return 0.5 * self.period + 2 * self.jitter


def first_stamps(times: Floats, before: float = math.nan) -> Floats:
    """A packet's or a second's timestamp belongs to the first row that bears it."""
    repeated = times == np.concatenate(([before], times[:-1]))
    return np.where(repeated, np.nan, times) if repeated.any() else times


def measure_spacing(times: Floats) -> Spacing | None:
    """The sample period in the first rows, or None if they have no steady one."""
    times = first_stamps(times)
    index = np.flatnonzero(~np.isnan(times))
    # The first tick is cut short, so a clock without seconds needs more ticks to outvote it.
    if len(index) < (5 if len(times) > 500 else 2):
        return None
    stamps = times[index] - times[index[0]]
    periods = np.diff(stamps) / np.diff(index)
    rows_per_stamp = (index[-1] - index[0]) / (len(index) - 1)
    far = max(1, min(round(1000 / rows_per_stamp), len(index) // 4))
    period = float(np.median((stamps[far:] - stamps[:-far]) / (index[far:] - index[:-far])))
    usual = float(np.median(periods))
    if usual > 0.6 * period and np.quantile(periods, 0.002) > 0.98 * usual:
        period = usual  # a clean clock: every longer step is a loss, however frequent
    if period <= 0:
        return None
    lag = stamps - index * period
    # Losses only raise the lag, so how far it falls is a measure of jitter alone.
    parts = np.array_split(lag, max(1, min(index[-1] // 512, len(index) // 4)))
    jitter = float(np.quantile([(np.maximum.accumulate(p) - p).max() for p in parts], 0.75))
    cuts = np.flatnonzero(np.abs(np.diff(lag)) > Spacing(period, jitter).tolerance) + 1
    if len(cuts) > 0.25 * len(times) or jitter > 2000 * period:
        return None
    # One least-squares slope through all the unbroken runs.
    run = np.searchsorted(cuts, np.arange(len(index)), side="right")
    centred = index - (np.bincount(run, index) / np.bincount(run))[run]
    if spread := float(centred @ centred):
        period += float(centred @ lag) / spread
    return Spacing(period, jitter) if period > 0 else None


def first_row_time(times: Floats, period: float) -> float:
    """The first row's own timestamp, unless it has none or the next rows contradict it."""
    index = np.flatnonzero(~np.isnan(times))[:5]
    implied = float(np.median(times[index] - index * period))
    return float(times[0]) if abs(times[0] - implied) < 1000 * period else implied


def round_rate(spacing_s: Spacing, rows: int) -> float:
    """The whole number of hertz if the timestamps cannot tell it from the measured rate."""
    fs_hz = 1 / spacing_s.period
    doubt_hz = fs_hz * (spacing_s.jitter / 4 + 1e-6) / (rows * spacing_s.period)
    return float(round(fs_hz)) if abs(fs_hz - round(fs_hz)) <= doubt_hz else round(fs_hz, 3)


def unclocked_chunks(
    blocks: Iterable[Floats], fs_hz: float, uv_per_unit: float | None
) -> Iterator[Chunk]:
    done = 0
    for rows, count in windows(blocks, MAX_CHUNK_SAMPLES, 0):
        yield Ecg(done / fs_hz, fs_hz, rows[:, 1].astype(np.float32), uv_per_unit)
        done += count


class EcgClock:
    """Places rows of (seconds since t = 0 or NaN, sample). Use one for each reading."""

    def __init__(
        self, fs_hz: float, jitter_s: float, uv_per_unit: float | None, warn: Callable[[str], None]
    ) -> None:
        self._fs_hz, self._period_s = fs_hz, 1 / fs_hz
        self._spacing = Spacing(self._period_s, jitter_s)
        self._uv_per_unit, self._warn = uv_per_unit, warn
        self._confirm = round(_CONFIRM_S * fs_hz)
        self._next_s = math.nan  # where the next row belongs
        self._end_s = math.nan  # where the last chunk ended
        self._resume_s = 0.0  # rows before this time overlap what has been sent
        self._reset_s = 0.0  # how far the clock has been set back

    def chunks(self, blocks: Iterable[Floats]) -> Iterator[Chunk]:
        size = min(round(_CHUNK_S * self._fs_hz), MAX_CHUNK_SAMPLES)
        ideal_s = np.arange(size + 2 * self._confirm) * self._period_s
        behind, last_stamp_s = np.empty(0), math.nan
        for rows, count in windows(blocks, size, self._confirm):
            stamps_s = np.concatenate((behind, first_stamps(rows[:, 0], last_stamp_s)))
            last_stamp_s, first = rows[count - 1, 0], len(behind)
            steady = np.ptp(stamps_s - ideal_s[: len(stamps_s)]) < self._spacing.tolerance
            breaks = set() if steady else self._breaks(stamps_s, first, first + count)
            for start, stop in pairwise(sorted({first, *breaks, first + count})):
                if start in breaks or math.isnan(self._next_s):
                    self._restart(stamps_s[start:stop][: self._confirm])
                samples = rows[start - first : stop - first, 1]
                yield from self._place(stamps_s[start:stop], samples)
            behind = stamps_s[max(breaks, default=0) : first + count][-self._confirm :]

    def _breaks(self, stamps_s: Floats, first: int, stop: int) -> set[int]:
        """The rows from `first` to `stop` at which the lag takes a lasting step."""
        index = np.flatnonzero(~np.isnan(stamps_s))
        lag_s = stamps_s[index] - index * self._period_s
        steps_s = np.diff(lag_s, prepend=np.nan)
        tolerance_s = self._spacing.tolerance
        suspects = np.flatnonzero(
            (np.abs(steps_s) > tolerance_s) & (index >= first) & (index < stop)
        )
        if len(suspects) > max(100, 0.25 * (stop - first)):
            raise Unreadable(_IRREGULAR)
        breaks, run = set(), 0
        for i in suspects.tolist():
            low, high = np.searchsorted(index, index[i] + np.array([-1, 1]) * self._confirm)
            before_s, after_s = lag_s[max(run, min(low, i - 1)) : i], lag_s[i:high]
            step_s = float(np.median(after_s) - np.median(before_s))
            at_an_end = (first == 0 and i < 3) or (stop == len(stamps_s) and len(after_s) < 3)
            if at_an_end and abs(steps_s[i]) > _MAX_OVERLAP_S:
                continue  # a damaged timestamp, with too few neighbours to outvote it
            if self._spacing.jitter > self._period_s and abs(step_s) > 4 * abs(steps_s[i]):
                continue  # a late packet just before a loss
            # A coarse clock's first tick is cut short, which looks like a loss of part of a tick.
            tick_s = np.diff(stamps_s[index[i:high]]).min(initial=1.0) if i == run + 1 else 0.0
            if step_s * np.sign(steps_s[i]) > max(tolerance_s, 0.99 * tick_s):
                breaks.add(int(index[i]))
                run = i
        return breaks

    def _lag_s(self, stamps_s: Floats, first: int = 0) -> float:
        """When row 0 was sampled, by the stamps from row `first` on. NaN if there are none."""
        lag_s = stamps_s[first:] - np.arange(first, len(stamps_s)) * self._period_s
        if not len(lag_s := lag_s[~np.isnan(lag_s)]):
            return math.nan
        return float(np.median(lag_s)) + self._reset_s

    def _restart(self, stamps_s: Floats) -> None:
        start_s, own_s = self._lag_s(stamps_s), float(stamps_s[0]) + self._reset_s
        if abs(own_s - start_s) < self._period_s:
            start_s = own_s
        if math.isnan(self._end_s):
            self._next_s = round(start_s, 6) if start_s > 0 else 0.0
            return
        self._resume_s = self._end_s + self._period_s  # a break is a gap of at least one sample
        if start_s < self._end_s - _MAX_OVERLAP_S:
            self._warn("its clock was set back; the signal carries on from where it was")
            self._reset_s += self._resume_s - start_s
            start_s = self._resume_s
        elif start_s < self._end_s:
            self._warn("some rows overlap earlier ones in time and were left out")
        self._next_s = round(start_s, 6)

    def _place(self, stamps_s: Floats, samples: Floats) -> Iterator[Chunk]:
        fs_hz = self._steered_hz(stamps_s)
        skip = max(0, round((self._resume_s - self._next_s) * fs_hz))
        t_s = self._next_s + skip / fs_hz
        if skip >= len(samples):
            self._next_s += len(samples) / fs_hz
            return
        if t_s > self._end_s:
            yield Gap(self._end_s, t_s - self._end_s, "lost_data")
        chunk = Ecg(t_s, fs_hz, samples[skip:].astype(np.float32), self._uv_per_unit)
        self._next_s = self._end_s = chunk.end_s
        self._resume_s = 0.0
        yield chunk

    def _steered_hz(self, stamps_s: Floats) -> float:
        """The rate that brings the chunk's end back to the clock, if it has drifted away."""
        error_s = self._lag_s(stamps_s, max(0, len(stamps_s) - self._confirm)) - self._next_s
        excess_s = abs(error_s) - max(self._spacing.jitter, self._period_s / 4)
        if not excess_s > 0:
            return self._fs_hz
        duration_s = len(stamps_s) * self._period_s
        if excess_s > RATE_SLACK * duration_s + _MAX_OVERLAP_S:
            raise Unreadable("its sample rate changes part-way; split the file there")
        change = math.copysign(min(excess_s / duration_s, RATE_SLACK), error_s)
        return round(self._fs_hz / (1 + change), 4)
