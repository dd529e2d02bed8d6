import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnobeat.dsp.hrv.indices import HrvTracker
from somnobeat.dsp.hrv.spectrum import BAND_EDGES_HZ, band_powers, find_poles
from somnobeat.dsp.hrv.tvar import RIDGE_MS2, Tvar
from tests.dsp.hrv.rhythms import beats, quiet, sine, steps


def batch_fit(nn_ms):
    """Weighted least squares with a constant term, over every unbroken run of nine intervals."""
    runs = np.lib.stride_tricks.sliding_window_view(nn_ms, 9)
    runs = runs[np.isfinite(runs).all(axis=1)]
    root = np.sqrt(0.98 ** np.arange(len(runs))[::-1])
    design = np.c_[runs[:, 7::-1], np.ones(len(runs))] * root[:, None]
    ridge = np.sqrt(RIDGE_MS2) * np.eye(8, 9)
    return np.linalg.lstsq(np.r_[design, ridge], np.r_[runs[:, 8] * root, np.zeros(8)])[0][:8]


def learn(nn_ms):
    model = Tvar()
    model.push(np.nancumsum(nn_ms) / 1000, nn_ms, 0)
    return model.model.coefficients


def shares(a, beat_s):
    poles = np.full(8, np.nan, complex)
    assert find_poles(a, poles)
    return band_powers(poles, beat_s, np.empty(16, complex))


def settled(t_s):
    tracker = HrvTracker()
    return [tracker.push(step) for step in steps(t_s)][-1]


@pytest.mark.parametrize("holes", [[], [100, 101, 170, 290]])
def test_recursion_equals_batch_weighted_least_squares(holes):
    nn_ms = np.diff(beats(quiet, 300, noise_ms=15)) * 1000
    nn_ms[holes] = np.nan
    assert learn(nn_ms) == pytest.approx(batch_fit(nn_ms), abs=1e-9)


def test_no_drift_in_seven_days():
    beat = np.arange(7 * 86_400)
    noise = np.random.default_rng(0).normal(0, 15, len(beat))
    nn_ms = quiet(beat) + sine(1 / 5400, 200, beat) + noise
    nn_ms[100_000:140_000] = 857.0  # a paced night
    nn_ms[::997] = np.nan
    assert learn(nn_ms) == pytest.approx(batch_fit(nn_ms[-3000:]), abs=1e-9)


def test_constant_rhythm_has_no_spectrum_and_winds_nothing_up():
    paced = np.full(30_000, 857.0)
    assert np.isnan(Tvar().push(np.cumsum(paced) / 1000, paced, 0)).all()
    nn_ms = np.r_[paced, np.diff(beats(quiet, 40, noise_ms=15)) * 1000]
    assert learn(nn_ms) == pytest.approx(batch_fit(nn_ms[-3000:]), abs=1e-8)


@given(st.integers(0, 10**6), st.floats(0.35, 1.8))
def test_closed_form_equals_a_fine_grid(seed, beat_s):
    rng = np.random.default_rng(seed)
    modulus = rng.choice([0.3, 0.7, 0.9, 0.99, 1.05], 5) * rng.uniform(0.97, 1, 5)
    pairs = modulus[:3] * np.exp(1j * rng.uniform(0.05, 3.1, 3))
    polynomial = np.poly(np.r_[pairs, pairs.conj(), modulus[3], -modulus[4]]).real
    edges = np.minimum(2 * np.pi * beat_s * np.array(BAND_EDGES_HZ), np.pi)
    angles = np.linspace(edges[:-1], edges[1:], 10_000)
    power = np.trapezoid(abs(np.polyval(polynomial, np.exp(1j * angles))) ** -2, angles, axis=0)
    assert shares(-polynomial[1:], beat_s)[:3] == pytest.approx(power / power.sum(), abs=1e-5)


@pytest.mark.parametrize("mean_ms", [600, 1000, 1400])
@pytest.mark.parametrize(("hz", "band"), [(0.025, "vlf_n"), (0.12, "lf_n"), (0.18, "hf_n")])
def test_a_sinusoid_lands_in_its_band_at_any_heart_rate(mean_ms, hz, band):
    indices = settled(beats(lambda t: mean_ms + sine(hz, 40, t), 600, noise_ms=2))
    assert getattr(indices, band) > 0.95
    assert indices.vlf_n + indices.lf_n + indices.hf_n == pytest.approx(1)


@pytest.mark.parametrize("hz", np.linspace(0.2, 0.3, 7))
def test_a_sharp_pole_is_found_wherever_it_lies(hz):
    indices = settled(beats(lambda t: 800 + sine(hz, 40, t), 400, noise_ms=0.1))
    assert indices.hf_n > 0.99
    assert indices.hf_pole_hz == pytest.approx(hz, abs=0.002)
    assert indices.hf_pole_modulus > 0.99


def test_two_rhythms_share_the_power_by_their_variances():
    rng, tracker = np.random.default_rng(1), HrvTracker()
    frequency = np.fft.rfftfreq(8000)
    nn_ms = np.full(8000, 1000.0)
    for hz, sd_ms in (0.09, 40), (0.27, 20):
        white = np.fft.rfft(rng.normal(size=8000))
        wave = np.fft.irfft(white * np.exp(-(((frequency - hz) / 0.02) ** 2)))
        nn_ms += sd_ms * wave / wave.std()
    rows = [tracker.push(step) for step in steps(np.cumsum(nn_ms + rng.normal(0, 2, 8000)) / 1000)]
    assert np.nanmedian([row.lf_hf for row in rows]) == pytest.approx(4, rel=0.2)
