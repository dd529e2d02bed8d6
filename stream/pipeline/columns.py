"""Events as columns: the one form that the summary, the report and data frames work on."""

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import inf
from operator import attrgetter
from typing import Any, get_args

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...dsp.stages import STAGES
from ...dsp.timing import EPOCH_S, STEP_S
from ..events import EVENT_TYPES, SPECTRUM_ORDER, Event

Column = NDArray[Any]
Table = dict[str, Column]
"""The events of one type, a column for each field. A missing number is NaN."""
Span = tuple[float, float]
"""From one `t` up to another, in seconds."""

_SPREAD: dict[str, dict[str, Any]] = {
    "probabilities": {f"p_{stage}": stage for stage in STAGES},
    "coefficients": {f"a{k + 1}": k for k in range(SPECTRUM_ORDER)},
}
"""Fields that hold several numbers: the column of each, and its key in the field."""

_AT_END_OF_STEP = {"quality", "hrv", "lorenz", "spectrum", "breathing", "motion"}
_MAX_WAITING = 4096


@cache
def _dtypes(kind: type[Event]) -> dict[str, type]:
    hints = {field.name: field.type for field in msgspec.structs.fields(kind) if field.name != "v"}
    return {name: hint if hint in (int, bool) else _nullable(hint) for name, hint in hints.items()}


def _nullable(hint: Any) -> type:
    return float if {float, int} & {hint, *get_args(hint)} else object


def as_table(
    kind: type[Event], events: Sequence[Event], fields: Container[str] | None = None
) -> Table:
    """These fields, or all, of events that are all of this kind."""
    table = {}
    for field, dtype in _dtypes(kind).items():
        if fields is None or field in fields:
            values = list(map(attrgetter(field), events))
            if field in _SPREAD:
                for name, key in _SPREAD[field].items():
                    table[name] = np.array([value[key] for value in values], float)
            else:
                table[field] = np.array(values, dtype)
    return table


def as_row(event: Event) -> dict[str, Any]:
    """The same names as `as_table` gives, for CSV files, which are written event by event."""
    fields = msgspec.structs.asdict(event)
    del fields["v"]
    fields |= {f"p_{stage}": p for stage, p in fields.pop("probabilities", {}).items()}
    fields |= {f"a{k}": a for k, a in enumerate(fields.pop("coefficients", ()), 1)}
    return fields


def rows(table: Table, chosen: Column | slice) -> Table:
    return {name: column[chosen] for name, column in table.items()}


def within(t_s: Column, span_s: Span) -> NDArray[np.bool]:
    return (t_s >= span_s[0]) & (t_s < span_s[1])


@dataclass(frozen=True)
class Columns:
    """A recording's events, or those of a span of it: `columns.during(span_s)["hrv"]["hr_bpm"]`.

    An event is in the span that holds its `t` or, if `t` is the end of a step, that step.
    """

    _tables: dict[str, Table]
    first_event: Event | None
    span_s: Span = (-inf, inf)

    def during(self, span_s: Span) -> Columns:
        return replace(self, span_s=span_s)

    def __getitem__(self, type: str) -> Table:
        table = self._tables[type]
        t_s = table["t"] - STEP_S / 2 if type in _AT_END_OF_STEP else table["t"]
        inside = within(t_s, self.span_s)
        return table if inside.all() else rows(table, inside)

    def count(self, type: str) -> int:
        return len(self[type]["t"])

    def stages_at(self, times_s: Column) -> Column:
        epochs = self["stage"]
        return _held_at(times_s, epochs["t"], EPOCH_S, epochs["stage"], otherwise="unknown")

    def positions_at(self, times_s: Column) -> Column:
        """Empty where the sensor sent no acceleration."""
        motion = self["motion"]
        return _held_at(times_s, motion["t"] - STEP_S, STEP_S, motion["position"], otherwise="")


def _held_at(
    times_s: Column, starts_s: Column, length_s: float, values: Column, otherwise: str
) -> Column:
    index = np.searchsorted(starts_s, times_s, side="right") - 1
    held = times_s < np.append(starts_s, -inf)[index] + length_s
    return np.append(values, otherwise)[np.where(held, index, -1)]


class Collector:
    """Keeps only the named fields of the events that it is given, in 8 bytes a value or less."""

    def __init__(self, fields: Container[str]) -> None:
        self._fields = fields
        self._first_event: Event | None = None
        self._waiting: list[Event] = []
        self._parts = {kind: [as_table(kind, [], fields)] for kind in EVENT_TYPES.values()}

    def add(self, events: Iterable[Event]) -> None:
        self._waiting += events
        if len(self._waiting) >= _MAX_WAITING:
            self._convert()

    def columns(self) -> Columns:
        """Of the events so far."""
        self._convert()
        for parts in self._parts.values():
            parts[:] = [{name: np.concatenate([p[name] for p in parts]) for name in parts[0]}]
        tables = {kind.type: parts[0] for kind, parts in self._parts.items()}
        return Columns(tables, self._first_event)

    def _convert(self) -> None:
        self._first_event = self._first_event or next(iter(self._waiting), None)
        by_kind = defaultdict(list)
        for event in self._waiting:
            by_kind[type(event)].append(event)
        for kind, events in by_kind.items():
            self._parts[kind].append(as_table(kind, events, self._fields))
        self._waiting = []
