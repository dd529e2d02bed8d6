import numpy as np
import pytest

from somnobeat.dsp.beats import DETECTORS
from somnobeat.dsp.beats.tracker import r_peaks
from tests.dsp.beats.signals import ecg, sinus_beats
from tools.score_beats import Score, delays_s, load, match, track

BEATS_S = sinus_beats(40)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("fs_hz", [95, 130.16, 239, 241, 512, 2100])
def test_peaks_are_timed_between_samples_at_any_rate(detector, fs_hz):
    result = track(ecg(BEATS_S, 40, fs_hz), fs_hz, detector)
    assert result.t_s == pytest.approx(BEATS_S, abs=0.002)
    assert result.normal.all()


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (-1, 0), (200, 8e6), (1e30, 0)])
def test_unit_offset_and_polarity_do_not_matter(gain, offset):
    result = track(ecg(BEATS_S, 40, 250) * gain + offset, 250)
    assert result.t_s == pytest.approx(BEATS_S, abs=0.002)
    assert all(step.usable for step in result.steps)


@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.parametrize("fs_hz", [130, 250, 1000])
def test_mains_as_large_as_the_ecg_is_ignored(mains_hz, fs_hz):
    samples = ecg(BEATS_S, 40, fs_hz)
    result = track(samples + np.sin(2 * np.pi * mains_hz / fs_hz * np.arange(len(samples))), fs_hz)
    assert result.t_s[result.normal][-40:] == pytest.approx(BEATS_S[-40:], abs=0.002)


@pytest.mark.parametrize("bpm", [30, 40, 150, 200])
def test_extreme_rates_with_tall_t_waves(bpm):
    beats_s, stretch = sinus_beats(60, 60 / bpm, 0.02), (60 / bpm) ** 0.5
    samples = ecg(beats_s, 60, 250, t_wave=(0.3 * stretch, 0.04, 0.8))
    found_s = track(samples, 250).t_s
    assert (match(found_s, beats_s) >= 0).all()
    assert found_s[found_s > 2.2] == pytest.approx(beats_s[beats_s > 2.2], abs=0.005)


def test_no_beat_is_invented_in_a_pause():
    beats_s = BEATS_S[(BEATS_S < 20) | (BEATS_S > 25)]
    assert track(ecg(beats_s, 40, 250), 250).t_s == pytest.approx(beats_s, abs=0.002)


def score(folder, names, detector="default", **options):
    total = Score()
    for name in names:
        record = load(folder / f"{name}.hea", **options)
        total.add(record, *track(record.samples, record.fs_hz, detector)[:2])
    return total


@pytest.mark.parametrize("options", [{}, {"fs_hz": 130}, {"invert": True}])
def test_accuracy_on_arrhythmias(data, options):
    total = score(data / "ecg/mitdb", [100, 104, 108, 113, 119, 200, 207, 222, 228], **options)
    assert total.f1_pct >= 99.8
    assert total.rr_error_ms <= 4
    assert total.normal["N"] > 0.92 * total.matched["N"]
    assert total.normal["V"] < 0.05 * total.matched["V"]


@pytest.mark.parametrize("name", [100, 113, 114, 117, 212])
def test_a_recording_may_start_anywhere_in_a_beat(data, name):
    record = load(data / f"ecg/mitdb/{name}.hea")
    for start in range(0, 400, 10):
        found_s = track(record.samples[start : 20 * 360], 360).t_s + start / 360
        expected_s = record.beats_s[(record.beats_s > start / 360 + 0.05) & (record.beats_s < 19.9)]
        assert (match(expected_s, found_s) >= 0).all()
        assert len(found_s) <= len(expected_s) + 2


def test_accuracy_in_noise(data):
    total = score(data / "ecg/mitdb", [105])
    assert total.false + total.missed <= 29
    for name, floor_pct in [("nstdb", 94), ("tele", 97.5)]:
        names = [path.stem for path in (data / "ecg" / name).glob("*.atr")]
        assert score(data / "ecg" / name, names).f1_pct >= floor_pct


