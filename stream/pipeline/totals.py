"""What the events of a stretch of time add up to, and the statistics that follow from that."""

from collections import defaultdict
from typing import Any, get_args

from ...dsp.motion.position import Position
from ...dsp.stages import SLEEP_STAGES, STAGES
from ...dsp.timing import EPOCH_S, STEP_S
from ..events import (
    Apnea,
    Arousal,
    Beat,
    Breathing,
    Event,
    Gap,
    Hrv,
    Lorenz,
    Motion,
    Quality,
    Sleep,
    Spectrum,
    Stage,
    UPattern,
)

EPOCH_MIN = EPOCH_S / 60
_U_MEASURES = ("duration_s", "depth_ms", "depth_pct", "area_ms_s")


def _ratio(amount: float, base: float, digits: int = 1) -> float | None:
    return round(amount / base, digits) if base else None


class Totals:
    """Counts and sums by name. Those of neighbouring stretches can be joined."""

    def __init__(self) -> None:
        self.counts: dict[str, int] = defaultdict(int)
        self.sums: dict[str, float] = defaultdict(float)

    def add(self, event: Event) -> None:
        counts, sums = self.counts, self.sums
        counts[event.type] += 1
        match event:
            case Lorenz() | Spectrum():  # frequent, so they do not try every case
                pass
            case Quality():
                sums["usable_s"] += event.covered_s * event.usable
            case Hrv() if event.hr_bpm is not None:
                counts["hr_bpm"] += 1
                sums["hr_bpm"] += event.hr_bpm
            case Breathing() if event.rate_per_min is not None:
                counts["rate_per_min"] += 1
                sums["rate_per_min"] += event.rate_per_min
            case Motion():
                counts[f"position_{event.position}"] += 1
                sums["activity_mg"] += event.activity_mg
            case Stage():
                counts[event.stage] += 1
            case Sleep():
                counts[event.event] += 1
            case UPattern():
                for measure in _U_MEASURES:
                    sums[measure] += getattr(event, measure)
            case Apnea():
                counts["apnea_minutes"] += event.apnea
            case Gap():
                sums["gap_s"] += event.duration_s

    def join(self, other: "Totals") -> None:
        for name, count in other.counts.items():
            self.counts[name] += count
        for name, amount in other.sums.items():
            self.sums[name] += amount

    def statistics(
        self,
        *,
        onset_latency_s: float | None,
        rem_latency_s: float | None,
        wake_before_onset: int = 0,
        unworn: int = 0,
    ) -> dict[str, Any]:
        """Takes what only the order of events can tell; the last two arguments count epochs.

        What cannot be known is None: a night without usable signal has no sleep time, not 0.
        """
        counts, sums = self.counts, self.sums
        stage_min = {stage: counts[stage] * EPOCH_MIN for stage in STAGES}
        staged = any(stage_min.values())
        stage_min["unknown"] = (counts["unknown"] - unworn) * EPOCH_MIN
        in_bed_min = sum(stage_min.values())
        asleep_min = sum(stage_min[stage] for stage in SLEEP_STAGES)
        waso_min = stage_min["wake"] - wake_before_onset * EPOCH_MIN
        usable_s = sums["usable_s"]
        has_beats = counts[Beat.type] > 0 and usable_s > 0
        n_dips = counts[UPattern.type]
        position_min = {
            position: round(counts[f"position_{position}"] * STEP_S / 60, 1)
            for position in get_args(Position)
        }
        return {
            "time_in_bed_min": in_bed_min,
            "unworn_min": unworn * EPOCH_MIN,
            "total_sleep_min": asleep_min if staged else None,
            "sleep_efficiency_pct": _ratio(100 * asleep_min, in_bed_min) if staged else None,
            "onset_latency_min": None if onset_latency_s is None else onset_latency_s / 60,
            "rem_latency_min": None if rem_latency_s is None else rem_latency_s / 60,
            "waso_min": None if onset_latency_s is None else waso_min,
            "awakenings": counts["awakening"],
            "stage_min": stage_min,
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
            "mean_breathing_per_min": _ratio(sums["rate_per_min"], counts["rate_per_min"]),
            "mean_activity_mg": _ratio(sums["activity_mg"], counts[Motion.type]),
            "position_min": position_min if counts[Motion.type] else None,
            "coverage_pct": _ratio(
                100 * usable_s, STEP_S * counts[Quality.type] - EPOCH_S * unworn
            ),
            "gaps": counts[Gap.type],
            "gap_min": round(sums["gap_s"] / 60, 2),
        }
