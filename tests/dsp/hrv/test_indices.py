import pickle
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnobeat.devices.files import open_recording
from somnobeat.dsp.hrv.complexity import approximate_entropy, pointwise_dimension
from somnobeat.dsp.hrv.indices import HrvTracker, Indices
from somnobeat.dsp.step import Step
from somnobeat.stream.pipeline import analysis
from tests.dsp.hrv.rhythms import (
    UNTRUSTED,
    after_a_silent_day,
    beats,
    every,
    night,
    quiet,
    sine,
    steps,
    tracked,
)


def run(all_steps, **settings):
    tracker = HrvTracker(**settings)
    return [tracker.push(step) for step in all_steps]


def plain_apen(x, m, r):
    def phi(m):
        templates = np.lib.stride_tricks.sliding_window_view(x, m)
        distance = abs(templates[:, None] - templates[None]).max(axis=2)
        return np.log((distance <= r).mean(axis=1)).mean()

    return phi(m) - phi(m + 1)


def intervals(t_s, start_s, end_s):
    return 1000 * np.diff(t_s)[(t_s[1:] >= start_s) & (t_s[1:] < end_s)]


def plain_lorenz(t_s, end_s):
    rr = intervals(t_s, end_s - 60, end_s)
    along, across = np.array([[1, 1], [-1, 1]]) / np.sqrt(2) @ [rr[:-1], rr[1:]]
    return np.array([along.mean(), np.pi * along.std(ddof=1) * across.std(ddof=1)])


@pytest.fixture(scope="module")
def t_s():
    return beats(lambda t: quiet(t) + t / 5, 900, noise_ms=12)


@pytest.mark.parametrize("m", [1, 2, 8])
def test_windowed_indices_follow_their_formulas(t_s, m):
    got, rr = run(steps(t_s), apen_m=m)[79], intervals(t_s, 500, 800)
    assert got.hr_bpm == pytest.approx(60_000 / intervals(t_s, 790, 800).mean())
    assert got.rmssd_ms == pytest.approx(np.sqrt(np.mean(np.diff(rr) ** 2)))
    assert got.sdnn_ms == pytest.approx(rr.std(ddof=1))
    assert got.apen == pytest.approx(plain_apen(rr, m, 0.1 * m * rr.std(ddof=1)))
    assert np.isnan(got.pd2)


def test_lorenz_follows_the_paper(t_s):
    rows, now = run(steps(t_s)), plain_lorenz(t_s, 800)
    m_norm, s_norm = now / np.mean([plain_lorenz(t_s, end_s) for end_s in (60, 120, 180)], axis=0)
    got = rows[79]
    assert (got.m_ms, got.s_ms2) == pytest.approx(now)
    assert np.pi * got.sd_along_ms * got.sd_across_ms == pytest.approx(got.s_ms2)
    assert (got.m_norm, got.s_norm) == pytest.approx((m_norm, s_norm))
    assert got.sleep_level == pytest.approx(4.908 * m_norm - 0.270 * s_norm - 4.031)
    assert np.isnan([rows[4].m_ms, rows[16].sleep_level]).all()
    assert np.isfinite([rows[5].m_ms, rows[17].sleep_level]).all()


def test_lorenz_baseline_waits_for_signal(t_s):
    rows = run(steps(t_s, [(0, 300)]))
    assert np.isnan(rows[46].m_norm)
    assert rows[47].m_norm == pytest.approx(1, abs=0.02)


def rhythm(minutes, rr_ms, swing_ms=lambda t: 0):
    """The indices of a heart whose mean interval passes through these points."""

    def interval(t):
        return np.interp(t / 60, minutes, rr_ms) + sine(0.24, 20, t) + sine(0.03, swing_ms(t), t)

    return run(steps(beats(interval, 60 * minutes[-1] + 20, noise_ms=5)))


def test_lorenz_baseline_waits_until_the_heart_is_at_rest():
    rows = rhythm([0, 5, 12], [650, 950, 950])
    assert np.isnan([row.m_norm for row in rows[:36]]).all()
    assert rows[-1].m_norm == pytest.approx(1, abs=0.025)
    rows = rhythm([0, 12], [900, 900], lambda t: 200 * (t < 300))
    assert np.isnan(rows[40].m_norm)
    assert rows[-1].s_norm > 0.25


def test_lying_down_renews_the_lorenz_baseline_but_falling_asleep_does_not():
    lain_down = rhythm([0, 10, 10.5, 20], [700, 700, 950, 950])
    assert lain_down[-1].m_norm == pytest.approx(1, abs=0.025)
    asleep = rhythm([0, 5, 15, 25], [900, 900, 1062, 1062])  # by the paper's 18 %
    assert asleep[-1].m_norm == pytest.approx(1.18, abs=0.01)
    at_night = rhythm([0, 70, 70.5, 80], [700, 700, 950, 950])
    assert at_night[-1].m_norm == pytest.approx(950 / 700, abs=0.01)


def test_a_heart_that_never_rests_gets_a_lorenz_baseline_after_half_an_hour():
    rows = rhythm([0, 33], [900, 900], lambda t: 200)
    assert np.isnan(rows[170].sleep_level)
    assert rows[-1].m_norm == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("name", ["02_20231103", "04_20231104", "06_20231110"])
def test_a_strap_wearer_who_has_just_lain_down_is_not_read_as_asleep(data, name):
    recording = open_recording([data / "strap-nights" / f"{name}_RR.csv"])
    rows = run(islice(analysis.steps(recording.chunks()), 6 * 35))
    assert np.nanmedian([row.sleep_level for row in rows[6 * 20 :]]) < 1.3  # stage 2 is 2


