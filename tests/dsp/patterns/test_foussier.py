import numpy as np
import pytest

from somnobeat.dsp.patterns import foussier
from tests.dsp.hrv.rhythms import beats, quiet


def test_all_72_features_on_a_known_rhythm():
    t_s = beats(quiet, 1000, noise_ms=3)
    t_s, nn_ms = t_s[1:], np.diff(t_s) * 1000
    rows = foussier.features(t_s, nn_ms, t_s / 1000, np.array([950.0, 2000.0]))
    got, rr = dict(zip(foussier.NAMES, rows[0], strict=True)), nn_ms[(t_s >= 935) & (t_s < 965)]
    assert len(got) == 72
    assert np.isfinite(rows[0]).all()
    assert np.isnan(rows[1]).all()
    assert got["p10_rr"] == pytest.approx(np.percentile(rr, 10))
    assert got["p90_hr"] == pytest.approx(np.percentile(60_000 / rr, 90))
    assert got["p10_detrended_rr"] == pytest.approx(got["p10_rr"] / 1000, abs=0.002)
    assert got["mad_hr"] == pytest.approx(abs(60_000 / rr - np.mean(60_000 / rr)).mean())
    assert got["range_rr"] == pytest.approx(np.ptp(rr))
    assert got["pnn50"] == pytest.approx(100 * np.mean(abs(np.diff(rr)) > 50))
    assert got["likelihood_max"] == pytest.approx(0.965, abs=0.002)
    assert got["hf"] > 0.6
    for name in "hf_pole_phase", "short_hf_pole_phase":
        assert got[name] == pytest.approx(2 * np.pi * 0.24, rel=0.03)


@pytest.mark.parametrize(("m", "scale"), [(1, 1), (2, 1), (2, 3)])
def test_sample_entropy_follows_its_formula(m, scale):
    x = np.random.default_rng(0).normal(size=300)
    x[[50, 170]] = np.nan
    templates = np.lib.stride_tricks.sliding_window_view(x.reshape(-1, scale).mean(axis=1), m + 1)
    templates = templates[np.isfinite(templates).all(axis=1)]
    close = abs(templates[:, None] - templates)[np.triu_indices(len(templates), 1)] <= 0.2
    expected = np.log(close[:, :m].all(axis=1).sum() / close.all(axis=1).sum())
    assert foussier.sample_entropies(x, 0.2)[2 * (scale - 1) + m - 1] == pytest.approx(expected)


def test_dfa_tells_white_from_brown_noise():
    white = np.random.default_rng(0).normal(size=20_000)
    assert foussier.dfa_exponents(white) == pytest.approx([0.5] * 4, abs=0.1)
    assert foussier.dfa_exponents(np.cumsum(white)) == pytest.approx([1.5] * 4, abs=0.1)
