import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnobeat.dsp.sleep import series
from somnobeat.dsp.sleep.context import FEATURES, Context
from somnobeat.dsp.sleep.measures import BEAT_MEASURES, MEASURES, MeasureWindow
from tests.dsp.sleep.hearts import as_steps, beat_times


def measure(times_s, duration_s=600, **options):
    window = MeasureWindow()
    for step in as_steps(times_s, duration_s, **options):
        window.push(step)
    return dict(zip(MEASURES, window.measure(), strict=True))


def test_names_are_unique_and_every_measure_is_filled():
    assert len(set(FEATURES)) == len(FEATURES)
    assert np.isfinite(list(measure(beat_times(600)).values())).all()


def test_level_and_rmssd_follow_their_definitions():
    times_s = beat_times(600, rr_s=0.8)
    found = measure(times_s)
    changes = np.diff(np.log(np.diff(times_s)))[times_s[2:] >= 510]
    assert found["level"] == pytest.approx(np.log(0.8), abs=0.01)
    assert found["rmssd_in_90s"] == pytest.approx(np.log(np.mean(changes**2) + 0.008**2) / 2)


@pytest.mark.parametrize(("hz", "band"), [(0.18, 158), (0.28, 250), (0.35, 316)])
def test_breathing_is_found_at_its_rate(hz, band):
    found = measure(beat_times(600, rr_s=0.8, breath_hz=hz, swing=0))
    assert found["breath_rate_in_300s"] == pytest.approx(hz, abs=0.005)
    assert max((n for n in MEASURES if n.startswith("power")), key=found.get) == f"power_{band}mhz"


def test_a_steady_rhythm_stands_out_from_a_random_one():
    steady = measure(beat_times(600, swing=0.1))
    random = measure(np.cumsum(np.random.default_rng(0).normal(1, 0.04, 620)))
    assert steady["breath_purity_in_300s"] > 0.8 > 0.4 > random["breath_purity_in_300s"]
    assert steady["cycle_rise"] > 1.8 > 1 > random["cycle_rise"]


def test_holes_hardly_move_the_measures():
    times_s = beat_times(600)
    whole, holed = measure(times_s), measure(times_s, lost=lambda t_s: t_s % 33 > 25)
    for name in ("rmssd_in_300s", "spread_in_300s", "breath_depth_in_300s", "power_250mhz"):
        assert holed[name] == pytest.approx(whole[name], abs=0.2), name
    assert holed["rejected_in_300s"] == 0


def test_heart_rate_alone_gives_no_beat_measures():
    found = measure(beat_times(600), beat_level=False)
    assert {name for name, value in found.items() if np.isnan(value)} == set(BEAT_MEASURES)


def test_only_the_last_five_minutes_count_however_long_the_night():
    times_s = beat_times(6000, rr_s=0.4)
    late = measure(times_s, 6000, lost=lambda t_s: t_s < 5690)
    assert measure(times_s, 6000) == pytest.approx(late)


def test_spectrum_equals_a_fourier_transform():
    x = np.random.default_rng(0).normal(size=64)
    place = (np.arange(64) + 0.5) / 64
    expected = np.abs(np.fft.rfft(x * 4 * place * (1 - place)) / 64) ** 2
    cosines = series.cosines_of(np.fft.rfftfreq(64, 1 / series.GRID_HZ))
    assert series.spectrum(x, cosines) == pytest.approx(expected)


@given(st.lists(st.floats(0.25, 40), max_size=300))
def test_any_intervals_give_numbers_or_nan(intervals_s):
    found = measure(np.cumsum([0.5, *intervals_s]), 300)
    assert not np.isinf(list(found.values())).any()


@given(st.lists(st.integers(0, 1500), max_size=6))
def test_context_is_the_same_for_any_chunking(cuts):
    measures = np.random.default_rng(0).normal(0, 0.3, (1500, len(MEASURES)))
    context = Context()
    pieces = [context.push(piece) for piece in np.split(measures, sorted(cuts))]
    assert np.array_equal(np.vstack(pieces), Context().push(measures))


def test_context_forgets_so_that_nothing_drifts_over_a_week():
    measures = np.random.default_rng(0).normal(0, 0.3, (7 * 2880, len(MEASURES)))
    assert Context().push(measures)[-1] == pytest.approx(
        Context().push(measures[-2 * 2880 :])[-1], abs=1e-5
    )


def test_an_active_evening_does_not_advance_the_rest_clock():
    measures = np.zeros((480, len(MEASURES)))
    measures[:360, MEASURES.index("level")] = -0.3
    last = dict(zip(FEATURES, Context().push(measures)[-1], strict=True))
    assert (last["hours"], last["rest_hours"]) == (4, 1)
