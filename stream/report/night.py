"""A night's events, gathered into columns."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from math import inf, nan
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...devices.errors import InputError
from ...dsp.timing import EPOCH_S, MAX_DAYS, STEP_S
from ..events import (
    EVENT_TYPES,
    SPECTRUM_ORDER,
    Event,
    Gap,
    Motion,
    Sleep,
    Spectrum,
    Stage,
)
from ..pipeline.summary import Summary

Column = NDArray[np.float64]
Table = dict[str, Column]
"""Numeric fields of one type of event, with NaN for null."""

MARGIN_S = 3600.0
"""The report follows the sleeper for this long before and after the main sleep."""
BEDTIME_S = 2 * 3600.0
"""A recording that begins longer than this before the main sleep did not begin at bedtime."""

_NUMERIC = (float, bool, float | None)
_COLUMNS = {
    kind: [field.name for field in msgspec.structs.fields(kind) if field.type in _NUMERIC]
    for kind in EVENT_TYPES.values()
    if kind not in (Stage, Gap, Sleep)  # these are kept whole
}


@dataclass(frozen=True)
class TimeLabels:
    origin_unix_s: float | None
    zone: tzinfo | None
    """None for this computer's own."""

    def local(self, t_s: float) -> datetime | None:
        if self.origin_unix_s is None:
            return None
        return datetime.fromtimestamp(self.origin_unix_s + t_s, UTC).astimezone(self.zone)

    def label(self, t_s: float) -> str:
        """The time of day or, without a date, the time since the start."""
        moment = self.local(t_s)
        return f"{moment:%H:%M}" if moment else f"{t_s // 3600:.0f}h{t_s % 3600 // 60:02.0f}"


@dataclass
class NightData:
    name: str
    clock: TimeLabels
    summary: dict[str, Any]
    epochs: list[Stage]
    gaps: list[Gap]
    first_onset_s: float | None
    tables: dict[str, Table]
    positions: NDArray[np.str_]
    """One for each row of the `motion` table."""
    coefficients: NDArray[np.float64]
    """A row for each row of the `spectrum` table."""
    synthetic: bool = False
    group: str | None = None

    @property
    def start_s(self) -> float:
        return self.epochs[0].t

    @property
    def end_s(self) -> float:
        return self.epochs[-1].t + EPOCH_S

    @property
    def main_s(self) -> tuple[float, float]:
        """The main sleep period or, without one, the whole recording."""
        main = self.summary["main_sleep"]
        return (main["start_s"], main["end_s"]) if main else (self.start_s, self.end_s)

    @property
    def main_name(self) -> str:
        return "Main sleep" if self.summary["main_sleep"] else "Whole recording"

    @property
    def around_main_s(self) -> tuple[float, float]:
        from_s, to_s = self.main_s
        return max(self.start_s, from_s - MARGIN_S), min(self.end_s, to_s + MARGIN_S)

    @property
    def onset_s(self) -> float | None:
        return self.main_s[0] if self.summary["main_sleep"] else self.first_onset_s

    @cached_property
    def figures(self) -> dict[str, Any]:
        """The statistics over `main_s`. The onset latency counts from bedtime, if that is known."""
        main, latency_min = self.summary["main_sleep"], self.summary["onset_latency_min"]
        if main is None:
            return self.summary
        latency_s = inf
        if self.first_onset_s is not None:
            latency_s = max(0, 60 * latency_min + main["start_s"] - self.first_onset_s)
        return {**main, "onset_latency_min": latency_s / 60 if latency_s <= BEDTIME_S else None}

    def positions_at(self, times_s: Column) -> NDArray[np.str_]:
        """Empty where the sensor sent no acceleration."""
        ends_s = np.append(self.tables["motion"]["t"], inf)
        index = np.searchsorted(ends_s[:-1], times_s, side="right")
        names = np.append(self.positions, "")
        return names[np.where(times_s >= ends_s[index] - STEP_S, index, -1)]

    def stages_at(self, times_s: Column) -> NDArray[np.str_]:
        starts_s = np.array([epoch.t for epoch in self.epochs])
        names = np.array([*(epoch.stage for epoch in self.epochs), "unknown"])
        index = np.searchsorted(starts_s, times_s, side="right") - 1
        return names[np.where(times_s < starts_s[index] + EPOCH_S, index, -1)]


def gather(path: Path, batches: Iterable[Sequence[Event]], zone: tzinfo | None) -> NightData:
    summary = Summary()
    values: dict[type[Event], array[float]] = defaultdict(lambda: array("d"))
    epochs: list[Stage] = []
    gaps: list[Gap] = []
    positions: list[str] = []
    coefficients = array("d")
    onset_s: float | None = None
    for batch in batches:
        summary.add(batch)
        for event in batch:
            if fields := _COLUMNS.get(type(event)):
                row = (getattr(event, field) for field in fields)
                values[type(event)].extend(nan if value is None else value for value in row)
            if isinstance(event, Motion):
                positions.append(event.position)
            elif isinstance(event, Spectrum):
                _check_order(path, event)
                coefficients.extend(event.coefficients)
            elif isinstance(event, Stage):
                _check_next(path, epochs, event)
                epochs.append(event)
            elif isinstance(event, Gap):
                gaps.append(event)
            elif isinstance(event, Sleep) and event.event == "onset" and onset_s is None:
                onset_s = event.t
    if not epochs:
        raise InputError(f"{path} has no whole 30 s epoch to report on; name a longer recording")
    tables = {
        kind.type: dict(zip(fields, np.reshape(values[kind], (-1, len(fields))).T, strict=True))
        for kind, fields in _COLUMNS.items()
    }
    first = epochs[0]
    try:
        origin = datetime.fromisoformat(first.time).timestamp() - first.t if first.time else None
        result = summary.result()
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} has an event with a bad time; run analyze again") from error
    return NightData(
        *(first.source, TimeLabels(origin, zone), result, epochs, gaps, onset_s, tables),
        positions=np.array(positions, np.str_),
        coefficients=np.reshape(coefficients, (-1, SPECTRUM_ORDER)),
    )


def _check_order(path: Path, spectrum: Spectrum) -> None:
    if len(spectrum.coefficients) != SPECTRUM_ORDER:
        raise InputError(f"{path} has a spectrum of another order; run analyze again")


def _check_next(path: Path, epochs: list[Stage], epoch: Stage) -> None:
    if epochs and (epoch.source != epochs[0].source or epoch.t <= epochs[-1].t):
        raise InputError(f"{path} mixes several beds or nights; give each a file of its own")
    if epochs and epoch.t - epochs[0].t > MAX_DAYS * 86400:
        raise InputError(f"{path} runs for more than {MAX_DAYS} days; split it into nights")
