"""Exports with more in them than rows of data, and guesses that the file must confirm."""

import contextlib
import cProfile
import gzip
import json
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from somnobeat.devices import InputError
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
    utc,
)
from tests.devices.files.test_bad_input import JUNK

ENDS = list(zip(BEATS_S[1:].tolist(), RR_MS.tolist(), strict=True))
RATES = list(enumerate(BPM.tolist()))
UV = ecg_uv(250, 8)
MV = list(enumerate((UV / 1000).tolist()))
NOISE = np.random.default_rng(5).integers(-40, 40, len(UV))
HRM = (
    "[Params]\nVersion=106\nDate=20240531\nStartTime=23:59:50.0\nLength=00:05:00.0\nInterval={}\n\n"
    "[IntTimes]\n00:01:05.6\t83\t38\t76\t94\n0\t0\t0\t0\t0\n\n[HRZones]\n180\n162\n0\n\n[HRData]"
)

# fmt: off
INTERVALS = {
    "Polar HRM": table(HRM.format(238), RR_MS),
    "sections": table(
        "[HEADER]\nSTARTTIME=31.05.2024 23:59:50\n[ZONES]\n900\n950\n[POINTS]",
        [*RR_MS, "[LAPS]", 1000, 1000],
    ),
    "Empatica": table(f"{START:.6f}, IBI", (f"{t:.6f},{rr / 1000:.6f}" for t, rr in ENDS)),
    "several measurements": table("event,value,timestamp", (
        f"InterBeatInterval,{rr},{local(t)}" + f"\nHeartRateVariability,48,{local(t)}" * (rr % 2)
        for t, rr in ENDS
    )),
    "date and time apart": table(
        "Date of birth: 1990-01-02\nDate: 31.05.2024\nStart time: 23:59:50\n"
        "End time: 00:04:44\nRR", RR_MS
    ),
    "start among other dates": table(
        f"# Exported: 2024-06-03 10:00:00\n# Recording started {local(0)}", RR_MS
    ),
    "Unix start": table(f"Start time,{START:.0f}\nrr", RR_MS),
    "day above times of day": table(
        "Date;2024-05-31\ntime;rr", (f"{local(t, '%H:%M:%S.%f')};{rr}" for t, rr in ENDS)
    ),
    "laps above": table(
        "Lap,Time\n" + "1,60\n" * 8 + "time,rr", (f"{START + t:.3f},{rr}" for t, rr in ENDS)
    ),
    "another table below": table(f"Start,{local(0)}\nRR", [*RR_MS, "", "HR", *BPM[:99]]),
    "in samples": table(f"Start,{local(0)}\nfs = 2000 Hz\nRR (samples)", 2 * RR_MS),
    "stray last time": table(
        "timestamp,rr", (f"{local(t + 2e8 * (t == BEATS_S[-1]))},{rr}" for t, rr in ENDS)
    ),
}
HEART_RATES = {
    "Polar HRM": (5, table(HRM.format(5), (f"{bpm}\t0\t0" for bpm in BPM))),
    "Empatica": (1, table(f"{START:.6f}\n1.000000", (f"{bpm:.2f}" for bpm in BPM))),
    "Empatica with a title": (1, table(f'Night 3\n""\n{utc(0)}\n1.0', BPM)),
    "Polar Flow": (1, table(
        "Name,Sport,Date,Start time,Duration,Average heart rate (bpm),\n,,,,,bpm,\n"
        "Jo,OTHER,31-05-2024,23:59:50,00:03:20,60,\nSample rate,Time,HR (bpm),Speed (km/h),",
        (f"{'' if i else 1},{timedelta(seconds=i)},{bpm},," for i, bpm in RATES),
    )),
    "Wellue": (4, table(
        "Time,Oxygen Level,Pulse Rate,Motion",
        (f"{local(4 * i, '%H:%M:%S %b %d %Y')},96,{bpm},0" for i, bpm in RATES),
    )),
    "Wellue, 12 hours": (4, table(
        "Time,SpO2(%),Pulse Rate(bpm),Motion,",
        (f'"{local(4 * i, "%I:%M:%S%p %b %d, %Y")}",96,{bpm},0,' for i, bpm in RATES),
    )),
    "Apple Health": (5, table("sourceName,type,unit,creationDate,startDate,value", (
        f'"Watch",HKQuantityTypeIdentifierHeartRate,count/min,{utc(900)} +0000,{utc(5 * i)} +0000,'
        f'{bpm}\n"Watch",HKQuantityTypeIdentifierStepCount,count,{utc(9)} +0000,{utc(9)} +0000,99'
        for i, bpm in RATES
    ))),
    "serial date": (5, table(
        "date,time,heart rate",
        (f"{45_443 + (i > 1)},{local(5 * i, '%H:%M:%S')},{bpm}" for i, bpm in RATES),
    )),
    "Oura": (5, table(
        "timestamp,bpm,source", (f"{utc(5 * i)}+00:00,{bpm},sleep" for i, bpm in RATES)
    )),
    "breathing rate as RR": (5, table(
        "Time,HR,RR", (f"{local(5 * i)},{bpm},14" for i, bpm in RATES)
    )),
    "session beside each time": (5, table(
        "start_time,time,hr", (f"{local(0)},{local(5 * i)},{bpm}" for i, bpm in RATES)
    )),
}
ECGS = {
    "Shimmer": table(
        '"sep=\t"\nS_Timestamp_Unix_CAL\tS_ECG_EMG_Status1_CAL\tS_ECG_LA-RA_24BIT_CAL\t\n'
        "ms\tno_units\tmV\t",
        (f"{START * 1000 + 4 * i:.1f}\t128.0\t{mv}\t" for i, mv in MV),
    ),
    "BIOPAC": table(
        "night.acq\nRecording on: 2024-05-31 23:59:50.000\n4 msec/sample\n2 channels\n"
        "RSP100C\nVolts\nECG (.5 - 35 Hz)\nmV\nmin\tCH1\tCH2\t\n\t2000\t2000\t",
        (f"{i / 15_000:.4g}\t0.1\t{mv}\t" for i, mv in MV),
    ),
    "BIOPAC without times": table(
        "night.acq\nRecording on: 2024-05-31 23:59:50.000\n4 msec/sample\n1 channels\n"
        "ECG100C\nmV\nCH1,\nmV,\n2000,", (f"{mv}," for _, mv in MV),
    ),
    "LabChart": table(
        f"Interval=\t0.004 s\nExcelDateTime=\t{45_443 + 86_390 / 86_400:.16e}\t5/31/24 23:59:50\n"
        "TimeFormat=\tStartOfBlock\nDateFormat=\t\nChannelTitle=\tPulse\tECG\n"
        "Range=\t10.000 V\t2.000 mV",
        (f"{i / 250}\t0.1\t{mv}" + "\t#* lights off" * (i == 99) for i, mv in MV),
    ),
    "OpenBCI": table(
        "%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\n"
        "Sample Index, EXG Channel 0, EXG Channel 1, Timestamp, Timestamp (Formatted)",
        (f"{i % 256}, {NOISE[i]}, {UV[i]}, {START + i / 250:.3f}, {local(i / 250)}" for i, _ in MV),
    ),
    "first lead loose": table(
        "time,ECG1 (mV),ECG2 (mV)", (f"{local(i / 250)},{NOISE[i]},{mv}" for i, mv in MV)
    ),
    "all in the preamble": table(
        "Start: 2024-05-31T23:59:50\nSampling interval: 4 ms\nUnit: uV\nECG", UV
    ),
}
# fmt: on


