import pickle
from collections import Counter
from statistics import fmean

import numpy as np
import pytest

from somnobeat.stream import (
    Apnea,
    Arousal,
    Beat,
    Breathing,
    Gap,
    Motion,
    Quality,
    Sleep,
    Stage,
    UPattern,
    analyze,
)
from somnobeat.stream.pipeline.columns import Collector
from somnobeat.stream.pipeline.summary import SUMMARY_FIELDS, summarise
from tests.stream.outputs.web.support import Script
from tests.stream.report.support import epochs


class Summary(Collector):
    """No public name takes scripted events, so this is the one place that knows the internals."""

    def __init__(self):
        super().__init__(SUMMARY_FIELDS)

    def result(self):
        return summarise(self.columns(), "bed")


def summary_of(stages, usable=True):
    make, summary = Script("bed", 1_767_225_600.0).make, Summary()
    events = [make(Beat, 0.4, rr_ms=None, normal=True)]
    for index, stage in enumerate(stages):
        reason = "no_signal" if stage == "unknown" else None
        events.append(make(Stage, 30 * index, stage=stage, probabilities={}, reason=reason))
        events += [make(Quality, 0, score=1, usable=usable and stage != "unknown")] * 3
        if index == 5 and stage == "light":
            events.append(make(Sleep, 120, event="onset"))
    summary.add(events)
    return summary, make


def test_the_statistics_of_a_small_night():
    stages = ["wake"] * 4 + ["light"] * 6 + ["wake", "unknown"] + ["deep"] * 4 + ["rem", "wake"] * 2
    summary, make = summary_of(stages)
    summary.add(
        [
            make(Arousal, 200, duration_s=5, probability=0.9, hr_rise_bpm=10),
            make(UPattern, 200, duration_s=20, depth_ms=200, depth_pct=20, area_ms_s=3000),
            make(UPattern, 400, duration_s=30, depth_ms=300, depth_pct=30, area_ms_s=5000),
            *(make(Apnea, 60 * n, probability=0.5, apnea=n == 0) for n in range(4)),
            make(Quality, 610, score=1, usable=True, covered_s=0),
            make(Gap, 330, duration_s=30, reason="overrun"),
        ]
    )
    expected = {
        "start_time": "2026-01-01T00:00:00Z",
        "time_in_bed_min": 10,
        "total_sleep_min": 6,
        "sleep_efficiency_pct": 60,
        "onset_latency_min": 2,
        "rem_latency_min": 6,
        "waso_min": 1.5,
        "stage_min": {"wake": 3.5, "light": 3, "deep": 2, "rem": 1, "unknown": 0.5},
        "arousal_index_per_h": 10,
        "apnea_screening": {"screened_min": 4, "apnea_min": 1, "apnea_min_per_h": 15},
        "coverage_pct": round(100 * 57 / 61, 1),
        "gap_min": 0.5,
    }
    result = summary.result()
    assert {key: result[key] for key in expected} == expected
    assert result["u_patterns"]["mean_duration_s"] == 25
    assert result["u_patterns"]["frequency_mhz"] == round(2000 / 570, 3)


def test_an_always_on_monitor_leaves_out_the_day_but_a_plain_night_hides_no_loss():
    night = ["wake"] * 20 + ["deep"] * 940
    summary, make = summary_of(["unknown"] * 1320 + night + ["unknown"] * 600)
    summary.add([make(Sleep, 30 * 1340, event="onset")])
    keys = "time_in_bed_min", "unworn_min", "onset_latency_min", "coverage_pct"
    assert [summary.result()[key] for key in keys] == [480, 960, 10, 100]
    fell_off = summary_of(night + ["unknown"] * 240)[0].result()
    assert [fell_off[key] for key in keys] == [600, 0, None, 80]


def test_a_night_without_signal_has_no_figures_rather_than_zeros():
    result = summary_of(["unknown"] * 4, usable=False)[0].result()
    for key in ("total_sleep_min", "sleep_efficiency_pct", "waso_min", "arousal_index_per_h"):
        assert result[key] is None
    assert (result["time_in_bed_min"], result["coverage_pct"]) == (2, 0)


def test_breathing_and_motion_are_null_without_their_events():
    summary, make = summary_of(["light"] * 20)
    keys = "mean_breathing_per_min", "mean_activity_mg", "position_min"
    assert [summary.result()[key] for key in keys] == [None] * 3
    summary.add(make(Breathing, 60, rate_per_min=rate, confidence=0.5) for rate in (12, None, 15))
    summary.add([make(Motion, 10, activity_mg=8, position="left")] * 9)
    summary.add([make(Motion, 20, activity_mg=100, position="unknown")] * 3)
    positions = {"back": 0, "front": 0, "left": 1.5, "right": 0, "upright": 0, "unknown": 0.5}
    for result in (summary.result(), summary.result()["main_sleep"]):
        assert [result[key] for key in keys] == [13.5, 31, positions]