def test_holes_do_not_bias_apen():
    x = np.sin(np.arange(300) * 1.3)
    whole = approximate_entropy(x, 8, 0.01)
    x[::25] = np.nan
    assert approximate_entropy(x, 8, 0.01) == pytest.approx(whole, abs=0.01)


def test_pd2_counts_degrees_of_freedom(t_s):
    k = np.arange(1500)
    circle, torus = np.sin(k * 0.731), np.sin(k * 0.731) + np.sin(k * 1.93)
    assert pointwise_dimension(circle, 1480) == pytest.approx(1, abs=0.25)
    assert pointwise_dimension(torus, 1480) == pytest.approx(2, abs=0.35)
    assert pointwise_dimension(np.random.default_rng(0).normal(size=1500), 1480) > 4
    assert 1 < run(steps(t_s)[:40], pd2=True)[-1].pd2 < 8


def test_nothing_spans_a_gap():
    """The level jumps only inside gaps, so any difference across one would show."""
    t_s = beats(lambda t: quiet(t) + 300 * ((t - 4) // 33 % 2), 900)
    got = run(steps(t_s, every(33, 8, 900)))[-1]
    assert got.sdnn_ms > 100
    assert got.rmssd_ms < 36
    assert got.sd_across_ms < 26


@pytest.mark.parametrize(("period_s", "lost_s"), [(152, 10), (33, 8)])
def test_short_frequent_gaps_stop_no_index(t_s, period_s, lost_s):
    all_steps = steps(t_s, every(period_s, lost_s, 900))
    rows = [row for row, step in zip(run(all_steps), all_steps, strict=True) if step.usable][25:]
    assert len(rows) > 55
    assert np.isfinite([row._replace(pd2=0) for row in rows]).all()
    assert np.median([row.hf_pole_hz for row in rows]) == pytest.approx(0.24, abs=0.01)


def test_nothing_stale_in_or_after_a_long_gap(t_s):
    rows = run(steps(t_s, [(300, 700)]))
    assert np.isnan(rows[30:70]).all()
    assert np.isfinite(rows[70].hr_bpm)
    assert np.isnan(rows[70][1:]).all()
    assert np.isfinite(rows[80]._replace(pd2=0)).all()


def test_a_paced_rhythm_is_still_measured(t_s):
    paced = [step._replace(reason="paced_rhythm") for step in steps(t_s)]
    np.testing.assert_array_equal(run(paced), run(steps(t_s)))


@pytest.mark.parametrize("change", [c for c in UNTRUSTED if c.get("reason") != "paced_rhythm"])
def test_untrusted_steps_give_heart_rate_at_most(t_s, change):
    *before, last = steps(t_s)
    got = run([*before, last._replace(**change)])[-1]
    assert np.isfinite(got.hr_bpm) == change.get("usable", True)
    assert np.isnan(got[1:]).all()


def test_constant_rhythm():
    got = run(steps(np.arange(0.1, 400, 0.857)), pd2=True)[-1]
    assert (got.rmssd_ms, got.s_ms2, got.m_norm) == pytest.approx((0, 0, 1), abs=1e-6)
    assert got.apen == pytest.approx(0, abs=1e-9)
    assert np.isnan([got.lf_hf, got.s_norm, got.pd2]).all()


@pytest.mark.parametrize("m", [0, -1, 17, 2.5, "8", None])
def test_silly_apen_m(m):
    with pytest.raises(ValueError, match="from 1 to 16"):
        HrvTracker(apen_m=m)


def test_any_chunking_and_no_later_input_matter(data):
    t_s = night(data, "slpdb/slp01a")[:2000]
    whole = run(tracked(t_s))
    np.testing.assert_array_equal(run(tracked(t_s, chunks=700)), whole)
    np.testing.assert_array_equal(run(tracked(t_s[t_s < 905])), whole[:90])


def test_a_whole_night_leaves_no_trace_and_little_state(data):
    all_steps, tracker = tracked(night(data, "apnea-ecg/c03")), HrvTracker()
    last = [tracker.push(step) for step in all_steps[:2500]][-1]
    fresh = run(all_steps[2300:2500])[-1]
    unnormalised = Indices._fields.index("m_norm")
    assert np.isfinite(last.lf_hf)
    assert last[:unnormalised] == pytest.approx(fresh[:unnormalised], rel=1e-7, nan_ok=True)
    assert len(pickle.dumps(tracker)) < 15_000


@given(st.integers(0, 10**6), st.sampled_from([0, 1, 30, 600]), st.sampled_from([0, 0.05, 0.5]))
def test_any_intervals_give_values_in_range(seed, spread_ms, lost):
    rng = np.random.default_rng(seed)
    nn_ms = (rng.uniform(300, 2000) + spread_ms * rng.normal(size=300)).clip(250, 2500).round(-1)
    t_s = np.cumsum(nn_ms) / 1000
    rows = np.array(run(steps(t_s, [(t, t + 0.01) for t in t_s if rng.random() < lost])))
    assert not np.isinf(rows).any()
    assert not (rows[:, :9] < 0).any()
    assert not (rows[:, [3, 4, 5, 8]] > 1).any()


def test_a_flood_of_beats_is_bounded():
    tracker, nn_ms = HrvTracker(), np.full(5000, np.nan)
    for end_s in range(10, 400, 10):
        t_s = np.linspace(end_s - 10, end_s, 5000, endpoint=False)
        tracker.push(Step(end_s, t_s, nn_ms, nn_ms, True, 10.0, 1.0, True, None))
    assert len(pickle.dumps(tracker)) < 30_000


def test_a_silent_day_before_the_night_changes_nothing(t_s):
    late = run(after_a_silent_day(steps(t_s)))[3600:]
    np.testing.assert_allclose(late, run(steps(t_s)), rtol=1e-7)
