import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from somnobeat.devices import Acceleration, Beats, Ecg, Gap, HeartRate, Idle, InputError, Origin
from somnobeat.devices.night import codec
from somnobeat.devices.night.reader import NightRecording
from somnobeat.devices.night.schema import Header
from somnobeat.devices.night.writer import NightWriter, create_night
from somnobeat.stream.events import decode_lines
from tests.nights import exact, packets

FORMAT_1 = Path(__file__).with_name("format1.night")
FORMAT_2 = Path(__file__).with_name("format2.night")
HEADER = Header("bed", "first", 1e9, 3600, live=True, synthetic=True)

times = st.floats(-1e6, 1e6)
any_bits = arrays(np.uint32, st.integers(0, 40)).map(lambda bits: bits.view(np.float32))
recurring_bits = any_bits.map(lambda samples: np.tile(samples, 2))
doubles = arrays(np.float64, 3)
any_chunk = st.one_of(
    st.builds(Ecg, times, st.floats(100, 2000), any_bits | recurring_bits, st.none() | times),
    st.builds(Beats, arrays(np.float64, st.integers(0, 5))),
    st.builds(HeartRate, doubles, doubles),
    st.builds(Gap, times, times, st.text()),
    st.builds(Idle, times),
)


def format_1_chunks():
    """What the fixture holds. Neither may ever change."""
    wave = (np.arange(260) * 37 % 201 - 100).astype(np.float32)
    odd = np.array([0.1, -0.0, np.nan, 1e30, -1e-30], np.float32)
    return [
        Origin(1772402400.25),
        Ecg(0.0, 130.0, wave, 1.0),
        Ecg(2.0, 130.1234567890123, wave[::-1] * 1000, 0.25),
        Idle(5.0),
        Gap(3.998, 6.002, "disconnected"),
        Ecg(10.0, 100.0, odd, None),
        Gap(10.05, 0.95, "no_data"),
        Beats(np.array([11.0, 11.9, 12.85])),
        HeartRate(np.array([15.0, 20.0]), np.array([61.5, 60.0])),
    ]


def format_2_chunks():
    """What that fixture holds. Neither may ever change."""
    rows_mg = (np.arange(150).reshape(50, 3) * 29 % 61 - 30 + [0, 0, 1000]).astype(np.float32)
    origin, *rest = format_1_chunks()
    return [
        origin,
        Acceleration(0.0, 25.0, rows_mg),
        Acceleration(2.0, 26.0123456789, rows_mg / 8, upside_down=True),
        *rest,
        Acceleration(18.0, 25.0, -rows_mg, upside_down=False),
    ]


def fill(writer, chunks):
    for chunk in chunks:
        writer.append([chunk], f'{{"t":{chunk.t_s}}}\n'.encode(), chunk.end_s)


@pytest.fixture
def chunks():
    return list(packets(np.random.default_rng(0).integers(-500, 500, 73 * 30)))


@pytest.fixture
def path(tmp_path, chunks):
    path = create_night(tmp_path, "a b?#%", HEADER)
    with closing(NightWriter(path)) as writer:
        fill(writer, chunks)
    return path


