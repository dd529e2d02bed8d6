"""Our WFDB reader against the wfdb package."""

import sys
from datetime import datetime

import numpy as np
import pytest
import wfdb

from somnobeat.devices import InputError
from somnobeat.devices.files import open_recording
from tests.devices.files.samples import Reading
from tests.wfdb_files import write_notes

COUNTS = np.random.default_rng(4).integers(-127, 128, (70_001, 3))


def write(folder, name="night", fmt="16", labels=("Resp", "ML II", "V5"), counts=COUNTS, **fields):
    n = len(labels)
    wfdb.write_signals(
        folder / name, np.ma.asarray(counts[:, :n]), fs=250, kind="digital", formats=fmt,
        channel_names=labels, units=["mV"] * n, adc_gain=[200] * n, baseline=[0] * n, **fields,
    )  # fmt: skip
    return folder / f"{name}.hea"


def by_wfdb(stem, channel, kind="physical"):
    return wfdb.read_record(stem, layout="expanded", kind=kind).signals.values[channel]


def millivolts(reading):
    return np.concatenate([chunk.samples * (chunk.uv_per_unit / 1000) for chunk in reading.data])


def record(folder, name, counts, *signals):
    """Each signal is its gain and its label. Without counts, a layout segment."""
    storage = f"{name}.dat 16" if len(counts) else "~ 0"
    lines = [f"{storage} {gain} 16 0 0 0 0 {label}\n" for gain, label in signals]
    (folder / f"{name}.hea").write_text(f"{name} {len(lines)} 250 {len(counts)}\n{''.join(lines)}")
    (folder / f"{name}.dat").write_bytes(np.array(counts, "<i2").tobytes())
    return folder / f"{name}.hea"


@pytest.mark.parametrize(
    ("fmt", "bits"),
    [
        ("16", 16),
        ("24", 24),
        ("32", 32),
        ("80", 8),
        ("212", 12),
        ("508", 8),
        ("516", 16),
        ("524", 24),
    ],
)
def test_formats(fmt, bits, tmp_path, caplog):
    counts = COUNTS * 2 ** (bits - 8) + (COUNTS % 16 if bits > 8 else 0)
    counts = np.ma.array(counts)
    counts[7, 1] = np.ma.masked
    reading = Reading(write(tmp_path, fmt=fmt, counts=counts))
    expected_mv = by_wfdb(tmp_path / "night", 1)
    np.testing.assert_allclose(
        reading.values * reading.data[0].uv_per_unit / 1000, expected_mv, 1e-6
    )
    assert np.isnan(reading.values[7])
    assert reading.recording.description == "WFDB record, ECG from ML II at 250 Hz"
    assert not caplog.records


@pytest.mark.parametrize(
    ("storage", "data"),
    [
        ("61", COUNTS.astype(">i2").tobytes()),
        ("160", (COUNTS + 32_768).astype("<u2").tobytes()),
        ("16+24", bytes(24) + COUNTS.astype("<i2").tobytes()),
    ],
    ids=["big-endian", "offset binary", "prologue"],
)
def test_formats_that_wfdb_only_reads(storage, data, tmp_path):
    (tmp_path / "r.dat").write_bytes(data)
    lines = [f"r.dat {storage} 200 12 0 0 0 0 {label}\n" for label in ("BP", "EEG", "EKG")]
    (tmp_path / "r.hea").write_text("r 3 250 70001\n" + "".join(lines))
    expected = by_wfdb(tmp_path / "r", 2, "digital").data
    np.testing.assert_array_equal(Reading(tmp_path / "r.hea").values, expected)


def test_signals_at_other_rates_and_skew(tmp_path):
    (tmp_path / "r.dat").write_bytes(COUNTS.astype("<i2").tobytes())
    lines = "r 2 125 70001\nr.dat 16 10 12 0 0 0 0 Resp\nr.dat 16x2:3 200 12 0 0 0 0 ECG1\n"
    (tmp_path / "r.hea").write_text(lines)
    reading = Reading(tmp_path / "r.hea")
    assert reading.data[0].fs_hz == 250
    np.testing.assert_array_equal(reading.values, COUNTS[3:, 1:].ravel())


