"""What is no recording gets one line, and no damage to a file gets anything worse."""

import contextlib
import gzip
import subprocess
import sys
import tracemalloc

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from somnobeat.devices import InputError
from somnobeat.devices.files import ReadOptions, open_recording
from tests.devices.files.samples import BEATS_S, SAMPLES, ecg_uv, ecglogger, read, table

RANDOM = np.random.default_rng(6)
EDF = edfio.Edf([edfio.EdfSignal(ecg_uv(100, 3), 100, label="ECG")], annotations=[]).to_bytes()


def timed(header, step, values, first=0):
    return table(header, (f"{first + i * step},{value}" for i, value in enumerate(values)))


BAD = {
    "empty": ("", "empty"),
    "blank": ("\n \n", "no rows"),
    "header only": ("time,ecg,hr,rr\n", "no rows"),
    "prose": ("Slept badly.\nWoke at 3, and again at 5.\n" * 20, "not a recording"),
    "html": ("<html>\n<h1>404 Not Found</h1>\n</html>\n", "not a recording"),
    "random bytes": (RANDOM.bytes(5000), "not a recording"),
    "zeros": (bytes(5000), "not a recording"),
    "workbook": (b"PK\x03\x04" + bytes(99), "save the sheet as CSV"),
    "broken gzip": (gzip.compress(b"800\n" * 99)[:10] + b"\xff" * 99, "gzip"),
    "other json": ('{"steps": [1, 2, 3]}', "no Movesense ECG"),
    "kubios report": ("Kubios HRV Standard\nMean RR (ms), 812\nSDNN (ms), 51\n", "Kubios report"),
    "long line": ("800," * 500_000, "longer than"),
    "acceleration": (
        "Phone timestamp;sensor timestamp [ns];X [mg];Y [mg];Z [mg]\n"
        + "2024-05-31T23:59:50.000;599616000000000000;1;2;980\n" * 9,
        "none of its columns",
    ),
    "oxygen": (timed("time,spo2", 1, [97, 96] * 50), "none of its columns"),
    "hypnogram": (timed("onset_s,stage", 30, "WWRR" * 9), "none of its columns"),
    "noise": (table("", RANDOM.normal(size=500)), "--kind"),
    "slow ecg": (timed("time_s,ecg", 1, ecg_uv(100)), "rate of 1 Hz"),
    "fast ecg": (timed("time_s,ecg", 1e-6, ecg_uv(100)), "rate of 1e\\+06 Hz"),
    "stopped clock": (timed("time,ecg", 0, ecg_uv(100), 1.71492e18), "--fs"),
    "years": (table("beat_time_s", [*BEATS_S, *(BEATS_S + 1e8)]), "limit is 31"),
    "newest first": (timed("time_s,hr", -5, [60] * 50, 999), "backwards"),
    "no times": (table("hr", [60] * 50), "needs a time column"),
    "odd times": (table("time,rr", ["half past ten,800"] * 9), "cannot read the time 'half past"),
    "no values": (timed("time_s,ecg", 0.004, [""] * 500), "'ecg' is empty"),
    "bare decimal commas": (timed("time,rr", 1, ["0,812"] * 50), "semicolons"),
}


@pytest.mark.parametrize("case", BAD)
def test_refused_at_once_in_one_line(case, tmp_path):
    content, message = BAD[case]
    path = tmp_path / "input.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(InputError, match=rf"input\.csv: .*{message}") as caught:
        open_recording([path])
    assert str(caught.value).isprintable()


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        open_recording([tmp_path / "absent.edf"])
    with pytest.raises(InputError, match="not a folder"):
        open_recording([tmp_path])


@pytest.mark.parametrize(
    "options", [{"fs_hz": 1e9}, {"fs_hz": np.nan}, {"kind": "eeg"}, {"unit": "h"}]
)
def test_absurd_options(options, tmp_path):
    with pytest.raises(InputError, match=r"^--"):
        open_recording([tmp_path / "absent"], ReadOptions(**options))


def test_beat_times_that_start_again_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"go back from 29. s to 0 s"):
        read(tmp_path, table("beat_time_s", [*BEATS_S, *BEATS_S]))


STARTS = [EDF, *(sample.text[:2500].encode() for sample in SAMPLES.values())]
JUNK = [
    b"",
    b"\n",
    b",",
    b";",
    b'"',
    b"-",
    b":",
    b"0",
    b"9" * 12,
    b"e99",
    b"nan",
    b"\xff",
    b"\0",
    b" ",
]


@settings(max_examples=200)
@given(
    st.sampled_from(STARTS),
    st.lists(
        st.tuples(st.integers(0, 2500), st.integers(0, 30), st.sampled_from(JUNK)), max_size=5
    ),
    st.integers(0, 2500),
)
def test_damage_gives_orderly_chunks_or_one_line(tmp_path_factory, content, edits, size):
    for place, length, junk in edits:
        content = content[:place] + junk + content[place + length :]
    with contextlib.suppress(InputError):
        read(tmp_path_factory.getbasetemp(), content[:size])


def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    for seconds in (200, 500):
        (tmp_path / "night.csv").write_text(ecglogger(seconds=seconds))
        recording = open_recording([tmp_path / "night.csv"])
        tracemalloc.start()
        assert max(getattr(chunk, "end_s", 0) for chunk in recording.chunks()) == pytest.approx(
            seconds
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 500_000


def test_reading_imports_nothing_heavy(tmp_path):
    (tmp_path / "a.edf").write_bytes(EDF)
    (tmp_path / "b.csv").write_text(ecglogger())
    script = (
        "import sys; from somnobeat.devices.files import open_recording\n"
        "for path in sys.argv[1:]: list(open_recording([path]).chunks())\n"
        "assert not {'wfdb', 'pandas', 'scipy', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, *tmp_path.iterdir()], check=True)
