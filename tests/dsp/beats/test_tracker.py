import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnobeat.dsp.beats import DETECTORS, BeatTracker
from somnobeat.dsp.step import Step
from tests.dsp.beats.signals import ecg, flatten, sinus_beats
from tools.score_beats import gather

BEATS_S = sinus_beats(60)
NOISY = ecg(BEATS_S, 60, 360, noise=0.4)


def push(tracker, samples, fs_hz, t_s=0.0, cuts=()):
    output = []
    for start, stop in pairwise([0, *sorted(cuts), len(samples)]):
        output += tracker.push_ecg(t_s + start / fs_hz, fs_hz, samples[start:stop])
    return output


def run(samples, fs_hz, detector="default", **options):
    tracker = BeatTracker(detector)
    return push(tracker, samples, fs_hz, **options) + tracker.finish()


@given(st.sampled_from(DETECTORS), st.lists(st.integers(0, len(NOISY)), max_size=60))
def test_any_chunking_of_ecg_gives_the_same_bits(detector, cuts):
    assert flatten(run(NOISY, 360, detector, cuts=cuts)) == flatten(run(NOISY, 360, detector))


@pytest.mark.parametrize("detector", DETECTORS)
def test_sample_by_sample_output_is_the_same_and_on_time(detector):
    tracker, output = BeatTracker(detector), []
    for i in range(len(NOISY)):
        for item in tracker.push_ecg(i / 360, 360, NOISY[i : i + 1]):
            if isinstance(item, Step):
                assert 0 <= i / 360 - item.end_s <= 5
            else:
                assert 0 < i / 360 - item.t_s[0] <= 2
            output.append(item)
    assert flatten(output + tracker.finish()) == flatten(run(NOISY, 360, detector))


@given(st.lists(st.floats(0.05, 12), min_size=1, max_size=80), st.integers(0, 80), st.booleans())
def test_any_beats_or_readings_give_ordered_steps_in_any_chunking(intervals, cut, readings):
    def feed(*parts):
        tracker, output = BeatTracker(), []
        for t_s in parts:
            output += (
                tracker.push_heart_rate(t_s, t_s % 300) if readings else tracker.push_beats(t_s)
            )
        return output

    times_s = np.cumsum(intervals)
    output = feed(times_s)
    assert flatten(feed(times_s[:cut], times_s[cut:])) == flatten(output)
    start_s = 0.0
    for item in output:
        assert ((item.t_s >= start_s) & (item.t_s < start_s + 10)).all()
        if isinstance(item, Step):
            start_s += 10
            assert item.end_s == start_s
            assert item.usable or (item.reason and np.isnan(item.nn_ms).all())


@pytest.mark.parametrize(
    ("t_s", "first_end_s"), [(75.0, 70), (-5.0, -50), (1.7e9 + 45, 1.7e9 + 50)]
)
def test_the_first_step_starts_on_a_whole_minute(t_s, first_end_s):
    result = gather(run(ecg(BEATS_S, 60, 250), 250, t_s=t_s))
    assert result.steps[0].end_s == first_end_s
    assert sum(step.covered_s for step in result.steps) == pytest.approx(55)
    assert result.t_s - t_s == pytest.approx(BEATS_S, abs=0.002)


def test_finish_flushes_the_last_beat_and_closes_complete_steps_only():
    samples = ecg([*BEATS_S[BEATS_S < 29.3], 29.85], 39, 250)
    assert [step.end_s for step in gather(run(samples, 250)).steps] == [10, 20, 30]
    result = gather(run(samples[: 30 * 250], 250))
    assert result.steps[-1].t_s[-1] == pytest.approx(29.85, abs=0.002)


def test_a_gap_breaks_the_chain_however_it_is_announced():
    samples = ecg(BEATS_S, 60, 250)

    def with_gap(*skips):
        tracker = BeatTracker()
        output = push(tracker, samples[: 14 * 250], 250)
        for t_s in skips:
            output += tracker.skip_to(t_s)
        return output + push(tracker, samples[33 * 250 :], 250, 33.0) + tracker.finish()

    assert flatten(with_gap(15.0, 20.0, 31.0, 33.0)) == flatten(with_gap(33.0))
    result = gather(with_gap(33.0))
    assert [step.covered_s for step in result.steps] == pytest.approx([10, 4, 0, 7, 10, 10])
    assert [step.reason for step in result.steps] == [None, None, "no_signal", None, None, None]
    assert np.isnan(result.steps[3].rr_ms[0])
    assert result.t_s == pytest.approx(BEATS_S[(BEATS_S < 14) | (BEATS_S > 33)], abs=0.002)