def test_segments_keep_their_gaps(tmp_path):
    write(tmp_path, "a", labels=("II", "Resp"), counts=COUNTS[:500])
    write(tmp_path, "b", labels=("Resp",), counts=COUNTS[:250])
    write(tmp_path, "c", labels=("Resp", "II"), counts=COUNTS[:500])
    (tmp_path / "all.hea").write_text("all/5 2 250 2500\na 500\na 500\n~ 750\nb 250\nc 500\n")
    reading = Reading(tmp_path / "all.hea")
    assert reading.gap_spans.tolist() == [[4, 4]]
    np.testing.assert_array_equal(reading.values, COUNTS[:500, [0, 0, 1]].T.ravel())


@pytest.mark.parametrize("storage", ["8", "310", "311", "310x2", "311:2"])
def test_rare_formats(storage, tmp_path):
    words = np.random.default_rng(1).integers(0, 2**32, 100_000, dtype="<u4")
    (tmp_path / "r.dat").write_bytes(words & (0x3FFF_FFFF if "311" in storage else 0xFFFE_FFFE))
    lines = [f"r.dat {storage} 200(3) 10 0 17 0 0 {label}\n" for label in ("BP", "ECG")]
    (tmp_path / "r.hea").write_text("r 2 250 70001\n" + "".join(lines))
    expected = by_wfdb(tmp_path / "r", 1)
    np.testing.assert_allclose(millivolts(Reading(tmp_path / "r.hea")), expected, 1e-6)


def test_damaged_flac(tmp_path):
    header = write(tmp_path, fmt="516")
    (tmp_path / "night.dat").write_bytes(bytes(200))
    with pytest.raises(InputError, match="cannot decode night"):
        Reading(header)


def test_the_extra_is_named_when_it_is_missing(tmp_path, monkeypatch):
    flac, plain = write(tmp_path, "a", "516"), write(tmp_path, "b")
    beats = annotate(tmp_path, fs=250)
    monkeypatch.setitem(sys.modules, "wfdb", None)
    for path in (flac, beats):
        with pytest.raises(InputError, match=r"needs the wfdb extra.*\[wfdb\]"):
            open_recording([path])
    assert len(Reading(plain).values) == len(COUNTS)


@pytest.mark.parametrize(
    "fields", ["200(1024)/mV 16 0", "-200(1024)/mV 16 0", "200 16 -50", "-0.5(0)/mV 16 99"]
)
def test_baseline_and_sign(fields, tmp_path):
    (tmp_path / "r.dat").write_bytes(COUNTS[:500, 0].astype("<i2").tobytes())
    (tmp_path / "r.hea").write_text(f"r 1 250 500\nr.dat 16 {fields} 0 0 0 ECG\n")
    expected = by_wfdb(tmp_path / "r", 0)
    np.testing.assert_allclose(millivolts(Reading(tmp_path / "r.hea")), expected, 1e-6)


def test_a_label_may_follow_fewer_numbers(tmp_path):
    (tmp_path / "r.dat").write_bytes(COUNTS[:500, :2].astype("<i2").tobytes())
    (tmp_path / "r.hea").write_text("r 2 250 500\nr.dat 16 200 Resp\nr.dat 16 200 12 7 ECG 1\n")
    np.testing.assert_array_equal(Reading(tmp_path / "r.hea").values, COUNTS[:500, 1] - 7)


def test_segments_with_other_baselines_and_gains_meet(tmp_path):
    record(tmp_path, "r_0", [], ("200", "II"))
    record(tmp_path, "r_1", COUNTS[:500, 0] + 1024, ("200(1024)", "II"))
    record(tmp_path, "r_2", COUNTS[500:900, 0] * -2, ("-400(0)", "II"))
    (tmp_path / "r.hea").write_text("r/3 1 250 900\nr_0 0\nr_1 500\nr_2 400\n")
    expected = by_wfdb(tmp_path / "r", 0)
    np.testing.assert_allclose(expected, COUNTS[:900, 0] / 200)
    np.testing.assert_allclose(millivolts(Reading(tmp_path / "r.hea")), expected, 1e-6)


