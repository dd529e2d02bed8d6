"""Tables as pandas, R, MATLAB, spreadsheets and strap loggers write them by default."""

from itertools import groupby

import numpy as np
import pytest

from somnobeat.devices import InputError
from tests.devices.files.samples import (
    BEATS_S,
    BPM,
    RR_MS,
    SAMPLES,
    START,
    ecg_uv,
    local,
    read,
    table,
)

COUNTS = ecg_uv(250, 8) + 500
ENDS = list(zip(BEATS_S[1:].tolist(), RR_MS.tolist(), strict=True))
# The header for a name, and a row for its number and its cells.
NUMBERED = {
    "pandas": (",{}", "{0},{1}"),
    "pandas, no name": (",0", "{0},{1}"),
    "pandas, no header": ("", "{0},{1}"),
    "pandas, read and written again": (",Unnamed: 0,{}", "{0},{0},{1}"),
    "pandas, index kept": ("Unnamed: 0,{}", "{0},{1}"),
    "R": ('"","{}"', '"{0}",{1}'),
    "R, vector": ('"","x"', '"{0}",{1}'),
    "R, matrix": ('"","V1"', '"{0}",{1}'),
    "R, write.table": ('"{}"', '"{0}" {1}'),
    "no name for the numbers": ("{}", "{0},{1}"),
}


@pytest.mark.parametrize("style", NUMBERED)
@pytest.mark.parametrize(
    ("name", "cells", "options", "expected"),
    [
        ("rr", RR_MS, {}, BEATS_S),
        ("beats", np.cumsum(RR_MS), {}, BEATS_S[1:]),
        ("beats", np.cumsum(RR_MS), {"kind": "beats"}, BEATS_S[1:]),
        ("ecg", COUNTS, {"fs_hz": 250}, COUNTS),
    ],
)
def test_row_numbers_are_no_data(style, name, cells, options, expected, tmp_path, caplog):
    header, row = NUMBERED[style]
    text = table(header.format(name), (row.format(i, cell) for i, cell in enumerate(cells)))
    np.testing.assert_allclose(read(tmp_path, text, **options).values, expected)
    assert not caplog.records


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("0,1", "{1},{2}"),
        (",1", "{1},{2}"),
        (",0,1", "{0},{1},{2}"),
        (",ecg", "{1},{2}"),
        ("Var1,Var2", "{1},{2}"),
        ('"","V1","V2"', '"{0}",{1},{2}'),
        ('"time" "ecg"', '"{0}" {1} {2}'),
    ],
)
def test_a_clock_under_a_placeholder(header, row, tmp_path):
    rows = (row.format(i, i / 250, value) for i, value in enumerate(COUNTS))
    reading = read(tmp_path, table(header, rows))
    np.testing.assert_array_equal(reading.values, COUNTS)
    np.testing.assert_allclose(reading.times, np.arange(len(COUNTS)) / 250, atol=1e-9)


def test_chest_leads_are_no_placeholders(tmp_path):
    reading = read(tmp_path, table("V1,V2", (f"{v},7" for v in COUNTS)), fs_hz=250)
    np.testing.assert_array_equal(reading.values, COUNTS)


def test_the_missing_samples_of_pandas_keep_their_time(tmp_path):
    text = table("ecg", [*COUNTS[:900], *['""'] * 50, *COUNTS[900:]])
    expected = np.r_[COUNTS[:900], [np.nan] * 50, COUNTS[900:]]
    np.testing.assert_array_equal(read(tmp_path, text, fs_hz=250).values, expected)


