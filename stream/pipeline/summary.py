"""A recording's statistics, from its events alone. docs/summary.md defines each."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

from ...dsp.timing import EPOCH_S
from ..events import Beat, Event, Sleep, Stage
from .main_sleep import MainSleep
from .totals import EPOCH_MIN, Totals

_ALWAYS_ON_MIN = 12 * 60  # a longer recording includes hours when the sensor lay on the table


class Summary:
    """Running totals, so memory does not grow with the night."""

    def __init__(self) -> None:
        self._first: Event | None = None
        self._totals = Totals()
        self._main_sleep = MainSleep()
        self._first_epoch_s = 0.0
        self._first_rem_s: float | None = None
        self._onset_s: float | None = None
        self._wake_before_onset = 0
        self._leading_unworn: int | None = None
        self._trailing_unworn = 0

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            self._first = self._first or event
            if type(event) is Beat:  # a shortcut, since most events are beats
                self._totals.counts[Beat.type] += 1
                self._main_sleep.add_beat(event.t)
                continue
            if type(event) is Stage:
                self._add_stage(event)
            elif type(event) is Sleep and event.event == "onset" and self._onset_s is None:
                self._onset_s = event.t
                self._wake_before_onset = self._totals.counts["wake"]
            self._totals.add(event)
            self._main_sleep.add(event)

    def _add_stage(self, event: Stage) -> None:
        if not self._totals.counts[Stage.type]:
            self._first_epoch_s = event.t
        if event.stage == "rem" and self._first_rem_s is None and self._onset_s is not None:
            self._first_rem_s = event.t
        if event.reason in ("no_signal", "poor_signal"):
            self._trailing_unworn += 1
        else:
            if self._leading_unworn is None:
                self._leading_unworn = self._trailing_unworn
            self._trailing_unworn = 0

    def result(self) -> dict[str, Any]:
        return {
            "source": self._first.source if self._first else None,
            "start_time": self._start_time(),
            **self._whole_recording(),
            "main_sleep": self._main_period(),
        }

    def _whole_recording(self) -> dict[str, Any]:
        leading = unworn = 0
        recorded_min = self._totals.counts[Stage.type] * EPOCH_MIN
        if recorded_min > _ALWAYS_ON_MIN and self._leading_unworn is not None:
            leading, unworn = self._leading_unworn, self._leading_unworn + self._trailing_unworn
        return self._totals.statistics(
            onset_latency_s=_between(self._first_epoch_s + leading * EPOCH_S, self._onset_s),
            rem_latency_s=_between(self._onset_s, self._first_rem_s),
            wake_before_onset=self._wake_before_onset,
            unworn=unworn,
        )

    def _main_period(self) -> dict[str, Any] | None:
        if (period := self._main_sleep.period()) is None:
            return None
        rem_latency_s = _between(period.start_s, period.first_rem_s)
        return {
            "start_s": float(period.start_s),
            "end_s": float(period.end_s),
            **period.totals.statistics(onset_latency_s=0, rem_latency_s=rem_latency_s),
        }

    def _start_time(self) -> str | None:
        if self._first is None or self._first.time is None:
            return None
        start = datetime.fromisoformat(self._first.time) - timedelta(seconds=self._first.t - 0.5)
        return start.strftime("%Y-%m-%dT%H:%M:%SZ")


def _between(from_s: float | None, to_s: float | None) -> float | None:
    return None if from_s is None or to_s is None else to_s - from_s