@pytest.mark.parametrize("export", INTERVALS)
def test_intervals(export, tmp_path):
    reading = read(tmp_path, INTERVALS[export])
    np.testing.assert_allclose(reading.times, BEATS_S, atol=1e-5)
    assert (reading.start, reading.gaps) == (pytest.approx(START, abs=1e-3), [])


@pytest.mark.parametrize("export", HEART_RATES)
def test_heart_rates(export, tmp_path, caplog):
    step_s, text = HEART_RATES[export]
    reading = read(tmp_path, text)
    np.testing.assert_array_equal(reading.values, BPM)
    np.testing.assert_allclose(reading.times, step_s * np.arange(len(BPM)))
    assert (reading.start, caplog.records) == (START, [])


@pytest.mark.parametrize("export", ECGS)
def test_ecg(export, tmp_path, caplog):
    reading = read(tmp_path, ECGS[export])
    np.testing.assert_allclose(reading.values * reading.data[0].uv_per_unit, UV, atol=1e-3)
    np.testing.assert_allclose(reading.times, np.arange(len(UV)) / 250, atol=1e-6)
    assert (reading.start, caplog.records) == (pytest.approx(START, abs=1e-3), [])


def test_other_empatica_signals_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"IBI\.csv"):
        read(tmp_path, table(f"{START:.6f}\n64.000000", UV))


