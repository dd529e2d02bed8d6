"""Formats that are recognised but not read, each with a way out."""

import re
from pathlib import Path

_UNPACK = "unpack it first"
_FROM_APP = "export the recording itself as CSV or EDF"

_BY_START = {
    rb"MATLAB \d": "a MATLAB file; write the signal as CSV with writematrix",
    rb"\x93NUMPY": "a NumPy array; write it as CSV with numpy.savetxt",
    rb"\x89HDF\r\n": "an HDF5 file; write the signal as CSV, as h5py and numpy.savetxt can",
    rb"PAR1": "a Parquet table; write it as CSV with pandas",
    rb"ARROW1": "an Arrow or Feather table; write it as CSV with pandas",
    rb"\x80[\x04\x05]\x95": "a Python pickle; load it if you trust it, and write the signal as CSV",
    rb"RD[AX][23]\n|X\n\0\0\0[\x02\x03]": "an R data file; write the table with write.csv",
    rb"(?s).{128}DICM": f"a DICOM file; {_FROM_APP}",
    rb"ISHNE1\.0": "an ISHNE Holter file; convert it to EDF, as EDFbrowser can",
    rb"GDF \d": "a GDF file; convert it to EDF with MNE-Python",
    rb"(\xef\xbb\xbf)?Brain ?Vision": "a BrainVision file; convert it to EDF with MNE-Python",
    rb"(?s)RIFF.{4}WAVE": "a WAV file; write its samples as CSV, and give --fs",
    rb"\xd0\xcf\x11\xe0": "an old Office document; save the sheet as CSV",
    rb"%PDF": f"a PDF; {_FROM_APP}",
    rb"\x89PNG|\xff\xd8\xff": f"a picture; {_FROM_APP}",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": f"packed with bzip2, xz or zstd; {_UNPACK}",
    rb"(?s)7z\xbc\xaf|Rar!\x1a|.{257}ustar": f"a 7z, RAR or tar archive; {_UNPACK}",
    rb"\x1f\x8b\x08|PK\x03\x04": f"an archive within an archive; {_UNPACK}",
    rb"\x00\x05\x16\x07": "a macOS companion file; give the file without the `._`",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file with `git lfs pull`",
}
_BY_SUFFIX = {
    ".mat": "a MATLAB file; write the signal as CSV with writematrix",
    ".npz": "a NumPy archive; write the signal as CSV with numpy.savetxt",
    ".acq": "a Biopac file; export it from AcqKnowledge as text or EDF",
    ".adicht": "a LabChart file; export it as text or EDF",
    ".fif": "a FIF file; convert it to EDF with MNE-Python",
    ".scp": "an SCP-ECG file; convert it to EDF, as EDFbrowser can",
    ".dat": "a binary file without a WFDB header; put the record's .hea beside it",
}
_BY_ROOT = {
    "gpx": "a GPX track; export the same activity as FIT or TCX",
    "ClinicalDocument": "a clinical document; from Apple Health, give export.xml or the whole zip",
    "AnnotatedECG": f"an HL7 aECG file; {_FROM_APP}",
    "PSGAnnotation": "a file of sleep annotations; give the EDF file that has the signals",
}


def foreign(magic: bytes, path: Path) -> str | None:
    """What the file is and what to do about it, if its start or its name tells."""
    found = next((text for start, text in _BY_START.items() if re.match(start, magic)), None)
    # Some have no mark. But people give text files any name, and UTF-16 is text too.
    if not found and b"\0\0" in magic and not magic.startswith((b"\xff\xfe", b"\0\0\xfe\xff")):
        found = _BY_SUFFIX.get(path.suffix.lower())
    return found and f"this is {found}"


def foreign_xml(root: str) -> str | None:
    return f"this is {_BY_ROOT[root]}" if root in _BY_ROOT else None
