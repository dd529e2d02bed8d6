"""A night's statistics, from its events alone. docs/summary.md defines each."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

from ...common.stages import SLEEP_STAGES, STAGES
from ...common.timing import EPOCH_S, STEP_S
from ..events import Apnea, Arousal, Beat, Event, Gap, Hrv, Quality, Sleep, Stage, UPattern

_EPOCH_MIN = EPOCH_S / 60
_ALWAYS_ON_MIN = 12 * 60  # a longer recording includes hours when the sensor lay on the table
_U_MEASURES = ("duration_s", "depth_ms", "depth_pct", "area_ms_s")


def _ratio(amount: float, base: float, digits: int = 1) -> float | None:
    return round(amount / base, digits) if base else None


class Summary:
    """Running totals, so memory does not grow with the night."""

    def __init__(self) -> None:
        self._first: Event | None = None
        self._counts: Counter[str] = Counter()
        self._sums: dict[str, float] = defaultdict(float)
        self._stages: Counter[str] = Counter()
        self._first_epoch_s = 0.0
        self._first_rem_s: float | None = None
        self._onset_s: float | None = None
        self._wake_before_onset = 0
        self._leading_unworn: int | None = None
        self._trailing_unworn = 0

    def add(self, events: Iterable[Event]) -> None:
        counts, sums = self._counts, self._sums
        for event in events:
            self._first = self._first or event
            counts[event.type] += 1
            if isinstance(event, Beat):
                continue
            if isinstance(event, Quality):
                sums["usable_s"] += event.covered_s * event.usable
            elif isinstance(event, Hrv) and event.hr_bpm is not None:
                counts["hr_bpm"] += 1
                sums["hr_bpm"] += event.hr_bpm
            elif isinstance(event, Stage):
                self._add_stage(event)
            elif isinstance(event, Sleep):
                counts[event.event] += 1
                if event.event == "onset" and self._onset_s is None:
                    self._onset_s = event.t
                    self._wake_before_onset = self._stages["wake"]
            elif isinstance(event, UPattern):
                for measure in _U_MEASURES:
                    sums[measure] += getattr(event, measure)
            elif isinstance(event, Apnea):
                counts["apnea_minutes"] += event.apnea
            elif isinstance(event, Gap):
                sums["gap_s"] += event.duration_s

    def _add_stage(self, event: Stage) -> None:
        if not self._stages:
            self._first_epoch_s = event.t
        if event.stage == "rem" and self._first_rem_s is None and self._onset_s is not None:
            self._first_rem_s = event.t
        if event.reason in ("no_signal", "poor_signal"):
            self._trailing_unworn += 1
        else:
            if self._leading_unworn is None:
                self._leading_unworn = self._trailing_unworn
            self._trailing_unworn = 0
        self._stages[event.stage] += 1

    def result(self) -> dict[str, Any]:
        """What cannot be known is None: a night without usable signal has no sleep time, not 0."""
        counts, sums, stages, onset_s = self._counts, self._sums, self._stages.copy(), self._onset_s
        leading = unworn = 0
        if stages.total() * _EPOCH_MIN > _ALWAYS_ON_MIN and self._leading_unworn is not None:
            leading, unworn = self._leading_unworn, self._leading_unworn + self._trailing_unworn
        stages["unknown"] -= unworn
        in_bed_min = stages.total() * _EPOCH_MIN
        asleep_min = sum(stages[stage] for stage in SLEEP_STAGES) * _EPOCH_MIN
        staged = stages.total() > stages["unknown"]
        usable_s = sums["usable_s"]
        has_beats = counts[Beat.type] > 0 and usable_s > 0
        n_dips = counts[UPattern.type]
        latency_min = waso_min = rem_latency_min = None
        if onset_s is not None:
            latency_min = (onset_s - self._first_epoch_s) / 60 - leading * _EPOCH_MIN
            waso_min = (stages["wake"] - self._wake_before_onset) * _EPOCH_MIN
            if self._first_rem_s is not None:
                rem_latency_min = (self._first_rem_s - onset_s) / 60
        return {
            "source": self._first.source if self._first else None,
            "start_time": self._start_time(),
            "time_in_bed_min": in_bed_min,
            "unworn_min": unworn * _EPOCH_MIN,
            "total_sleep_min": asleep_min if staged else None,
            "sleep_efficiency_pct": _ratio(100 * asleep_min, in_bed_min) if staged else None,
            "onset_latency_min": latency_min,
            "rem_latency_min": rem_latency_min,
            "waso_min": waso_min,
            "awakenings": counts["awakening"],
            "stage_min": {s: stages[s] * _EPOCH_MIN for s in (*STAGES, "unknown")},
            "arousals": counts[Arousal.type] if has_beats else None,
            "arousal_index_per_h": (
                _ratio(60 * counts[Arousal.type], asleep_min) if has_beats else None
            ),
            "u_patterns": {
                "count": n_dips if has_beats else None,
                "frequency_mhz": _ratio(1000 * n_dips, usable_s, 3) if has_beats else None,
                **{f"mean_{measure}": _ratio(sums[measure], n_dips) for measure in _U_MEASURES},
            },
            "apnea_screening": {
                "screened_min": counts[Apnea.type],
                "apnea_min": counts["apnea_minutes"] if counts[Apnea.type] else None,
                "apnea_min_per_h": _ratio(60 * counts["apnea_minutes"], counts[Apnea.type]),
            },
            "beats": counts[Beat.type],
            "mean_hr_bpm": _ratio(sums["hr_bpm"], counts["hr_bpm"]),
            "coverage_pct": _ratio(
                100 * usable_s, STEP_S * counts[Quality.type] - EPOCH_S * unworn
            ),
            "gaps": counts[Gap.type],
            "gap_min": round(sums["gap_s"] / 60, 2),
        }

    def _start_time(self) -> str | None:
        if self._first is None or self._first.time is None:
            return None
        start = datetime.fromisoformat(self._first.time) - timedelta(seconds=self._first.t - 0.5)
        return start.strftime("%Y-%m-%dT%H:%M:%SZ")