def test_unknown_measurements_need_a_choice(tmp_path):
    rows = (f"{local(5 * i)},Finger links,{bpm}\n{local(5 * i)},SpO2,96" for i, bpm in RATES)
    text = table("time,type,value", rows)
    with pytest.raises(InputError, match=r"'Finger links', 'SpO2'.*--channel"):
        read(tmp_path, text)
    np.testing.assert_array_equal(read(tmp_path, text, channel="finger links").values, BPM)


def test_another_column_that_looks_like_ecg_is_named(tmp_path):
    rows = (f"{i / 250},0,{NOISE[i]},{mv}" for i, mv in MV)
    assert read(tmp_path, table("time,ecg,emg,aux", rows)).recording.other_channels == ["4 'aux'"]


def test_an_ambiguous_date_above_the_table_is_not_guessed(tmp_path, caplog):
    assert read(tmp_path, table("Start: 01/02/2024 23:00:00\nrr", RR_MS)).start is None
    assert "day/month or month/day" in caplog.text


def test_bids_takes_names_and_rate_from_the_sidecars(tmp_path):
    path = tmp_path / "sub-01" / "sub-01_task-sleep_physio.tsv.gz"
    path.parent.mkdir()
    path.write_bytes(gzip.compress(table("", (f"{NOISE[i]}\t{mv}" for i, mv in MV)).encode()))
    with pytest.raises(InputError, match=r"sub-01_task-sleep_physio\.json"):
        Reading(path)
    shared = {"SamplingFrequency": 250, "Columns": ["cardiac", "respiratory"]}
    (tmp_path / "task-sleep_physio.json").write_text(json.dumps(shared))
    with pytest.raises(InputError, match="--channel"):  # `cardiac` may as well be a pulse wave
        Reading(path)
    own = {"Columns": ["respiratory", "cardiac"], "cardiac": {"Units": "mV"}}
    path.with_name("sub-01_task-sleep_physio.json").write_text(json.dumps(own))
    reading = Reading(path)
    np.testing.assert_allclose(reading.values * 1000, UV, atol=1e-3)
    assert (reading.data[0].fs_hz, reading.data[0].uv_per_unit) == (250, 1000)


@pytest.mark.parametrize("dated", [True, False])
def test_a_workbook_is_read_from_its_longest_sheet(dated, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "slept well"])
    sheet = book.create_sheet("Night")
    sheet.append(["Time", "RR (ms)"])
    for t, rr in ENDS:
        sheet.append([datetime.fromtimestamp(START + t) if dated else timedelta(seconds=t), rr])
    sheet.append(["Mean", "=AVERAGE(B2:B301)"])
    book.save(path := tmp_path / "night.xlsx")
    reading = Reading(path)
    np.testing.assert_allclose(reading.times, BEATS_S, atol=1e-5)
    assert reading.start == (pytest.approx(START, abs=1e-3) if dated else None)
    assert "'Night'" in reading.recording.description


