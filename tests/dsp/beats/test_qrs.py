import numpy as np
import pytest

from somnobeat.dsp.beats import BeatTracker, table
from tests.dsp.beats.signals import ecg, sinus_beats
from tools.score_beats import gather, track

BEATS_S = sinus_beats(30)


def measures(samples, fs_hz):
    return np.hstack([step.qrs for step in track(samples, fs_hz).steps])


def test_the_measures_follow_gain_offset_and_polarity():
    samples = ecg(BEATS_S, 30, 130)
    height, area, level, skew, width = measures(samples, 130)
    expected = np.array([3 * height, -3 * area, 5 - 3 * level, -skew, width])
    assert measures(5 - 3 * samples, 130) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("fs_hz", [100, 130, 200])
def test_they_hardly_depend_on_where_the_samples_fall(fs_hz):
    found = measures(ecg(BEATS_S, 30, fs_hz, noise=0), fs_hz)[:, 1:]
    found[: table.QRS_SKEW] /= found[table.QRS_HEIGHT].mean()
    assert (found.std(axis=1) < [0.002, 0.002, 0.002, 0.01, 0.002]).all()


def test_a_broader_complex_measures_wider():
    samples = ecg(BEATS_S, 30, 200, noise=0)
    narrow, broad = (measures(samples, fs_hz)[table.QRS_WIDTH, 10] for fs_hz in (200, 150))
    assert broad > narrow + 0.1


def test_an_odd_beat_and_beats_without_ecg_have_none():
    samples = ecg(np.delete(BEATS_S, 15), 30, 130) - ecg(BEATS_S[15:16], 30, 130)
    assert list(np.flatnonzero(np.isnan(measures(samples, 130)).any(axis=0))) == [15]
    for step in gather(BeatTracker().push_beats(BEATS_S)).steps:
        assert step.qrs.shape == (table.QRS_ROWS, len(step.t_s)) and np.isnan(step.qrs).all()
