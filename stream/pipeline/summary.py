"""A night's totals, for summary.json and the report. Each is a function of a span's events.

| Figure | Is |
|---|---|
| Time in bed | All epochs. Over 12 h, those without signal at either end are *unworn* instead |
| Total sleep, efficiency | Light, deep and REM epochs; their share of the time in bed |
| Sleep onset | The first `onset` event or, for the main sleep, its start |
| Onset and REM latency | From the first epoch in bed to the onset; from there to the first of REM |
| WASO | The wake epochs after the onset |
| Usable time, coverage | `covered_s` of the usable steps; its share of the time worn |
| Rates | Arousals by time asleep, U-patterns by usable time, apnea by minutes screened |
| Means | Of the values that are not null |
| Gaps | The number that begin in the span, and the time that any take from it |

What cannot be known is None: a night without usable signal has no sleep time, not 0.
"""

from datetime import datetime, timedelta
from typing import Any, get_args

import numpy as np

from ...dsp.motion.position import Position
from ...dsp.stages import SLEEP_STAGES, STAGES
from ...dsp.timing import EPOCH_S, STEP_S
from ..events import Event
from .columns import Column, Columns, Table, rows
from .main_sleep import find_main_sleep

EPOCH_MIN = EPOCH_S / 60
_ALWAYS_ON_MIN = 12 * 60  # a longer recording includes hours when the sensor lay on the table
_U_MEASURES = ("duration_s", "depth_ms", "depth_pct", "area_ms_s")

SUMMARY_FIELDS = {
    *("t", "stage", "reason", "event", "usable", "covered_s", "apnea", "duration_s"),
    *("hr_bpm", "rate_per_min", "activity_mg", "position", *_U_MEASURES),
}
"""What a `Collector` must keep for the functions here."""


def summarise(columns: Columns, source: str) -> dict[str, Any]:
    main_sleep = None
    if span_s := find_main_sleep(columns["stage"]):
        start_s, end_s = span_s
        main_sleep = {"start_s": start_s, "end_s": end_s, **totals(columns.during(span_s), start_s)}
    return {
        "source": source,
        "start_time": _start_time(columns.first_event),
        **totals(columns, first_onset_s(columns)),
        "main_sleep": main_sleep,
    }


def first_onset_s(columns: Columns) -> float | None:
    sleep = columns["sleep"]
    return _first(sleep["t"][sleep["event"] == "onset"])


def epochs_in_bed(columns: Columns) -> Table:
    epochs = columns["stage"]
    worn = np.flatnonzero(~np.isin(epochs["reason"], ["no_signal", "poor_signal"]))
    always_on = len(epochs["t"]) * EPOCH_MIN > _ALWAYS_ON_MIN
    return rows(epochs, slice(worn[0], worn[-1] + 1)) if always_on and len(worn) else epochs


def lost_s(columns: Columns) -> float:
    from_s, to_s = columns.span_s
    gaps = columns.during((-np.inf, to_s))["gap"]  # one may reach in from before
    before_s = np.maximum(0, from_s - gaps["t"])
    after_s = np.maximum(0, gaps["t"] + gaps["duration_s"] - to_s)
    return _sum(np.maximum(0, gaps["duration_s"] - before_s - after_s))


def totals(columns: Columns, onset_s: float | None) -> dict[str, Any]:
    epochs = epochs_in_bed(columns)
    unworn = columns.count("stage") - len(epochs["t"])
    stage_min = {name: _count(epochs["stage"] == name) * EPOCH_MIN for name in (*STAGES, "unknown")}
    in_bed_min = sum(stage_min.values())
    asleep_min = sum(stage_min[stage] for stage in SLEEP_STAGES)
    staged = in_bed_min > stage_min["unknown"]

    quality, dips, motion = columns["quality"], columns["u_pattern"], columns["motion"]
    usable_s = _sum(quality["covered_s"][quality["usable"]])
    n_beats, n_arousals, n_dips = map(columns.count, ("beat", "arousal", "u_pattern"))
    has_beats = n_beats > 0 and usable_s > 0
    screened_min, apnea_min = columns.count("apnea"), _count(columns["apnea"]["apnea"])
    position_min = {
        position: round(_count(motion["position"] == position) * STEP_S / 60, 1)
        for position in get_args(Position)
    }
    return {
        "time_in_bed_min": in_bed_min,
        "unworn_min": unworn * EPOCH_MIN,
        "total_sleep_min": asleep_min if staged else None,
        "sleep_efficiency_pct": _ratio(100 * asleep_min, in_bed_min) if staged else None,
        **_from_onset(epochs, onset_s),
        "awakenings": _count(columns["sleep"]["event"] == "awakening"),
        "stage_min": stage_min,
        "arousals": n_arousals if has_beats else None,
        "arousal_index_per_h": _ratio(60 * n_arousals, asleep_min) if has_beats else None,
        "u_patterns": {
            "count": n_dips if has_beats else None,
            "frequency_mhz": _ratio(1000 * n_dips, usable_s, 3) if has_beats else None,
            **{f"mean_{measure}": _mean(dips[measure]) for measure in _U_MEASURES},
        },
        "apnea_screening": {
            "screened_min": screened_min,
            "apnea_min": apnea_min if screened_min else None,
            "apnea_min_per_h": _ratio(60 * apnea_min, screened_min),
        },
        "beats": n_beats,
        "mean_hr_bpm": _mean(columns["hrv"]["hr_bpm"]),
        "mean_breathing_per_min": _mean(columns["breathing"]["rate_per_min"]),
        "mean_activity_mg": _mean(motion["activity_mg"]),
        "position_min": position_min if len(motion["t"]) else None,
        "coverage_pct": _ratio(100 * usable_s, STEP_S * len(quality["t"]) - EPOCH_S * unworn),
        "gaps": columns.count("gap"),
        "gap_min": round(lost_s(columns) / 60, 2),
    }


def _from_onset(epochs: Table, onset_s: float | None) -> dict[str, float | None]:
    if onset_s is None or not len(epochs["t"]):
        return dict.fromkeys(("onset_latency_min", "rem_latency_min", "waso_min"))
    after = rows(epochs, epochs["t"] >= onset_s)
    rem_s = _first(after["t"][after["stage"] == "rem"])
    return {
        "onset_latency_min": (onset_s - float(epochs["t"][0])) / 60,
        "rem_latency_min": None if rem_s is None else (rem_s - onset_s) / 60,
        "waso_min": _count(after["stage"] == "wake") * EPOCH_MIN,
    }


def _start_time(first: Event | None) -> str | None:
    if first is None or first.time is None:
        return None
    start = datetime.fromisoformat(first.time) - timedelta(seconds=first.t - 0.5)
    return start.strftime("%Y-%m-%dT%H:%M:%SZ")


def _first(values: Column) -> float | None:
    return float(values[0]) if len(values) else None


def _count(flags: Column) -> int:
    return int(np.count_nonzero(flags))


def _sum(values: Column) -> float:
    """One by one: a mean often lies halfway between two roundings, and then the order decides."""
    return float(np.cumsum(values)[-1]) if len(values) else 0.0


def _mean(values: Column) -> float | None:
    known = values[~np.isnan(values)]
    return _ratio(_sum(known), len(known))


def _ratio(amount: float, base: float, digits: int = 1) -> float | None:
    return round(amount / base, digits) if base else None
