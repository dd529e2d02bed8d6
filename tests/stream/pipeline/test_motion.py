"""Acceleration through the Python API. The sensor is made up: this proves no accuracy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnobeat.devices.simulator.heart import beat_times
from somnobeat.stream import Pipeline

FS_HZ = 25
BACK, FRONT, LEFT, RIGHT = (0, 0, 1000), (0, 0, -1000), (-1000, 0, 0), (1000, 0, 0)
UPRIGHT = (0, 1000, 0)
BLOCKS = beat_times(0)
BEATS_S = np.concatenate([next(BLOCKS) for _ in range(6)])  # asleep after some ten minutes


def held(gravity_mg, seconds, shake_mg=0):
    t_s = np.arange(seconds * FS_HZ) / FS_HZ
    noise_mg = np.random.default_rng(0).normal(0, 4, (len(t_s), 3))
    return gravity_mg + noise_mg + shake_mg * np.sin(2 * np.pi * 1.8 * t_s)[:, None]


def positions(*parts, **options):
    return [e.position for e in Pipeline(**options).push_acceleration(np.vstack(parts), FS_HZ)]


def night(rows, piece_s=1.0, beats_s=BEATS_S):
    pipeline, events = Pipeline(), []
    for start_s in np.arange(0, 1800, piece_s):
        first, stop = round(start_s * FS_HZ), round((start_s + piece_s) * FS_HZ)
        events += pipeline.push_acceleration(rows[first:stop], FS_HZ)
        events += pipeline.push_beats(beats_s[(beats_s >= start_s) & (beats_s < start_s + piece_s)])
    return events + pipeline.finish()


def of(events, kind):
    return [event for event in events if event.type == kind]


@pytest.mark.parametrize("flip", [(1, 1, 1), (-1, -1, 1)], ids=["right way up", "upside down"])
def test_the_sides_are_unknown_until_the_sleeper_has_been_upright(flip):
    lying = [held(gravity_mg, 10) * flip for gravity_mg in (BACK, FRONT, LEFT, RIGHT)]
    assert positions(*lying, held(UPRIGHT, 10) * flip, *lying) == [
        *("back", "front", "unknown", "unknown", "upright"),
        *("back", "front", "left", "right"),
    ]


def test_the_option_says_how_the_strap_is_worn():
    assert positions(held(LEFT, 10), upside_down=False) == ["left"]
    assert positions(held(LEFT, 10), upside_down=True) == ["right"]


def test_a_strap_that_is_put_on_again_the_other_way_is_noticed():
    parts = held(UPRIGHT, 3600), -held(UPRIGHT, 60), held(RIGHT, 10)
    assert positions(*parts)[-1] == "left"


def test_values_that_cannot_be_gravity_give_no_position():
    assert positions(held(BACK, 10) / 1000, held(BACK, 10) * 9.81) == ["unknown"] * 2


def test_activity_is_the_rms_movement_without_gravity():
    rows = np.vstack([held(BACK, 10), held(BACK, 10, shake_mg=100)])
    still, moving = Pipeline().push_acceleration(rows, FS_HZ)
    assert (still.t, moving.t) == (10, 20)
    assert still.activity_mg == pytest.approx(4 * 3**0.5, rel=0.1)
    assert moving.activity_mg == pytest.approx(100 * 1.5**0.5, rel=0.1)


def test_a_step_that_is_mostly_missing_or_completed_late_is_left_out():
    pipeline, rows = Pipeline(), held(BACK, 38)
    rows[12 * FS_HZ : 19 * FS_HZ] = np.nan
    events = pipeline.push_acceleration(rows, FS_HZ)
    events += pipeline.push_acceleration(held(BACK, 10), FS_HZ, t_s=100)
    assert [event.t for event in events + pipeline.finish()] == [10, 30, 110]


def test_acceleration_follows_on_after_a_gap():
    pipeline = Pipeline()
    pipeline.push_gap(60)
    assert [event.t for event in pipeline.push_acceleration(held(BACK, 10), FS_HZ)] == [70]


@given(st.lists(st.integers(0, 1500), max_size=30), st.sampled_from([13, 25, 51.7]))
def test_any_chunking_gives_the_same_motion(cuts, fs_hz):
    rows = np.vstack([held(UPRIGHT, 25, 200), held(LEFT, 35)])
    pipeline, events = Pipeline(), []
    for piece in np.split(rows, sorted(cuts)):
        events += pipeline.push_acceleration(piece, fs_hz)
    assert events and events == Pipeline().push_acceleration(rows, fs_hz)


@pytest.fixture(scope="module")
def plain():
    events = night(np.empty((0, 3)), 60)
    assert {event.stage for event in of(events, "stage")[40:50]} <= {"light", "deep"}
    return events


@pytest.mark.parametrize(
    "rows",
    [
        held(BACK, 1800),
        held(UPRIGHT, 1800),
        held(BACK, 700),
        np.vstack([held(BACK, 1205), held(LEFT, 5, 300), held(LEFT, 590)]),
    ],
    ids=["lying", "sitting still", "it stops", "turning over"],
)
def test_a_still_sleeper_gets_the_events_of_the_heart_alone(plain, rows):
    assert [event for event in night(rows, 20) if event.type != "motion"] == plain


@pytest.mark.parametrize(("gravity_mg", "seconds"), [(UPRIGHT, 10), (BACK, 20)])
def test_movement_is_wake_in_its_own_epoch_only(plain, gravity_mg, seconds):
    rows = np.vstack([held(BACK, 1200), held(gravity_mg, seconds, 200), held(BACK, 600 - seconds)])
    stages = of(night(rows, 3), "stage")
    assert stages == of(night(rows, 47), "stage")
    assert stages[:40] == of(plain, "stage")[:40]
    assert [event.stage == "wake" for event in stages[40:42]] == [True, False]


def test_movement_is_wake_even_where_it_has_spoilt_the_heart_signal():
    beats_s = BEATS_S[(BEATS_S < 1200) | (BEATS_S > 1320)]
    rows = np.vstack([held(BACK, 1200), held(UPRIGHT, 60, 200), held(BACK, 540)])
    events = night(rows, 20, beats_s)
    assert [e.stage for e in of(events, "stage")[40:44]] == ["wake", "wake", "unknown", "unknown"]
    assert (1200, "awakening") in [(event.t, event.event) for event in of(events, "sleep")]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((np.zeros(30), FS_HZ), "rows of x, y and z"),
        ((np.zeros((3, 30)), FS_HZ), "rows of x, y and z"),
        ((None, FS_HZ), "real numbers"),
        ((held(BACK, 1), 0), "1 to 2000 Hz"),
        ((held(BACK, 1), FS_HZ, 2.0), "time order"),
        ((held(BACK, 1), FS_HZ, float("nan")), "finite"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(arguments, words):
    pipeline, rows = Pipeline(), held(BACK, 20)
    pipeline.push_acceleration(rows[:125], FS_HZ)
    with pytest.raises(ValueError, match=words):
        pipeline.push_acceleration(*arguments)
    assert pipeline.push_acceleration(rows[125:], FS_HZ) == Pipeline().push_acceleration(
        rows, FS_HZ
    )