def test_another_lead_carries_on_unless_one_is_named(tmp_path):
    record(tmp_path, "r_0", [], (200, "II"), (200, "Resp"), (200, "MCL1"))
    record(tmp_path, "r_1", COUNTS[:500, 0], (200, "II"))
    record(tmp_path, "r_2", COUNTS[:500, :2], (200, "Resp"), (200, "MCL1"))
    record(tmp_path, "r_3", COUNTS[:500, 1:], (200, "MCL1"), (200, "II"))
    (tmp_path / "r.hea").write_text("r/4 3 250 1500\nr_0 0\nr_1 500\nr_2 500\nr_3 500\n")
    reading = Reading(tmp_path / "r.hea")
    np.testing.assert_array_equal(reading.values, COUNTS[:500].T.ravel())
    assert "from II and MCL1" in reading.recording.description
    named = Reading(tmp_path / "r.hea", channel="II")
    assert named.gap_spans.tolist() == [[2, 2]]
    assert "absent from 1 of its 3 segments" in named.recording.description


def test_a_number_tells_namesakes_apart_in_every_segment(tmp_path):
    for name, counts in (("a", COUNTS[:500, :2]), ("b", COUNTS[500:900, :2])):
        record(tmp_path, name, counts, (200, "ECG"), (200, "ECG"))
    (tmp_path / "r.hea").write_text("r/2 2 250 900\na 500\nb 400\n")
    np.testing.assert_array_equal(Reading(tmp_path / "r.hea", channel="2").values, COUNTS[:900, 1])


@pytest.mark.parametrize("name", ["sub/r", "mitdb/100", "a/b/1"])
def test_a_folder_in_the_record_name(name, tmp_path):
    (tmp_path / f"{name.split('/')[-1]}.dat").write_bytes(
        (COUNTS[:500, 0] - 2 * 10**9).astype("<i4")
    )
    lines = f"{name} 1 250 500\n{name}.dat 32 200(-2000000000)/mV 32 0 0 0 0 I\n"
    (tmp_path / "r.hea").write_text(lines)
    np.testing.assert_array_equal(Reading(tmp_path / "r.hea").values, COUNTS[:500, 0])


BEATS = np.r_[100:50_000:230, 60_000:70_000:240]


def annotate(folder, suffix="ecg", samples=BEATS, **fields):
    """Beats, with a change of rhythm and an artefact that are none."""
    symbols = ["+", *("NV"[i % 9 == 0] for i in range(len(samples))), "|"]
    samples = np.r_[50, samples, samples[-1] + 99]
    return write_notes(folder / f"night.{suffix}", samples, symbols, **fields)


def test_beat_annotations_stand_in_for_an_absent_signal_file(tmp_path):
    moment = datetime(2024, 2, 1, 22, 30, 5)
    header = write(tmp_path, base_date=moment.date(), base_time=moment.time())
    beats = annotate(tmp_path)
    assert "ECG from" in open_recording([header]).description
    readings = [Reading(beats), Reading(header, kind="beats")]
    (tmp_path / "night.dat").unlink()
    for reading in (*readings, Reading(header), Reading(tmp_path / "night")):
        np.testing.assert_array_equal(reading.times, BEATS / 250)
        assert (reading.start, reading.recording.name) == (moment.timestamp(), "night")
        assert [gap.reason for gap in reading.gaps] == ["no_beats"]
    with pytest.raises(InputError, match=r"night\.dat is missing"):
        Reading(header, kind="ecg")
    header.write_text("night 0 128\n")
    np.testing.assert_array_equal(Reading(header).times, BEATS / 128)


