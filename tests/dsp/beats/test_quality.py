import numpy as np
import pytest

from somnobeat.dsp.beats import DETECTORS, BeatTracker
from tests.dsp.beats.signals import ecg, sinus_beats
from tools.score_beats import gather, load, track

T_S = np.arange(600 * 250) / 250
WHITE = np.random.default_rng(0).normal(size=len(T_S))
JUNK = {
    "white": WHITE,
    "drift": WHITE.cumsum(),
    "50 Hz": np.sin(2 * np.pi * 50.02 * T_S),
    "60 Hz": np.sin(2 * np.pi * 60 * T_S) + 0.01 * WHITE,
    "rail to rail": (WHITE > 2.7).cumsum() % 2,
    "square wave": np.sign(np.sin(2 * np.pi * 0.6 * T_S)),
    "last bit": np.round(0.2 * WHITE),
}


def share(steps, reason):
    return np.mean([step.reason == reason for step in steps])


def steps_of(times_s):
    return gather(BeatTracker().push_beats(times_s)).steps


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("name", JUNK)
def test_junk_is_unusable_and_has_no_normal_beats(name, detector):
    result = track(JUNK[name], 250, detector)
    assert [step.usable for step in result.steps] == [False] * 60
    assert not result.normal.any()


@pytest.mark.parametrize("level", [0, -3.3, 4095])
def test_a_flat_line_has_no_beats(level):
    result = track(np.full(len(T_S), level), 250)
    assert len(result.t_s) == 0
    assert share(result.steps, "no_signal") == 1


@pytest.mark.parametrize("channel", [0, 1])
@pytest.mark.parametrize("name", ["bw", "em", "ma"])
def test_recorded_noise_is_unusable(data, name, channel):
    result = track(load(data / f"ecg/nstdb/{name}.hea", channel).samples, 360)
    assert not any(step.usable for step in result.steps)
    assert result.normal.mean() <= 0.005


@pytest.mark.parametrize(
    ("name", "reason", "floor"),
    [
        *[(name, None, 0.98) for name in (100, 109, 112, 113, 118, 122, 213)],
        *[(name, "irregular_rhythm", 0.95) for name in (210, 221)],
        *[(name, "paced_rhythm", 0.85) for name in (102, 107)],
    ],
)
def test_real_rhythms(data, name, reason, floor):
    steps = track(load(data / f"ecg/mitdb/{name}.hea").samples, 360).steps
    assert np.mean([step.usable for step in steps]) >= 0.98
    assert share(steps, reason) >= floor


def test_ordinary_nights_raise_no_rhythm_flag(data):
    for path in sorted(data.glob("nights/*/*.beats.csv")):
        steps = steps_of(np.loadtxt(path, skiprows=1))
        assert share(steps, "irregular_rhythm") < 0.02, path.name
        assert share(steps, "paced_rhythm") == 0, path.name
        assert share(steps, None) > 0.88, path.name


@pytest.mark.parametrize("bounds_s", [(0.6, 1.1), (0.4, 1.6)])
def test_random_intervals_are_irregular(bounds_s):
    steps = steps_of(np.random.default_rng(0).uniform(*bounds_s, 2000).cumsum())
    assert share(steps[2:], "irregular_rhythm") == 1


@pytest.mark.parametrize("decimals", [2, 6])
def test_a_constant_rhythm_is_paced(decimals):
    assert share(steps_of(np.round(0.857 * np.arange(2000), decimals))[2:], "paced_rhythm") == 1


def test_a_constant_rhythm_in_ecg_is_paced():
    steps = track(ecg(np.arange(0.5, 119, 0.857), 120, 130), 130).steps
    assert share(steps[2:], "paced_rhythm") == 1


def test_steady_breathing_is_not_paced():
    assert share(steps_of(sinus_beats(3600, 1.0, depth=0.02)), None) == 1


@pytest.mark.parametrize(("spread_s", "reason"), [(0.25, "irregular_rhythm"), (0, "paced_rhythm")])
def test_a_flag_needs_minutes_to_rise_and_falls_again(spread_s, reason):
    sinus_s = np.diff(sinus_beats(600))
    odd_s = 0.8 + np.random.default_rng(0).uniform(-spread_s, spread_s, 750)
    steps = steps_of(np.r_[sinus_s, odd_s, sinus_s].cumsum())
    assert share(steps[:63], None) == share(steps[85:118], reason) == share(steps[133:], None) == 1
