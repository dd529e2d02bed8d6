"""Lost data become gaps of the right length, and nothing else about a clock moves the signal."""

import csv
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from somnobeat.devices import InputError
from tests.devices.files.samples import BEATS_S, RR_MS, SAMPLES, START, Reading, local, read, table


def read_ecg(folder, stamps_s, numbers=None, **options):
    """Each sample's value is its number, which shows where it ends up."""
    numbers = np.arange(len(stamps_s)) if numbers is None else numbers
    cells = ["" if np.isnan(t) else f"{t:.6f}" for t in stamps_s.tolist()]
    rows = map("{},{}".format, cells, numbers.tolist(), strict=False)
    return read(folder, table("time_s,ecg", rows), **options)


N = np.arange(130 * 200)
TRUE_S = N / 130.16
LATE_S = np.random.default_rng(3).exponential(0.02, len(N))
PACKET = N // 73 * 73
CLOCKS = {
    "exact": (TRUE_S, 0.001),
    "milliseconds": (TRUE_S.round(3), 0.002),
    "first of each packet": (np.where(N == PACKET, TRUE_S, np.nan), 0.001),
    "repeated in each packet": (TRUE_S[PACKET], 0.001),
    "packets that arrive late": (TRUE_S + LATE_S[PACKET], 0.1),
    "bursts": (TRUE_S[PACKET] + (N - PACKET) * 1e-4 + LATE_S[PACKET], 0.7),
    "whole seconds": (np.floor(TRUE_S + 0.6), 1),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_ecg_clocks_show_losses_and_nothing_else(clock, tmp_path):
    stamps_s, error_s = CLOCKS[clock]
    whole = read_ecg(tmp_path, stamps_s)
    assert not whole.gaps
    assert np.abs(whole.times - TRUE_S).max() < error_s
    assert [chunk.fs_hz for chunk in whole.data] == pytest.approx(
        [130.16] * 4, abs=0.03 + error_s / 4
    )
    kept = ~np.isin(N // 73, [*range(20, 30), *range(107, 200)])
    lossy = read_ecg(tmp_path, stamps_s[kept], N[kept])
    np.testing.assert_array_equal(lossy.values, N[kept])
    np.testing.assert_allclose(
        lossy.gap_spans * 130.16 / 73, [[20, 10], [107, 93]], atol=2 * error_s
    )
    assert np.abs(lossy.times - TRUE_S[kept]).max() < error_s


@settings(max_examples=20)
@given(st.sets(st.integers(1, 6990), max_size=30), st.sampled_from([100, 128, 1000]))
def test_any_rows_lost_from_ecg_are_gaps(tmp_path_factory, lost, fs_hz):
    numbers = np.delete(np.arange(7000), list(lost))
    reading = read_ecg(tmp_path_factory.getbasetemp(), numbers / fs_hz, numbers)
    np.testing.assert_array_equal(reading.values, numbers)
    np.testing.assert_allclose(reading.times, numbers / fs_hz, atol=1e-5)


def test_frequent_losses_do_not_pass_for_a_lower_rate(tmp_path):
    kept = N // 16 % 4 != 3
    reading = read_ecg(tmp_path, TRUE_S[kept], N[kept])
    np.testing.assert_allclose(reading.times, TRUE_S[kept], atol=1e-4)


def test_a_drifting_rate_is_followed(tmp_path):
    stamps_s = np.cumsum(1 / np.linspace(129.99, 130.09, 130 * 1200))
    reading = read_ecg(tmp_path, stamps_s)
    assert not reading.gaps
    assert np.abs(reading.times - stamps_s).max() < 0.004
    assert reading.data[-2].fs_hz == pytest.approx(130.08, abs=0.01)


@pytest.mark.parametrize("row", [0, 5000, len(N) - 1])
@pytest.mark.parametrize("wrong_s", [17.0, 4e9])
def test_one_wrong_timestamp_changes_nothing(row, wrong_s, tmp_path):
    reading = read_ecg(tmp_path, np.where(row == N, wrong_s, START + TRUE_S))
    np.testing.assert_allclose(reading.times, TRUE_S, atol=0.001)
    assert reading.start == pytest.approx(START, abs=0.001)


def test_rows_written_twice_are_read_once(tmp_path, caplog):
    numbers = np.r_[N[:9000], N[8800:]]
    reading = read_ecg(tmp_path, TRUE_S[numbers], numbers)
    np.testing.assert_array_equal(reading.values, np.delete(N, 9000))
    np.testing.assert_allclose(reading.times, np.delete(TRUE_S, 9000), atol=0.001)
    assert "overlap" in caplog.text


def test_an_ecg_clock_that_is_set_back_loses_no_samples(tmp_path, caplog):
    reading = read_ecg(tmp_path, START + TRUE_S - 3600 * (N >= 9000))
    np.testing.assert_allclose(reading.times, TRUE_S, atol=0.01)
    assert len(reading.gaps) == 1
    assert "set back" in caplog.text


def test_the_phone_bridges_a_reset_of_the_straps_clock(tmp_path):
    rows = (
        f"{local(t0 + i / 130)};{599_616 * 10**12 + i * 10**9 // 130};0;{i}"
        for t0 in (0, 500)
        for i in range(2600)
    )
    reading = read(tmp_path, table(SAMPLES["psl_ecg.txt"].text.splitlines()[0], rows))
    np.testing.assert_allclose(reading.gap_spans, [[20, 480]], atol=0.002)


def test_a_rate_that_changes_is_refused(tmp_path):
    with pytest.raises(InputError, match="rate"):
        read_ecg(tmp_path, np.cumsum(np.repeat([1 / 250, 1 / 125], 20_000)))


def test_a_given_rate_overrules_a_clock_that_contradicts_it(tmp_path, caplog):
    assert read_ecg(tmp_path, TRUE_S, fs_hz=250).times[-1] == pytest.approx(N[-1] / 250)
    assert "do not fit 250 Hz" in caplog.text


def test_the_opensignals_counter_shows_lost_rows(tmp_path):
    lines = SAMPLES["opensignals.txt"].text.splitlines()
    reading = read(tmp_path, table("", lines[:503] + lines[510:]))
    np.testing.assert_allclose(reading.gap_spans, [[5, 0.07]])


def read_rr(folder, ends_s, rr_ms, pattern="%Y-%m-%d %H:%M:%S"):
    rows = (f"{local(t, pattern)},{rr}" for t, rr in zip(ends_s, rr_ms, strict=True))
    return read(folder, table("time,rr", rows))


@given(
    st.lists(st.integers(1, 13), max_size=5, unique=True), st.integers(4, 12), st.integers(0, 99)
)
def test_a_coarse_late_clock_marks_losses_and_leaves_intervals_alone(
    tmp_path_factory, places, count, seed
):
    kept = np.delete(np.arange(300), [20 * place + i for place in places for i in range(count)])
    late_s = np.random.default_rng(seed).uniform(0, 0.8, 300)
    reading = read_rr(tmp_path_factory.getbasetemp(), (BEATS_S[1:] + late_s)[kept], RR_MS[kept])
    np.testing.assert_allclose(reading.intervals, RR_MS[kept] / 1000, atol=1e-5)
    assert len(reading.gaps) == len(places)
    assert reading.times[-1] == pytest.approx(BEATS_S[-1], abs=1.5)


def test_intervals_delivered_in_a_bunch_are_no_loss(tmp_path):
    ends_s = BEATS_S[1:].copy()
    ends_s[100:110] = ends_s[110]
    np.testing.assert_allclose(read_rr(tmp_path, ends_s, RR_MS).times, BEATS_S)


def test_an_exact_clock_shows_a_single_lost_beat(tmp_path):
    reading = read_rr(tmp_path, np.delete(BEATS_S[1:], 99), np.delete(RR_MS, 99), "%F %T.%f")
    np.testing.assert_allclose(reading.times, BEATS_S, atol=1e-5)
    np.testing.assert_allclose(reading.gap_spans, [[BEATS_S[99], RR_MS[99] / 1000]], atol=1e-5)


def test_a_clock_without_seconds_still_shows_a_long_loss(tmp_path):
    reading = read_rr(tmp_path, BEATS_S[1:] + 600 * (np.arange(300) >= 150), RR_MS, "%F %H:%M")
    assert [gap.duration_s for gap in reading.gaps] == [pytest.approx(600, abs=2)]


def test_losses_keep_their_length_after_the_clock_is_set_back(tmp_path, caplog):
    row = np.arange(300)
    reading = read_rr(tmp_path, BEATS_S[1:] - 300 * (row >= 100) + 20 * (row >= 200), RR_MS)
    assert [gap.duration_s for gap in reading.gaps] == [pytest.approx(20, abs=1)]
    assert "set back" in caplog.text


@pytest.mark.parametrize("junk", ["0", "-1", "65535", "4294967295", "NaN", "1e400", "8#3"])
def test_junk_among_intervals_is_a_gap_and_shifts_nothing(junk, tmp_path):
    plain = read(tmp_path, table("", [*RR_MS[:100], junk, *RR_MS[100:]]))
    np.testing.assert_allclose(plain.times, BEATS_S)
    assert [gap.t_s for gap in plain.gaps] == [BEATS_S[100]]
    clocked = read_rr(tmp_path, BEATS_S[1:], [*RR_MS[:100], junk, *RR_MS[101:]], "%F %T.%f")
    np.testing.assert_allclose(clocked.times, BEATS_S, atol=1e-5)
    assert [gap.t_s for gap in clocked.gaps] == [BEATS_S[100]]


def test_a_long_interval_that_the_clock_denies_shifts_nothing(tmp_path):
    reading = read_rr(tmp_path, BEATS_S[1:], [*RR_MS[:100], 9000, *RR_MS[101:]], "%F %T.%f")
    np.testing.assert_allclose(reading.times, BEATS_S, atol=1e-5)
    assert [gap.reason for gap in reading.gaps] == ["invalid_interval"]


def test_a_long_interval_is_time_without_beats(tmp_path):
    reading = read(tmp_path, table("", [*RR_MS[:100], 15_000, *RR_MS[100:]]))
    np.testing.assert_allclose(reading.gap_spans, [[BEATS_S[100], 15]])


def test_repeated_and_stray_beat_times_are_left_out(tmp_path, caplog):
    times_s = [*BEATS_S[:50], BEATS_S[49], 9e5, *BEATS_S[50:200], 3.0, *BEATS_S[200:]]
    np.testing.assert_allclose(read(tmp_path, table("beat_time_s", times_s)).times, BEATS_S)
    assert "out of order" in caplog.text


def test_impossible_heart_rates_are_no_readings(tmp_path):
    rows = (f"{5 * i},{0 if 20 <= i < 40 else 60}" for i in range(60))
    reading = read(tmp_path, table("time_s,hr_bpm", rows))
    assert (set(reading.values), reading.gap_spans.tolist()) == ({60}, [[95, 105]])


@pytest.mark.parametrize("name", ["01_20231105", "02_20231103", "05_20231104"])
def test_strap_nights_keep_their_length_and_their_intervals(name, data):
    path = data / f"strap-nights/{name}_RR.csv"
    rows = list(csv.reader(path.read_text().splitlines()))[1:]
    end = datetime.strptime(rows[-1][0], "%Y/%m/%d %H:%M:%S").timestamp()
    reading = Reading(path)
    assert reading.start + reading.times[-1] == pytest.approx(end, abs=2)
    assert len(reading.gaps) == pytest.approx(reading.times[-1] / 152, rel=0.1)
    written = iter(round(float(row[2]), 3) for row in rows)
    assert all(rr_s in written for rr_s in reading.intervals.round(3).tolist())  # in order
    assert len(reading.intervals) >= 0.999 * len(rows)


def test_the_mmash_day_keeps_its_length(data):
    reading = Reading(data / "exports/mmash_polar_h7_day.csv")
    assert reading.times[-1] == pytest.approx(84_909, abs=2)  # 10:10:17 to 09:45:26
    assert reading.intervals.sum() == pytest.approx(65_433, rel=0.001)
