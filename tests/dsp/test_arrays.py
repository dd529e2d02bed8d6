"""The public functions, against values worked out from the papers and against the pipeline."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from somnobeat import dsp
from somnobeat.devices.simulator import render_ecg
from somnobeat.stream import Pipeline
from tests.dsp.hrv.rhythms import beats, night, quiet
from tests.support import ROOT

WAVE = 3 * np.cos(0.4 * np.arange(200) + 1)
OF_BEATS = dsp.tvar_bands, dsp.tvar_spectra, dsp.lorenz, dsp.u_patterns, dsp.arousal_features


def test_importing_loads_no_compiler():
    script = "import sys; from somnobeat.dsp import *; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_neo_of_a_sinusoid_is_amplitude_times_frequency_squared():
    assert dsp.neo(WAVE)[1:-1] == pytest.approx((3 * np.sin(0.4)) ** 2)
    assert dsp.neo([1, 2, 5, 3]).tolist() == [0, 2 * 2 - 1 * 5, 5 * 5 - 2 * 3, 0]


def test_mneo_tells_r_from_q_and_s():
    qrs = np.array([0, -1, 4, -2, 0], np.int8)
    assert dsp.neo(qrs).tolist() == [0, 1, 14, 4, 0]
    assert dsp.mneo(qrs).tolist() == [0, -6 * 1, 11 * 14, -8 * 4, 0]


def test_rel_en_is_the_share_of_the_energy_times_the_signal():
    x = np.array([1, 1, 1, 2, -3, 1, 1, 1, 1])
    got = dsp.rel_en(x, 1, short_s=2, long_s=6)
    assert got[[0, 4]] == pytest.approx([2 / 7 * 1, 14 / 18 * -3])
    assert dsp.rel_en(x * 1e40, 1, short_s=2, long_s=6, exponent=10)[4] == pytest.approx(
        -3e40 * (2**10 + 3**10 + 1) / (2**10 + 3**10 + 5)
    )


@pytest.mark.parametrize("length", [0, 1, 2, 500])
def test_operators_keep_the_length(length):
    x = np.zeros(length)
    for got in dsp.neo(x), dsp.mneo(x), dsp.rel_en(x, 250):
        assert got.tolist() == x.tolist()


def test_r_peaks_are_the_pipelines_beats():
    true_s = beats(quiet, 30)
    ecg = np.concatenate([chunk.samples for chunk in render_ecg(true_s, 250.0)])
    pipeline = Pipeline()
    live_s = [e.t for e in pipeline.push_ecg(ecg, 250) + pipeline.finish() if e.type == "beat"]
    found_s = dsp.r_peaks(pd.Series(ecg), 250)
    assert found_s == pytest.approx(live_s, abs=1e-4)
    assert np.abs(true_s[2:-1, None] - found_s).min(axis=1).max() < 0.01


def test_apen_of_a_cycle_of_three():
    """Of 50 pairs, 17, 17 and 16 are alike; of 49 triples, 17, 16 and 16."""
    pairs = (34 * np.log(17 / 50) + 16 * np.log(16 / 50)) / 50
    triples = (17 * np.log(17 / 49) + 32 * np.log(16 / 49)) / 49
    assert dsp.apen([85, 80, 89] * 17, m=2, r=3) == pytest.approx(pairs - triples)


def test_apen_does_not_depend_on_the_unit():
    x = np.random.default_rng(0).normal(1000, 50, 300)
    assert dsp.apen(x / 1e6) == pytest.approx(dsp.apen(x))
    assert dsp.apen(x, 2) > 1 > 0.2 > dsp.apen(WAVE, 2)


def test_pd2_of_a_closed_curve_is_one():
    assert dsp.pd2(np.sin(0.731 * np.arange(400))) == pytest.approx(1, abs=0.15)


def test_spectra_hold_the_variance_and_peak_at_the_pole():
    a = [1, -2 * 0.9 * np.cos(2 * np.pi * 0.2), 0.81]  # a pole at 0.2 cycles a beat
    rr_ms = 800 + lfilter([1], a, np.random.default_rng(0).normal(0, 10, 3000))
    hz, t_s, power = dsp.tvar_spectra(np.cumsum(rr_ms) / 1000, np.arange(0, 0.7, 0.001))
    assert power.shape == (len(hz), len(t_s))
    assert np.isnan(power[hz > 0.64]).all()
    typical = np.median(power[hz < 0.6, 10:], axis=1)
    assert hz[typical.argmax()] == pytest.approx(0.25, abs=0.01)
    assert np.median(np.nansum(power, axis=0)) * 0.001 == pytest.approx(rr_ms.var(), rel=0.15)


def test_lorenz_of_a_known_ellipse():
    rr_ms = 1000 + 40 * np.sin(2 * np.pi * np.arange(300) / 6)
    got = pd.DataFrame(dsp.lorenz(np.cumsum(rr_ms) / 1000)).iloc[-1]
    along, across = 40 * np.cos(np.pi / 6), 40 * np.sin(np.pi / 6)
    assert got.m_ms == pytest.approx(1000 * np.sqrt(2), rel=0.001)
    assert got.s_ms2 == pytest.approx(np.pi * along * across, rel=0.03)
    assert got.sleep_level == pytest.approx(4.908 - 0.270 - 4.031, abs=0.01)


def test_the_u_pattern_of_the_papers_first_figure():
    def interval_ms(t_s):
        return np.interp(t_s, [399, 403, 424, 428], [1004, 693, 693, 1004])

    ((_, got),) = pd.DataFrame(dsp.u_patterns(beats(interval_ms, 600, noise_ms=15))).iterrows()
    assert (got.t, got.duration_s) == pytest.approx((400, 27), abs=1.5)
    assert (got.depth_ms, got.depth_pct) == pytest.approx((311, 31), rel=0.04)


def test_tables_equal_the_pipelines_events(data):
    t_s = night(data, "apnea-ecg/c03")[:8000]
    t_s = np.delete(t_s, slice(2000, 2100))
    pipeline = Pipeline()
    events = pipeline.push_beats(t_s) + pipeline.finish()
    for kind, function in {
        "hrv": dsp.tvar_bands,
        "lorenz": dsp.lorenz,
        "u_pattern": dsp.u_patterns,
    }.items():
        got = pd.DataFrame(function(t_s)).dropna(thresh=2)
        live = [[getattr(e, name) for name in got] for e in events if e.type == kind]
        live = pd.DataFrame(np.array(live, float)).dropna(thresh=2)
        assert len(live) > 2
        np.testing.assert_allclose(got, live, rtol=2e-3, atol=1e-4)


def test_arousal_features_show_a_surge_and_are_all_documented():
    t_s = beats(lambda t: quiet(t) - 200 * (600 < t < 612), 700, noise_ms=3)
    got = pd.DataFrame(dsp.arousal_features(t_s, step_s=10)).set_index("t")
    assert got.shape == (69, 72)
    assert got.p10_detrended_rr[[500, 610]].tolist() == pytest.approx([0.97, 0.78], abs=0.03)
    assert got.likelihood_max[610] > 0.8 > got.likelihood_max[500]
    page = (ROOT / "docs/python.md").read_text()
    assert all(
        f"`{name}`" in page
        for name in got
        if not name.endswith(("_rr", "_hr")) and "sampen" not in name
    )


@pytest.mark.parametrize("function", OF_BEATS)
@pytest.mark.parametrize("beats_s", [[], [1.0], np.arange(25.0), 1.7e9 + np.arange(25.0)])
def test_too_few_beats_give_no_error(function, beats_s):
    got = function(beats_s)
    t_s = got[1] if function is dsp.tvar_spectra else pd.DataFrame(got).t
    assert all(beats_s[0] - 60 <= t <= beats_s[-1] for t in t_s)


@pytest.mark.parametrize(
    "function",
    [
        dsp.neo,
        dsp.mneo,
        dsp.apen,
        dsp.pd2,
        lambda x: dsp.rel_en(x, 250),
        lambda x: dsp.r_peaks(x, 250),
        *OF_BEATS,
    ],
)
@pytest.mark.parametrize(
    "x", [None, "12", 3.0, ["a"], [1j], [[1.0, 2.0]] * 200, [[1], []], [np.inf] * 200]
)
def test_what_is_no_series_is_refused(function, x):
    with pytest.raises(ValueError, match="; give "):
        function(x)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: dsp.neo([1, np.nan, 2]), r"x\[1\] is nan"),
        (lambda: dsp.neo(np.ma.masked_equal([1, 0, 2], 0)), r"x\[1\] is nan"),
        (lambda: dsp.rel_en(WAVE, 0), "fs_hz"),
        (lambda: dsp.rel_en(WAVE, "250"), "fs_hz"),
        (lambda: dsp.rel_en(WAVE, 1), "long_s"),
        (lambda: dsp.rel_en(WAVE, 250, exponent=np.nan), "exponent"),
        (lambda: dsp.r_peaks(WAVE, 50), "100 to 2000"),
        (lambda: dsp.r_peaks(WAVE, 250, detector="best"), "detector"),
        (lambda: dsp.apen(WAVE, m=1.5), "whole number"),
        (lambda: dsp.apen(WAVE, r=-1), "above 0"),
        (lambda: dsp.apen(WAVE[:9]), "too few"),
        (lambda: dsp.pd2(WAVE[:50]), "100 or more"),
        (lambda: dsp.lorenz(1000 + WAVE), "cumsum"),
        (lambda: dsp.lorenz(np.cumsum(1000 + WAVE)), "in seconds"),
        (lambda: dsp.lorenz([0, 1, 2, 1e9]), "31 days"),
        (lambda: dsp.tvar_spectra([0, 1], hz=[-1]), "negative"),
        (lambda: dsp.arousal_features([0, 1], step_s=0), "step_s"),
    ],
)
def test_mistakes_are_named(mistake, words):
    with pytest.raises(ValueError, match=words):
        mistake()
