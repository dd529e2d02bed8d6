import numpy as np
import pytest

from somnobeat.dsp.breathing.tracker import BreathingTracker
from somnobeat.dsp.step import Step
from somnobeat.stream.pipeline import Pipeline
from tests.dsp.breathing.sleepers import (
    STRAP_HZ,
    beats,
    breathing,
    from_beats,
    from_ecg,
    rates,
    strap,
    wave,
)

BREATH = wave(14.4)
BEATS_S = beats(300, 60, BREATH)
ECG = strap(BEATS_S, BREATH)


@pytest.mark.parametrize(("bpm", "per_min"), [(38, 13), (45, 18.5), (60, 10), (60, 24), (90, 34)])
def test_the_rate_from_beats_alone(bpm, per_min):
    assert rates(from_beats(beats(150, bpm, wave(per_min))), 60) == pytest.approx(per_min, abs=0.5)


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize(("bpm", "per_min"), [(40, 15.5), (60, 6.5), (70, 27)])
def test_the_rate_from_the_complexes_alone(bpm, per_min, polarity):
    samples = polarity * strap(beats(150, bpm, BREATH, depth=0), wave(per_min))
    assert rates(from_ecg(samples), 60) == pytest.approx(per_min, abs=0.5)


@pytest.mark.parametrize("jitter", [0, 0.18], ids=["paced", "fibrillating"])
def test_the_complexes_serve_when_the_rhythm_cannot(jitter):
    samples = strap(beats(150, 75, BREATH, depth=0, jitter=jitter), BREATH)
    assert rates(from_ecg(samples), 60) == pytest.approx(14.4, abs=1)


def test_a_stronger_blood_pressure_wave_is_not_taken_for_breathing():
    beats_s = beats(300, 60, lambda t_s: wave(6)(t_s) + 0.6 * BREATH(t_s))
    assert rates(from_beats(beats_s), 60) == pytest.approx(14.4, abs=1)


def test_a_new_rate_shows_within_the_minute_and_ends_with_the_breathing():
    def breath(t_s):
        return np.where(t_s < 200, wave(12)(t_s), wave(20)(t_s)) * (t_s < 400)

    events = from_ecg(strap(beats(600, 60, breath), breath))
    assert rates(events, 60, 200) == pytest.approx(12, abs=0.5)
    assert rates(events, 260, 400) == pytest.approx(20, abs=0.5)
    assert np.isnan(rates(events, 480)).all()
    assert all((e.confidence >= 0.5) == (e.rate_per_min is not None) for e in events)


@pytest.mark.parametrize(
    "beats_s",
    [
        np.arange(1, 400, 0.9021),
        np.round(np.arange(1, 400, 0.9021) * 128) / 128,
        beats(400, 45, BREATH, depth=0, jitter=0.02),
        beats(400, 75, BREATH, depth=0, jitter=0.02),
        beats(400, 75, BREATH, depth=0, jitter=0.18),
        beats(400, 60, wave(6)),
        np.cumsum(np.resize([0.97, 1.03], 400)),
    ],
    ids=["fixed", "rounded", "slow", "random", "fibrillating", "blood pressure", "alternating"],
)
def test_a_rhythm_without_breathing_gives_no_rate(beats_s):
    assert np.isnan(rates(from_beats(beats_s))).all()
    for noise in (0, 0.03):
        assert np.isnan(rates(from_ecg(strap(beats_s, BREATH, depth=0, noise=noise)))).all()


@pytest.mark.parametrize("size", [0, 1], ids=["flat", "noise"])
def test_no_rate_once_the_heart_signal_is_gone(size):
    events = from_ecg(np.r_[ECG, np.random.default_rng(0).normal(0, size, 200 * 130)])
    assert np.isfinite(rates(events, 60, 300)).all()
    assert np.isnan(rates(events, 320)).all()
    assert [event.confidence for event in events if event.t >= 320] == [0] * 19


def test_a_gap_has_events_without_a_rate_until_enough_signal_is_back():
    pipeline = Pipeline()
    events = pipeline.push_ecg(ECG[: 100 * 130], STRAP_HZ) + pipeline.push_gap(100)
    events = breathing(events + pipeline.push_ecg(ECG[200 * 130 :], STRAP_HZ) + pipeline.finish())
    assert [event.t for event in events] == list(range(10, 301, 10))
    assert np.isnan(rates(events, 110, 230)).all()
    assert rates(events, 240) == pytest.approx(14.4, abs=0.5)


def test_heart_rate_alone_gives_no_event():
    pipeline, t_s = Pipeline(), np.arange(35.0, 300)
    events = pipeline.push_heart_rate(t_s, 60 + 3 * BREATH(t_s)) + pipeline.push_gap(100)
    events += pipeline.finish()
    assert events and not breathing(events)


def test_any_chunking_gives_the_same_events_on_time():
    pipeline, events, fed = Pipeline(), [], 0
    for chunk in np.split(ECG, np.sort(np.random.default_rng(0).integers(0, len(ECG), 2000))):
        found = breathing(pipeline.push_ecg(chunk, STRAP_HZ))
        assert all(fed / STRAP_HZ - event.t < 5 for event in found)
        events, fed = events + found, fed + len(chunk)
    assert events + breathing(pipeline.finish()) == from_ecg(ECG)


def test_later_signal_changes_nothing():
    assert from_ecg(ECG[: 155 * 130]) == from_ecg(ECG)[:15]


def test_steps_may_leave_the_complexes_out():
    tracker, rr_ms = BreathingTracker(), 1000 * np.diff(BEATS_S, prepend=np.nan)
    for end_s in range(10, 70, 10):
        part = slice(*BEATS_S.searchsorted([end_s - 10, end_s]))
        step = Step(end_s, BEATS_S[part], rr_ms[part], rr_ms[part], True, 10.0, 1.0, True, None)
        found = tracker.push(step)
    assert found.rate_per_min == pytest.approx(14.4, abs=0.5)