def test_a_strap_that_loses_8_s_in_33_stays_usable():
    times_s, tracker, output = sinus_beats(660, 1.1), BeatTracker(), []
    for start_s in range(0, 660, 33):
        output += tracker.push_beats(times_s[(times_s >= start_s) & (times_s < start_s + 25)])
        output += tracker.skip_to(start_s + 33.0, start_s + 25.0)
    steps = gather(output).steps
    assert all(step.reason is None for step in steps if step.covered_s > 3.5)
    assert np.nanmax(np.concatenate([step.rr_ms for step in steps])) < 1200


def test_rate_and_kind_may_change_after_a_gap():
    tracker = BeatTracker()
    output = push(tracker, ecg(BEATS_S, 60, 130), 130) + tracker.skip_to(61.0)
    output += tracker.push_heart_rate(np.arange(61.0, 123, 5), np.full(13, 60.0))
    output += tracker.skip_to(124.0) + tracker.push_beats(BEATS_S + 124) + tracker.skip_to(190.0)
    output += push(tracker, ecg(BEATS_S, 60, 1000), 1000, 190.0) + tracker.finish()
    result = gather(output)
    assert result.t_s == pytest.approx(np.r_[BEATS_S, BEATS_S + 124, BEATS_S + 190], abs=0.002)
    assert [step.beat_level for step in result.steps] == [True] * 6 + [False] * 6 + [True] * 13
    assert result.steps[12].t_s[0] == 124.5


def test_heart_rate_bridges_short_holes_only():
    times_s = np.array([1.0, 6, 24, 95, 101, 135])
    steps = BeatTracker().push_heart_rate(times_s, np.array([60.0, 50, 60, 0, 75, 75]))
    assert steps[0].nn_ms == pytest.approx([1000, 1200])
    assert [step.end_s for step in steps if not step.usable] == [60, 70, 80, 90, 100]


def test_a_drifting_rate_is_followed_in_bounded_memory():
    beats_s = sinus_beats(600)
    samples = ecg(beats_s, 600, 130)
    tracker, output, starts_s, sizes = BeatTracker(), [], [0.0], []
    for start in range(0, len(samples), 73):
        fs_hz = 130 + start / len(samples)
        output += tracker.push_ecg(starts_s[-1], fs_hz, samples[start : start + 73])
        starts_s.append(starts_s[-1] + 73 / fs_hz)
        sizes.append(len(pickle.dumps(tracker)))
    expected_s = np.interp(beats_s * 130 / 73, np.arange(len(starts_s)), starts_s)
    assert gather(output + tracker.finish()).t_s == pytest.approx(expected_s, abs=0.002)
    assert max(sizes) < max(sizes[:100]) + 1000 < 100_000


def test_empty_strided_and_read_only_input():
    tracker, empty = BeatTracker(), np.empty(0)
    assert tracker.push_ecg(0.0, 250, empty) == tracker.push_beats(empty) == []
    assert tracker.push_heart_rate(empty, empty) == tracker.finish() == []
    awkward = np.repeat(NOISY, 2)[::2]
    awkward.flags.writeable = False
    assert flatten(run(awkward, 360)) == flatten(run(NOISY, 360))


def test_an_unknown_detector_is_refused():
    with pytest.raises(ValueError, match="choose from default, relen"):
        BeatTracker("pan")


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("push_ecg", (0.0, 250, "ecg")),
        ("push_ecg", (0.0, 250, None)),
        ("push_ecg", (0.0, 250, np.zeros((2, 100)))),
        ("push_ecg", (np.nan, 250, np.zeros(100))),
        ("push_ecg", (0.0, "250", np.zeros(100))),
        ("push_ecg", (0.0, 0, np.zeros(100))),
        ("push_beats", (1.0,)),
        ("push_beats", ([1.0, np.nan],)),
        ("push_heart_rate", ([1.0, 2.0], [60.0])),
        ("push_heart_rate", ([1.0], [None])),
        ("skip_to", (np.inf,)),
        ("skip_to", (5.0, "now")),
    ],
)
def test_an_argument_of_the_wrong_kind_is_refused_and_changes_nothing(method, arguments):
    tracker = BeatTracker()
    with pytest.raises(ValueError):
        getattr(tracker, method)(*arguments)
    assert pickle.dumps(tracker) == pickle.dumps(BeatTracker())
