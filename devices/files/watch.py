"""What watches record, as chunks: dated heart-rate readings, and intervals beside a clock."""

from array import array
from collections.abc import Iterator, Sequence

import numpy as np

from ..chunks import Beats, Chunk, Gap, extent_s
from .base import FileRecording, Unreadable, check_gap, check_span
from .rows import Floats
from .series import MAX_CHUNK_BEATS, heart_rate_chunks, is_reading

MAX_ROWS = 4_000_000
"""A month of beats. These formats need not be in time order, so their rows are held and sorted."""
MIN_RR_S, MAX_RR_S = 0.15, 10.0
_MAX_HOLE_S = 5.0
"""Invalid readings are a gap when the valid ones around them lie further apart."""
_MAX_LAG_S = 3.0
"""Intervals were lost when their sum stays this far behind a clock of whole seconds."""
_MAX_EXCESS_S = 60.0
_LASTING = 8
_STRAY_S = 86_400.0


class Rows:
    """Pairs of a time and a value, collected compactly."""

    def __init__(self) -> None:
        self._numbers = array("d")

    def __len__(self) -> int:
        return len(self._numbers) // 2

    def add(self, t_s: float, value: float) -> None:
        if len(self._numbers) >= 2 * MAX_ROWS:
            raise Unreadable(f"it holds over {MAX_ROWS:,} readings; export a shorter time")
        self._numbers.extend((t_s, value))

    def array(self) -> Floats:
        return np.array(self._numbers).reshape(-1, 2)


class WatchRecording(FileRecording):
    """A reader collects rows, and hands them to one of the two `_take` methods."""

    _runs: list[tuple[str, Floats]]
    """Unbroken beat times, or rows of time and bpm, each with the reason for the gap before it."""

    def _take_heart_rate(self, rows: Floats, pauses_s: Sequence[float] = ()) -> None:
        """Rows of Unix time and bpm, in any order. `pauses_s` are times within pauses."""
        rows = rows[np.isfinite(rows[:, 0])]
        valid = is_reading(rows[:, 1])
        if not valid.any():
            raise Unreadable("it holds no heart rate; record with the heart-rate sensor on")
        times_s, first = np.unique(rows[valid, 0], return_index=True)
        far = np.diff(times_s, prepend=-np.inf, append=np.inf) > _STRAY_S
        if 0 < (stray := far[:-1] & far[1:]).sum() < 0.1 * len(times_s):
            self.warn("readings that lie over a day from all others were left out")
            times_s, first = times_s[~stray], first[~stray]
        steps_s = np.diff(times_s, prepend=times_s[0], append=times_s[-1])
        holes = np.searchsorted(times_s, rows[~valid, 0])
        reasons = dict.fromkeys(holes[steps_s[holes] > _MAX_HOLE_S].tolist(), "no_readings")
        reasons |= dict.fromkeys(np.searchsorted(times_s, pauses_s, "right").tolist(), "paused")
        starts = sorted(i for i in reasons if 0 < i < len(times_s))
        runs = np.split(np.column_stack((times_s - times_s[0], rows[valid, 1][first])), starts)
        self._runs = list(zip(["", *(reasons[i] for i in starts)], runs, strict=True))
        self._step_s = float(np.median(steps_s[1:-1])) if len(times_s) > 1 else 1.0
        self.start_unix_s = float(times_s[0])
        _check_times(times_s - times_s[0])

    def _take_intervals(
        self, rows: Floats, zero_s: float, pauses: Sequence[tuple[float, float]] = ()
    ) -> None:
        """Rows of a clock's time (NaN if unknown) and an interval in seconds (NaN if invalid).

        Beat times are the sum of the intervals from `zero_s` on. The clock shows only where some
        were lost, and each pause, from its start to its end on that clock, stops the sum.
        """
        clock_s, valid = rows[:, 0] - zero_s, (rows[:, 1] >= MIN_RR_S) & (rows[:, 1] <= MAX_RR_S)
        # An invalid interval still takes its time, and a moment if that is unknown.
        rr_s = np.where((rows[:, 1] > 0.001) & (rows[:, 1] < 66), rows[:, 1], 0.001)
        sums_s = np.cumsum(rr_s)
        columns = zip(clock_s, sums_s, rr_s, _lasting(clock_s - sums_s), valid, strict=True)
        waiting = sorted(((start - zero_s, end - zero_s) for start, end in pauses), reverse=True)
        runs: list[tuple[str, array[float]]] = []
        lost_s, reason, clocked = 0.0, "start", np.isfinite(clock_s).any()
        for now_s, sum_s, interval_s, lead_s, good in columns:
            before_s = sum_s - interval_s
            while waiting and (
                now_s >= waiting[-1][1]
                if clocked
                else before_s + lost_s + interval_s / 2 > waiting[-1][0]
            ):
                lost_s, reason = max(lost_s + 0.001, waiting.pop()[1] - before_s), "paused"
            if lead_s > lost_s + _MAX_LAG_S:
                lost_s, reason = lead_s, reason or "lost_data"
            if not good:
                reason = reason or "invalid_interval"
                continue
            if reason:
                runs.append((reason, array("d", [before_s + lost_s])))
            runs[-1][1].append(sum_s + lost_s)
            reason = ""
        if not runs:
            raise Unreadable("none of its intervals is valid; try its heart rate with --kind hr")
        if clocked and runs[-1][1][-1] - np.nanmax(clock_s) > _MAX_EXCESS_S:
            self.warn("its intervals add up to more than its clock shows; check it for repeats")
        self._runs = [(why, np.array(times_s)) for why, times_s in runs]
        _check_times(np.concatenate([times_s for _, times_s in self._runs]))

    def _read(self) -> Iterator[Chunk]:
        last_s, total_s = None, max(float(np.atleast_1d(self._runs[-1][1][-1])[0]), 1.0)
        for reason, run in self._runs:
            times_s = run if run.ndim == 1 else run[:, 0]
            if last_s is not None:
                yield Gap(last_s, float(times_s[0]) - last_s, reason)
            if run.ndim == 1:
                chunks: Iterator[Chunk] = (
                    Beats(run[i : i + MAX_CHUNK_BEATS]) for i in range(0, len(run), MAX_CHUNK_BEATS)
                )
            else:
                chunks = heart_rate_chunks([run], self._step_s, self.warn)
            for chunk in chunks:
                self.progress = (extent_s(chunk) or (0.0,))[0] / total_s
                yield chunk
            last_s = float(times_s[-1])


def _lasting(leads_s: Floats) -> Floats:
    """The least of each known lead and the next few. Late delivery catches up; loss does not."""
    known = np.isfinite(leads_s)
    padded = np.concatenate((leads_s[known], np.full(_LASTING, np.inf)))
    lasting_s = np.full(len(leads_s), np.nan)
    lasting_s[known] = np.lib.stride_tricks.sliding_window_view(padded, _LASTING).min(axis=1)[:-1]
    return lasting_s


def _check_times(times_s: Floats) -> None:
    check_span(times_s[-1])
    if len(times_s) > 1:
        longest = int(np.argmax(np.diff(times_s)))
        check_gap(times_s[longest], times_s[longest + 1])
