import json
from collections import Counter

import numpy as np
import pytest

from somnobeat import devices, stream
from somnobeat.devices import Ecg
from somnobeat.devices.files import open_recording
from somnobeat.devices.simulator import open_simulation
from somnobeat.stream import Pipeline
from somnobeat.stream.events import decode, encode

FS_HZ = 130.0
# The end of what an event describes, and its longest delay after that.
DELAYS_S = {
    "beat": lambda e: e.t + 2,
    "hrv": lambda e: e.t + 5,
    "lorenz": lambda e: e.t + 5,
    "spectrum": lambda e: e.t + 5,
    "breathing": lambda e: e.t + 5,
    "quality": lambda e: e.t + 5,
    "stage": lambda e: e.t + 30 + 5,
    "arousal": lambda e: e.t + e.duration_s + 30,
    "u_pattern": lambda e: e.t + e.duration_s + 90,
    "apnea": lambda e: e.t + 60 + 120,
}


@pytest.fixture(scope="module")
def ecg():
    chunks = open_simulation(f"sim://?motion=off&hours=1.5&fs={FS_HZ}&noise=0.02").chunks()
    samples = np.concatenate([chunk.samples for chunk in chunks])
    samples[200_000:209_000] = np.nan
    samples[300_000] = np.inf
    return samples


def pushed(samples, cuts=(), fs_hz=FS_HZ, **settings):
    pipeline = Pipeline(**settings)
    events = [e for part in np.split(samples, cuts) for e in pipeline.push_ecg(part, fs_hz)]
    return events + pipeline.finish()


def of(kind, events):
    return [event for event in events if event.type == kind]


def random_cuts(size, count, seed):
    return np.sort(np.random.default_rng(seed).integers(0, size, count))


@pytest.mark.parametrize("detector", ["default", "relen", "mneo", "neo"])
def test_any_chunking_of_ecg_gives_the_same_events(ecg, detector):
    whole = pushed(ecg, detector=detector)
    assert {event.type for event in whole} >= {*DELAYS_S, "sleep", "gap"}
    single_samples = np.arange(199_000, 210_000)
    for cuts in (random_cuts(len(ecg), 3000, 1), single_samples):
        assert pushed(ecg, cuts, detector=detector) == whole


@pytest.mark.parametrize("name", ["ucddb/ucddb003.beats.csv", "walch/w1066528.hr.csv"])
def test_any_chunking_of_beats_or_heart_rate_gives_the_same_events(data, name):
    rows = np.loadtxt(data / "nights" / name, delimiter=",", skiprows=1, ndmin=2)[:4000]

    def events(cuts):
        pipeline = Pipeline(pd2=True)
        push = pipeline.push_beats if rows.shape[1] == 1 else pipeline.push_heart_rate
        return [e for part in np.split(rows, cuts) for e in push(*part.T)] + pipeline.finish()

    assert events(random_cuts(len(rows), 900, 2)) == events([])
    assert of("stage", events([]))


def test_every_event_comes_within_its_delay(ecg):
    pipeline, beat_delays_s, seen = Pipeline(), [], Counter()
    for start in range(0, len(ecg), 6):
        now_s = (start + 6) / FS_HZ
        for event in pipeline.push_ecg(ecg[start : start + 6], FS_HZ):
            seen[event.type] += 1
            assert event.t <= now_s
            if event.type in DELAYS_S:
                assert now_s <= DELAYS_S[event.type](event), event
            if event.type == "beat":
                beat_delays_s.append(now_s - event.t)
    assert seen.keys() >= DELAYS_S.keys()
    assert np.percentile(beat_delays_s, 99) <= 0.7


def test_invalid_samples_are_gaps_with_unknown_stages(ecg):
    events = pushed(ecg)
    long, short = of("gap", events)
    assert (long.t, long.duration_s) == pytest.approx((200_000 / FS_HZ, 9000 / FS_HZ), abs=1e-3)
    assert short.duration_s == pytest.approx(1 / FS_HZ, abs=1e-3)
    assert long.reason == short.reason == "invalid_samples"
    (inside,) = [stage for stage in of("stage", events) if stage.t == 1560]
    assert (inside.stage, inside.reason) == ("unknown", "no_signal")
    assert [stage.t for stage in of("stage", events)] == list(range(0, 5400, 30))


def test_events_are_strict_json_numbered_by_type_and_dated(ecg):
    events = pushed(ecg[:260_000], source="left", start_unix_s=1_767_225_599.5)
    counts = Counter()
    for event in events:
        fields = json.loads(encode(event), parse_constant=pytest.fail)
        assert (fields["v"], fields["source"], fields["seq"]) == (1, "left", counts[event.type])
        assert decode(encode(event)) == event
        counts[event.type] += 1
    assert [stage.time for stage in of("stage", events)[:2]] == [
        "2025-12-31T23:59:59.500Z",
        "2026-01-01T00:00:29.500Z",
    ]


@pytest.mark.parametrize("signal", ["flat", "noise", "nan"])
def test_no_stage_is_invented(signal):
    size = int(600 * FS_HZ)
    samples = {
        "flat": np.full(size, 512.0),
        "noise": np.random.default_rng(0).normal(size=size),
        "nan": np.full(size, np.nan),
    }[signal]
    events = pushed(samples)
    assert len(of("stage", events)) == 20
    assert all(stage.stage == "unknown" and stage.reason for stage in of("stage", events))
    assert not any(quality.usable for quality in of("quality", events))
    assert not {"arousal", "u_pattern", "apnea", "sleep"} & {event.type for event in events}


