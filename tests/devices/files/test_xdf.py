"""XDF, in files written here from its specification."""

import contextlib
import gzip
import struct
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnobeat.devices import InputError
from tests.devices.files.samples import BEATS_S, RR_MS, ecg_uv, read

ECG = ecg_uv(130, 60).astype(float)
TIMES_S = 5000 + np.arange(len(ECG)) / 130.2


def chunk(tag, body):
    return struct.pack("<BIH", 4, len(body) + 2, tag) + body


def stream(number, name, kind, fs_hz, times_s, *columns, labels=()):
    described = "".join(
        f"<channel><label>{label}</label><unit>microvolts</unit></channel>" for label in labels
    )
    header = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(columns)}</channel_count>"
        f"<nominal_srate>{fs_hz}</nominal_srate><channel_format>float32</channel_format>"
        f"<desc><channels>{described}</channels></desc></info>"
    )
    own = struct.pack("<I", number)
    rows = [struct.pack(f"<Bd{len(columns)}f", 8, *r) for r in zip(times_s, *columns, strict=True)]
    parts = [rows[i : i + 73] for i in range(0, len(rows), 73)]
    samples = [chunk(3, own + bytes([1, len(part)]) + b"".join(part)) for part in parts]
    return chunk(2, own + header.encode()) + b"".join(samples)


def xdf(*streams):
    header = b"<info><version>1.0</version><datetime>2024-03-01T23:00:00+0100</datetime></info>"
    return b"XDF:" + chunk(1, header) + b"".join(streams)


STRAP = stream(7, "Polar H10", "ECG", 130, TIMES_S, ECG)
INTERVALS = stream(2, "Polar H10", "RR", 0, 5000 + BEATS_S[1:], RR_MS)
PULSE = stream(3, "HeartRate", "Misc", 1, 5000 + np.arange(90), np.full(90, 57))


def test_the_ecg_stream_is_found_and_timed(tmp_path):
    content = xdf(PULSE, INTERVALS, STRAP)
    for reading in (read(tmp_path, content), read(tmp_path, gzip.compress(content), "a.xdfz")):
        np.testing.assert_array_equal(reading.values, ECG)
        np.testing.assert_allclose(reading.times, TIMES_S - 5000, atol=1e-5)
        assert reading.start == datetime(2024, 3, 1, 22, tzinfo=UTC).timestamp()
        assert reading.recording.description == "XDF, ECG from Polar H10 ECG at 130 Hz"


def test_one_channel_of_many(tmp_path):
    content = xdf(stream(1, "Amp", "EEG", 130, TIMES_S, 0 * ECG, ECG, labels=["Cz", "EKG"]))
    reading = read(tmp_path, content)
    np.testing.assert_array_equal(reading.values, ECG)
    assert reading.data[0].uv_per_unit == 1
    assert not read(tmp_path, content, channel="Cz").values.any()
    with pytest.raises(InputError, match="no ECG channel among 1 'Cz', 2 'Aux'"):
        read(tmp_path, content.replace(b"EKG", b"Aux"))


def test_intervals_and_else_heart_rate(tmp_path):
    np.testing.assert_allclose(read(tmp_path, xdf(PULSE, INTERVALS)).intervals * 1000, RR_MS)
    assert read(tmp_path, xdf(PULSE)).values.tolist() == [57] * 90
    assert read(tmp_path, xdf(STRAP, PULSE), kind="hr").values.tolist() == [57] * 90


def test_the_stamps_show_intervals_in_1024ths(tmp_path):
    reading = read(tmp_path, xdf(stream(2, "Strap", "RR", 0, 5000 + BEATS_S[1:], RR_MS * 1.024)))
    np.testing.assert_allclose(reading.intervals * 1000, RR_MS, atol=1e-3)


@pytest.mark.parametrize(("jitter_s", "lost"), [(0, 1), (0, 2000), (0.05, 146)])
def test_loss_is_a_gap_and_jitter_is_not(jitter_s, lost, tmp_path):
    late_s = np.random.default_rng(3).uniform(0, jitter_s, 200).repeat(73)[: len(ECG)]
    kept = np.r_[:2920, 2920 + lost : len(ECG)]
    reading = read(tmp_path, xdf(stream(1, "ECG", "", 130, (TIMES_S + late_s)[kept], ECG[kept])))
    np.testing.assert_allclose(
        reading.gap_spans, [[2920 / 130.2, lost / 130.2]], atol=2 * jitter_s + 1e-4
    )


def test_cut_off_data_give_what_is_there(tmp_path, caplog):
    values = read(tmp_path, xdf(STRAP)[:50_000]).values
    np.testing.assert_array_equal(values, ECG[: 73 * 51])
    assert "cut off" in caplog.text


@given(st.lists(st.tuples(st.integers(4, 1500), st.integers(0, 255)), min_size=1, max_size=4))
def test_damage_gives_orderly_chunks_or_one_line(tmp_path_factory, edits):
    for content in (bytearray(xdf(part)[:2400]) for part in (STRAP, INTERVALS)):
        for place, value in edits:
            content[place] = value
        with contextlib.suppress(InputError):
            read(tmp_path_factory.getbasetemp(), content)
