"""Archives, the limits on them and on gaps, and formats that are only named."""

import gzip
import io
import struct
import zipfile

import numpy as np
import pytest
import scipy.io

from somnobeat.devices import InputError
from somnobeat.devices.files import open_recording
from tests.devices.files.samples import BEATS_S, RR_MS, Reading, read, table
from tests.devices.files.test_watches import fit, record, zipped

DAY_S = 86_400


def test_a_gzip_bomb_is_refused_on_opening(tmp_path):
    (tmp_path / "rr.txt.gz").write_bytes(gzip.compress(b"800\n" * 1_000_000) * 1000)
    with pytest.raises(InputError, match="unpacks to over 1,000 MB"):
        open_recording([tmp_path / "rr.txt.gz"])


@pytest.mark.parametrize("name", ["rr.txt", "xl/workbook.xml"])
def test_a_zip_bomb_is_refused_on_opening(name, tmp_path):
    archive = bytearray(zipped(**{name: "800\n" * 300_000}))
    struct.pack_into("<I", archive, archive.rindex(b"PK\x01\x02") + 24, 2 * 10**9)  # its size
    (tmp_path / "a.zip").write_bytes(archive)
    with pytest.raises(InputError, match="unpacks to over 1,000 MB"):
        open_recording([tmp_path / "a.zip"])


def test_a_zip_of_one_recording_is_read(tmp_path):
    members = {"a/rr.txt": table("", RR_MS), "__MACOSX/a/._rr.txt": "x"}
    np.testing.assert_allclose(read(tmp_path, zipped(**members), "a.zip").times, BEATS_S)
    with pytest.raises(InputError, match="holds 2 files; unpack"):
        read(tmp_path, zipped(**members, other="1"))


def test_a_gap_may_last_a_week(tmp_path):
    def beats(days):
        return table("beat_time_s", np.r_[BEATS_S, BEATS_S + days * DAY_S].round(3))

    assert len(read(tmp_path, beats(7)).gaps) == 1
    for content in (beats(7.1), fit(record(0), record(1), record(8 * DAY_S))):
        with pytest.raises(InputError, match="limit for a gap is 7 days"):
            read(tmp_path, content)


def test_a_gap_between_segments(tmp_path):
    (tmp_path / "a.dat").write_bytes(bytes(200))
    (tmp_path / "a.hea").write_text("a 1 250 100\na.dat 16\n")
    (tmp_path / "r.hea").write_text(f"r/3 1 250\na 100\n~ {250 * 8 * DAY_S}\na 100\n")
    with pytest.raises(InputError, match="8 days"):
        open_recording([tmp_path / "r.hea"])


def test_a_gap_between_joined_files(tmp_path):
    paths = [tmp_path / f"2024-05-{day} 23-00-00.txt" for day in (10, 20)]
    for path in paths:
        path.write_text(table("", RR_MS))
    with pytest.raises(InputError, match=r"05-20 .* limit for a gap is 7 days"):
        Reading(*paths)


def written(save):
    save(buffer := io.BytesIO())
    return buffer.getvalue()


def bzipped(file):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("rr.txt", "800\n")


FOREIGN = {
    "a.mat": (written(lambda file: scipy.io.savemat(file, {"rr": RR_MS})), "MATLAB.*CSV"),
    "old.mat": (written(lambda f: scipy.io.savemat(f, {"rr": RR_MS}, format="4")), "MATLAB.*CSV"),
    "a.npy": (written(lambda file: np.save(file, RR_MS)), "NumPy.*savetxt"),
    "a.npz": (written(lambda file: np.savez(file, rr=RR_MS)), "NumPy.*savetxt"),
    "two.npz": (written(lambda file: np.savez(file, a=RR_MS, b=RR_MS)), "NumPy.*savetxt"),
    "a.h5": (b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5.*CSV"),
    "a.ecg": (b"ISHNE1.0" + bytes(600), "ISHNE.*EDF"),
    "a.dat": (RR_MS.astype("<i4").tobytes(), r"\.hea"),
    "a.gpx": ('<?xml version="1.0"?>\n<gpx version="1.1"/>', "GPX.*FIT or TCX"),
    "export_cda.xml": ("<ClinicalDocument/>", r"export\.xml"),
    "a.ods": (zipped(mimetype="x", content="y"), "save the sheet as CSV"),
    "a.zip": (written(bzipped), "unpack it first"),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_format_that_is_not_read_is_named_with_a_way_out(name, tmp_path):
    content, complaint = FOREIGN[name]
    with pytest.raises(InputError, match=complaint):
        read(tmp_path, content, name)


@pytest.mark.parametrize("name", ["rr.dat", "rr.ecg", "rr.mat"])
def test_text_is_read_whatever_its_name(name, tmp_path):
    for encoding in ("utf-8", "utf-16"):
        content = table("", RR_MS).encode(encoding)
        np.testing.assert_allclose(read(tmp_path, content, name).times, BEATS_S)
