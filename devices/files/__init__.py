"""Recordings in files, recognised by their content."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ..errors import InputError
from ..source import Recording
from ..text import printable
from .apple_health import AppleHealthRecording
from .archives import is_workbook
from .base import ByteStream, FileRecording, NoData, Unreadable, reading
from .edf import EdfRecording, is_edf
from .fit import FitRecording, is_fit
from .foreign import foreign, foreign_xml
from .markup import is_xml, root_name
from .options import ReadOptions
from .tcx import TcxRecording
from .wfdb_beats import WfdbBeats, is_annotation, open_record
lazy from ..night.reader import NightRecording
lazy from .join import join_files
lazy from .tables.recording import TextRecording
lazy from .xdf import XdfRecording

__all__ = ["ReadOptions", "open_recording"]

_NO_OPTIONS = ReadOptions()
_BY_XML_ROOT: dict[str, Callable[[Path, ReadOptions], FileRecording]] = {
    "HealthData": AppleHealthRecording,
    "TrainingCenterDatabase": TcxRecording,
}


def open_recording(paths: Sequence[Path | str], options: ReadOptions = _NO_OPTIONS) -> Recording:
    """Open one file, or join several into one night. Raises `InputError` for what it can tell."""
    options.check()
    if not paths:
        raise InputError("no file was given; name a recording")
    if len(paths) == 1:
        return _open(Path(paths[0]), options)
    return join_files([Path(path) for path in paths], lambda path: _open(path, options))


def _open(path: Path, options: ReadOptions) -> Recording:
    with reading(path):
        path = _wfdb_header(path) or path
        if not path.exists():
            raise Unreadable("no such file; check the path")
        if not path.is_file():
            raise Unreadable("this is not a regular file; name a recording, not a folder or a pipe")
        if is_workbook(path):
            return _checked(TextRecording(path, options), options)
        with ByteStream(path) as stream:
            magic = stream.read(512)
        if not magic:
            raise NoData("the file is empty; copy or export it again")
        if magic.startswith(b"SQLite format 3\0"):
            return NightRecording(path)
        return _checked(_reader(path, magic)(path, options), options)


def _checked(recording: FileRecording, options: ReadOptions) -> FileRecording:
    if options.night is not None and not recording.takes_night:
        recording.warn("--night is ignored, since this format holds one recording")
    recording.description = printable(recording.description)
    return recording


def _reader(path: Path, magic: bytes) -> Callable[[Path, ReadOptions], FileRecording]:
    if path.name.lower().endswith((".hea", ".hea.gz")):
        return open_record
    if is_edf(magic[:256], path):
        return EdfRecording
    if is_fit(magic):
        return FitRecording
    if magic.startswith(b"XDF:"):
        return XdfRecording
    if complaint := foreign(magic, path):
        raise Unreadable(complaint)
    if is_annotation(magic, path):
        return WfdbBeats
    if is_xml(magic):
        if (root := root_name(path)) in _BY_XML_ROOT:
            return _BY_XML_ROOT[root]
        if complaint := foreign_xml(root):
            raise Unreadable(complaint)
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
