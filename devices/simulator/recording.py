"""The `sim://` source."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from ..chunks import MAX_FS_HZ, MIN_FS_HZ, Chunk, Ecg, Gap, Origin
from ..errors import InputError
from ..source import Recording
from .ecg import render
from .heart import beat_times

_OPTIONS = ("seed", "hours", "fs", "noise", "dropouts", "name", "beats", "start")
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
    progress: float = 0.0

    def chunks(self) -> Iterator[Chunk]:
        self.progress = 0.0
        if self.start_unix_s is not None:
            yield Origin(self.start_unix_s)
        beats = beat_times(self.seed) if self.beats_s is None else [self.beats_s]
        blocks = render(
            beats, self.fs_hz, self.seed, duration_s=self.duration_s, noise_uv=1000 * self.noise_mv
        )
        for chunk in _drop(blocks, self._dropouts()):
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


def open_simulation(url: str) -> Recording:
    """The synthetic night that a `sim://?option=value&...` URL describes."""
    options = _parse(url)
    seed = _number(options, "seed", 0, 0, 2**32 - 1)
    if seed != int(seed):
        raise InputError(f"sim:// option seed is {seed:g}; give a whole number")
    fs_hz = _number(options, "fs", 250, MIN_FS_HZ, MAX_FS_HZ)
    beats_s = _read_beats(Path(options["beats"])) if "beats" in options else None
    duration_s = 3600 * _number(options, "hours", 8 if beats_s is None else math.inf, 1e-4, 8784)
    if beats_s is None:
        what = f"synthetic night, seed {int(seed)}"
    else:
        duration_s = min(duration_s, float(beats_s[-1]) + 1)
        what = f"synthetic ECG drawn from the beats of {Path(options['beats']).name}"
    return _Simulation(
        name=options.get("name", "sim"),
        description=f"{what}, {duration_s / 3600:.3g} h at {fs_hz:g} Hz",
        seed=int(seed),
        duration_s=duration_s,
        fs_hz=fs_hz,
        noise_mv=_number(options, "noise", 0, 0, 10),
        dropouts_per_h=_number(options, "dropouts", 0, 0, 60),
        start_unix_s=_date(options["start"]) if "start" in options else None,
        beats_s=beats_s,
    )


def _parse(url: str) -> dict[str, str]:
    base, _, query = url.partition("?")
    if base.lower() not in ("sim://", "sim:///"):
        raise InputError(f"{url!r} is not a simulator address; write it like sim://?seed=1&hours=2")
    options: dict[str, str] = {}
    # Not parse_qsl, which would turn the + of a time zone into a space.
    for pair in filter(None, query.split("&")):
        key, _, value = map(unquote, pair.partition("="))
        if key not in _OPTIONS:
            raise InputError(f"sim:// has no option {key!r}; use {', '.join(_OPTIONS)}")
        if not value or key in options:
            raise InputError(f"sim:// option {key} is empty or repeated; give it one value")
        options[key] = value
    return options


def _number(options: dict[str, str], key: str, default: float, low: float, high: float) -> float:
    if key not in options:
        return float(default)
    try:
        value = float(options[key])
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise InputError(
            f"sim:// option {key} is {options[key]!r}; give a number from {low:.10g} to {high:.10g}"
        )
    return value


def _date(text: str) -> float:
    try:
        unix_s = float(text) if text.replace(".", "", 1).isdecimal() else None
        date = datetime.fromisoformat(text) if unix_s is None else datetime.fromtimestamp(unix_s)
        if 1970 <= date.year < 9000:
            return date.timestamp()
    except (ValueError, OverflowError, OSError):
        pass
    raise InputError(
        f"sim:// option start is {text!r}; give a date like 2026-03-01T23:00Z, or Unix seconds"
    )


def _read_beats(path: Path) -> NDArray[np.float64]:
    try:
        return np.loadtxt(path, delimiter=",", skiprows=1, usecols=0, ndmin=1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read beats from {path}; give a .beats.csv file") from error
