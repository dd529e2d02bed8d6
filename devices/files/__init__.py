"""Recordings in files, recognised by their content."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ...common.errors import InputError
from ...common.text import printable
from ..source import Recording
from .base import ByteStream, FileRecording, NoData, Unreadable, reading
from .edf import EdfRecording, is_edf
from .options import ReadOptions
from .wfdb import WfdbRecording

__all__ = ["ReadOptions", "open_recording"]

_NO_OPTIONS = ReadOptions()
_NOT_RECORDINGS = {
    b"PK\x03\x04": "this is a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "this is an Office document; save the sheet as CSV",
    b"%PDF": "this is a PDF; export the recording itself as CSV or EDF",
    b"\x00\x05\x16\x07": "this is a macOS companion file; give the file without the `._`",
}


def open_recording(paths: Sequence[Path | str], options: ReadOptions = _NO_OPTIONS) -> Recording:
    """Open one file, or join several into one night. Raises `InputError` for what it can tell."""
    options.check()
    if not paths:
        raise InputError("no file was given; name a recording")
    if len(paths) == 1:
        return _open(Path(paths[0]), options)
    from .join import join

    return join([Path(path) for path in paths], lambda path: _open(path, options))


def _open(path: Path, options: ReadOptions) -> Recording:
    with reading(path):
        path = _wfdb_header(path) or path
        if not path.exists():
            raise Unreadable("no such file; check the path")
        if not path.is_file():
            raise Unreadable("this is not a regular file; name a recording, not a folder or a pipe")
        with ByteStream(path) as stream:
            magic = stream.read(256)
        if not magic:
            raise NoData("the file is empty; copy or export it again")
        if magic.startswith(b"SQLite format 3\0"):
            from ..night.reader import NightRecording

            return NightRecording(path)
        recording = _reader(path, magic)(path, options)
    recording.description = printable(recording.description)
    return recording


def _reader(path: Path, magic: bytes) -> Callable[[Path, ReadOptions], FileRecording]:
    if path.name.lower().endswith((".hea", ".hea.gz")):
        return WfdbRecording
    if is_edf(magic, path):
        return EdfRecording
    for start, complaint in _NOT_RECORDINGS.items():
        if magic.startswith(start):
            raise Unreadable(complaint)
    from .tabular import TextRecording

    return TextRecording


def _wfdb_header(path: Path) -> Path | None:
    """The header, if the user named a record's signal file or, as WFDB's tools do, no suffix."""
    if path.suffix.lower() in (".dat", ".mat"):
        header = path.with_suffix(".hea")
    elif not path.exists():
        header = path.with_name(f"{path.name}.hea")
    else:
        return None
    return header if header.is_file() else None
