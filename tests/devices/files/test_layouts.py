"""Every layout gives the values written, and the same again however it was saved."""

import gzip
import re
import time
from datetime import UTC, datetime

import numpy as np
import pytest

from somnobeat.devices import HeartRate, InputError
from tests.devices.files.samples import (
    BEATS_S,
    BPM,
    RR_MS,
    SAMPLES,
    START,
    Reading,
    ecg_uv,
    ecglogger,
    local,
    read,
    table,
)

TABLES = [name for name in SAMPLES if not name.endswith(".json")]
OWN_SYNTAX = ("apple.csv", "apple_de.csv", "opensignals.txt", "psl_hr.txt")


def check(reading, sample):
    assert not reading.gaps
    np.testing.assert_allclose(reading.values, sample.values, atol=1e-5)
    # A clock that ticks once a second gives the start no better than that.
    assert reading.start == (sample.start and pytest.approx(sample.start, abs=1))
    if sample.fs_hz:
        assert {chunk.fs_hz for chunk in reading.data} == {sample.fs_hz}
        assert reading.data[0].t_s == 0
        assert reading.data[0].uv_per_unit == pytest.approx(sample.uv_per_unit)


@pytest.mark.parametrize("name", SAMPLES)
def test_layout(name, tmp_path, caplog):
    reading = read(tmp_path, SAMPLES[name].text, name)
    check(reading, SAMPLES[name])
    assert SAMPLES[name].title in reading.recording.description
    assert "Example" not in reading.recording.description
    assert reading.recording.name == name.rsplit(".", 1)[0]
    assert not caplog.records


ENCODINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode(), 1),
    "cr lf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "empty rows": lambda text: text.replace("\n", "\n\n", 40) + " \n",
    "no last line end": lambda text: text.rstrip("\n"),
    "power cut": lambda text: text + "\0" * 500,
}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("change", ENCODINGS)
def test_encodings(name, change, tmp_path):
    check(read(tmp_path, ENCODINGS[change](SAMPLES[name].text), name), SAMPLES[name])


def respelled(text, separator, decimal=".", quote=""):
    rows = (re.split("[,;]", line) for line in text.splitlines())
    return table(
        "", (separator.join(quote + c.replace(".", decimal) + quote for c in row) for row in rows)
    )


SPELLINGS = {
    "semicolons": lambda text: respelled(text, ";", ","),
    "tabs": lambda text: respelled(text, "\t", ","),
    "quotes": lambda text: respelled(text, ",", quote='"'),
    "quoted decimal commas": lambda text: respelled(text, ",", ",", '"'),
    "blanks": lambda text: respelled(text, " , "),
    "capitals": str.upper,
    "title": lambda text: (
        f"sep=,\nMy ECG, night 3\nExported,2024-06-03\nSubject,12\n# by Jörg\n\n{text}"
    ),
    "cut-off line": lambda text: text + text.splitlines()[-1][:2],
}


@pytest.mark.parametrize("name", [name for name in TABLES if name not in OWN_SYNTAX])
@pytest.mark.parametrize("change", SPELLINGS)
def test_spellings(name, change, tmp_path):
    check(read(tmp_path, SPELLINGS[change](SAMPLES[name].text), name), SAMPLES[name])


def test_a_header_that_comes_again_takes_no_time(tmp_path, caplog):
    text = ecglogger(0, 900) + ecglogger(900)
    check(read(tmp_path, text), SAMPLES["ecglogger.csv"])
    assert not caplog.records


def test_a_last_line_cut_to_a_plausible_length_is_left_out(tmp_path, caplog):
    np.testing.assert_allclose(read(tmp_path, table("", RR_MS) + "102").times, BEATS_S)
    assert "cut off" in caplog.text


