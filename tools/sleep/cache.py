"""Each night's measures, computed by the product's own pipeline and kept on disk."""

import hashlib
import logging
import os
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from rich.console import Console
from rich.progress import track

from somnobeat import devices, dsp, stream
from somnobeat.devices.errors import InputError
from somnobeat.dsp.jit import F32, I64, Bool
from somnobeat.dsp.sleep.measures import MEASURES
from somnobeat.dsp.sleep.meter import EpochMeter, Measured
from somnobeat.dsp.step import Step
from somnobeat.dsp.timing import EPOCH_S
from somnobeat.stream.pipeline import analysis
from tools.nights import Night

from . import conditions, labels

_log = logging.getLogger(__name__)
DEFAULT_FOLDER = Path(".cache/sleep")


class Table(NamedTuple):
    """A night by epochs. Rows with a reason are NaN."""

    t_s: NDArray[np.float64]
    measures: F32
    reasons: NDArray[np.str_]
    beat_level: Bool
    epochs: I64
    """Which epoch of the original night, and so of its labels, each row shows."""

    @property
    def known(self) -> Bool:
        known: Bool = self.reasons == ""
        return known

    @property
    def has_beats(self) -> bool:
        return bool(self.beat_level[self.known].any())

    def rows(self) -> Iterator[Measured]:
        columns = self.t_s.tolist(), self.measures.astype(float), self.reasons.tolist()
        for t_s, row, reason, beats in zip(*columns, self.beat_level.tolist(), strict=True):
            yield Measured(t_s, None if reason else row, reason or None, beats)


class Cache:
    """Entries are keyed by the recording and by the code that measured it, so none goes stale."""

    def __init__(self, folder: Path = DEFAULT_FOLDER) -> None:
        self._folder = folder

    def usable(self, nights: list[Night]) -> list[Night]:
        """Measure every night, and warn of those that cannot be read or have no usable signal."""
        kept = []
        console = Console(stderr=True)
        for night in track(nights, "Measuring", console=console, disable=not console.is_terminal):
            try:
                night.stages(), night.apnea(), night.probabilities()
                if not self.table(night).known.any():
                    raise InputError("it has no usable signal")
                kept.append(night)
            except InputError as error:
                _log.warning("%s is skipped: %s", night.name, error)
        if not kept:
            raise InputError("none of the nights can be used; see the warnings above")
        return kept

    def table(self, night: Night, condition: str = "plain") -> Table:
        if condition == "plain":
            entry = self._plain(night)
        elif (entry := self._load(night, condition)) is None:
            entry = measure(self.series(night), condition, night.stages())._asdict()
            self._save(night, condition, entry)
        return Table(*(entry[field] for field in Table._fields))

    def series(self, night: Night) -> conditions.Series:
        plain = self._plain(night)
        return conditions.Series(plain["points_s"], plain["rr_ms"], bool(plain["are_beats"]))

    def _plain(self, night: Night) -> Any:
        if (entry := self._load(night, "plain")) is None:
            steps = list(night.steps())
            t_s, rr_ms, beat_level = conditions.Series.of(steps)
            entry = _measure(steps)._asdict()
            entry |= {"points_s": t_s, "rr_ms": rr_ms, "are_beats": beat_level}
            self._save(night, "plain", entry)
        return entry

    def _path(self, night: Night, condition: str) -> Path:
        files = [night.recording, night.recording.with_suffix(".dat"), night.stage_file]
        stamps = [(f, f.stat().st_size, f.stat().st_mtime_ns) for f in files if f and f.exists()]
        key = hashlib.sha256(repr((stamps, night.channel, _code_digest())).encode()).hexdigest()
        return self._folder / f"{night.name}.{condition}.{key[:16]}.npz"

    def _load(self, night: Night, condition: str) -> Any:
        path = self._path(night, condition)
        if not path.exists():
            return None
        with np.load(path) as arrays:
            return dict(arrays)

    def _save(self, night: Night, condition: str, entry: dict[str, Any]) -> None:
        path = self._path(night, condition)
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.npz")  # an interrupted write is never read
        np.savez(partial, **entry)
        partial.replace(path)


def measure(series: conditions.Series, condition: str, stages: I64 = labels.NONE) -> Table:
    """Alter a series, and take it through the pipeline afresh."""
    chunks, stretch, shift_s = conditions.alter(series, stages, condition)
    return _measure(analysis.steps(chunks), stretch, shift_s)


def _measure(steps: Iterable[Step], stretch: float = 1.0, shift_s: float = 0.0) -> Table:
    meter = EpochMeter()
    found = [measured for step in steps if (measured := meter.push(step))]
    measures = np.full((len(found), len(MEASURES)), np.nan, np.float32)
    for row, measured in zip(measures, found, strict=True):
        if measured.measures is not None:
            row[:] = measured.measures
    t_s = np.array([measured.t_s for measured in found])
    return Table(
        t_s,
        measures,
        np.array([measured.reason or "" for measured in found], np.str_),
        np.array([measured.beat_level for measured in found], np.bool_),
        ((t_s + EPOCH_S / 2 - shift_s) / stretch // EPOCH_S).astype(np.int64),
    )


@cache
def _code_digest() -> str:
    signal, inputs, pipeline = (Path(package.__path__[0]) for package in (dsp, devices, stream))
    measuring = ("series", "rate", "respiration", "measures", "meter")
    files = [
        *signal.glob("beats/*.py"),
        *signal.glob("*.py"),
        *(signal / "sleep" / f"{name}.py" for name in measuring),
        *inputs.glob("files/**/*.py"),
        *inputs.glob("simulator/*.py"),
        pipeline / "pipeline" / "preprocessor.py",
        Path(conditions.__file__),
        Path(__file__),
    ]
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()