@pytest.mark.parametrize("detector", DETECTORS[1:])
def test_accuracy_of_the_papers_detectors(data, detector):
    assert score(data / "ecg/mitdb", [100, 105, 119, 209], detector).f1_pct >= 99


@pytest.mark.parametrize("invert", [False, True])
def test_mneo_matches_its_paper_on_record_105_and_beats_neo(data, invert):
    total = score(data / "ecg/mitdb", [105], "mneo", invert=invert)
    assert total.false + total.missed <= 30
    names = [104, 108, 203, 208, 228]
    mneo, neo = (score(data / "ecg/mitdb", names, x, invert=invert) for x in ("mneo", "neo"))
    assert mneo.f1_pct >= neo.f1_pct


@pytest.mark.parametrize("polarity", [1, -1])
def test_mneo_passes_over_spikes_that_point_against_the_r_waves(polarity):
    t_s, spikes_s = np.arange(40 * 250) / 250, BEATS_S[10:40:5] + 0.58
    spikes = sum(np.exp(-0.5 * ((t_s - at_s) / 0.011) ** 2) for at_s in spikes_s)
    samples = polarity * (ecg(BEATS_S, 40, 250) - 0.45 * spikes)
    assert r_peaks(samples, 250, "mneo") == pytest.approx(BEATS_S, abs=0.002)
    assert len(r_peaks(samples, 250, "neo")) > len(BEATS_S)
    samples = polarity * (ecg(BEATS_S, 40, 250) + 0.45 * spikes)
    assert len(r_peaks(samples, 250, "mneo")) == len(BEATS_S) + len(spikes_s)


def test_mneo_follows_a_swap_of_the_leads():
    samples = ecg(BEATS_S, 40, 250)
    samples[20 * 250 :] *= -1
    found_s = r_peaks(samples, 250, "mneo")
    assert found_s[found_s > 25] == pytest.approx(BEATS_S[BEATS_S > 25], abs=0.002)


@pytest.mark.parametrize("bpm", [40, 120, 190])
def test_mneo_keeps_up_with_any_heart(bpm):
    beats_s = sinus_beats(30, 60 / bpm, 0.02)
    samples = ecg(beats_s, 30, 130, t_wave=(0.3 * (60 / bpm) ** 0.5, 0.04, 0.3))
    assert r_peaks(samples, 130, "mneo") == pytest.approx(beats_s, abs=0.005)


@pytest.mark.parametrize("name", ["mitdb/105", "nstdb/118e00"])
def test_delay(data, name):
    delays = delays_s(load(data / f"ecg/{name}.hea").samples, 360)
    assert delays.max() <= 2
    assert np.mean(delays <= 0.7) >= 0.99


def disturb(samples, upset, start, stop):
    rng = np.random.default_rng(0)
    if isinstance(upset, str):
        size = {"artefact": 100, "lead off": 0.2, "flat": 0}[upset]
        samples[start:stop] = size * rng.normal(size=stop - start)
    else:
        samples[stop:] *= upset


@pytest.mark.parametrize("name", [100, 103, 112, 117, 122, 212])
@pytest.mark.parametrize(
    ("upset", "length_s"),
    [
        ("artefact", 2),
        ("artefact", 30),
        ("lead off", 120),
        ("flat", 20),
        (10, 0),
        (0.1, 0),
        (-1, 0),
    ],
)
def test_back_to_normal_within_5_s(data, name, upset, length_s):
    record = load(data / f"ecg/mitdb/{name}.hea")
    samples = record.samples[: 180 * 360] - np.median(record.samples)
    undisturbed = track(samples, 360)
    disturb(samples, upset, (150 - length_s) * 360, 150 * 360)
    result = track(samples, 360)
    later, expected = result.t_s > 155, undisturbed.t_s > 155
    assert later.sum() == expected.sum()
    assert (match(undisturbed.t_s[expected], result.t_s[later]) >= 0).all()
    assert (result.normal[later] == undisturbed.normal[expected]).all()
    assert result.steps[16].usable
