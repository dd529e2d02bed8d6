import numpy as np
import pytest

from somnobeat.dsp.beats import BeatTracker
from tests.dsp.beats.signals import sinus_beats
from tools.score_beats import gather, load

BEATS_S = sinus_beats(120)


def clean(times_s):
    """The indices of the abnormal beats, and of those that end an untrusted interval."""
    tracker = BeatTracker()
    result = gather(tracker.push_beats(times_s) + tracker.skip_to(times_s[-1] + 10))
    assert np.array_equal(result.t_s, times_s)
    nn_ms = np.concatenate([step.nn_ms for step in result.steps])
    return list(np.flatnonzero(~result.normal)), list(np.flatnonzero(np.isnan(nn_ms))[1:])


def test_an_early_beat_costs_both_its_intervals():
    times_s = BEATS_S.copy()
    times_s[60] -= 0.25
    assert clean(times_s) == ([60], [60, 61])


def test_a_missed_beat_costs_one_interval():
    assert clean(np.delete(BEATS_S, 60)) == ([], [60])


@pytest.mark.parametrize("share", [0.2, 0.5, 0.7])
def test_an_extra_beat_leaves_no_fragment(share):
    abnormal, untrusted = clean(np.insert(BEATS_S, 60, BEATS_S[59] + 0.9 * share))
    assert abnormal[0] == 60
    assert {60, 61} <= set(untrusted) <= {60, 61, 62}


def test_bigeminy_never_becomes_normal():
    times_s = BEATS_S.copy()
    times_s[30:100:2] -= 0.3
    assert clean(times_s) == (list(range(30, 100, 2)), list(range(30, 100)))


def test_deep_sinus_arrhythmia_is_kept():
    abnormal, untrusted = clean(sinus_beats(300, 1.1, depth=0.18))
    assert all(i < 10 for i in abnormal + untrusted)  # two breaths to learn the depth


def test_real_sinus_arrhythmia_is_kept(data):
    record = load(data / "ecg/mitdb/113.hea")
    abnormal, _ = clean(record.beats_s)
    assert np.sum(record.symbols[abnormal] == "N") <= 3


@pytest.mark.parametrize(
    ("rise_s", "lost"), [([1.0, 0.9, 0.8, 0.72, 0.68], []), ([0.8, 0.72, 0.68], [61])]
)
def test_an_arousal_loses_at_most_its_first_interval(rise_s, lost):
    calm_s = np.diff(sinus_beats(120, 1.1, 0.02))[:60]
    assert clean(np.cumsum([1, *calm_s, *rise_s, *[0.67] * 8, 1.0, *calm_s]))[1] == lost


@pytest.mark.parametrize("rr_s", [0.45, 1.7])
def test_a_new_rate_is_accepted_within_four_beats(rr_s):
    _, untrusted = clean(np.r_[BEATS_S, BEATS_S[-1] + rr_s * np.arange(1, 20)])
    assert 1 <= len(untrusted) <= 4
