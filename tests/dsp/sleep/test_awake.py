"""Daytime, exercise and naps. The made-up hearts guard against faults; they prove no accuracy."""

import itertools

import numpy as np
import pytest

from somnobeat.devices.simulator import heart, render_ecg
from somnobeat.dsp.sleep.model import load_model
from somnobeat.dsp.sleep.stager import ApneaMinute, Epoch, SleepTracker
from somnobeat.stream import Pipeline
from tests.dsp.sleep.hearts import as_steps, beat_times, joined
from tests.dsp.sleep.test_stager import Scripted, track

LIGHT, WAKE = (0, 1, 0, 0), (0.9, 0.1, 0, 0)


def always_asleep():
    sleeper = Scripted([LIGHT] * 1000)
    return load_model()._replace(stages=sleeper, rate_stages=sleeper)


def stages(times_s=None, bpm=None, ecg=None):
    """Through the whole pipeline. `bpm` has a reading a second."""
    pipeline = Pipeline()
    if bpm is not None:
        events = pipeline.push_heart_rate(np.arange(len(bpm), dtype=float), np.round(bpm))
    elif ecg is not None:
        events = [event for chunk in ecg for event in pipeline.push_ecg(chunk.samples, 130.0)]
    else:
        events = pipeline.push_beats(times_s)
    return np.array([event.stage for event in events if event.type == "stage"])


def asleep(names):
    return np.isin(names, ["light", "deep", "rem"]).mean()


def rate_of(times_s):
    """As a strap reports it: every second, over the last four."""
    at_s = np.arange(4, times_s[-1])
    counted = np.arange(len(times_s))
    return 15 * (np.interp(at_s, times_s, counted) - np.interp(at_s - 4, times_s, counted))


@pytest.fixture(scope="module")
def simulated():
    """Cuts hours from the simulator's night, which is followed by a day."""
    times_s = np.concatenate(list(itertools.islice(heart.beat_times(1), 12 * 11)))
    return lambda start_h, stop_h: times_s[
        slice(*times_s.searchsorted([3600 * start_h, 3600 * stop_h]))
    ]


@pytest.mark.parametrize("from_beats", [True, False])
def test_daytime_is_wake_and_a_nap_in_it_is_sleep(simulated, from_beats):
    times_s = joined(simulated(8.5, 10.5), simulated(0.1, 0.85), simulated(10.5, 11))
    found = stages(times_s) if from_beats else stages(bpm=rate_of(times_s))
    assert asleep(found[:240]) < 0.08
    assert asleep(found[260:328]) > 0.75
    assert asleep(found[332:342]) == 0  # getting up ends it


@pytest.mark.parametrize("from_beats", [True, False])
@pytest.mark.parametrize("pace", [1, 0.65])
def test_a_start_in_mid_night_is_sleep_even_with_a_fast_heart(simulated, from_beats, pace):
    times_s = pace * joined(simulated(1.6, 2.6))
    found = stages(times_s) if from_beats else stages(bpm=rate_of(times_s))
    assert asleep(found[20:]) > 0.8


@pytest.mark.parametrize("source", ["ecg", "beats", "rate"])
def test_exercise_is_wake_from_every_kind_of_input(source):
    times_s = joined(beat_times(300, 0.36, 0.01, swing_s=170), beat_times(600, 0.44, 0.01))
    inputs = {
        "ecg": {"ecg": render_ecg(times_s, 130.0)},
        "beats": {"times_s": times_s},
        "rate": {"bpm": rate_of(times_s)},
    }
    found = stages(**inputs[source])
    assert asleep(found) == 0
    assert np.mean(found == "wake") > 0.5


@pytest.mark.parametrize(("fast_s", "epochs_awake"), [(60, 2), (300, 30)])
def test_recovery_from_exercise_is_wake_but_a_surge_is_soon_over(fast_s, epochs_awake):
    times_s = joined(beat_times(fast_s, rr_s=0.42), beat_times(1800, rr_s=0.56))
    found = track(as_steps(times_s, 1800), Epoch, always_asleep())
    assert [e.stage for e in found] == ["wake"] * epochs_awake + ["light"] * (60 - epochs_awake)


@pytest.mark.parametrize(
    "bpm",
    [
        np.full(900, 62.0),
        26 + np.sin(np.arange(900) / 9),
        np.random.default_rng(0).uniform(40, 150, 900),
    ],
    ids=["stuck", "too slow", "random"],
)
def test_a_rate_unlike_any_heart_is_unknown(bpm):
    assert set(stages(bpm=bpm)[1:]) == {"unknown"}


@pytest.mark.parametrize("by", ["model", "movement"])
def test_a_minute_of_clear_wake_is_screened_but_has_no_apnea(by):
    awake = [False] * 3 + [True] * 5 + [False] * 6  # minutes 2 and 3, and half of minute 1
    rows = [WAKE if up and by == "model" else LIGHT for up in awake]
    tracker = SleepTracker(
        load_model()._replace(stages=Scripted(rows), apnea=Scripted([(0.1, 0.9)] * 14))
    )
    found = []
    for i, step in enumerate(as_steps(beat_times(420), 420)):
        found += tracker.push(step._replace(moving=by == "movement" and awake[i // 3]))
    minutes = [item for item in found if isinstance(item, ApneaMinute)]
    assert [minute.apnea for minute in minutes] == [True, True, False, False, True, True]
    assert all(minute.apnea == (minute.probability >= 0.5) for minute in minutes)


def test_a_day_from_a_device_that_no_model_has_seen(data):
    """It begins at 10:10, and the heart falls to its night-time rate after 14.5 hours."""
    from somnobeat.stream import analyze

    found = np.array(analyze(data / "exports" / "mmash_polar_h7_day.csv").table("stage")["stage"])
    assert asleep(found[: 14 * 120]) < 0.05
    assert asleep(found[15 * 120 : 21 * 120]) > 0.85
