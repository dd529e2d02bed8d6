"""Keeps the time line whole: checks chunks, finds the gaps between them, feeds the beat tracker."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import assert_never

import numpy as np

from ...devices.chunks import (
    MAX_FS_HZ,
    MIN_ACCELERATION_HZ,
    MIN_FS_HZ,
    Acceleration,
    Beats,
    Chunk,
    Ecg,
    Gap,
    HeartRate,
    Idle,
    Origin,
    Status,
)
from ...devices.errors import InputError
from ...dsp.beats.tracker import BeatTracker
from ...dsp.jit import F32, F64
from ...dsp.motion.tracker import MotionStep, MotionTracker
from ...dsp.step import BeatBatch, Step
from ...dsp.timing import EPOCH_S, MAX_SPAN_S, RATE_SLACK

_SKIP_S = 600.0  # a long gap is crossed in pieces, to bound memory
_ROUNDING_S = 1e-3

Item = BeatBatch | Step | MotionStep | Gap


class Preprocessor:
    """Chunks in; beats, steps and gaps out, in an order that does not depend on the chunking."""

    def __init__(self, tracker: BeatTracker) -> None:
        self._tracker = tracker
        self.motion = MotionTracker()
        self.now_s = -math.inf
        """How far the time line has come, silence included."""
        self.settled_s = -math.inf
        """The end of the last data, or of the last reported gap."""
        self._last_point_s = -math.inf
        self.silence: str | None = None
        """Why nothing has come since `settled_s`, if that is so."""

    def push(self, chunk: Chunk) -> Iterator[Item]:
        """Raises `InputError`, with the state untouched, for a chunk that does not fit."""
        return self._with_motion(self._push(chunk))

    def _with_motion(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            if isinstance(item, Step) and item.end_s % EPOCH_S == 0:
                moving = self.motion.proves_wake(item.end_s - EPOCH_S)
                item = item._replace(moving=True) if moving else item
            yield item

    def _push(self, chunk: Chunk) -> Iterator[Item]:
        match chunk:
            case Ecg():
                yield from self._ecg(chunk)
            case Acceleration():
                yield from self._acceleration(chunk)
            case Beats():
                yield from self._arrive(chunk.times_s)
                yield from self._tracker.push_beats(chunk.times_s)
            case HeartRate():
                yield from self._arrive(chunk.times_s)
                yield from self._tracker.push_heart_rate(chunk.times_s, chunk.bpm)
            case Gap():
                yield from self._gap(chunk)
            case Idle():
                _check_time(chunk.until_s, self.now_s, slack_s=math.inf)
                if self.now_s == -math.inf:
                    self.now_s = self.settled_s = min(0.0, chunk.until_s)
                self.silence = self.silence or "no_data"
                yield from self._skip(chunk.until_s)
            case Origin() | Status():
                pass
            case _:
                assert_never(chunk)

    def finish(self) -> Iterator[Item]:
        if self.silence:
            yield from self._with_motion(self._report_gap(self.now_s, self.silence))
        yield from self.flush()

    def flush(self) -> Iterator[Item]:
        """Decide on the pending beats now. A silence is not reported yet."""
        yield from self._with_motion(self._tracker.finish())

    def _ecg(self, chunk: Ecg) -> Iterator[Item]:
        fs_hz, samples = chunk.fs_hz, chunk.samples
        if not MIN_FS_HZ * (1 - RATE_SLACK) <= fs_hz <= MAX_FS_HZ * (1 + RATE_SLACK):
            raise InputError(
                f"ECG at {fs_hz:g} Hz is not supported; use {MIN_FS_HZ:g} to {MAX_FS_HZ:g} Hz"
            )
        if not len(samples):
            return
        _check_time(chunk.t_s, self.now_s, slack_s=0.5 / fs_hz)
        if self.now_s == -math.inf:
            self.now_s = self.settled_s = chunk.t_s
        for start, stop, valid in _runs(samples):
            start_s, end_s = chunk.t_s + start / fs_hz, chunk.t_s + stop / fs_hz
            if not valid:
                self.silence = self.silence or "invalid_samples"
                yield from self._skip(end_s)
                continue
            if start_s > self.settled_s + 0.5 / fs_hz:
                yield from self._report_gap(start_s, self.silence or "no_data")
            self.now_s = self.settled_s = end_s
            self.silence = None
            # Rounded, or the last bit of a run's start would depend on the chunking.
            yield from self._tracker.push_ecg(round(start_s, 9), fs_hz, samples[start:stop])

    def _acceleration(self, chunk: Acceleration) -> list[MotionStep]:
        fs_hz, last_s = chunk.fs_hz, self.motion.end_s
        if not MIN_ACCELERATION_HZ * (1 - RATE_SLACK) <= fs_hz <= MAX_FS_HZ * (1 + RATE_SLACK):
            raise InputError(
                f"acceleration at {fs_hz:g} Hz is not supported; "
                f"use {MIN_ACCELERATION_HZ:g} to {MAX_FS_HZ:g} Hz"
            )
        if not len(chunk.samples_mg):
            return []
        _check_time(chunk.t_s, last_s, slack_s=0.5 / fs_hz)
        return self.motion.push(chunk.t_s, fs_hz, chunk.samples_mg, chunk.upside_down)

    def _arrive(self, times_s: F64) -> Iterator[Item]:
        """Admit beats or readings. A pause between two is a gap only if the source says so."""
        if not len(times_s):
            return
        first_s = float(times_s[0])
        _check_time(first_s, self.now_s, slack_s=_ROUNDING_S)
        steps_s = np.diff(times_s)
        if first_s <= self._last_point_s or not ((steps_s > 0) & (steps_s < MAX_SPAN_S)).all():
            raise InputError("times must be seconds that keep rising; sort them and drop repeats")
        if self.silence:
            yield from self._report_gap(first_s, self.silence)
        self.now_s = self.settled_s = self._last_point_s = float(times_s[-1])

    def _gap(self, gap: Gap) -> Iterator[Item]:
        end_s = gap.t_s + gap.duration_s
        _check_time(end_s, self.now_s, slack_s=math.inf)
        if self.now_s == -math.inf:
            _check_time(gap.t_s, self.now_s, slack_s=0.0)
            self.now_s = self.settled_s = gap.t_s
        if self.silence == "invalid_samples":
            yield from self._report_gap(min(gap.t_s, self.now_s), self.silence)
        self.settled_s = max(self.settled_s, min(gap.t_s, end_s))
        yield from self._report_gap(end_s, gap.reason)

    def _report_gap(self, end_s: float, reason: str) -> Iterator[Item]:
        yield from self._skip(end_s)
        if end_s > self.settled_s:
            yield Gap(self.settled_s, end_s - self.settled_s, reason)
            self.settled_s = end_s
        self.silence = None

    def _skip(self, until_s: float) -> Iterator[Item]:
        while True:
            self.now_s = max(self.now_s, min(until_s, self.now_s + _SKIP_S))
            yield from self._tracker.skip_to(self.now_s, min(self.settled_s, self.now_s))
            if self.now_s >= until_s:
                return


def _runs(samples: F32) -> list[tuple[int, int, bool]]:
    """The start and stop of each run of finite samples, or of others, and which kind it is."""
    valid = np.isfinite(samples)
    if b"\0" not in valid.tobytes():  # for a packet, much quicker than `valid.all()`
        return [(0, len(samples), True)]
    edges = [0, *(np.flatnonzero(np.diff(valid)) + 1).tolist(), len(samples)]
    return [(start, stop, valid[start]) for start, stop in pairwise(edges)]


def _check_time(t_s: float, now_s: float, slack_s: float) -> None:
    if not math.isfinite(t_s):
        raise InputError(f"a time of {t_s} s makes no sense; give finite times")
    if t_s < now_s - slack_s:
        raise InputError(
            f"data for {t_s:.3f} s came after data for {now_s:.3f} s; push in time order"
        )
    if now_s > -math.inf and t_s > now_s + MAX_SPAN_S:
        raise InputError(f"time jumps over 31 days, to {t_s:.0f} s; give times in seconds")