def alter(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.execute(statement)


@given(st.lists(any_chunk, max_size=6))
def test_the_codec_keeps_every_bit(chunks):
    assert exact(codec.decode(codec.encode(chunks))) == exact(chunks)


@given(st.data())
def test_the_codec_refuses_or_decodes_any_corruption(data):
    block = bytearray(codec.encode(format_1_chunks()[1:]))
    block[data.draw(st.integers(0, len(block) - 1))] = data.draw(st.integers(0, 255))
    with suppress(ValueError):
        assert len(codec.decode(bytes(block))) == 8


def test_format_1_still_opens():
    night = NightRecording(FORMAT_1)
    assert (night.name, night.source, night.id) == ("format1", "bed", "format-1")
    assert (night.utc_offset_s, night.end_s, night.synthetic) == (3600, 20, True)
    assert exact(night.chunks()) == exact(format_1_chunks())
    events = decode_lines(b"".join(night.event_lines()))
    assert " ".join(event.type for event in events) == (
        "status beat gap quality hrv lorenz stage sleep arousal u_pattern apnea"
    )
    assert (events[1].t, events[1].rr_ms, events[6].stage) == (11.9, 900, "light")


def test_format_2_still_opens():
    night = NightRecording(FORMAT_2)
    assert (night.source, night.id, night.end_s) == ("bed", "format-2", 20)
    assert exact(night.chunks()) == exact(format_2_chunks())
    motion, breathing, spectrum = decode_lines(b"".join(night.event_lines()))
    assert (motion.activity_mg, motion.position) == (12.5, "back")
    assert (breathing.rate_per_min, breathing.confidence) == (14.2, 0.9)
    assert (spectrum.coefficients[0], spectrum.noise_ms2, spectrum.rr_ms) == (0.8, 410, 950)


def test_a_reader_is_not_disturbed_by_appending_and_merging(tmp_path, chunks):
    path = create_night(tmp_path, "a", HEADER)
    with closing(NightWriter(path)) as writer:
        fill(writer, chunks[:20])
        night = NightRecording(path)
        reading, lines = night.chunks(), night.event_lines()
        head, first_line = [next(reading) for _ in range(6)], next(lines)
        fill(writer, chunks[20:])
        writer.merge()
        assert exact([*head, *reading]) == exact([Origin(1e9), *chunks[:20]])
        assert b"".join([first_line, *lines]) == b"".join(
            f'{{"t":{chunk.t_s}}}\n'.encode() for chunk in chunks[:20]
        )
        assert exact(NightRecording(path).chunks())[1:] == exact(chunks)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize("kept", [None, ("", "-wal", "-shm"), ("", "-wal")])
def test_it_opens_from_a_read_only_folder_even_after_a_crash(tmp_path, chunks, kept):
    folder = tmp_path / "archive"
    folder.mkdir()
    path = create_night(tmp_path, "a", HEADER)
    with closing(NightWriter(path)) as writer:
        fill(writer, chunks)
        for suffix in kept or ():
            shutil.copy(f"{path}{suffix}", folder)
    if not kept:
        shutil.copy(path, folder)
    before = sorted(folder.iterdir())
    for item in (*before, folder):
        item.chmod(0o555)
    # Root would ignore the permissions, and another user could not reach the folder by its path.
    script = """
import os, sys
from somnobeat.devices.night import reader as night
if os.geteuid() == 0:
    import shutil, tempfile, urllib.request  # pathlib imports it late, when it may be out of reach
    scratch = tempfile.mkdtemp()
    os.chmod(scratch, 0o755)
    sys.argv[1] = shutil.copytree(sys.argv[1], f"{scratch}/archive")
    os.seteuid(65534)
try:
    print(len(list(night.NightRecording(f"{sys.argv[1]}/a.night").chunks())))
finally:
    if os.getuid() == 0:
        os.seteuid(0)
        shutil.rmtree(scratch)
"""
    result = subprocess.run([sys.executable, "-c", script, folder], capture_output=True, text=True)
    folder.chmod(0o755)
    assert (result.stdout, result.stderr) == ("31\n", "")


def test_a_name_is_never_used_twice(tmp_path):
    paths = [create_night(tmp_path, "a", HEADER) for _ in range(3)]
    assert [path.name for path in paths] == ["a.night", "a_2.night", "a_3.night"]
    assert sorted(tmp_path.iterdir()) == paths


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA user_version = 3", "format 3.*upgrade"),
        ("PRAGMA application_id = 0", "not a recorded night"),
        ("DELETE FROM night", "damaged"),
        ("UPDATE night SET chunk_count = 'many'", "damaged"),
        ("DROP TABLE signal", "damaged"),
        ("DELETE FROM signal WHERE first = 7", "damaged.*missing"),
        ("DELETE FROM signal WHERE first = 29", "damaged.*missing"),
        ("UPDATE signal SET data = substr(data, 1, 50) WHERE first = 7", "damaged"),
        ("UPDATE signal SET data = 5", "damaged"),
    ],
)
def test_trouble_is_named(path, statement, message):
    alter(path, statement)
    with pytest.raises(InputError, match=message):
        list(NightRecording(path).chunks())


@pytest.mark.parametrize("content", [b"", b"beat_time_s\n" * 100, None])
def test_other_files_are_refused(tmp_path, content):
    if content is not None:
        (tmp_path / "a.night").write_bytes(content)
    with pytest.raises(
        InputError, match=r"not a recorded night" if content is not None else "No such"
    ):
        NightRecording(tmp_path / "a.night")
    assert len(list(tmp_path.iterdir())) == (content is not None)


def test_a_cut_off_file_is_read_as_far_as_it_goes(path, chunks):
    os.truncate(path, path.stat().st_size - 3072)
    read = []
    with pytest.raises(InputError, match="damaged"):
        read.extend(NightRecording(path).chunks())
    assert len(read) > 10
    assert exact(read[1:]) == exact(chunks[: len(read) - 1])


def test_a_flipped_byte_never_gives_wrong_samples(path, chunks):
    original, refused = path.read_bytes(), 0
    for position in np.random.default_rng(1).integers(0, len(original), 200):
        damaged = bytearray(original)
        damaged[position] ^= 0xFF
        path.write_bytes(damaged)
        try:
            read = [chunk for chunk in NightRecording(path).chunks() if isinstance(chunk, Ecg)]
        except InputError:
            refused += 1
        else:
            assert exact(read) == exact(chunks)
    assert refused > 50
