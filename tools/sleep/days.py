"""Scores whole days, of which only the time of day says when the wearer slept."""

from collections import defaultdict

import numpy as np

from somnobeat.dsp.jit import I64
from somnobeat.dsp.sleep.model import Model
from somnobeat.dsp.timing import EPOCH_S
from tools.nights import Night

from . import scores
from .cache import Cache, Table, measure
from .conditions import Series
from .scores import Figures, Outcome

AWAKE_HOURS, ASLEEP_HOURS = (12, 20), (1, 5)
_NAP_HOUR, _NAP_S = 15, 3600


class DayScorer:
    """The share of epochs called asleep, under one of the `conditions`."""

    def __init__(self, cache: Cache, condition: str, restart: bool) -> None:
        self._cache, self._condition, self._restart = cache, condition, restart
        self._shown: dict[str, list[I64]] = defaultdict(list)
        self._restarted: dict[int, list[I64]] = defaultdict(list)

    def add(self, model: Model, day: Night) -> Outcome:
        def stages(table: Table, hours: tuple[float, float]) -> I64:
            said = scores.predict(model, day, table).stages
            return said[table.epochs[day.between(hours, table.epochs) & (table.epochs >= 0)]]

        whole = scores.predict(model, day, self._cache.table(day, self._condition))
        for name, hours in (("by_day", AWAKE_HOURS), ("by_night", ASLEEP_HOURS)):
            self._shown[name].append(whole.stages[day.between(hours, np.arange(len(whole.stages)))])
        if not self._restart:
            return whole
        series = self._cache.series(day)
        for hour in range(*AWAKE_HOURS):
            if len((part := _excerpt(series, day, hour, AWAKE_HOURS[1] - hour)).t_s):
                self._restarted[hour].append(stages(measure(part, self._condition), AWAKE_HOURS))
        if nap := _with_nap(series, day):
            napping = _NAP_HOUR, _NAP_HOUR + _NAP_S / 3600
            self._shown["in_a_nap"].append(stages(measure(nap, self._condition), napping))
        return whole

    def figures(self) -> Figures:
        figures: Figures = {"days": len(self._shown["by_day"])}
        figures |= {f"asleep_{name}": _asleep(parts) for name, parts in self._shown.items()}
        figures["asleep_by_day_each"] = scores.quartiles(
            [_asleep([part]) for part in self._shown["by_day"]]
        )
        figures["unknown_by_day"] = scores.share(
            np.concatenate(self._shown["by_day"]) == scores.UNKNOWN
        )
        if restarted := {f"{h}h": _asleep(parts) for h, parts in sorted(self._restarted.items())}:
            figures["asleep_by_day_if_started_at"] = restarted
        return figures


def _asleep(parts: list[I64]) -> float:
    return scores.share(scores.is_asleep(np.concatenate(parts)))


def _seconds_until(hour: float, day: Night) -> float:
    return round((hour - day.start_hour) % 24 * 3600 / EPOCH_S) * EPOCH_S


def _excerpt(series: Series, day: Night, hour: float, hours: float) -> Series:
    start_s = _seconds_until(hour, day)
    return series.where((series.t_s >= start_s) & (series.t_s < start_s + 3600 * hours))


def _with_nap(series: Series, day: Night) -> Series | None:
    """The early afternoon, and then an hour of the wearer's own night."""
    before = _excerpt(series, day, AWAKE_HOURS[0], _NAP_HOUR - AWAKE_HOURS[0])
    nap = _excerpt(series, day, ASLEEP_HOURS[0], _NAP_S / 3600)
    if not len(before.t_s) or not len(nap.t_s):
        return None
    moved_s = _seconds_until(AWAKE_HOURS[0], day) + 3600 * (_NAP_HOUR - AWAKE_HOURS[0])
    nap_s = nap.t_s - _seconds_until(ASLEEP_HOURS[0], day) + moved_s
    return Series(np.append(before.t_s, nap_s), np.append(before.rr_ms, nap.rr_ms), nap.beat_level)
