import csv
from datetime import datetime

import edfio
import numpy as np
import pyedflib
import pytest

from somnobeat.devices import Acceleration, Beats, Ecg, Gap, HeartRate, InputError
from somnobeat.devices.files import open_recording
from somnobeat.devices.night.reader import NightRecording
from somnobeat.devices.simulator import open_simulation
from somnobeat.stream.events import Beat, decode_lines
from somnobeat.stream.export import export_night
from tests.devices.night.test_night import FORMAT_1
from tests.nights import NIGHT, ORIGIN_UNIX_S, packets, record


def export(folder, chunks, *, samples=False, **settings):
    paths = export_night(record(folder, chunks, **settings), folder / "out", samples=samples)
    return {"edf" if path.suffix == ".edf" else path.stem: path for path in paths}


def read(path):
    """Headers, signals and annotations, by a library that did not write them."""
    with pyedflib.EdfReader(str(path)) as edf:
        signals = [edf.readSignal(i) for i in range(edf.signals_in_file)]
        return edf.getSignalHeaders(), signals, list(zip(*edf.readAnnotations(), strict=True))


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def gaps(notes):
    return [(pytest.approx(t), pytest.approx(d), text) for t, d, text in notes if text[:3] == "gap"]


def test_a_night_comes_out_sample_for_sample_with_its_events(tmp_path):
    chunks = list(open_simulation("sim://?motion=off&hours=0.5&dropouts=4").chunks())
    files = export(tmp_path, chunks, analyse=True)
    [header], [ecg], notes = read(files["edf"])
    assert (header["label"], header["dimension"], header["sample_frequency"]) == ("ECG", "uV", 250)
    assert len(ecg) == 1800 * 250
    for chunk in chunks:
        if isinstance(chunk, Ecg):
            assert np.array_equal(
                ecg[round(chunk.t_s * 250) : round(chunk.end_s * 250)], chunk.samples
            )
    lost = [(c.t_s, c.duration_s) for c in chunks if isinstance(c, Gap)]
    assert gaps(notes) == [(*span, "gap: simulated_dropout") for span in lost]
    assert [t for t, _, text in notes if text.startswith("Sleep stage")] == list(range(0, 1800, 30))

    night = NightRecording(next(tmp_path.glob("*.night")))
    events = decode_lines(b"".join(night.event_lines()))
    for kind in {event.type for event in events}:
        assert [float(row["t"]) for row in rows(files[kind])] == [
            e.t for e in events if e.type == kind
        ]
    assert {"stage", "p_wake", "p_rem", "time"} <= set(rows(files["stage"])[0])
    model = next(event for event in events if event.type == "spectrum")
    assert (
        tuple(float(rows(files["spectrum"])[0][f"a{k}"]) for k in range(1, 9)) == model.coefficients
    )

    origin, *again = open_recording([files["edf"]]).chunks()
    assert origin.unix_s == pytest.approx(ORIGIN_UNIX_S, abs=1e-3)
    assert np.allclose(
        [(c.t_s, c.duration_s) for c in again if isinstance(c, Gap)], lost, atol=0.005
    )


def test_a_drifting_rate_keeps_its_timing(tmp_path):
    def wave(t_s):
        return 1000 * np.sin(2 * np.pi * 12 * t_s)

    chunks = list(packets(np.zeros(200_000)))
    for chunk in chunks:
        chunk.samples[:] = wave(chunk.t_s + np.arange(len(chunk.samples)) / chunk.fs_hz)
    [header], [ecg], notes = read(export(tmp_path, chunks)["edf"])
    [(padding_s, _, text)] = notes
    assert (header["sample_frequency"], text) == (130, "gap: padding")
    assert "resampled" in header["prefilter"]
    assert padding_s == pytest.approx(chunks[-1].end_s, abs=0.01)
    count = round(padding_s * 130)
    assert np.abs(ecg[:count] - wave(np.arange(count) / 130)).max() < 3


