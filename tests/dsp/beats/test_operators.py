"""The expected values are worked out from the papers' equations, on paper or in closed form."""

import numpy as np
import pytest

from somnobeat.dsp.beats import filters, table
from somnobeat.dsp.beats.operators import mneo, neo, rel_en
from tests.dsp.beats.signals import ecg

QRS = np.array([0.0, -1, 4, -2, 0])


def test_neo_is_positive_at_q_r_and_s_alike():
    # 1 - 0·4, 16 - 1·2 and 4 - 4·0.
    assert list(neo(QRS)) == list(neo(-QRS)) == [0, 1, 14, 4, 0]


def test_mneo_tells_r_from_q_and_s():
    # The second differences are 6, -11 and 8.
    assert list(mneo(QRS)) == list(-mneo(-QRS)) == [0, -6, 154, -32, 0]


def test_a_sine_has_constant_energy():
    amplitude, omega = 3.0, 0.4
    x = amplitude * np.cos(omega * np.arange(50) + 1)
    energy = (amplitude * np.sin(omega)) ** 2  # Kaiser 1990
    assert neo(x)[1:-1] == pytest.approx(energy)
    assert mneo(x)[1:-1] == pytest.approx(4 * np.sin(omega / 2) ** 2 * energy * x[1:-1])


@pytest.mark.parametrize(
    ("exponent", "expected"),
    [
        (1, [0, -5 / 7, 4, -12 / 7, 0]),
        (2, [0, -17 / 21, 4, -40 / 21, 0]),
        (10, [0, -1048577 / 1049601, 4, -2 * 1049600 / 1049601, 0]),
    ],
)
@pytest.mark.parametrize("unit", [1e-40, 1, 1e40])
def test_rel_en_over_three_and_five_samples(exponent, expected, unit):
    assert rel_en(QRS * unit, 1, 2, exponent) / unit == pytest.approx(expected)


def test_rel_en_of_a_level_signal_is_the_ratio_of_its_windows():
    assert rel_en(np.full(99, 5.0), 2, 12)[12:-12] == pytest.approx(5 * 5 / 25)


@pytest.mark.parametrize("length", [0, 1, 2, 9])
def test_silence_gives_zeros(length):
    x = np.zeros(length)
    assert list(neo(x)) == list(mneo(x)) == list(rel_en(x, 1, 3)) == list(x)


def live(method, samples):
    state, signals = filters.design(method, 200.0), np.zeros((table.SIGNAL_ROWS, 1000))
    state.filled = 300
    filters.filter_samples(state, samples, signals, method)
    return signals[table.BAND], signals[table.FEATURE]


def test_the_detectors_use_these_operators():
    samples, qrs = ecg([1.0], 3, 200, t_wave=(0, 1, 0), noise=0), slice(492, 509)
    band, feature = live(filters.NEO, samples)
    assert feature[qrs] == pytest.approx(neo(band)[qrs])
    band, feature = live(filters.MNEO, samples)
    assert feature[qrs] * np.abs(feature[qrs]) ** 0.5 == pytest.approx(mneo(band)[qrs])
    assert feature[qrs].min() < 0
    # Around a lone beat, it hardly matters that the live long window is not centred.
    band, feature = live(filters.RELEN, samples)
    assert feature[500] == pytest.approx(rel_en(band, 14, 95)[500] ** 2, rel=0.01)
