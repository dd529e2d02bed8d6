"""Recordings in files, recognised by their content. The readers are imported when needed."""

from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..source import Recording
from .base import ByteStream, Unreadable, printable, reading
from .options import ReadOptions

__all__ = ["ReadOptions", "open_recording"]

_NO_OPTIONS = ReadOptions()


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
            raise Unreadable("the file is empty; copy or export it again")
        if magic.startswith(b"SQLite format 3\0"):
            from .night import NightRecording

            return NightRecording(path)
        if path.suffix.lower() == ".hea":
            from .wfdb import WfdbRecording as Reader
        else:
            from .tabular import TableRecording as Reader
        recording = Reader(path, options)
    recording.description = printable(recording.description)
    return recording


def _wfdb_header(path: Path) -> Path | None:
    """The header, if the user named a record's signal file or, as WFDB's tools do, no suffix."""
    if path.suffix.lower() in (".dat", ".mat"):
        header = path.with_suffix(".hea")
    elif not path.exists():
        header = path.with_name(f"{path.name}.hea")
    else:
        return None
    return header if header.is_file() else None