def test_a_cut_off_gzip_gives_what_is_there(tmp_path, caplog):
    packed = gzip.compress(SAMPLES["generic_ecg.csv"].text.encode())
    reading = read(tmp_path, packed[: len(packed) // 2], "night.ecg.csv.gz")
    assert reading.recording.name == "night.ecg"
    assert len(reading.values) > 1500
    np.testing.assert_allclose(
        reading.values[:-1] * 1000, ecg_uv(250)[: len(reading.values) - 1], 1e-5
    )
    assert "cut off" in caplog.text


STAMPS = {
    "unix s": lambda t: f"{START + t:.3f}",
    "unix ms": lambda t: f"{(START + t) * 1e3:.0f}",
    "unix us": lambda t: f"{(START + t) * 1e6:.0f}",
    "unix ns": lambda t: f"{round((START + t) * 1e3)}000000",
    "iso": local,
    "utc": lambda t: datetime.fromtimestamp(START + t, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
    "offset": lambda t: datetime.fromtimestamp(START + t - 19_800, UTC).strftime("%F %T.%f-05:30"),
    "day first": lambda t: local(t, "%d/%m/%Y %H:%M:%S.%f"),
    "month first": lambda t: local(t, "%m/%d/%y %I:%M:%S.%f %p"),
    "dots": lambda t: local(t, "%d.%m.%Y %H:%M:%S.%f"),
    "month name": lambda t: local(t, "%d %b %Y %H:%M:%S.%f"),
    "clock": lambda t: local(t, "%H:%M:%S.%f"),
    "minutes": lambda t: local(t, "%M:%S.%f"),
}


@pytest.mark.parametrize("style", STAMPS)
def test_times(style, tmp_path):
    stamp, start = (
        STAMPS[style],
        None if style in ("clock", "minutes") else pytest.approx(START, abs=1e-3),
    )
    ecg = read(
        tmp_path, table("time,ecg", (f"{stamp(i / 250)},{v}" for i, v in enumerate(ecg_uv(250))))
    )
    rr = read(
        tmp_path,
        table("time,rr", (f"{stamp(t)},{v}" for t, v in zip(BEATS_S[1:], RR_MS, strict=True))),
    )
    hr = read(
        tmp_path, table("time,hr", (f"{stamp(5 * i)},{v}" for i, v in enumerate(BPM.tolist())))
    )
    beats = read(tmp_path, table("", map(stamp, BEATS_S)))
    np.testing.assert_allclose(ecg.times, np.arange(4000) / 250, atol=1e-9)
    np.testing.assert_allclose(rr.times, BEATS_S, atol=1e-5)
    np.testing.assert_allclose(hr.times, 5 * np.arange(200), atol=1e-9)
    np.testing.assert_allclose(beats.times, BEATS_S, atol=1e-9)
    assert [ecg.start, rr.start, hr.start, beats.start] == [start] * 4


def heart_rate(stamps):
    return table("time,hr", (f"{stamp},60" for stamp in stamps))


def test_the_next_day_settles_an_ambiguous_date(tmp_path):
    for second, month, day in (("02/02/2024", 2, 1), ("01/03/2024", 1, 2)):
        reading = read(tmp_path, heart_rate(["01/02/2024 23:59:58", f"{second} 00:00:03"]))
        assert reading.start == datetime(2024, month, day, 23, 59, 58).timestamp()
        assert reading.times.tolist() == [0, 5]


def test_a_date_that_stays_ambiguous_is_not_guessed(tmp_path, caplog):
    reading = read(tmp_path, heart_rate(["01/02/2024 03:00:00", "01/02/2024 03:00:05"]))
    assert (reading.start, reading.times.tolist()) == (None, [0, 5])
    assert "day/month or month/day" in caplog.text


def test_dates_in_a_column_of_their_own(tmp_path):
    rows = (f"{local(i, '%Y-%m-%d,%H:%M:%S')},60" for i in range(20))
    reading = read(tmp_path, table("Date,Time,Heart rate", rows))
    assert (reading.start, reading.times.tolist()) == (START, list(range(20)))


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the zone cannot be set on Windows")
@pytest.mark.parametrize("start", [1_711_843_200, 1_729_983_600])
def test_local_times_across_a_change_of_summer_time(start, tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        try:
            steps = range(0, 4 * 3600, 30)
            reading = read(tmp_path, heart_rate(datetime.fromtimestamp(start + s) for s in steps))
        finally:
            patch.undo()
            time.tzset()
    assert (reading.start, reading.times.tolist()) == (start, list(steps))


RR_TABLES = {
    "decimal comma": table("", (f"{rr / 1000:.3f}".replace(".", ",") for rr in RR_MS)),
    "thousands commas": table("RR", (f'"{rr:,}"' for rr in RR_MS)),
    "thousands points": table("RR", (f"{rr:,}".replace(",", ".") for rr in RR_MS)),
    "units in cells": table("rr", (f"{rr} ms" for rr in RR_MS)),
    "seconds under ms": table("RR-interval [ms]", RR_MS / 1000),
    "ms under seconds": table("rr_s", RR_MS),
    "row numbers": table("", (f"{i},{rr}" for i, rr in enumerate(RR_MS))),
    "named row numbers": table("beat,rr_ms", (f"{i},{rr}" for i, rr in enumerate(RR_MS))),
    "blanks": table(
        "", (f"  {t:.3f}   {rr / 1000}" for t, rr in zip(BEATS_S[1:], RR_MS, strict=True))
    ),
    "numpy": table(
        "# time rr", (f"{t:e} {rr:e}" for t, rr in zip(BEATS_S[1:], RR_MS, strict=True))
    ),
    "column i": table("i,rr", (f"{i},{rr}" for i, rr in enumerate(RR_MS))),
    "minutes": table("Beat time (min)", BEATS_S / 60),
    "times of the starts": table(
        "t,rr", (f"{t},{rr}" for t, rr in zip(BEATS_S[:-1], RR_MS, strict=True))
    ),
    "titles": table("2024-05-31 22:00:00\nPolar H10 ECG", RR_MS),
    "beats in ms": table("", (f"{t * 1000:.0f}" for t in BEATS_S)),
    "beats in s": table("", (f"{t:.3f}" for t in BEATS_S)),
    "numbered beats": table("n,time", (f"{i},{t:.3f}" for i, t in enumerate(BEATS_S))),
    "beats and labels": table("R peak (s),label", (f"{t:.3f},N" for t in BEATS_S)),
}


@pytest.mark.parametrize("style", RR_TABLES)
def test_generic_beats(style, tmp_path):
    reading = read(tmp_path, RR_TABLES[style])
    np.testing.assert_allclose(reading.times, BEATS_S, atol=1e-6)
    assert not reading.gaps


COUNTS = ecg_uv(250) // 3 + 512
ECG_TABLES = {
    "ms": table("", (f"{4 * i},{v}" for i, v in enumerate(COUNTS))),
    "seconds": table("", (f"{i / 250}\t{v}" for i, v in enumerate(COUNTS))),
    "unnamed value": table("t,value", (f"{i / 250},{v}" for i, v in enumerate(COUNTS))),
    "rate in a comment": table("# Sampling rate: 250 Hz\necg", COUNTS),
    "among others": table(
        "Resp,ECG HR,EKG 1,millis", (f"3,60,{v},{4 * i}" for i, v in enumerate(COUNTS))
    ),
    "row of units": table(
        "'Elapsed time','MLII','V5'\n'hh:mm:ss.mmm','mV','mV'",
        (f"'0:{i / 250:06.3f}',{v},0" for i, v in enumerate(COUNTS)),
    ),
}


@pytest.mark.parametrize("style", ECG_TABLES)
def test_generic_ecg(style, tmp_path):
    reading = read(tmp_path, ECG_TABLES[style])
    np.testing.assert_array_equal(reading.values, COUNTS)
    np.testing.assert_allclose(reading.times, np.arange(len(COUNTS)) / 250, atol=1e-9)


def test_ecg_that_starts_with_minutes_of_nan(tmp_path):
    values = np.r_[np.full(20_000, np.nan), COUNTS]
    reading = read(tmp_path, table("time,ecg", (f"{i / 125},{v}" for i, v in enumerate(values))))
    np.testing.assert_array_equal(reading.values, values)


def test_heart_rate_without_a_header(tmp_path):
    reading = read(tmp_path, table("", (f"{i},{bpm}" for i, bpm in enumerate(BPM))))
    assert isinstance(reading.data[0], HeartRate)
    np.testing.assert_array_equal(reading.values, BPM)


@pytest.mark.parametrize(
    ("text", "flag", "options", "expected"),
    [
        (table("", COUNTS), "--fs", {"fs_hz": 250}, COUNTS),
        (
            table("time,ecg", (f"{i},{v}" for i, v in enumerate(COUNTS))),
            "--fs",
            {"unit": "ms"},
            COUNTS,
        ),
        (
            table("", ["512", "!", "513"] * 9 + ["ready"]),
            "--",
            {"fs_hz": 200},
            [512, np.nan, 513] * 9,
        ),
        (
            table("a,b", (f"7,{rr}" for rr in RR_MS)),
            "--channel",
            {"channel": "B", "kind": "rr"},
            BEATS_S,
        ),
        (table("a,b", (f"7,{rr}" for rr in RR_MS)), "--channel", {"channel": "2"}, BEATS_S),
        (table("rr", RR_MS * 1000), "--unit", {"unit": "µs"}, BEATS_S),
        (
            table("", (f"{t:.3f}".replace(".", ",") for t in BEATS_S)),
            "--kind",
            {"kind": "beats"},
            BEATS_S,
        ),
        (
            table("", np.arange(50) * 290),
            "--fs",
            {"kind": "beats", "fs_hz": 360},
            np.arange(50) * 290 / 360,
        ),
    ],
    ids=["rate", "ms", "lead off", "name", "number", "unit", "comma", "sample numbers"],
)
def test_the_message_names_the_option_that_settles_it(text, flag, options, expected, tmp_path):
    with pytest.raises(InputError, match=flag):
        read(tmp_path, text)
    np.testing.assert_allclose(read(tmp_path, text, **options).values, expected, atol=1e-6)


def test_real_ecg_counts_are_never_taken_for_intervals(data, tmp_path):
    for header in sorted((data / "ecg/mitdb").glob("*.hea"))[::4]:
        with pytest.raises(InputError, match="--fs"):
            read(tmp_path, table("", Reading(header).values[:5000].astype(int)))


def test_real_intervals_are_never_taken_for_ecg(data, tmp_path):
    for path in sorted((data / "nights").glob("*/*.beats.csv"))[::4]:
        rr_ms = np.diff(np.loadtxt(path, skiprows=1, max_rows=3000)) * 1000
        assert "RR" in read(tmp_path, table("", rr_ms.round().astype(int))).recording.description


def test_real_exports(data):
    bitalino = Reading(data / "exports/opensignals_bitalino_ecg.txt")
    assert (len(bitalino.values), bitalino.values[0], bitalino.data[0].fs_hz) == (15_000, 496, 1000)
    assert bitalino.start == pytest.approx(
        datetime(2016, 6, 11, 7, 3, 47).timestamp() + 0.29, abs=1e-3
    )
    h10 = Reading(data / "exports/ecglogger_h10_rebuilt.csv")
    assert (len(h10.values), h10.data[0].fs_hz) == (7810, pytest.approx(130.16, abs=0.01))
    strap = Reading(data / "exports/ecglogger_h10_rebuilt.csv", kind="rr")
    assert (len(strap.intervals), strap.intervals.sum()) == (85, pytest.approx(59.261))
    rest = Reading(data / "exports/rr_plain_rest.txt")
    assert (len(rest.intervals), rest.times[-1]) == (910, pytest.approx(963.434))
    assert not (bitalino.gaps or h10.gaps or strap.gaps or rest.gaps)


def test_real_nights_keep_their_own_seconds(data):
    path = data / "nights/slpdb/slp03.beats.csv"
    beats = Reading(path)
    np.testing.assert_array_equal(beats.times, np.loadtxt(path, skiprows=1))
    assert (beats.recording.name, beats.start) == ("slp03.beats", None)
    assert [round(gap.duration_s) for gap in beats.gaps] == [514]
    path = data / "nights/walch/w1066528.hr.csv"
    rate = Reading(path)
    np.testing.assert_array_equal(
        np.c_[rate.times, rate.values], np.loadtxt(path, delimiter=",", skiprows=1)
    )
    assert len(rate.gaps) == 8