def test_the_rate_of_annotations_without_a_header(tmp_path):
    with pytest.raises(InputError, match=r"night\.hea.*--fs"):
        Reading(annotate(tmp_path, "qrs"))
    np.testing.assert_array_equal(Reading(tmp_path / "night.qrs", fs_hz=200).times, BEATS / 200)
    np.testing.assert_array_equal(Reading(annotate(tmp_path, fs=500)).times, BEATS / 500)


def test_an_opening_note_that_wfdb_does_not_know(tmp_path):
    path = annotate(tmp_path, fs=500)
    content = path.read_bytes().replace(b"time resolution", b"made on station")
    path.rename(odd := tmp_path / "night [1]::2.atr").write_bytes(content)
    np.testing.assert_array_equal(Reading(odd, fs_hz=250).times, BEATS / 250)


def test_labels_of_minutes_are_no_beats(tmp_path):
    write(tmp_path)
    with pytest.raises(InputError, match="not heartbeats"):
        Reading(annotate(tmp_path, "apn", np.arange(1, 50) * 15_000))


def test_real_annotations(data):
    expected = wfdb.read_annotations(data / "exports/slp01a.ecg").sample_indices / 250
    for name in ("slp01a.ecg", "slp01a.hea"):
        np.testing.assert_array_equal(Reading(data / "exports" / name).times, expected)
    assert len(expected) == 7806


def test_date_channel_and_other_names_for_the_record(tmp_path):
    moment = datetime(2024, 2, 1, 22, 30, 5)
    write(tmp_path, base_date=moment.date(), base_time=moment.time())
    for name, channel in (("night.hea", "v5"), ("night.dat", "3"), ("night", "V5")):
        reading = Reading(tmp_path / name, channel=channel)
        assert (reading.recording.name, reading.start) == ("night", moment.timestamp())
        np.testing.assert_array_equal(reading.values, COUNTS[:, 2])


@pytest.mark.parametrize("record", ["mitdb/100", "mitdb/114", "nstdb/118e06", "tele/t001"])
def test_real_records(record, data):
    expected = wfdb.read_record(data / "ecg" / record, layout="uniform")
    reading = Reading(data / f"ecg/{record}.hea")
    np.testing.assert_allclose(millivolts(reading), expected.signals.values[:, 0], 1e-6)
    assert reading.data[0].fs_hz == expected.metadata.fs


def test_cut_off_data_give_what_is_there(tmp_path, caplog):
    header, signals = write(tmp_path, fmt="212"), tmp_path / "night.dat"
    signals.write_bytes(signals.read_bytes()[:45_004])
    np.testing.assert_array_equal(Reading(header).values, COUNTS[:10_000, 1])
    assert "cut off after 40 of 280 s" in caplog.text


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("r 2 250 100\nr.dat 16 200 12 0 0 0 0 ECG\n", "cut off"),
        ("r\n", "cut off"),
        ("r 1 nan 100\nr.dat 16\n", "damaged"),
        ("r 1 1e9 100\nr.dat 16\n", "sample rate"),
        ("r 1 250 99999999999\nr.dat 16\n", "limit is 31"),
        ("r 1 250 100\nr.dat 99\n", "format 99"),
        ("r/1 1 250 100\nabsent 100\n", "absent.hea is missing"),
        ("r 1 250 100\nother.dat 16\n", "other.dat is missing"),
        ("r 1 250 100\nempty.dat 16\n", "empty"),
        (
            "r 1 250 100\nr.dat 16 200 12 0 0 0 0 EEG C3-A2\n",
            "no ECG channel.*EEG C3-A2.*--channel",
        ),
    ],
)
def test_bad_records_are_refused_at_once(header, message, tmp_path):
    (tmp_path / "r.dat").write_bytes(bytes(200))
    (tmp_path / "empty.dat").touch()
    (tmp_path / "r.hea").write_text(header)
    with pytest.raises(InputError, match=message):
        open_recording([tmp_path / "r.hea"])