@pytest.mark.parametrize(("fs_hz", "scale"), [(100, -1e-6), (2000, 1e3)])
def test_any_rate_unit_and_polarity(fs_hz, scale):
    def beat_times_s(fs_hz, scale):
        chunks = open_simulation(f"sim://?motion=off&hours=0.03&fs={fs_hz}").chunks()
        samples = np.concatenate([chunk.samples for chunk in chunks]) * scale
        return [beat.t for beat in of("beat", pushed(samples, fs_hz=fs_hz))]

    assert beat_times_s(fs_hz, scale) == pytest.approx(beat_times_s(250, 1), abs=0.01)


def test_heart_rate_alone_gives_only_what_it_supports(data):
    pipeline = Pipeline()
    chunks = open_recording([data / "nights/walch/w1066528.hr.csv"]).chunks()
    events = [event for chunk in chunks for event in pipeline.push(chunk)]
    assert {event.type for event in events} <= {"hrv", "quality", "stage", "sleep", "gap"}
    assert any(hrv.hr_bpm for hrv in of("hrv", events))
    assert all(hrv.rmssd_ms is hrv.hf_n is hrv.apen is None for hrv in of("hrv", events))


def test_a_gap_breaks_the_interval_but_not_the_time_line(ecg):
    pipeline = Pipeline()
    events = pipeline.push_ecg(ecg[:2600], FS_HZ) + pipeline.push_gap(100, "unplugged")
    events += pipeline.push_ecg(ecg[2600:5200], FS_HZ)
    events += pipeline.push_ecg(ecg[5200:7800], FS_HZ, t_s=150)
    gaps = [(gap.t, gap.duration_s, gap.reason) for gap in of("gap", events)]
    assert gaps == [(20, 100, "unplugged"), (140, 10, "no_data")]
    assert next(beat for beat in of("beat", events) if beat.t > 20).rr_ms is None


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda p: p.push_ecg([0.0], 50), "100 to 2000 Hz"),
        (lambda p: p.push_ecg([0.0], 0), "100 to 2000 Hz"),
        (lambda p: p.push_ecg([0.0], float("nan")), "100 to 2000 Hz"),
        (lambda p: p.push_ecg([[0.0, 1.0]] * 2, FS_HZ), "one channel"),
        (lambda p: p.push_ecg(["x"], FS_HZ), "numbers"),
        (lambda p: p.push_ecg([0.0], FS_HZ, t_s=1), "time order"),
        (lambda p: p.push_ecg([0.0], FS_HZ, t_s=1e12), "31 days"),
        (lambda p: p.push(Ecg(float("nan"), FS_HZ, np.zeros(1, np.float32))), "finite"),
        (lambda p: p.push_beats([31, 30]), "rising"),
        (lambda p: p.push_beats([31, float("nan")]), "rising"),
        (lambda p: p.push_heart_rate([31, 32], [60]), "one for each"),
        (lambda p: p.push_gap(-1), "positive"),
        (lambda p: p.push(np.zeros(10)), "give a chunk"),
        (lambda p: p.push("ecg"), "give a chunk"),
        (lambda p: p.push(None), "give a chunk"),
        (lambda p: p.push(stream.Gap), "give a chunk"),
        (lambda p: p.push(Ecg(30.0, FS_HZ, None)), "real numbers"),
        (lambda p: p.push(devices.HeartRate([31, 32], [60])), "one for each"),
        (lambda p: p.push(devices.Origin(float("nan"))), "no date"),
        (lambda p: p.push(devices.Gap(30.0, -1.0, "no_data")), "positive"),
        (lambda p: p.push(devices.Idle(None)), "a number"),
        (lambda p: p.push_ecg(None, FS_HZ), "real numbers"),
        (lambda p: p.push_ecg("12", FS_HZ), "real numbers"),
        (lambda p: p.push_ecg([1j], FS_HZ), "real numbers"),
        (lambda p: p.push_ecg([0.0], None), "a number"),
        (lambda p: p.push_ecg([0.0], FS_HZ, t_s="soon"), "a number"),
        (lambda p: p.push_gap(None), "a number"),
        (lambda p: p.push_gap(1, reason=None), "a word"),
        (lambda p: Pipeline(None), "name"),
        (lambda p: Pipeline(start_unix_s="today"), "a number"),
        (lambda p: Pipeline(model=3), "path"),
        (lambda p: Pipeline(detector=None), "detector"),
        (lambda p: Pipeline(apen_m="8"), "whole number"),
        (lambda p: p.push_gap(float("inf")), "finite"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(ecg, mistake, words):
    pipeline = Pipeline()
    events = pipeline.push_ecg(ecg[:2600], FS_HZ)
    with pytest.raises(ValueError, match=words):
        mistake(pipeline)
    events += pipeline.push_ecg(ecg[2600:9000], FS_HZ) + pipeline.finish()
    assert events == pushed(ecg[:9000])


def test_empty_input_and_a_finished_night():
    pipeline = Pipeline()
    assert pipeline.push_ecg([], FS_HZ) == pipeline.push_beats([]) == pipeline.finish() == []
    with pytest.raises(ValueError, match="finished"):
        pipeline.push_beats([1.0])
