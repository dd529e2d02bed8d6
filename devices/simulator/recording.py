"""The `sim://` source."""

import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..chunks import Acceleration, Beats, Chunk, Ecg, Gap, Origin
from ..errors import InputError
from ..files import open_recording
from ..live.options import split_url
from ..source import Recording
from .ecg import render
from .heart import beat_times
from .motion import acceleration

_OPTIONS = ("seed", "hours", "fs", "noise", "dropouts", "name", "beats", "start", "motion")
_DROPOUT_S = (3.0, 45.0)


@dataclass
class _Simulation:
    name: str
    description: str
    seed: int
    duration_s: float
    fs_hz: float
    noise_mv: float
    dropouts_per_h: float
    start_unix_s: float | None
    beats_s: NDArray[np.float64] | None
    motion: bool
    progress: float = 0.0

    def chunks(self) -> Iterator[Chunk]:
        self.progress = 0.0
        if self.start_unix_s is not None:
            yield Origin(self.start_unix_s)
        beats = beat_times(self.seed) if self.beats_s is None else [self.beats_s]
        blocks = render(
            beats, self.fs_hz, self.seed, duration_s=self.duration_s, noise_uv=1000 * self.noise_mv
        )
        heart = _drop(blocks, self._dropouts())
        for chunk in _with_motion(heart, acceleration(self.seed)) if self.motion else heart:
            if isinstance(chunk, Ecg):
                self.progress = min(1.0, chunk.end_s / self.duration_s)
            yield chunk
        self.progress = 1.0

    def _dropouts(self) -> Iterator[tuple[float, float]]:
        """Start and end of one dropout in each equal slot of time."""
        if not self.dropouts_per_h:
            return
        rng = np.random.default_rng([self.seed, 3])
        slot_s = 3600 / self.dropouts_per_h
        for slot in itertools.count():
            length_s = rng.uniform(*_DROPOUT_S)
            start_s = slot * slot_s + rng.uniform(1, slot_s - length_s - 1)
            if start_s + length_s + 1 > self.duration_s:
                return
            yield start_s, start_s + length_s


def _drop(blocks: Iterable[Ecg], dropouts: Iterator[tuple[float, float]]) -> Iterator[Ecg | Gap]:
    """Cut the dropouts out of consecutive blocks that start at t = 0."""
    dropout = next(dropouts, None)
    for block in blocks:
        fs_hz = block.fs_hz
        first = position = round(block.t_s * fs_hz)
        end = first + len(block.samples)
        while position < end:
            lost, back = (round(t_s * fs_hz) for t_s in dropout) if dropout else (end, end)
            if position < lost:
                samples = block.samples[position - first : lost - first]
                yield replace(block, t_s=position / fs_hz, samples=samples)
            if back < end:
                yield Gap(lost / fs_hz, (back - lost) / fs_hz, "simulated_dropout")
                dropout = next(dropouts, None)
            position = back


def _with_motion(heart: Iterable[Ecg | Gap], steps: Iterator[Acceleration]) -> Iterator[Chunk]:
    """Each step of acceleration right after its ECG, as from a strap. A dropout takes both."""
    step = next(steps)
    for chunk in heart:
        if isinstance(chunk, Gap):
            while step.t_s < chunk.t_s + chunk.duration_s:
                step = next(steps)
            yield chunk
            continue
        first, done = round(chunk.t_s * chunk.fs_hz), 0
        while done < len(chunk.samples):
            stop = round(step.end_s * chunk.fs_hz) - first
            if stop > done:
                t_s = (first + done) / chunk.fs_hz
                yield Ecg(t_s, chunk.fs_hz, chunk.samples[done:stop], chunk.uv_per_unit)
            if (done := stop) <= len(chunk.samples):
                yield step
                step = next(steps)


def open_simulation(url: str) -> Recording:
    """The synthetic night that a `sim://?option=value&...` URL describes."""
    target, options = split_url(url, _OPTIONS)
    if target.strip("/"):
        raise InputError(f"sim:// takes no {target!r}; write options like sim://?seed=1&hours=2")
    seed = options.integer("seed", 0, 2**32 - 1, default=0)
    fs_hz = options.fs_hz() or 250.0
    hours = options.number("hours", 1e-4, 366 * 24)
    if beats_file := options.text("beats"):
        beats_s = _read_beats(beats_file)
        duration_s = min(3600 * (hours or math.inf), float(beats_s[-1]) + 1)
        what = f"synthetic ECG drawn from the beats of {Path(beats_file).name!r}"
    else:
        beats_s, duration_s = None, 3600 * (hours or 8.0)
        what = f"synthetic night, seed {seed}"
    start = options.text("start")
    return _Simulation(
        name=options.text("name") or "sim",
        description=f"{what}, {duration_s / 3600:.3g} h at {fs_hz:g} Hz",
        seed=seed,
        duration_s=duration_s,
        fs_hz=fs_hz,
        noise_mv=options.number("noise", 0, 10) or 0.0,
        dropouts_per_h=options.number("dropouts", 0, 60) or 0.0,
        start_unix_s=_date(start) if start else None,
        beats_s=beats_s,
        motion=options.choice("motion", ("on", "off"), "off" if beats_file else "on") == "on",
    )


def _date(text: str) -> float:
    with suppress(ValueError, OverflowError, OSError):
        is_number = text.replace(".", "", 1).isdecimal()
        unix_s = float(text) if is_number else datetime.fromisoformat(text).timestamp()
        if 0 <= unix_s < 1e11:
            return unix_s
    raise InputError(f"start={text!r} is no date; give one like 2026-03-01T23:00Z, or Unix seconds")


def _read_beats(path: str) -> NDArray[np.float64]:
    found = [c.times_s for c in open_recording([path]).chunks() if isinstance(c, Beats)]
    if not found or found[-1][-1] <= 0:
        raise InputError(f"{path!r} holds no beats; give beats= a file of beat times or intervals")
    return np.concatenate(found)
