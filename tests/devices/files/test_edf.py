"""Our EDF reader against files that pyedflib and edfio write."""

import gzip
from datetime import date, datetime, time

import edfio
import numpy as np
import pyedflib
import pytest

from somnobeat.devices import InputError
from somnobeat.devices.files import open_recording
from tests.devices.files.samples import Reading, read

MOMENT = datetime(2024, 2, 1, 22, 30, 5)
COUNTS = np.random.default_rng(5).integers(-32_768, 32_768, 256 * 300, dtype=np.int32)


def write(path, label="ECG", file_type=pyedflib.FILETYPE_EDFPLUS, scale=1, notes=(), fs_hz=256):
    def signal(label, rate):
        return {
            "label": label, "dimension": "uV", "sample_frequency": rate,
            "physical_min": -16_384, "physical_max": 16_383.5,
            "digital_min": -32_768 * scale, "digital_max": 32_768 * scale - 1,
        }  # fmt: skip

    with pyedflib.EdfWriter(str(path), 3, file_type) as writer:
        writer.setSignalHeaders([signal("EEG C3", 100), signal("ECG HR", 1), signal(label, fs_hz)])
        writer.setStartdatetime(MOMENT)
        writer.setPatientName("Example")
        writer.writeSamples(
            [COUNTS[:30_000], COUNTS[:300], COUNTS[: 300 * fs_hz] * scale], digital=True
        )
        for note in notes:
            writer.writeAnnotation(*note)
    return path


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    return write(tmp_path_factory.mktemp("edf") / "night.edf").read_bytes()


@pytest.mark.parametrize("kind", ["EDF", "EDFPLUS", "BDF", "BDFPLUS"])
def test_file_types(kind, tmp_path, caplog):
    scale = 256 if kind[0] == "B" else 1
    path = write(tmp_path / "night.rec", "EKG", getattr(pyedflib, f"FILETYPE_{kind}"), scale)
    for reading in (
        Reading(path),
        read(tmp_path, gzip.compress(path.read_bytes(), 1), "night.edf.gz"),
    ):
        np.testing.assert_array_equal(reading.values, COUNTS * scale)
        assert reading.data[0].uv_per_unit == pytest.approx(0.5 / scale, rel=1e-4)
        assert (reading.start, reading.data[0].fs_hz) == (MOMENT.timestamp(), 256)
        assert reading.recording.name == "night"
        assert (
            reading.recording.description == f"{kind.replace('PLUS', '+C')}, ECG from EKG at 256 Hz"
        )
    assert not caplog.records


@pytest.mark.parametrize(
    "label", ["ECG1", "ecg II", "EKG-L", "ML II", "MLII", "V5", "Lead I", "aVF", "ECGL"]
)
def test_usual_labels(label, tmp_path):
    np.testing.assert_array_equal(Reading(write(tmp_path / "night.edf", label)).values, COUNTS)


def test_without_an_ecg_label_the_user_chooses(tmp_path):
    path = write(tmp_path / "night.edf", "Chest")
    with pytest.raises(InputError, match=r"no ECG channel among 1 'EEG C3'.*--channel"):
        open_recording([path])
    with pytest.raises(InputError, match="rate of 1 Hz"):
        Reading(path, channel="2")
    np.testing.assert_array_equal(Reading(path, channel="chest").values, COUNTS)


@pytest.mark.parametrize("count", [b"-1", b"0", b"", b"120"])
def test_an_unfinished_record_count(count, content, tmp_path, caplog):
    reading = read(tmp_path, content[:236] + count.ljust(8) + content[244:])
    np.testing.assert_array_equal(reading.values, COUNTS)
    assert "not finished" in caplog.text


def test_cut_off_data_give_what_is_there(content, tmp_path, caplog):
    record = (len(content) - 1280) // 300
    reading = read(tmp_path, content[: 1280 + 10 * record + 2 * 101 + 2 * 56 + 1])
    np.testing.assert_array_equal(reading.values, COUNTS[: 2560 + 56])
    assert "cut off after 10 s" in caplog.text


@pytest.mark.parametrize("size", [3, 100, 256, 1279, 1280])
def test_a_cut_off_header_is_refused(size, content, tmp_path):
    (tmp_path / "night.edf").write_bytes(content[:size])
    with pytest.raises(InputError, match="cut off"):
        open_recording([tmp_path / "night.edf"])


def test_padding_marked_as_a_gap_is_not_signal(tmp_path):
    notes = [(250.5, 10, "gap: disconnected"), (3, 1.25, "gap"), (20, 5, "gaping"), (299, 1, "gap")]
    reading = Reading(write(tmp_path / "night.edf", notes=notes))
    gaps = [(gap.t_s, gap.duration_s, gap.reason) for gap in reading.gaps]
    assert gaps == [(3, 1.25, "not_recorded"), (250.5, 10, "disconnected")]
    np.testing.assert_array_equal(reading.values, COUNTS[(reading.times * 256).round().astype(int)])
    assert len(reading.values) == (300 - 12.25) * 256


def test_an_interrupted_recording_keeps_its_gaps(content, tmp_path):
    record = (len(content) - 1280) // 300
    header, body = content[:1280].replace(b"EDF+C", b"EDF+D"), content[1280:]
    kept = [*range(5), *range(8, 270), *range(290, 300)]
    records = b"".join(body[i * record : (i + 1) * record] for i in kept)
    reading = read(tmp_path, header[:236] + b"277     " + header[244:] + records)
    assert reading.gap_spans.tolist() == [[5, 3], [270, 20]]
    np.testing.assert_array_equal(reading.values, COUNTS.reshape(300, -1)[kept].ravel())
    with pytest.raises(InputError, match="early"):
        read(tmp_path, header + records + records)


def test_start_within_a_second_and_withheld_date(tmp_path):
    signal = edfio.EdfSignal(COUNTS[:1000] / 1e4, 125, label="ECG", physical_dimension="mV")
    dated = edfio.Recording(startdate=date(2024, 2, 1))
    edf = edfio.Edf([signal], recording=dated, starttime=time(22, 30, 5, 250_000), annotations=[])
    reading = read(tmp_path, edf.to_bytes())
    assert (reading.start, reading.times[0]) == (MOMENT.timestamp() + 0.25, 0)
    assert read(tmp_path, edfio.Edf([signal]).to_bytes()).start is None


def test_real_file(data):
    path = data / "exports/plux_ecg.edf"
    reading = Reading(path)
    np.testing.assert_array_equal(reading.values, edfio.read_edf(path).signals[0].digital)
    assert (len(reading.values), reading.data[0].fs_hz) == (60_000, 1000)
