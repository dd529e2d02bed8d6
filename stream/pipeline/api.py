"""The synchronous Python API: push signal, get events."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...devices.chunks import Acceleration, Beats, Chunk, Ecg, Gap, HeartRate
from ...devices.errors import InputError, wrong_kind
from ..events import Event
from .checks import checked, date, number, optional_flag, rows, vector
from .engine import Engine
from .settings import Settings


class Pipeline:
    """One night of one sleeper. Each method returns the events that its input completes.

    Any chunking of the same input gives the same events. Input that makes no sense raises
    `ValueError` and changes nothing.

    Args:
        source: The `source` of every event.
        start_unix_s: The date of t = 0. Without it, `time` is None.
        detector: `default`, `relen`, `mneo` or `neo`.
        model: A model file to use instead of the shipped one.
        apen_m: The embedding dimension of approximate entropy.
        pd2: Whether to compute the piecewise correlation dimension.
        upside_down: How the strap is worn, for `push_acceleration`. By default it is worked out.
    """

    def __init__(
        self,
        source: str = "bed",
        *,
        start_unix_s: float | None = None,
        detector: str = "default",
        model: Path | str | None = None,
        apen_m: int = 8,
        pd2: bool = False,
        upside_down: bool | None = None,
    ) -> None:
        if not isinstance(source, str):
            raise wrong_kind("source", source, "the bed's name")
        start_unix_s = None if start_unix_s is None else date(start_unix_s, "start_unix_s")
        self._engine = Engine(source, Settings(detector, model, apen_m, pd2), start_unix_s)
        self._finished = False
        # Counting samples from one anchor keeps rounding from adding up over many small pushes.
        self._anchor_s = self._fs_hz = self._end_s = math.nan
        self._count = 0
        self._upside_down = optional_flag(upside_down, "upside_down")
        self._gap_end_s = 0.0

    def push_ecg(self, samples: ArrayLike, fs_hz: float, t_s: float | None = None) -> list[Event]:
        """ECG in any unit and polarity, at 100 to 2000 Hz. NaN marks lost samples.

        The samples follow on from the earlier ones, unless `t_s` gives the time of the first.
        """
        values = vector(samples, np.float32, "samples")
        fs_hz = number(fs_hz, "fs_hz")
        if t_s is None and fs_hz == self._fs_hz and self._end_s == self._engine.now_s:
            anchor_s, count = self._anchor_s, self._count
            start_s = anchor_s + count / fs_hz
        else:
            start_s = anchor_s = self._engine.now_s if t_s is None else number(t_s, "t_s")
            count = 0
        events = self.push(Ecg(start_s, fs_hz, values))
        if len(values):
            self._anchor_s, self._fs_hz, self._count = anchor_s, fs_hz, count + len(values)
            self._end_s = self._engine.now_s
        return events

    def push_beats(self, times_s: ArrayLike) -> list[Event]:
        """Rising beat times, in seconds since the start."""
        return self.push(Beats(vector(times_s, np.float64, "times_s")))

    def push_heart_rate(self, times_s: ArrayLike, bpm: ArrayLike) -> list[Event]:
        """Heart-rate readings, for a device that gives no beats."""
        times, rates = vector(times_s, np.float64, "times_s"), vector(bpm, np.float64, "bpm")
        return self.push(HeartRate(times, rates))

    def push_acceleration(
        self, samples_mg: ArrayLike, fs_hz: float, t_s: float | None = None
    ) -> list[Event]:
        """Rows of x, y and z in milli-g, to the sleeper's left, head and front. NaN marks a loss.

        They follow on from the earlier rows, unless `t_s` gives the time of the first. To have
        movement count for the stages, push it no later than the heart signal of the same time.
        """
        if t_s is None:
            t_s = max(self._engine.preprocessor.motion.end_s, self._gap_end_s)
        return self.push(
            Acceleration(t_s, fs_hz, rows(samples_mg, "samples_mg"), self._upside_down)
        )

    def push_gap(self, duration_s: float, reason: str = "no_data") -> list[Event]:
        """Signal lost since the last input. Baselines and the sleep model's state are kept."""
        if not (duration_s := number(duration_s, "duration_s")) > 0:
            raise InputError(f"a gap cannot last {duration_s} s; give a positive duration")
        events = self.push(Gap(self._engine.now_s, duration_s, reason))
        self._gap_end_s = self._engine.now_s
        return events

    def push(self, chunk: Chunk) -> list[Event]:
        """A chunk from a `somnobeat.devices` source."""
        if self._finished:
            raise InputError("this pipeline has finished; make a new one for the next night")
        return self._engine.push(checked(chunk))

    def finish(self) -> list[Event]:
        """End the night, and return the events that were still pending."""
        if self._finished:
            return []
        self._finished = True
        return self._engine.finish()