def test_acceleration_has_three_signals_beside_the_ecg_and_a_table(tmp_path):
    mg = np.random.default_rng(0).integers(-2000, 2000, (200, 3)).astype(np.float32)
    mg[150, 1] = np.nan
    ecg = Ecg(0, 100, np.arange(1000, dtype=np.float32), 1.0)
    chunks = [ecg, Acceleration(0, 25, mg[:100]), Acceleration(6, 25, mg[100:])]
    files = export(tmp_path, chunks, samples=True)
    headers, (_, *axes), notes = read(files["edf"])
    assert [(h["label"], h["dimension"], h["sample_frequency"]) for h in headers[1:]] == [
        (f"Accel {axis}", "mg", 25) for axis in "XYZ"
    ]
    expected = np.concatenate([mg[:100], np.zeros((50, 3)), mg[100:]])
    expected[200] = 0
    assert np.array_equal(np.transpose(axes), expected)
    assert gaps(notes) == []  # or the ECG would be read back with the accelerometer's holes
    table = np.array([list(row.values()) for row in rows(files["signal_acceleration"])], float)
    assert np.array_equal(table[:, 1:], mg, equal_nan=True)
    assert table[[0, 99, 100], 0].tolist() == [0, 3.96, 6]
    _, *again = open_recording([files["edf"]]).chunks()
    assert np.array_equal(np.concatenate([chunk.samples for chunk in again]), ecg.samples)
    assert "signal_acceleration" not in export(tmp_path / "plain", chunks)


def test_invalid_samples_are_marked_and_wild_ones_clipped(tmp_path, caplog):
    millivolts = np.sin(np.arange(1000) / 7).astype(np.float32)
    millivolts[200:250], millivolts[900] = np.nan, 1e30
    files = export(tmp_path, [Ecg(0, 100, millivolts)], samples=True)
    [header], [ecg], notes = read(files["edf"])
    assert header["dimension"] == ""
    assert gaps(notes) == [(2, 0.5, "gap: no_data")]
    assert ecg[:900] == pytest.approx(np.nan_to_num(millivolts[:900]), abs=0.002)
    assert "1 extreme" in caplog.text
    table = np.array([row["ecg"] for row in rows(files["signal_ecg"])], np.float32)
    assert np.array_equal(table, millivolts, equal_nan=True)


@pytest.mark.parametrize("table", ["signal_beats", "signal_heart_rate"])
def test_nights_without_ecg_export_their_heart_rate(tmp_path, table):
    def chunk(times_s, bpm):
        return (
            Beats(times_s) if "beats" in table else HeartRate(times_s, np.full(len(times_s), bpm))
        )

    first, second = np.arange(0.0, 11), np.arange(20, 30.1, 0.5)
    files = export(tmp_path, [chunk(first, 60.0), Gap(10, 10, "lost"), chunk(second, 120.0)])
    [header], [bpm], notes = read(files["edf"])
    assert (header["label"], header["dimension"]) == ("Heart rate", "bpm")
    assert bpm == pytest.approx([60] * 40 + [0] * 40 + [120] * 40, abs=0.01)
    assert gaps(notes) == [(10, 10, "gap: lost")]
    assert [float(next(iter(row.values()))) for row in rows(files[table])] == [*first, *second]


def test_format_1_exports_on_the_clock_of_its_bedroom(tmp_path):
    edf, *tables = export_night(FORMAT_1, tmp_path)
    headers, _, notes = read(edf)
    assert [header["label"] for header in headers] == ["ECG", "Heart rate"]
    assert {"Sleep stage N1/N2", "Autonomic arousal", "U-pattern", "Sleep onset"} <= {
        n[2] for n in notes
    }
    assert edfio.read_edf(edf).startdatetime == datetime(2026, 3, 1, 23, 0, 0, 250_000)
    assert len(tables) == 13


@pytest.mark.parametrize("origin_unix_s", [None, 0.0, ORIGIN_UNIX_S + 0.123456])
def test_any_date_or_none_gives_a_valid_file(tmp_path, origin_unix_s):
    chunks = [Ecg(-3.0, 100, np.zeros(400_000, np.float32))]
    files = export(tmp_path, chunks, night=NIGHT._replace(origin_unix_s=origin_unix_s))
    assert gaps(read(files["edf"])[2]) == [(0, 27, "gap: padding")]


def test_a_name_is_no_formula_and_a_night_without_signal_has_tables_only(tmp_path):
    beat = Beat(source='=1+1,"x"', seq=0, t=-1.0, time=None, rr_ms=None, normal=True)
    files = export(tmp_path, [], events=[beat])
    assert list(files) == ["beat"]
    assert list(rows(files["beat"])[0].values()) == ['\'=1+1,"x"', "0", "-1.0", "", "", "true"]


def test_an_unusable_folder_is_explained(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"):
        export_night(FORMAT_1, tmp_path / "file")
