"""Our WFDB reader against the wfdb package."""

import warnings
from datetime import datetime

import numpy as np
import pytest

from somnobeat.devices import InputError
from somnobeat.devices.files import open_recording
from tests.devices.files.samples import Reading

with warnings.catch_warnings(action="ignore"):  # importing it sets off a warning from pandas
    import wfdb

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")

COUNTS = np.random.default_rng(4).integers(-127, 128, (70_001, 3))


def write(folder, name="night", fmt="16", labels=("Resp", "ML II", "V5"), counts=COUNTS, **fields):
    n = len(labels)
    wfdb.wrsamp(
        name, 250, ["mV"] * n, list(labels), d_signal=counts[:, :n], fmt=[fmt] * n,
        adc_gain=[200] * n, baseline=[0] * n, write_dir=str(folder), **fields,
    )  # fmt: skip
    return folder / f"{name}.hea"


@pytest.mark.parametrize(
    ("fmt", "bits"), [("16", 16), ("24", 24), ("32", 32), ("80", 8), ("212", 12)]
)
def test_formats(fmt, bits, tmp_path, caplog):
    counts = COUNTS * 2 ** (bits - 8) + (COUNTS % 16 if bits > 8 else 0)
    counts[7, 1] = -(2 ** (bits - 1))
    reading = Reading(write(tmp_path, fmt=fmt, counts=counts))
    expected_mv = wfdb.rdrecord(str(tmp_path / "night")).p_signal[:, 1]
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
    expected = wfdb.rdrecord(str(tmp_path / "r"), physical=False).d_signal[:, 2]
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


def test_date_channel_and_other_names_for_the_record(tmp_path):
    moment = datetime(2024, 2, 1, 22, 30, 5)
    write(tmp_path, base_datetime=moment)
    for name, channel in (("night.hea", "v5"), ("night.dat", "3"), ("night", "V5")):
        reading = Reading(tmp_path / name, channel=channel)
        assert (reading.recording.name, reading.start) == ("night", moment.timestamp())
        np.testing.assert_array_equal(reading.values, COUNTS[:, 2])


@pytest.mark.parametrize("record", ["mitdb/100", "mitdb/114", "nstdb/118e06", "tele/t001"])
def test_real_records(record, data):
    expected = wfdb.rdrecord(str(data / "ecg" / record), physical=False, channels=[0])
    reading = Reading(data / f"ecg/{record}.hea")
    np.testing.assert_array_equal(reading.values, expected.d_signal[:, 0])
    assert reading.data[0].fs_hz == expected.fs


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
        ("r 1 250 100\nr.dat 516\n", "format 516"),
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