def each_second(rr_ms):
    """The intervals that end in each second."""
    ends = zip(np.cumsum(rr_ms) // 1000, rr_ms.tolist(), strict=True)
    found = {s: [rr for _, rr in group] for s, group in groupby(ends, lambda end: end[0])}
    return [found.get(second, []) for second in range(max(found) + 1)]


LISTS = {
    "blanks": ("rr", lambda rr: " ".join(map(str, rr))),
    "bars": ("rr", lambda rr: "|".join(map(str, rr))),
    "semicolons": ("rr", lambda rr: ";".join(map(str, rr))),
    "quoted commas": ("rr", lambda rr: '"{}"'.format(",".join(map(str, rr)))),
    "python list": ("rr", lambda rr: f'"{rr}"'),
    "seconds": ("rr", lambda rr: " ".join(str(ms / 1000) for ms in rr)),
    "further cells": ("rr", lambda rr: ",".join(map(str, rr))),
    "further columns": ("rr1,rr2,rr3", lambda rr: ",".join(map(str, [*rr, "", "", ""][:3]))),
}


@pytest.mark.parametrize("style", LISTS)
@pytest.mark.parametrize("pace", [0.72, 1.0, 1.07])
def test_a_logger_that_writes_once_a_second(style, pace, tmp_path, caplog):
    rr_ms, (names, cell) = (RR_MS * pace).astype(int), LISTS[style]
    rows = (f"{local(s)},70,{cell(rr)}" for s, rr in enumerate(each_second(rr_ms)))
    reading = read(tmp_path, table(f"time,hr,{names}", rows))
    np.testing.assert_allclose(np.diff(reading.times), rr_ms / 1000, atol=1e-5)
    assert not (reading.gaps or caplog.records)


def test_a_loss_among_rows_of_several_intervals_is_a_gap(tmp_path):
    rows = [f"{s},{' '.join(map(str, rr))}" for s, rr in enumerate(each_second(RR_MS * 3 // 4))]
    reading = read(tmp_path, table("time,rr", rows[:100] + rows[130:]))
    assert [gap.duration_s for gap in reading.gaps] == [pytest.approx(30, abs=1.5)]


def test_a_decimal_comma_does_not_part_two_intervals(tmp_path):
    rr_ms = RR_MS + np.random.default_rng(4).integers(0, 1000, len(RR_MS)) / 1000
    reading = read(tmp_path, table("rr", (f"{rr:.3f}".replace(".", ",") for rr in rr_ms)))
    np.testing.assert_allclose(reading.intervals, rr_ms / 1000, atol=1e-5)


def test_two_full_columns_of_intervals_need_a_choice(tmp_path):
    text = table("rr1,rr2", (f"{rr + 50},{rr}" for rr in RR_MS))
    with pytest.raises(InputError, match="--channel"):
        read(tmp_path, text)
    np.testing.assert_allclose(read(tmp_path, text, channel="rr2").times, BEATS_S)


def serial(t_s):
    return 45_443 + (86_390 + t_s) / 86_400


STAMPS = {
    "compact": (lambda t: local(t, "%Y%m%d%H%M%S"), START),
    "compact with ms": (lambda t: local(t, "%Y%m%d%H%M%S%f")[:-3], START),
    "compact iso": (lambda t: local(t, "%Y%m%dT%H%M%S"), START),
    "short year": (lambda t: local(t, "%y%m%d%H%M%S"), START),
    "hhmmss": (lambda t: local(t, "%H%M%S"), None),
    "hhmmss as a number": (lambda t: int(local(t, "%H%M%S")), None),
    "hhmmss with ms": (lambda t: local(t, "%H%M%S%f")[:-3], None),
    "serial": (lambda t: f"{serial(t):.10f}", START),
    "datenum": (lambda t: f"{serial(t) + 693_960:.9f}", START),
    "timedelta": (lambda t: f"0 days 00:{int(t // 60):02}:{t % 60:09.6f}", None),
    "dummy date": (lambda t: local(t, "1900-01-01 %H:%M:%S"), None),
    "duration": (lambda t: f"{t} sec", None),
}


@pytest.mark.parametrize("style", STAMPS)
def test_times_that_look_like_something_else(style, tmp_path, caplog):
    stamp, start = STAMPS[style]
    rr = read(tmp_path, table("time,rr", (f"{stamp(t)},{v}" for t, v in ENDS)))
    np.testing.assert_allclose(rr.times, BEATS_S, atol=1e-5)
    hr = read(tmp_path, table("time,hr", (f"{stamp(5 * i)},{v}" for i, v in enumerate(BPM))))
    np.testing.assert_allclose(hr.times, 5 * np.arange(len(BPM)), atol=1e-5)
    assert [rr.start, hr.start] == [start and pytest.approx(start, abs=1)] * 2
    assert not (rr.gaps or hr.gaps or caplog.records)


@pytest.mark.parametrize(
    ("stamp", "error_s"),
    [
        (lambda t: local(t, "%M:%S"), 1),
        (lambda t: f"{serial(t) % 1:.9f}", 0.01),
        (lambda t: f"{serial(t):.5f}", 1),
        (lambda t: f"{serial(t) + 693_960:.4f}", 9),
    ],
    ids=["mm:ss", "fraction of a day", "rounded serial", "rounded datenum"],
)
def test_other_clocks_of_intervals_show_a_loss_and_nothing_else(stamp, error_s, tmp_path):
    reading = read(
        tmp_path, table("time,rr", (f"{stamp(t + 60 * (t > 150))},{v}" for t, v in ENDS))
    )
    np.testing.assert_allclose(reading.intervals, RR_MS / 1000, atol=1e-5)
    assert [gap.duration_s for gap in reading.gaps] == [pytest.approx(60, abs=error_s)]


def test_heart_rate_in_minutes_and_seconds(tmp_path):
    reading = read(tmp_path, table("time,hr", (f"{s // 60}:{s % 60:02},60" for s in range(2000))))
    assert reading.times.tolist() == list(range(2000))


def test_ecg_with_a_compact_date_and_time(tmp_path):
    rows = (f"{local(i / 100, '%Y%m%d,%H%M%S.%f')},{v}" for i, v in enumerate(ecg_uv(100, 70)))
    reading = read(tmp_path, table("date,time,ecg", rows))
    np.testing.assert_allclose(reading.times, np.arange(7000) / 100, atol=1e-6)
    assert reading.start == START


def test_whole_minutes_give_no_sample_rate(tmp_path):
    rows = (f"{local(25 + i / 250, '%F %H:%M')},{v}" for i, v in enumerate(ecg_uv(250, 70)))
    text = table("time,ecg", rows)
    with pytest.raises(InputError, match="--fs"):
        read(tmp_path, text)
    assert read(tmp_path, text, fs_hz=250).data[-1].end_s == 70


FAST = list(enumerate(rr[0] for rr in each_second(RR_MS * 3 // 4)))
DOUBTFUL = {
    "at least every 30 s": table("time,hr", (f"{local(60 * i)},60" for i in range(99))),
    "fall behind its clock": table("time,rr", (f"{local(s)},{rr}" for s, rr in FAST)),
    "go up by 1 a row": table("time,rr", (f"{s},{rr}" for s, rr in FAST)),
    "more than its clock": table("time,rr", (f"{t},{rr}" for t, rr in ENDS for _ in "12")),
    "row numbers skip": table(",rr", (f"{i},{rr}" for i, rr in enumerate(RR_MS) if i % 9)),
    "rounded to 0.1 s": table("beats", (f"{t + 900:.5g}" for t in BEATS_S)),
    "AM and PM": table("time,rr", (f"{local(t - 90, '%F %I:%M:%S')},{rr}" for t, rr in ENDS)),
}


@pytest.mark.parametrize("warning", DOUBTFUL)
def test_doubtful_files_get_a_warning(warning, tmp_path, caplog):
    read(tmp_path, DOUBTFUL[warning])
    assert warning in caplog.text


def test_totals_are_no_samples(tmp_path):
    rows = [*(f"{i},{v}" for i, v in enumerate(COUNTS)), "Total,99999", "Mean:,512"]
    np.testing.assert_array_equal(read(tmp_path, table("n,ecg", rows), fs_hz=250).values, COUNTS)


def test_intervals_in_the_unit_of_bluetooth(tmp_path):
    reading = read(tmp_path, table("rr (1/1024 s)", [1024, 768] * 20))
    np.testing.assert_allclose(reading.intervals, [1, 0.75] * 20)


@pytest.mark.parametrize(
    ("name", "plain", "odd"),
    [
        ("psl_ecg.txt", "[uV]", "[u V]"),
        ("generic_ecg.csv", "mv", "\uff4d\uff36"),
        ("datalogger.csv", "Relative", "\uff32elative"),
        ("datalogger.json", "601489596000", '"601489596000"'),
    ],
)
def test_odd_headers_keep_the_unit_and_the_date(name, plain, odd, tmp_path):
    sample = SAMPLES[name]
    assert plain in sample.text
    reading = read(tmp_path, sample.text.replace(plain, odd))
    assert reading.data[0].uv_per_unit == sample.uv_per_unit
    assert reading.start == (sample.start and pytest.approx(sample.start))
