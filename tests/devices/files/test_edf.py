"""Our EDF reader against files that pyedflib and edfio write."""

import gzip
from datetime import date, datetime, time

import edfio
import numpy as np
import pyedflib
import pytest

from somnobeat.devices import InputError
from somnobeat.devices.files import open_recording
from tests.devices.files.samples import Reading, ecg_uv, read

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


def physical(path, index):
    with pyedflib.EdfReader(str(path)) as reader:
        return reader.readSignal(index)


def microvolts(reading):
    return reading.values * reading.data[0].uv_per_unit


def channels(folder, **signals):
    path = folder / "night.edf"
    edfio.Edf(
        [
            edfio.EdfSignal(values, 200, label=label, physical_range=(-3000, 3000))
            for label, values in signals.items()
        ]
    ).write(path)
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
        np.testing.assert_allclose(microvolts(reading), physical(path, 2), atol=0.005)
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


@pytest.mark.parametrize(("low", "high"), [(-5.12, 5.115), (5.12, -5.115), (1, 3), (0, -7)])
def test_offset_and_sign(low, high, tmp_path):
    path = tmp_path / "night.edf"
    header = {
        "label": "ECG", "dimension": "mV", "sample_frequency": 200,
        "physical_min": low, "physical_max": high, "digital_min": 0, "digital_max": 2047,
    }  # fmt: skip
    with pyedflib.EdfWriter(str(path), 1) as writer:
        writer.setSignalHeaders([header])
        writer.writeSamples([COUNTS[:1000] % 2048], digital=True)
    expected_mv = physical(path, 0)
    np.testing.assert_allclose(microvolts(Reading(path)), 1000 * expected_mv, atol=0.01)
    uncalibrated = read(tmp_path, path.read_bytes().replace(b"mV  ", b"adu ", 1))
    assert uncalibrated.data[0].uv_per_unit is None
    assert np.corrcoef(uncalibrated.values, expected_mv)[0, 1] > 0.999


@pytest.mark.parametrize("text", ["gap in SpO2 signal", "gap: EEG off", "gap-junction", "gap 2"])
def test_notes_that_only_begin_with_gap(text, tmp_path):
    reading = Reading(write(tmp_path / "night.edf", notes=[(10, 40, text)]))
    np.testing.assert_array_equal(reading.values, COUNTS)


@pytest.mark.parametrize(
    ("field", "short", "year"),
    [
        (b"01-FEB-1984", b"01.02.84", 1984),
        (b"01-Feb-2090", b"01.02.yy", 2090),
        (b"unknown    ", b"01.02.84", 2084),
    ],
)
def test_the_year_has_four_digits_where_the_file_has(field, short, year, content, tmp_path):
    changed = content.replace(b"01-FEB-2024", field, 1).replace(b"01.02.24", short, 1)
    assert read(tmp_path, changed).start == MOMENT.replace(year=year).timestamp()


@pytest.mark.parametrize("kind", [pyedflib.FILETYPE_EDF, pyedflib.FILETYPE_EDFPLUS])
@pytest.mark.parametrize("spare", [b"\n", b"spare" * 400, bytes(714)], ids=len)
def test_spare_bytes_are_not_signal(kind, spare, tmp_path, caplog):
    reading = read(tmp_path, write(tmp_path / "a.edf", file_type=kind).read_bytes() + spare)
    np.testing.assert_array_equal(reading.values, COUNTS)
    assert "spare bytes" in caplog.text
    assert "cut off" not in caplog.text


def test_plain_records_that_were_never_counted_are_signal(tmp_path):
    content = write(tmp_path / "a.edf", file_type=pyedflib.FILETYPE_EDF).read_bytes()
    for count in (b"1", b"299"):
        reading = read(tmp_path, content[:236] + count.ljust(8) + content[244:])
        np.testing.assert_array_equal(reading.values, COUNTS)


BEATING = ecg_uv(200, 60).astype(float)
HUM = 500 * np.sin(np.arange(12_000) * np.pi / 2) + COUNTS[:12_000] / 1000


@pytest.mark.parametrize("dead", [0 * HUM, HUM, COUNTS[:12_000] / 20], ids=["flat", "hum", "noise"])
def test_a_dead_channel_gives_way_to_another(dead, tmp_path):
    path = channels(tmp_path, ECG1=dead, ECG2=BEATING)
    assert "from ECG2 at 200 Hz (channel 1 'ECG1' shows no" in open_recording([path]).description
    assert "from ECG1" in Reading(path, channel="1").recording.description


def test_a_reference_electrode_comes_last(tmp_path):
    path = channels(tmp_path, **{"ECG Reference": BEATING / 9, "ECG": BEATING})
    assert open_recording([path]).description == "EDF, ECG from ECG at 200 Hz"


def test_an_unlabelled_ecg_is_named_but_not_taken(tmp_path):
    recording = open_recording([channels(tmp_path, ECG=HUM, EEG=HUM, Chest=BEATING)])
    assert (recording.description, recording.other_channels) == (
        "EDF, ECG from ECG at 200 Hz",
        ["3 'Chest'"],
    )
    with pytest.raises(InputError, match="2 'Chest' looks like ECG, and --channel 2"):
        open_recording([channels(tmp_path, EEG=HUM, Chest=BEATING)])


def test_real_file(data):
    path = data / "exports/plux_ecg.edf"
    reading = Reading(path)
    np.testing.assert_allclose(microvolts(reading), 1000 * physical(path, 0), atol=0.001)
    assert (len(reading.values), reading.data[0].fs_hz) == (60_000, 1000)
