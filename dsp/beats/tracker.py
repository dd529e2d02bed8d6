"""The first stage: any kind of input in, beats and steps out."""

import math
from bisect import bisect_left
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import F32, F64, Bool
from ..step import BeatBatch, Step
from ..timing import RATE_SLACK
from .cleaning import MAX_RR_MS, MIN_RR_MS, Cleaner
from .detector import Detector
from .filters import METHODS
from .sample_clock import SampleClock
from .steps import StepBuilder
from .table import BEAT_ROWS, NN_MS, NORMAL_SHAPE, QRS, QUALITY, RR_MS, SAMPLE, TIME_S

DETECTORS = tuple(METHODS)

Output = list[BeatBatch | Step]
_NUMBER = (float, int, np.floating, np.integer)


def _vector(name: str, values: object, *, finite: bool = False) -> NDArray[Any]:
    array = np.asarray(values)
    if array.ndim != 1 or array.dtype.kind not in "fiu":
        raise ValueError(f"{name} must be a one-dimensional array of numbers")
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return array


def _check_number(name: str, value: float, above: float = -math.inf) -> None:
    if not (isinstance(value, _NUMBER) and above < value < math.inf):
        raise ValueError(f"{name} is {value!r}: give a finite number above {above:g}")


class BeatTracker:
    """Every method returns what became final, in time order: a step follows its own beats.

    Input must be finite and in time order. Its kind and nominal rate may change after a gap.
    An argument of the wrong kind, or a time that is not finite, raises ValueError.
    """

    def __init__(self, detector: str = "default") -> None:
        if detector not in DETECTORS:
            raise ValueError(f"unknown detector {detector!r}: choose from {', '.join(DETECTORS)}")
        self._method = METHODS[detector]
        self._detector: Detector | None = None
        self._clock: SampleClock | None = None
        self._cleaner = Cleaner()
        self._steps: StepBuilder | None = None
        self._in_gap = True
        self._last_input_s = -math.inf

    def push_ecg(self, t_s: float, fs_hz: float, samples: F32) -> Output:
        _check_number("t_s", t_s)
        _check_number("fs_hz", fs_hz, above=0)
        if not len(samples := _vector("samples", samples)):
            return []
        out: Output = []
        if self._detector is None:
            self._detector = Detector(self._method)
        if self._clock is not None and abs(fs_hz / self._detector.fs_hz - 1.0) > RATE_SLACK:
            out += self.skip_to(t_s)
        steps = self._resume(t_s, out, beat_level=True)
        if self._clock is None:
            self._clock = SampleClock(t_s, fs_hz)
            self._detector.start(fs_hz, samples[0])
        self._clock.extend(t_s, fs_hz, len(samples))
        self._add_peaks(steps, self._clock, self._detector.push(samples), out)
        self._close_until(steps, self._clock.time_s(self._detector.settled), out)
        return out

    def push_beats(self, times_s: F64) -> Output:
        times_s = _vector("times_s", times_s, finite=True)
        beats = np.zeros((BEAT_ROWS, len(times_s)))
        beats[TIME_S], beats[QUALITY], beats[NORMAL_SHAPE] = times_s, 1.0, 1.0
        return self._add_table(beats, beat_level=True)

    def push_heart_rate(self, times_s: F64, bpm: F64) -> Output:
        times_s, bpm = _vector("times_s", times_s, finite=True), _vector("bpm", bpm)
        if len(times_s) != len(bpm):
            raise ValueError(f"{len(times_s)} times for {len(bpm)} readings: give one for each")
        # Watches report 0 while they have no reading.
        rr_ms = 60000.0 / np.where(bpm >= 1.0, bpm, np.nan)
        valid = (rr_ms >= MIN_RR_MS) & (rr_ms <= MAX_RR_MS)
        readings = np.zeros((BEAT_ROWS, len(times_s)))
        readings[TIME_S], readings[RR_MS], readings[QUALITY] = times_s, rr_ms, valid
        readings[NN_MS] = np.where(valid, rr_ms, np.nan)
        return self._add_table(readings, beat_level=False)

    def skip_to(self, t_s: float, start_s: float | None = None) -> Output:
        """Nothing before `t_s` will come. The gap began at `start_s`, or after the last input."""
        _check_number("t_s", t_s)
        _check_number("start_s", t_s if start_s is None else start_s)
        if self._steps is None:
            self._steps = StepBuilder(t_s if start_s is None else min(start_s, t_s))
        out = self._flush_ecg()
        if not self._in_gap:
            begin_s = self._last_input_s if start_s is None else max(start_s, self._last_input_s)
            begin_s = min(begin_s, t_s)
            self._close_until(self._steps, begin_s, out)
            self._steps.pause(begin_s)
            self._cleaner.break_chain()
            self._in_gap = True
        self._close_until(self._steps, t_s, out)
        return out

    def finish(self) -> Output:
        """Flush pending beats and close the steps that are complete."""
        # Without the margin, rounding could drop the last step of a recording that ends with it.
        end_s = self._last_input_s if self._clock is None else self._clock.end_s + 1e-6
        return [] if self._in_gap else self.skip_to(end_s)

    def _resume(self, t_s: float, out: Output, *, beat_level: bool) -> StepBuilder:
        steps = self._steps = self._steps or StepBuilder(t_s)
        if self._in_gap:
            self._close_until(steps, t_s, out)
            steps.resume(t_s)
            self._in_gap = False
        steps.expect(beat_level)
        return steps

    def _flush_ecg(self) -> Output:
        out: Output = []
        if self._clock and self._detector and self._steps:
            self._add_peaks(self._steps, self._clock, self._detector.flush(), out)
            self._last_input_s, self._clock = self._clock.end_s, None
        return out

    def _add_table(self, table: F64, *, beat_level: bool) -> Output:
        if not table.size:
            return []
        table[QRS:] = np.nan
        out = self._flush_ecg()
        steps = self._resume(table.item(TIME_S, 0), out, beat_level=beat_level)
        self._distribute(steps, table, self._cleaner.push(table) if beat_level else None, out)
        self._last_input_s = table.item(TIME_S, -1)
        return out

    def _add_peaks(self, steps: StepBuilder, clock: SampleClock, beats: F64, out: Output) -> None:
        if beats.size:
            beats[TIME_S] = clock.times_s(beats[SAMPLE])
            self._distribute(steps, beats, self._cleaner.push(beats), out)

    def _distribute(self, steps: StepBuilder, beats: F64, normal: Bool | None, out: Output) -> None:
        """Hand beats, or readings if `normal` is None, to their steps, closing those passed."""
        t_s, rr_ms = beats[TIME_S], beats[RR_MS]
        times_s, start = t_s.tolist(), 0
        while start < len(times_s):
            self._close_until(steps, times_s[start], out)
            stop = bisect_left(times_s, steps.end_s, start)
            steps.add(beats[:, start:stop])
            if normal is not None:
                out.append(BeatBatch(t_s[start:stop], rr_ms[start:stop], normal[start:stop]))
            start = stop

    @staticmethod
    def _close_until(steps: StepBuilder, t_s: float, out: Output) -> None:
        while steps.end_s <= t_s:
            out.append(steps.close())


def r_peaks(samples: F32 | F64, fs_hz: float, detector: str = "default") -> F64:
    """The times of the beats in one unbroken, finite ECG, in seconds from its first sample."""
    tracker = BeatTracker(detector)
    out = tracker.push_ecg(0.0, fs_hz, np.asarray(samples, np.float32)) + tracker.finish()
    return np.concatenate([np.empty(0), *(x.t_s for x in out if isinstance(x, BeatBatch))])