def test_beats_marked_among_samples(tmp_path):
    marks = np.zeros(30_000, int)
    samples = np.round(BEATS_S[:99] * 100).astype(int)
    marks[samples] = marks[samples + 1] = 1
    with pytest.raises(InputError, match="--fs"):
        read(tmp_path, table("ECG_R_Peaks", marks))
    by_rate = read(tmp_path, table("ECG_R_Peaks", marks), fs_hz=100)
    by_clock = read(tmp_path, table("time,beat", (f"{i / 100},{m}" for i, m in enumerate(marks))))
    np.testing.assert_allclose([by_rate.times, by_clock.times], [samples / 100] * 2)


def test_whole_numbers_may_be_samples(tmp_path):
    samples = np.round(BEATS_S * 640).astype(int)
    assert (
        "assuming that they are ms"
        in read(tmp_path, table("R peak", samples)).recording.description
    )
    with pytest.raises(InputError, match="--fs"):
        read(tmp_path, table("R peak sample", samples))
    with pytest.raises(InputError, match="--fs"):
        read(tmp_path, table("R peak,HR", (f"{sample},61" for sample in samples)))
    reading = read(tmp_path, table("# Sampling rate: 640 Hz\nR peak", samples))
    np.testing.assert_allclose(reading.times, samples / 640, atol=1e-6)


def test_heart_rate_may_be_timed_in_minutes(tmp_path):
    text = table("time,hr", (f"{i / 2},{bpm}" for i, bpm in RATES))
    with pytest.raises(InputError, match="seconds or minutes"):
        read(tmp_path, text)
    assert read(tmp_path, text, unit="min").times[-1] == 199 * 30
    assert read(tmp_path, text, unit="s").times[-1] == 199 / 2


def test_the_clock_or_the_heart_rate_shows_1024ths(tmp_path, caplog):
    ticks = np.round(RR_MS * 1.024).astype(int)
    text = table("time,rr", (f"{local(t)},{n}" for t, n in zip(BEATS_S[1:], ticks, strict=True)))
    by_clock = read(tmp_path, text)
    by_rate = read(tmp_path, table("hr,rr", (f"{61_440 / n:.0f},{n}" for n in ticks)))
    for reading in (by_clock, by_rate):
        np.testing.assert_allclose(reading.intervals, ticks / 1024, atol=1e-5)
        assert "assuming that they are in 1/1024 s" in reading.recording.description
    assert not caplog.records
    np.testing.assert_allclose(read(tmp_path, text, unit="ms").intervals, ticks / 1000)


def test_intervals_that_contradict_the_heart_rate_get_a_warning(tmp_path, caplog):
    read(tmp_path, table("hr,rr", (f"{60_000 / rr:.0f},{rr // 2}" for rr in RR_MS)))
    assert "do not fit its heart rate" in caplog.text


def test_intervals_of_exercise_are_not_taken_for_a_converter_at_rest(tmp_path):
    rr_ms = np.linspace(680, 320, 300).astype(int) + RR_MS % 9
    np.testing.assert_allclose(read(tmp_path, table("", rr_ms)).intervals, rr_ms / 1000)


@pytest.mark.parametrize(("header", "row", "empty"), [("ecg,acc", "{},1", ","), ("ecg", "{}", "")])
def test_empty_rows_of_ecg_keep_their_time(header, row, empty, tmp_path):
    rows = [row.format(uv) for uv in UV]
    reading = read(
        tmp_path, table(header, rows[:300] + [empty] * 50 + rows[350:] + [empty] * 9), fs_hz=250
    )
    np.testing.assert_array_equal(reading.values, np.r_[UV[:300], [np.nan] * 50, UV[350:]])


@pytest.mark.parametrize("count", [20, 300])
@pytest.mark.parametrize(
    "below", ["{sum}", "\n{mean:.0f}", "{mean:.3f}", "\n{mean:.1f}\n300\n{sum}"]
)
def test_unlabelled_totals_are_no_intervals(count, below, tmp_path, caplog):
    rr_ms = RR_MS[:count] + (np.arange(count) == 0)
    text = table("rr", [*rr_ms, below.format(sum=rr_ms.sum(), mean=rr_ms.mean())])
    np.testing.assert_allclose(read(tmp_path, text).intervals, rr_ms / 1000)
    assert "sum or a mean" in caplog.text


