import pickle

import numpy as np
import pytest

from somnobeat.dsp.sleep.model import load_model
from somnobeat.dsp.sleep.stager import ApneaMinute, Epoch, SleepTracker, Transition
from somnobeat.dsp.stages import STAGES
from tests.dsp.sleep.hearts import as_steps, beat_times, spoiled

HOUR = as_steps(beat_times(3600), 3600)


def track(steps, kind=tuple, model=None):
    tracker = SleepTracker(model or load_model())
    return [found for step in steps for found in tracker.push(step) if isinstance(found, kind)]


def spoil(steps, reason, when):
    return [spoiled(step, reason) if when(step.end_s - 10) else step for step in steps]


class Scripted:
    """Stands in for a network, with one row of probabilities an epoch."""

    def __init__(self, rows):
        self._rows = rows

    def new_state(self):
        return iter(self._rows)

    def push(self, features, state):
        return np.array([next(state)])


def test_the_shipped_model_gives_known_answers():
    """If this fails without retraining, a feature has changed its meaning under the weights."""
    from_rate = as_steps(beat_times(3600), 3600, beat_level=False)
    assert track(HOUR, Epoch)[5].probabilities == pytest.approx(
        (0.154, 0.546, 0.267, 0.033), abs=2e-3
    )
    assert track(from_rate, Epoch)[20].probabilities == pytest.approx(
        (0.092, 0.529, 0.361, 0.018), abs=2e-3
    )
    assert track(HOUR, ApneaMinute)[5].probability == pytest.approx(0.6876, abs=5e-4)


def test_everything_comes_on_time_and_nothing_is_skipped():
    tracker = SleepTracker(load_model())
    found = [(step.end_s, item) for step in HOUR for item in tracker.push(step)]
    epochs = [(now_s, item.t_s) for now_s, item in found if isinstance(item, Epoch)]
    minutes = [(now_s, item.t_s) for now_s, item in found if isinstance(item, ApneaMinute)]
    assert epochs == [(t_s + 30, t_s) for t_s in range(0, 3600, 30)]
    assert minutes == [(t_s + 120, t_s) for t_s in range(0, 3540, 60)]


def test_the_stage_is_the_most_probable_one():
    for epoch in track(HOUR, Epoch):
        assert sum(epoch.probabilities) == pytest.approx(1)
        assert epoch.stage == STAGES[np.argmax(epoch.probabilities)]


@pytest.mark.parametrize("reason", ["no_signal", "poor_signal", "irregular_rhythm", "paced_rhythm"])
def test_bad_signal_is_unknown_with_its_reason_and_is_not_screened(reason):
    steps = spoil(HOUR, reason, lambda t_s: 600 <= t_s < 900)
    epochs = track(steps, Epoch)
    assert [e for e in epochs if e.stage == "unknown"] == [
        Epoch(t_s, "unknown", None, reason) for t_s in range(600, 900, 30)
    ]
    assert not [m for m in track(steps, ApneaMinute) if 600 <= m.t_s < 900]


def test_lucky_steps_amid_noise_start_no_stage():
    assert {e.stage for e in track(spoil(HOUR, "poor_signal", lambda t: t % 50))} == {"unknown"}


def test_a_mostly_irregular_rhythm_stops_the_stages():
    steps = spoil(HOUR, "irregular_rhythm", lambda t_s: t_s > 600 and t_s % 30)
    assert {e.reason for e in track(steps, Epoch)[20:]} == {"irregular_rhythm"}


def test_usable_signal_without_normal_intervals_is_an_irregular_rhythm():
    steps = [step._replace(nn_ms=np.full(len(step.t_s), np.nan)) for step in HOUR]
    assert {found.reason for found in track(steps)} == {"irregular_rhythm"}


@pytest.mark.parametrize(("lost_s", "every_s"), [(10, 152), (8, 33)])
def test_short_frequent_gaps_stop_nothing(lost_s, every_s):
    steps = as_steps(beat_times(3600), 3600, lambda t_s: t_s % every_s < lost_s)
    assert not [epoch for epoch in track(steps, Epoch) if epoch.reason]
    assert len(track(steps, ApneaMinute)) == 59


def after(before, silence_s):
    """The probabilities of the usual hour, when it follows `before` and then silence."""
    start_s = 10 * len(before) + silence_s
    silence = as_steps(np.empty(0), start_s)[len(before) :]
    moved = [step._replace(end_s=step.end_s + start_s, t_s=step.t_s + start_s) for step in HOUR]
    return np.array([e.probabilities for e in track(before + silence + moved, Epoch)[-120:]])


def test_hours_of_silence_before_the_strap_goes_on_change_nothing():
    assert after([], 36000) == pytest.approx(after([], 0), abs=1e-3)


def test_state_survives_a_gap_but_not_two_hours_without_signal():
    evening = as_steps(beat_times(1800, rr_s=0.7, swing=0.1), 1800)
    assert after(evening, 1800) != pytest.approx(after([], 0), abs=0.05)
    assert after(evening, 7200) == pytest.approx(after([], 0), abs=1e-3)


def test_heart_rate_alone_gives_stages_but_no_apnea():
    found = track(as_steps(beat_times(3600), 3600, beat_level=False))
    assert sum(isinstance(item, Epoch) and item.stage in STAGES for item in found) == 120
    assert not [item for item in found if isinstance(item, ApneaMinute)]


def test_onset_needs_three_epochs_of_sleep_and_awakening_two_of_wake():
    script = "wwllwlldlwlwwwrrr"
    model = load_model()._replace(stages=Scripted(np.eye(4)[["wldr".index(c) for c in script]]))
    assert track(HOUR[: 3 * len(script)], Transition, model) == [
        (150, "onset"),
        (330, "awakening"),
        (420, "onset"),
    ]


def test_near_ties_do_not_flicker():
    rows = [(0, 0.52, 0.48, 0), (0, 0.48, 0.52, 0)] * 3 + [(0, 0.3, 0.7, 0)]
    epochs = track(HOUR[:21], Epoch, load_model()._replace(stages=Scripted(rows)))
    assert [epoch.stage for epoch in epochs] == ["light"] * 6 + ["deep"]


def test_state_is_small_and_does_not_grow():
    model = load_model()
    tracker, sizes = SleepTracker(model), []
    for step in as_steps(beat_times(12 * 3600), 12 * 3600):
        tracker.push(step)
        if step.end_s % 21600 == 0:
            sizes.append(len(pickle.dumps(tracker)) - len(pickle.dumps(model)))
    assert sizes[1] == pytest.approx(sizes[0], abs=20)
    assert sizes[1] < 60_000
