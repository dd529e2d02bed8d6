"""RR intervals as beats. Their sum gives the times, and a clock column shows what was lost.

A row's *lag* is its clock time less the sum of the intervals so far. Rounding and late delivery
raise the lag for a few rows, and lost intervals raise it for good. So a loss is a rise in the
*floor*, the lowest lag of the next rows, and between losses the clock has no say.
"""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ...chunks import Chunk, Gap
from ..rows import Floats, following, windows
from ..series import BEAT_GAP_S, MAX_CHUNK_BEATS, split_beats

MAX_UNCLOCKED_RR_S = 25.0
"""With no clock to ask, a value up to this is taken for time that passed, and above it for junk."""
EACH_ONCE = "check that the app writes every interval, and each only once"
_MIN_RR_S = 0.001
_MIN_GAP_S = 0.25
_SUSPECT_RR_S = 2.5
_CLOCK_RESET_S = 30.0
_MAX_LOSSES_PER_ROW = 0.04  # a real strap worn through an active day has 0.027


class RrClock:
    """Rows are (clock seconds or NaN, interval in seconds or NaN)."""

    def __init__(self, head: Floats, clocked: bool) -> None:
        self._max_rr_s = BEAT_GAP_S if clocked else MAX_UNCLOCKED_RR_S
        self._ahead, self._tolerance_s = 1, math.inf
        self.start_s = 0.0
        """The clock's time when the first interval began."""
        mismatch_s = np.abs(np.diff(head[:, 0]) - [head[:-1, 1], head[1:, 1]])
        as_starts, as_ends = (mismatch_s < 0.002).sum(axis=1)
        self._stamps_starts = as_starts > max(as_ends, 0.8 * len(head))
        on_a_timer = max(as_starts, as_ends) < 0.8 * len(head) and _is_steady(head[:, 0])
        self._sparse = clocked and (on_a_timer or np.isnan(head[:, 1]).mean() > 0.1)
        head = self._intervals(head)
        lag_s = head[:, 0] - np.cumsum(self._valid(head[:, 1]))
        lag_s, clock_s = lag_s[~np.isnan(lag_s)], head[~np.isnan(lag_s), 0]
        if clocked and len(lag_s):
            tick_s = _tick_s(clock_s)
            exact = len(lag_s) > 1 and np.quantile(np.abs(np.diff(lag_s)), 0.9) < 0.002
            # A strap reports about once a second, so even a fine clock runs up to that much late.
            self._tolerance_s = tick_s + (_MIN_GAP_S if exact else 1.25)
            self._ahead = 16 + 3 * tick_s
            first_s = lag_s[: self._ahead]
            # Losses only raise the lag, so a row far below the first one is a stray.
            usual_s = np.median(first_s)
            lowest_s = max(usual_s - 3600, min(first_s[0], usual_s) - tick_s - _CLOCK_RESET_S)
            self.start_s = float(first_s[first_s > lowest_s].min())

    def _intervals(self, rows: Floats) -> Floats:
        """The rows that stand for an interval, each with the time of its end."""
        if self._sparse:  # rows come whether or not a beat did, so an empty cell is no loss
            return rows[~np.isnan(rows[:, 1])]
        if self._stamps_starts:
            return np.column_stack((rows[:, 0] + self._valid(rows[:, 1]), rows[:, 1]))
        return rows

    def _valid(self, rr_s: Floats) -> Floats:
        return np.where((rr_s >= _MIN_RR_S) & (rr_s <= self._max_rr_s), rr_s, 0.0)

    def chunks(
        self, blocks: Iterable[Floats], zero_s: float, warn: Callable[[str], None]
    ) -> Iterator[Chunk]:
        """`zero_s` is the clock's time at t = 0."""
        last_s = math.nan
        for ends_s, first_rr_s, reason in self._runs(blocks, warn):
            times_s = np.round(ends_s - zero_s, 6)
            if reason is not None:
                start_s = round(float(times_s[0]) - first_rr_s, 6)
                # After a gap of no length the interval would start on the beat before the gap.
                if not start_s < last_s + _MIN_GAP_S:
                    times_s = np.r_[start_s, times_s]
            if not len(times_s := times_s[times_s >= 0]):
                continue
            if reason is not None and not math.isnan(last_s):
                if math.isinf(self._tolerance_s):
                    warn("it lacks some intervals, so later times may be early; add a time column")
                yield Gap(last_s, float(times_s[0]) - last_s, reason)
                last_s = math.nan
            yield from split_beats(times_s, last_s)
            last_s = float(times_s[-1])

    def _runs(
        self, blocks: Iterable[Floats], warn: Callable[[str], None]
    ) -> Iterator[tuple[Floats, float, str | None]]:
        """Unbroken intervals: their end times, the first of them, and why a break precedes it."""
        total_s, total_rows, losses = 0.0, 0, 0
        level_s = self.start_s  # what is added to the sum
        base_s = self.start_s  # the lag as it last stood
        reset_s = 0.0  # how far the clock has been set back
        reason: str | None = "start"
        for rows, count in windows(map(self._intervals, blocks), MAX_CHUNK_BEATS, self._ahead):
            rr_s = self._valid(rows[:, 1])
            sums_s = total_s + np.cumsum(rr_s)
            total_s, total_rows = float(sums_s[count - 1]), total_rows + count
            lags_s = following(rows[:, 0] - sums_s, count, self._ahead, np.nan)
            floors_s, ceilings_s = np.fmin.reduce(lags_s, axis=1), np.fmax.reduce(lags_s, axis=1)
            start = 0
            for i, (floor_s, ceiling_s) in enumerate(np.c_[floors_s, ceilings_s].tolist()):
                # The base follows the lag down, but not ahead of a step that is still to come.
                steady = ceiling_s - floor_s <= self._tolerance_s
                fallen = ceiling_s < base_s - (0.0 if steady else self._tolerance_s)
                fall_s = base_s - floor_s if fallen else 0.0
                # A long interval that the clock has not seen pass.
                denied = rr_s[i] > _SUSPECT_RR_S and fall_s > max(rr_s[i] / 2, self._tolerance_s)
                invalid, lost = denied or not rr_s[i], floor_s > base_s + self._tolerance_s
                losses += lost
                if lost or invalid:
                    if start < i:
                        yield sums_s[start:i] + level_s, float(rr_s[start]), reason
                    start = i + 1 if invalid else i
                    reason = "lost_data" if lost else "invalid_interval"
                    if floor_s > base_s:
                        base_s, level_s = floor_s, max(level_s, floor_s + reset_s)
                if denied:
                    level_s -= min(fall_s, rr_s[i])
                elif ceiling_s < base_s - _CLOCK_RESET_S:
                    warn("its clock was set back; the intervals carry on from where they were")
                    reset_s += fall_s
                base_s -= fall_s
            if start < count:
                yield sums_s[start:count] + level_s, float(rr_s[start]), reason
                reason = None
        if (excess_s := level_s - base_s - reset_s) > max(_CLOCK_RESET_S, 0.005 * total_s):
            warn(f"its intervals add up to {excess_s:.0f} s more than its clock shows; {EACH_ONCE}")
        if losses > max(10, _MAX_LOSSES_PER_ROW * total_rows):
            warn(f"its intervals fall behind its clock {losses} times; {EACH_ONCE}")


def _tick_s(clock_s: Floats) -> int:
    """The clock's resolution, which may be anything if too few digits were kept."""
    steps_s = np.diff(clock_s)
    if (steps_s > 0).sum() > 2 and np.mean(steps_s == 0) > 0.7:
        return min(math.ceil(np.median(steps_s[steps_s > 0])), 120)
    return next((tick for tick in (60, 1) if not (steps_s % tick).any()), 0)


def _is_steady(clock_s: Floats) -> bool:
    steps_s = np.diff(clock_s)
    steps_s = steps_s[steps_s > 0]
    return len(steps_s) > 0 and bool(np.mean(np.abs(steps_s / np.median(steps_s) - 1) < 0.1) > 0.9)
