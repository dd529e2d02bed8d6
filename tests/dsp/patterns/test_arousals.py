import pickle
import subprocess
import sys

import numpy as np
import pytest

from somnobeat.dsp.patterns.arousal_features import NO_CLASS, band, beat_classes, strongest_chain
from somnobeat.dsp.patterns.arousal_finder import Rise
from somnobeat.dsp.patterns.arousal_model import SHIPPED, load_arousal_model
from somnobeat.dsp.patterns.arousals import ArousalDetector
from tests.dsp.hrv.rhythms import (
    UNTRUSTED,
    after_a_silent_day,
    beats,
    every,
    night,
    quiet,
    steps,
    tracked,
)
from tools.arousals.scoring import surge


def activation(onset_s=615.0, rise=0.25, **shape):
    return beats(lambda t: quiet(t) / surge(t, onset_s, rise, **shape), 800, noise_ms=6)


def run(all_steps, asleep=lambda epoch_s: True):
    detector = ArousalDetector()
    return [
        (found, step.end_s)
        for step in all_steps
        for found in detector.push(step, asleep(step.end_s // 30 * 30 - 30))
    ]


@pytest.mark.parametrize("onset_s", np.arange(600, 630, 3.7))
@pytest.mark.parametrize(("rise", "ramp_s"), [(0.15, 3), (0.25, 1), (0.25, 6), (0.5, 4)])
def test_a_lone_clear_activation_is_caught_within_3_s(onset_s, rise, ramp_s):
    ((found, reported_s),) = run(tracked(activation(onset_s, rise=rise, ramp_s=ramp_s)))
    assert found.t_s == pytest.approx(onset_s, abs=3)
    assert found.duration_s == pytest.approx(ramp_s + 9, abs=3.5)
    assert found.hr_rise_bpm == pytest.approx(60 * rise, abs=3)
    assert 0.5 < found.probability < 1
    assert reported_s + 3 - (found.t_s + found.duration_s) <= 30


@pytest.mark.parametrize("name", ["apnea-ecg/c02", "apnea-ecg/c09", "slpdb/slp01a"])
def test_activations_added_to_real_quiet_minutes_are_caught(data, name):
    t_s = night(data, name)
    rr_s, errors = np.diff(t_s), []
    starts = np.arange(400, len(rr_s) - 100, 100)
    for start in starts[np.argsort([rr_s[i - 80 : i + 30].std() for i in starts])[:10]]:
        part = slice(start - 400, start + 100)
        changed = np.cumsum(rr_s[part] / surge(t_s[part], t_s[start], 0.25))
        onsets = np.array([found.t_s for found, _ in run(tracked(changed))])
        errors.append(abs(onsets - changed[399]).min(initial=99))
    assert max(errors) <= 3


@pytest.mark.parametrize("seed", range(3))
def test_quiet_sleep_has_none(seed):
    assert run(steps(beats(quiet, 3600, noise_ms=12, seed=seed))) == []


def test_ectopic_beats_are_none():
    t_s = beats(quiet, 900, noise_ms=6)
    t_s[300::47] -= 0.35
    assert run(tracked(t_s)) == []


def test_a_lasting_rise_is_one_arousal_of_bounded_length():
    ((found, _),) = run(steps(activation(hold_s=500)))
    assert found.duration_s == 45


@pytest.mark.parametrize(
    ("onset_s", "asleep", "count"),
    [
        (615, lambda epoch_s: False, 0),
        (615, lambda epoch_s: None, 0),
        (615, lambda epoch_s: epoch_s < 600, 1),  # it woke the sleeper
        (615, lambda epoch_s: epoch_s < 570, 0),
        (615, lambda epoch_s: epoch_s >= 600, 1),
        (604, lambda epoch_s: epoch_s >= 600, 0),  # under 10 s of sleep
    ],
)
def test_sleep_is_judged_before_the_onset(onset_s, asleep, count):
    assert len(run(steps(activation(onset_s)), asleep)) == count


@pytest.mark.parametrize("change", UNTRUSTED)
def test_untrusted_steps_give_none(change):
    assert run([step._replace(**change) for step in steps(activation())]) == []


@pytest.mark.parametrize("hole", [(610, 618), (605, 620), (400, 618)])
def test_a_rise_hidden_in_a_gap_is_not_reported(hole):
    assert run(steps(activation(), [hole])) == []


def test_a_gap_ends_an_arousal():
    ((found, reported_s),) = run(steps(activation(hold_s=100), [(635, 700)]))
    assert 632 <= found.t_s + found.duration_s <= 635
    assert reported_s <= 660


@pytest.mark.parametrize("holes", [every(152, 10, 800), every(33, 8, 800)])
def test_short_frequent_gaps_leave_arousals_visible(holes):
    ((found, _),) = run(steps(activation(578), holes))
    assert found.t_s == pytest.approx(578, abs=3)


def test_rules_and_delay_hold_on_a_night_of_apneas(data):
    pairs = run(tracked(night(data, "slpdb/slp16")))
    onset_s, duration_s, probability, rise_bpm = np.array([found for found, _ in pairs]).T
    end_s = onset_s + duration_s
    assert len(pairs) > 150
    assert duration_s.min() >= 3
    assert (onset_s[1:] - end_s[:-1]).min() >= 10
    assert 0 <= min(delays := [at_s for _, at_s in pairs] - end_s) <= max(delays) <= 27
    assert rise_bpm.min() > 0
    assert 0.3 <= probability.min() < probability.max() <= 1


def test_any_chunking_and_no_later_input_matter(data):
    t_s = night(data, "slpdb/slp66")[:4000]
    whole = run(tracked(t_s))
    assert run(tracked(t_s, chunks=900)) == whole
    found = whole[9][0]
    assert run(tracked(t_s[t_s < found.t_s + found.duration_s + 30]))[:10] == whole[:10]


def test_state_is_small():
    detector = ArousalDetector()
    for step in steps(activation()):
        detector.push(step, True)
    assert len(pickle.dumps(detector)) < 15_000


def test_likelihood_ratios_chain_five_classes():
    rise_pct = np.array([-10, 0, 4, np.nan, 12, 30, 2])
    classes = beat_classes(1000 / (1 + rise_pct / 100), 1000.0)
    assert classes.tolist() == [0, 2, 4, NO_CLASS, 7, 9, 3]
    table = np.arange(50.0).reshape(5, 10)
    assert strongest_chain(classes, table) == 4 + 27 + 39 + 43


def test_band_is_a_difference_of_moving_means():
    x = np.random.default_rng(0).normal(size=100)
    narrow, wide = (np.convolve(x, np.ones(n) / n, "same") for n in (15, 31))
    assert band(x, 15, 31)[15:-15] == pytest.approx(abs(narrow - wide)[15:-15])


def test_weights_for_other_inputs_are_refused(tmp_path):
    with np.load(SHIPPED) as file:
        arrays = dict(file) | {"about": np.array(b'{"inputs": ["drop"]}')}
    np.savez(tmp_path / "old.npz", **arrays)
    with pytest.raises(ValueError, match=r"unknown inputs .'drop'"):
        load_arousal_model(tmp_path / "old.npz")


def test_weights_take_their_inputs_by_name(tmp_path):
    model = load_arousal_model()
    by_input = ("centre", "scale", "weights", "inputs")
    backwards = model._replace(**{name: getattr(model, name)[::-1] for name in by_input})
    np.savez(tmp_path / "backwards.npz", **backwards.arrays({}))
    rise = Rise(0, 5, 1000, 900, 1, tuple(model.centre[1:] + 0.2), np.arange(3, 8))
    found = load_arousal_model(tmp_path / "backwards.npz").probability(rise)
    assert found == pytest.approx(model.probability(rise))


def test_kernels_are_ready_before_the_first_rise():
    script = """
import gc, numba
from somnobeat.dsp.patterns.arousals import ArousalDetector
from tests.dsp.patterns.test_arousals import activation, tracked
first, *rest = tracked(activation())
def loaded():
    return sum(len(k.signatures) for k in gc.get_objects() if numba.extending.is_jitted(k))
detector = ArousalDetector()
assert not detector.push(first, True)
before = loaded()
assert [found for step in rest for found in detector.push(step, True)]
assert loaded() == before > 0
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_silent_day_before_the_night_changes_nothing(data):
    all_steps = tracked(night(data, "slpdb/slp66")[:3000])
    late = [
        found._replace(t_s=found.t_s - 36_000) for found, _ in run(after_a_silent_day(all_steps))
    ]
    assert len(late) > 10
    np.testing.assert_allclose(late, [found for found, _ in run(all_steps)], rtol=1e-9)
