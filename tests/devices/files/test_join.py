from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from somnobeat.devices import Acceleration, Beats, InputError, Origin
from somnobeat.devices.files.join import join_files
from tests.devices.files.samples import (
    BEATS_S,
    RR_MS,
    SAMPLES,
    START,
    Reading,
    ecg_uv,
    ecglogger,
    table,
)


def files(folder, contents):
    for name, text in contents.items():
        (folder / name).write_text(text)
    return [folder / name for name in contents]


def test_hourly_files_in_any_order_and_state(tmp_path, caplog):
    contents = {
        "a.csv": ecglogger(1690),
        "b.csv": "",
        "c.csv": ecglogger(650, 1300) + "17171",
        "d.csv": "time,ecg,hr,rr\n",
        "e.csv": "time,ecg,hr,rr\n171719",
        "f.csv": ecglogger(0, 650),
        "._f.csv": "\0\5\26\7",
    }
    reading = Reading(*files(tmp_path, contents))
    kept = np.r_[:1300, 1690:2080]
    np.testing.assert_allclose(reading.values * 1000, ecg_uv(130)[kept], rtol=1e-6)
    np.testing.assert_allclose(reading.times, kept / 130, atol=1e-5)
    assert [gap.reason for gap in reading.gaps] == ["between_files"]
    assert (reading.start, reading.recording.name) == (START, "f")
    assert caplog.text.count("holds no data") == 3


def test_an_overlap_is_read_once(tmp_path, caplog):
    reading = Reading(*files(tmp_path, {"a.csv": ecglogger(0, 1500), "b.csv": ecglogger(700)}))
    np.testing.assert_allclose(reading.values * 1000, ecg_uv(130), rtol=1e-6)
    assert not reading.gaps
    assert "overlaps" in caplog.text


def test_intervals_dated_by_their_names(tmp_path):
    names = ["2024-06-01 00-09-50.txt", "2024-05-31 23-59-50.txt"]
    reading = Reading(*files(tmp_path, dict.fromkeys(names, table("", RR_MS))))
    np.testing.assert_allclose(reading.times, np.r_[BEATS_S, BEATS_S + 600])
    assert [gap.t_s for gap in reading.gaps] == [BEATS_S[-1]]


def test_files_that_share_a_column_of_seconds(tmp_path):
    parts = {
        "a.csv": table("beat_time_s", BEATS_S[200:]),
        "b.csv": table("beat_time_s", BEATS_S[:150]),
    }
    reading = Reading(*files(tmp_path, parts))
    np.testing.assert_allclose(reading.times, np.r_[BEATS_S[:150], BEATS_S[200:]])


def test_acceleration_is_joined_too_and_an_overlap_read_once():
    def part(path):
        moves = [Acceleration(t_s, 1, np.zeros((10, 3), np.float32)) for t_s in (0, 10)]
        chunks = [Origin(START + int(path.name)), *moves, Beats(np.arange(20.0))]
        return SimpleNamespace(name="", description="", progress=0, chunks=lambda: iter(chunks))

    chunks = join_files([Path("0"), Path("10"), Path("100")], part).chunks()
    assert [c.t_s for c in chunks if isinstance(c, Acceleration)] == [0, 10, 20, 100, 110]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ({"a.txt": table("", RR_MS), "b.txt": table("", RR_MS)}, "has no date"),
        ({"a.txt": table("", RR_MS), "b.txt": SAMPLES["psl_rr.txt"].text}, "a.txt has no date"),
        ({"a.csv": ecglogger(), "b.txt": SAMPLES["psl_rr.txt"].text}, "one kind"),
        (
            {"a.txt": SAMPLES["psl_rr.txt"].text, "20250101_000000.txt": table("", RR_MS)},
            "limit is 31",
        ),
        ({"a.csv": ecglogger(), "b.txt": "Dear diary\n"}, "b.txt: this is not a recording"),
        ({"a.csv": "", "b.csv": ""}, "none of the files"),
    ],
)
def test_what_cannot_be_joined(contents, message, tmp_path):
    with pytest.raises(InputError, match=message):
        Reading(*files(tmp_path, contents))
