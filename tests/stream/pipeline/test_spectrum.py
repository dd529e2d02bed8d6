import numpy as np
import pytest
from scipy.signal import lfilter

from somnobeat.stream import Pipeline
from tests.dsp.hrv.rhythms import beats, night, sine


def events_of(t_s):
    pipeline = Pipeline()
    events = pipeline.push_beats(t_s) + pipeline.finish()
    shares = {e.t: e for e in events if e.type == "hrv" and e.hf_n is not None}
    return [e for e in events if e.type == "spectrum"], shares


def density(spectrum, hz):
    """As a subscriber would draw it, in ms² per Hz."""
    sample_s = spectrum.rr_ms / 1000
    turns = np.exp(-2j * np.pi * sample_s * np.outer(hz, np.arange(1, 9)))
    return 2 * sample_s * spectrum.noise_ms2 / abs(1 - turns @ spectrum.coefficients) ** 2


def test_a_known_process_is_recovered():
    noise = np.random.default_rng(0).normal(0, 10, 4000)
    spectra, _ = events_of(np.cumsum(900 + lfilter([1], [1, -0.9, 0.5], noise)) / 1000)
    coefficients = np.mean([s.coefficients for s in spectra], axis=0)
    assert coefficients == pytest.approx([0.9, -0.5, 0, 0, 0, 0, 0, 0], abs=0.06)
    assert np.mean([s.noise_ms2 for s in spectra]) == pytest.approx(100, rel=0.15)
    assert np.mean([s.rr_ms for s in spectra]) == pytest.approx(900, abs=2)


def test_a_sharp_peak_survives_the_rounding():
    spectra, shares = events_of(beats(lambda t: 800 + sine(0.25, 40, t), 400, noise_ms=0.1))
    hz = np.linspace(0.005, 0.6, 200_000)
    power = density(spectra[-1], hz)
    assert hz[power.argmax()] == pytest.approx(shares[spectra[-1].t].hf_pole_hz, abs=2e-4)
    assert power[abs(hz - 0.25) < 0.005].sum() > 0.98 * power.sum()


def test_spectra_come_with_the_shares_and_agree_with_them(data):
    spectra, shares = events_of(night(data, "apnea-ecg/c01")[:3000])
    assert [s.t for s in spectra] == list(shares)
    errors = []
    for spectrum in spectra:
        hz = np.arange(0.005, min(0.6, 500 / spectrum.rr_ms), 0.0005)
        power = density(spectrum, hz)
        errors.append(abs(power[hz >= 0.15].sum() / power.sum() - shares[spectrum.t].hf_n))
    assert np.median(errors) < 0.03  # a share is the mean over the step's beats


def test_a_constant_rhythm_has_none():
    assert events_of(np.arange(0, 300, 0.857))[0] == []
