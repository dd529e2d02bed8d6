"""Tables that could be read in two ways, and what in them settles it."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from somnobeat.devices import InputError
from tests.devices.files.samples import BEATS_S, BPM, RR_MS, START, ecg_uv, local, read, table, utc

ENDS = list(zip(BEATS_S[1:].tolist(), RR_MS.tolist(), strict=True))
RATES = [(5 * i, bpm) for i, bpm in enumerate(BPM.tolist())]
TICKS = np.round(RR_MS * 1.024).astype(int)
UV = ecg_uv(250, 4)


def ahead(t_s, hours):
    return f"{datetime.fromtimestamp(START + t_s + 3600 * hours, UTC):%Y-%m-%d %H:%M:%S}"


def in_words(t_s, pattern, may, june):
    return local(t_s, pattern).replace("May", may).replace("June", june)


# The header, and the cells before the heart rate.
CLOCKS = {
    "German month": ("Zeit", lambda t: in_words(t, "%d. %B %Y %H:%M:%S Uhr", "Mai", "Juni")),
    "French month": ("Horodatage", lambda t: in_words(t, "%d %B %Y %H:%M:%S", "mai", "juin")),
    "iOS": ("time", lambda t: local(t, "%b %d, %Y at %I:%M:%S %p").replace("PM", "p.m.")),
    "dashes": ("time", lambda t: local(t, "%Y-%m-%d_%H-%M-%S")),
    "zone by name": ("time", lambda t: f"{ahead(t, 2)} CEST"),
    "JavaScript": ("time", lambda t: f"{ahead(t, -7)} GMT-0700 (Pacific Daylight Time)"),
    "zone in the header": ("Time (UTC+5:30)", lambda t: ahead(t, 5.5)),
    "zone above": ("Time zone: UTC-03:00\ntime", lambda t: ahead(t, -3)),
    "UTC beside another zone": ("local time;utc time", lambda t: f"{ahead(t, 9)};{utc(t)}"),
    "date with a midnight": ("date;time", lambda t: local(t, "%Y-%m-%d 00:00:00;%H:%M:%S")),
    "parts": ("year;month;day;hour;minute;second", lambda t: local(t, "%Y;%m;%d;%H;%M;%S")),
    "elapsed first": ("elapsed;timestamp", lambda t: f"{timedelta(seconds=t)};{local(t)}"),
    "elapsed and Unix": ("time;unix", lambda t: f"{timedelta(seconds=t)};{START + t:.0f}"),
    "upload first": ("created_at;measured_at", lambda t: f"{local(900 + t // 50)};{local(t)}"),
}


@pytest.mark.parametrize("style", CLOCKS)
def test_the_clock_and_its_date(style, tmp_path, caplog):
    header, cells = CLOCKS[style]
    reading = read(tmp_path, table(f"{header};hr", (f"{cells(t)};{bpm}" for t, bpm in RATES)))
    assert list(zip(reading.times, reading.values, strict=True)) == RATES
    assert (reading.start, caplog.records) == (START, [])


@pytest.mark.parametrize(
    "above",
    [
        "Fecha de nacimiento;1990-02-13 00:00:00\nFecha: 31/05/2024\nHora de inicio: 23:59:50",
        "Name: Jo, Date: 2024-05-31, Time: 23:59:50",
        "start: 20240531_235950",
        f"Start (UTC+2): {ahead(0, 2)}",
        "Export v2\n[Info]\nSTARTTIME=31.05.2024 23:59.50\n[Zones]\n900\n950\n[Data]",
    ],
)
def test_the_start_above_the_table(above, tmp_path):
    reading = read(tmp_path, table(f"{above}\nrr", RR_MS))
    assert (reading.start, len(reading.intervals)) == (START, len(RR_MS))


@pytest.mark.parametrize(
    "above", ["Abtastrate: 250 Hz", "# 250 Hz", "dt = 0.004 s", "Resp fs: 125\nECG fs: 250"]
)
def test_the_rate_above_the_table(above, tmp_path):
    assert read(tmp_path, table(f"{above}\nECG", UV)).data[0].fs_hz == 250


def test_an_unlikely_year_is_printed(tmp_path):
    rows = [f"{START - 631_065_600 + t:.0f},{bpm}" for t, bpm in RATES]
    garmin = read(tmp_path, table("timestamp,heart_rate", rows))
    assert (garmin.start, "Garmin time" in garmin.recording.description) == (START, True)
    assert "the year 2004" in read(tmp_path, table("time,hr", rows)).recording.description
    assert read(tmp_path, table(f"Start: {local(0)}\ntime,hr", rows)).start == START


@pytest.mark.parametrize("name", ["Fréquence cardiaque", "HF [1/min]", "Polar H10 HR", "心率"])
def test_other_names_of_heart_rate(name, tmp_path):
    rows = (f"{local(t)};200;{bpm}" for t, bpm in [*RATES, (1000, 255)])
    np.testing.assert_array_equal(read(tmp_path, table(f"time;Max HR;{name}", rows)).values, BPM)


def test_a_loose_name_needs_values_that_fit(tmp_path):
    text = table("time,Artifact corrected RR", (f"{t},{rr}" for t, rr in ENDS))
    assert "assuming that column 2 is RR" in read(tmp_path, text).recording.description
    with pytest.raises(InputError, match="--channel"):
        read(tmp_path, table("time,HF", (f"{t},{rr}" for t, rr in ENDS)))


@pytest.mark.parametrize(
    ("header", "rows", "options"),
    [
        ("Zeit;Typ;Wert", "{t};RR;{rr}\n{t};Puls;61", {}),
        ("", "{t},RR,{rr}\n{t},HR,61", {}),
        ("time,topic,payload", "{t},polar/h10/hr,61\n{t},polar/h10/rr,{rr}", {}),
        ("time,type,value", "{t},HRV,48\n{t},IBI,{rr}", {"channel": "value"}),
        ("id,time,type,value", "a,{t},RR,700\nb,{t},RR,{rr}", {"channel": "b"}),
    ],
)
def test_rows_of_several_measurements(header, rows, options, tmp_path):
    text = table(header, (rows.format(t=local(t), rr=rr) for t, rr in ENDS))
    np.testing.assert_allclose(read(tmp_path, text, **options).times, BEATS_S, atol=1e-5)


def test_the_heart_rate_below_many_other_rows_and_beside_a_breathing_rate(tmp_path):
    rows = [*["RR,1,14"] * 17_000, *(f"HeartRate,{t},{bpm}" for t, bpm in RATES)]
    np.testing.assert_array_equal(read(tmp_path, table("type,time,value", rows)).values, BPM)


@pytest.mark.parametrize(("key", "one", "other"), [("id", 1, 2), ("Participant", "anna", "ben")])
def test_two_people_need_a_choice(key, one, other, tmp_path):
    rows = (f"{one},{local(t)},{bpm + 20}\n{other},{local(t)},{bpm}" for t, bpm in RATES)
    text = table(f"{key},time,hr", rows)
    with pytest.raises(InputError, match=f"'{one}', '{other}'.*--channel"):
        read(tmp_path, text)
    np.testing.assert_array_equal(read(tmp_path, text, channel=str(other)).values, BPM)


def test_a_second_person_far_down_needs_a_choice(tmp_path):
    with pytest.raises(InputError, match="'a', 'b'"):
        read(tmp_path, table("subject;rr", ["a;900"] * 17_000 + ["b;800"] * 99))


DOUBTFUL = {
    "two people": table("time,hr", (f"{t},{bpm}\n{t},{bpm + 20}" for t, bpm in RATES)),
    "too small for intervals": table("rr", (f"{rr}" + "\n48" * (rr % 2) for rr in RR_MS)),
    "row numbers skip": table(
        "# fs=250\nindex,ecg", (f"{i + i // 900},{v}" for i, v in enumerate(UV))
    ),
}


@pytest.mark.parametrize("warning", DOUBTFUL)
def test_what_nothing_settles_gets_a_warning(warning, tmp_path, caplog):
    read(tmp_path, DOUBTFUL[warning])
    assert warning in caplog.text


@pytest.mark.parametrize("fs_hz", [128, 250, 500, 1024])
def test_beats_and_intervals_in_samples(fs_hz, tmp_path):
    samples = np.round(BEATS_S * fs_hz).astype(int)
    with pytest.raises(InputError, match="--fs"):
        read(tmp_path, table("r_peak_idx", samples))
    both = table("sample,time", (f"{n},{n / fs_hz:.4f}" for n in samples))
    for reading in (
        read(tmp_path, table("sample", samples), fs_hz=fs_hz),
        read(tmp_path, table("rr", np.diff(samples)), fs_hz=fs_hz, kind="rr"),
        read(tmp_path, both),
    ):
        np.testing.assert_allclose(reading.times, samples / fs_hz, atol=1e-4)


def test_milliseconds_stay_so_beside_the_rate_of_the_ecg(tmp_path):
    reading = read(tmp_path, table("rr", RR_MS), fs_hz=500, kind="rr")
    np.testing.assert_allclose(reading.times, BEATS_S)


IN_1024THS = {
    "rate rounded down": table("hr,rr", (f"{61_440 // n},{n}" for n in TICKS)),
    "seconds": table("t,rr", (f"{t},{n / 1000}" for t, n in zip(BEATS_S[1:], TICKS, strict=True))),
    "a loss": table(
        "t,rr", (f"{t + 30 * (t > 150)},{n}" for t, n in zip(BEATS_S[1:], TICKS, strict=True))
    ),
    "named": table("rr [s/1024]", TICKS),
}


@pytest.mark.parametrize("case", IN_1024THS)
def test_1024ths(case, tmp_path):
    intervals = read(tmp_path, IN_1024THS[case]).intervals
    np.testing.assert_allclose(intervals[-99:], TICKS[-99:] / 1024, atol=1e-5)


@pytest.mark.parametrize("unit_s", [60, 3600])
def test_the_intervals_show_a_clock_in_minutes_or_hours(unit_s, tmp_path):
    reading = read(tmp_path, table("time,rr", (f"{(t + 1) / unit_s},{rr}" for t, rr in ENDS)))
    np.testing.assert_allclose(reading.times, BEATS_S + 1, atol=1e-5)


@pytest.mark.parametrize(("header", "row", "empty"), [("rr,hr", "{},61", ","), ("rr", "{}", "")])
def test_empty_rows_among_intervals_are_a_gap(header, row, empty, tmp_path, caplog):
    rows = [row.format(rr) for rr in RR_MS]
    reading = read(
        tmp_path, table(header, [*rows[:50], empty, *rows[50:99], *[empty] * 9, *rows[99:]])
    )
    assert [gap.t_s for gap in reading.gaps] == [BEATS_S[99]]
    assert "later times may be early" in caplog.text


@pytest.mark.parametrize(
    "below", ["Moyenne,{mean:.0f}", ",{mean:.0f}", "Minimum,{low}\nMaximum,{high}", "\n1,{low}"]
)
def test_statistics_under_any_label_are_no_intervals(below, tmp_path):
    below = below.format(mean=RR_MS.mean(), low=RR_MS.min(), high=RR_MS.max())
    text = table("n,rr", [*(f"{i},{rr}" for i, rr in enumerate(RR_MS)), below])
    np.testing.assert_allclose(read(tmp_path, text).times, BEATS_S)