@pytest.mark.parametrize("late_s", [-100, 0, 120, 50_000])
def test_main_sleep_has_the_statistics_of_its_own_events_whenever_they_come(late_s):
    make, rng = Script().make, np.random.default_rng(0)
    stages = epochs("w30 r20 w150 l40 w5 d30 u10 r20 w200 l10")
    start_s, end_s = 200 * 60, 305 * 60
    staged = [
        make(Stage, 30 * i, stage=s, probabilities={}, reason=None) for i, s in enumerate(stages)
    ]
    others = [make(Sleep, start_s, event="onset"), make(Gap, 16500, duration_s=600, reason="lost")]
    others += [make(Sleep, t, event="awakening") for t in (3000, 14400, end_s)]
    for t in range(0, 30 * len(stages), 10):
        others += [
            make(Beat, t, rr_ms=None, normal=True),
            make(Quality, t + 10, score=1, usable=rng.random() < 0.9),
            make(Motion, t + 10, activity_mg=int(rng.integers(99)), position="back"),
        ]
        if rng.random() < 0.05:
            others.append(make(Arousal, t, duration_s=5, probability=0.9, hr_rise_bpm=10))
            others.append(make(Apnea, t, probability=0.5, apnea=rng.random() < 0.5))
    made = sorted(staged + others, key=lambda e: e.t + (30 if e.type == "stage" else late_s))
    whole, alone = Summary(), Summary()
    whole.add(made)
    alone.add(
        event
        for event in sorted(made, key=lambda event: event.t)
        if start_s <= event.t - (event.type in ("quality", "motion")) < end_s
    )
    expected = alone.result() | {"start_s": start_s, "end_s": end_s}
    for key in ("source", "start_time", "main_sleep"):
        del expected[key]
    assert whole.result()["main_sleep"] == expected
    assert [expected[key] for key in ("rem_latency_min", "waso_min", "awakenings")] == [85, 5, 1]


def test_only_the_part_of_a_gap_within_main_sleep_counts():
    summary, make = summary_of(epochs("l60 u600"))
    summary.add([make(Gap, 3594, duration_s=36006, reason="lead_off")])
    assert summary.result()["main_sleep"]["gap_min"] == 0.1


def test_a_gap_that_began_before_main_sleep_takes_time_from_it_but_is_not_counted():
    summary, make = summary_of(epochs("w10 l60"))
    summary.add([make(Gap, 594, duration_s=12, reason="lead_off")])
    main = summary.result()["main_sleep"]
    assert (main["gaps"], main["gap_min"]) == (0, 0.1)


def test_rem_counts_from_the_onset_itself_and_not_from_when_it_was_announced():
    summary, make = summary_of(epochs("w10 r1.5"))
    summary.add([make(Sleep, 600, event="onset")])
    summary.add(make(Stage, 690 + 30 * i, stage="light", probabilities={}) for i in range(20))
    result = summary.result()
    assert result["rem_latency_min"] == result["main_sleep"]["rem_latency_min"] == 0


def test_a_month_of_events_is_kept_in_under_50_mb(simulated):
    summary = Summary()
    summary.add(simulated.events)
    summary.result()
    assert len(pickle.dumps(summary)) / 3 * 24 * 31 < 50e6


@pytest.mark.parametrize("part", ["whole", "main_sleep"])
def test_the_summary_follows_from_the_events_as_the_docs_define_it(simulated, part):
    summary, events = simulated.summary, simulated.events
    start_s, end_s = 0, np.inf
    onset_s = next(e.t for e in events if e.type == "sleep")
    if part == "main_sleep":
        summary = summary["main_sleep"]
        onset_s = start_s = summary["start_s"]
        end_s = summary["end_s"]

    def of(kind):
        ends_a_step = kind in ("quality", "hrv", "breathing", "motion")
        return [e for e in events if e.type == kind and start_s <= e.t - ends_a_step < end_s]

    def mean(kind, field):
        values = [getattr(event, field) for event in of(kind)]
        return pytest.approx(fmean(v for v in values if v is not None), abs=0.0501)

    stages = Counter(e.stage for e in of("stage"))
    asleep = stages["light"] + stages["deep"] + stages["rem"]
    usable_s = sum(e.covered_s for e in of("quality") if e.usable)
    lost_s = [min(e.t + e.duration_s, end_s) - max(e.t, start_s) for e in events if e.type == "gap"]
    expected = {
        "time_in_bed_min": stages.total() / 2,
        "total_sleep_min": asleep / 2,
        "sleep_efficiency_pct": round(100 * asleep / stages.total(), 1),
        "onset_latency_min": (onset_s - start_s) / 60,
        "rem_latency_min": (next(e.t for e in of("stage") if e.stage == "rem") - onset_s) / 60,
        "waso_min": sum(e.stage == "wake" and e.t > onset_s for e in of("stage")) / 2,
        "awakenings": sum(e.event == "awakening" for e in of("sleep")),
        "arousals": len(of("arousal")),
        "arousal_index_per_h": round(120 * len(of("arousal")) / asleep, 1),
        "beats": len(of("beat")),
        "mean_hr_bpm": mean("hrv", "hr_bpm"),
        "mean_breathing_per_min": mean("breathing", "rate_per_min"),
        "mean_activity_mg": mean("motion", "activity_mg"),
        "coverage_pct": round(10 * usable_s / len(of("quality")), 1),
        "gaps": len(of("gap")),
        "gap_min": round(sum(s for s in lost_s if s > 0) / 60, 2),
    }
    assert all(expected[key] for key in ("arousals", "gaps", "rem_latency_min"))
    assert {key: summary[key] for key in expected} == expected
    assert summary["u_patterns"]["mean_depth_ms"] == mean("u_pattern", "depth_ms")
    assert summary["apnea_screening"]["screened_min"] == len(of("apnea"))
    positions = Counter(e.position for e in of("motion"))
    assert summary["position_min"]["back"] == round(positions["back"] / 6, 1)


@pytest.fixture(scope="module")
def simulated():
    return analyze("sim://?hours=3&fs=100&dropouts=2")