@pytest.mark.parametrize("line_end", ["\n", "\n\n"])
def test_a_last_interval_may_equal_the_mean(line_end, tmp_path):
    text = table("rr", [*RR_MS] * 5 + [round(RR_MS.mean())]).replace("\n", line_end)
    assert len(read(tmp_path, text).intervals) == 1501


LATE = [(i + 2000, mv) for i, mv in MV]  # across midnight
LONG = {
    "one column": table("# Sample rate: 250\necg", ecg_uv(250)),
    "short rows": ecglogger(),
    "decimal commas": SAMPLES["generic_ecg.csv"].text.replace(",", ";").replace(".", ","),
    "dates": table("time,ecg", (f"{local(i / 250)},{mv}" for i, mv in MV)),
    "zones": table("time,ecg", (f"{local(i / 250)}+02:00,{mv}" for i, mv in MV)),
    "times of day": table("time,ecg", (f"{local(i / 250)[11:]},{mv}" for i, mv in MV)),
    "day first": table("time,ecg", (f"{local(i / 250, '%d/%m/%Y %T.%f')},{mv}" for i, mv in LATE)),
    "AM and PM": table("time,ecg", (f"{local(i / 250, '%F %I:%M:%S.%f %p')},{v}" for i, v in LATE)),
    "date apart": table("date;time;ecg", (f"{local(i / 250, '%F;%T,%f')};{v}" for i, v in LATE)),
    "minutes": table("time,ecg", (f"{local(i / 250, '%M:%S.%f')},{mv}" for i, mv in LATE)),
    "holes": table("t,ecg", (f"{i / 250},{mv if i % 99 else 'NA' * (i % 2)}" for i, mv in MV)),
    "two clocks": SAMPLES["psl_ecg.txt"].text.replace("\n", "\r\n"),
}


@pytest.mark.parametrize("layout", LONG)
def test_the_library_takes_plain_rows_and_changes_nothing(layout, tmp_path):
    def python_calls(reading):
        with cProfile.Profile() as profile:
            list(reading.recording.chunks())
        return sum(entry.callcount for entry in profile.getstats())

    quick = read(tmp_path, LONG[layout], "plain.csv")
    lines = LONG[layout].split("\n")
    lines[9::50] = [f"{line}\n# a comment makes its neighbours odd rows" for line in lines[9::50]]
    slow = read(tmp_path, "\n".join(lines), "odd.csv")
    assert python_calls(quick) < len(quick.values) < python_calls(slow)
    np.testing.assert_array_equal([quick.times, quick.values], [slow.times, slow.values])
    assert quick.start == slow.start


def test_odd_rows_and_lost_minutes_in_a_long_file(tmp_path):
    numbers = np.r_[:9000, 30_000:30_050, 60_000:69_000]
    rows = [f"{local(n / 100, '%d.%m.%Y %T.%f')},{n}" for n in numbers.tolist()]
    reading = read(tmp_path, table("time,ecg", [*rows[:5000], "lead off", *rows[5000:]]))
    np.testing.assert_array_equal(reading.values, numbers)
    np.testing.assert_allclose(reading.times, numbers / 100, atol=1e-5)


STARTS = [*INTERVALS.values(), *(text for _, text in HEART_RATES.values()), *ECGS.values()]


@settings(max_examples=60)
@given(
    st.sampled_from(STARTS),
    st.lists(st.tuples(st.integers(0, 500), st.integers(0, 30), st.sampled_from(JUNK)), max_size=4),
    st.integers(0, 6000),
)
def test_damage_gives_orderly_chunks_or_one_line(tmp_path_factory, text, edits, size):
    content = text.encode()
    for place, length, junk in edits:
        content = content[:place] + junk + content[place + length :]
    with contextlib.suppress(InputError):
        read(tmp_path_factory.getbasetemp(), content[:size])
