from somnobeat.stream import Apnea, Arousal, Beat, Gap, Quality, Sleep, Stage, UPattern
from somnobeat.stream.pipeline.stamps import Stamper
from somnobeat.stream.pipeline.summary import Summary


def summary_of(stages, usable=True):
    make, summary = Stamper("bed", 1_767_225_600.0).make, Summary()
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
