import pickle

import numpy as np
import pytest

from somnobeat.dsp.patterns import u_patterns
from somnobeat.dsp.patterns.u_patterns import UPatternDetector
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


def dip(start_s=600.0, width_s=30.0, depth_ms=300.0):
    """A trapezoid with 4 s slopes, `width_s` wide at 30 % of its depth."""
    corners = start_s - 1.2 + np.array([0, 4, width_s - 1.6, width_s + 2.4])
    return beats(lambda t: quiet(t) - np.interp(t, corners, [0, depth_ms, depth_ms, 0]), 900, 5)


def run(all_steps):
    detector = UPatternDetector()
    return [(found, step.end_s) for step in all_steps for found in detector.push(step)]


@pytest.mark.parametrize("start_s", np.arange(600, 610, 1.3))
@pytest.mark.parametrize("width_s", [18, 30, 42])
def test_a_dip_is_measured_once_and_in_time(start_s, width_s):
    ((found, reported_s),) = run(steps(dip(start_s, width_s)))
    assert found.t_s == pytest.approx(start_s, abs=2.5)
    assert found.duration_s == pytest.approx(width_s, abs=3)
    assert found.depth_ms == pytest.approx(300, abs=35)
    assert found.depth_pct == pytest.approx(30, abs=3)
    assert found.area_ms_s == pytest.approx(300 * (width_s - 2), rel=0.12)
    assert reported_s + 3 - (found.t_s + found.duration_s) <= 90


@pytest.mark.parametrize(
    "shape",
    [{"width_s": 10}, {"width_s": 55}, {"width_s": 400}, {"depth_ms": 120}, {"depth_ms": -300}],
)
def test_other_shapes_are_no_u_pattern(shape):
    assert run(steps(dip(**shape))) == []


@pytest.mark.parametrize("hole", [(595, 606), (605, 622), (622, 640), (632, 700)])
def test_a_dip_that_was_not_seen_is_not_reported(hole):
    assert run(steps(dip(), [hole])) == []


@pytest.mark.parametrize("holes", [every(142, 10, 900), every(33, 8, 900)])
def test_short_frequent_gaps_leave_patterns_visible(holes):
    ((found, _),) = run(steps(dip(583), holes))
    assert found.t_s == pytest.approx(583, abs=3)


@pytest.mark.parametrize("change", UNTRUSTED)
def test_untrusted_steps_give_none(change):
    assert run([step._replace(**change) for step in steps(dip())]) == []


def test_any_chunking_and_no_later_input_matter(data):
    t_s = night(data, "apnea-ecg/c03")[:8000]
    whole = run(tracked(t_s))
    assert len(whole) > 3
    assert run(tracked(t_s, chunks=900)) == whole
    found = whole[2][0]
    assert run(tracked(t_s[t_s < found.t_s + found.duration_s + 90]))[:3] == whole[:3]


def test_healthy_nights_are_like_the_papers_with_the_comparator_mostly_off(data):
    patterns = []
    for n in range(1, 11):
        detector, on = UPatternDetector(), []
        for step in tracked(night(data, f"apnea-ecg/c{n:02}")):
            patterns += [(found, step.end_s) for found in detector.push(step)]
            on += detector.compared.on
        assert 0.02 < np.mean(on) < 1 / 3
    assert 20 <= len(patterns) / 10 <= 50
    assert 24 <= np.mean([found.duration_s for found, _ in patterns]) <= 34
    assert 230 <= np.mean([found.depth_ms for found, _ in patterns]) <= 350
    assert max(at_s - found.t_s - found.duration_s for found, at_s in patterns) <= 87


@pytest.mark.parametrize("threshold", [0, np.inf])
def test_a_comparator_that_is_stuck_on_or_off_finds_nothing(monkeypatch, threshold):
    monkeypatch.setattr(u_patterns, "SWITCH_ON", threshold)
    monkeypatch.setattr(u_patterns, "SWITCH_OFF", threshold)
    assert run(steps(dip())) == []


def compared(all_steps):
    detector = UPatternDetector()
    parts = [(detector.push(step), detector.compared)[1] for step in all_steps]
    return (np.concatenate(column) for column in zip(*parts, strict=True))


def test_rel_en_follows_its_formula():
    """The long window is tapered by steps, hence the tolerance."""
    t_s, smooth_ms, rel_en, _ = compared(steps(dip()))
    x = 1 / smooth_ms
    for n in t_s.searchsorted([400, 590, 615, 635, 700]):
        taper = np.hamming(2001)[1000 - n + 40 : 1025]
        long = np.sum((taper * x[40 : n + 25]) ** 10) / np.sum(taper**10)
        expected = np.mean(x[n - 25 : n + 25] ** 10) / long * x[n] / long**0.1
        assert rel_en[n] == pytest.approx(expected, rel=0.05)


def test_between_its_thresholds_the_comparator_keeps_its_state(data):
    _, _, rel_en, on = compared(tracked(night(data, "apnea-ecg/c03")[:8000]))
    between = np.flatnonzero((rel_en > 1.1) & (rel_en <= 1.2))
    assert on[rel_en > 1.2].all()
    assert not on[rel_en <= 1.1].any()
    assert (on[between] == on[between - 1]).all()
    assert 0.1 < on[between].mean() < 0.9


def test_state_is_small():
    detector = UPatternDetector()
    for step in steps(dip()):
        detector.push(step)
    assert len(pickle.dumps(detector)) < 10_000


def test_a_silent_day_before_the_night_changes_nothing():
    ((fresh, _),), ((late, _),) = run(steps(dip())), run(after_a_silent_day(steps(dip())))
    assert late == fresh._replace(t_s=fresh.t_s + 36_000)
