"""Recordings packed with gzip or zip, and the limit on what they may unpack to."""

import gzip
import io
import zipfile
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import cast

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"

MAX_RATIO = 100
"""Signals pack 2 to 10 times and XML about 30 times. Endless repeats pack 1000 times."""
ALWAYS_ALLOWED_BYTES = 10**9
MAX_UNPACKED_BYTES = 16 * 10**9


class BadArchive(Exception):
    """The cause, then the cure."""


def unpacked(path: Path, file: io.BufferedReader) -> io.BufferedIOBase:
    """The content of the open `file`, which is `file` itself unless it is packed."""
    start, status = file.peek(4)[:4], path.stat()
    if start.startswith(GZIP):
        _check_gzip(path, status.st_size, status.st_mtime_ns)
        return gzip.GzipFile(fileobj=file)
    if start == ZIP:
        archive = _open_zip(file, status.st_size)
        return cast(io.BufferedIOBase, archive.open(_recording_in(archive)))
    return file


def is_workbook(path: Path) -> bool:
    """Whether this is an .xlsx file, which is a zip archive too."""
    with path.open("rb") as file:
        if file.peek(4)[:4] != ZIP:
            return False
        return "xl/workbook.xml" in _open_zip(file, path.stat().st_size).namelist()


def _check_size(unpacked_bytes: int, packed_bytes: int) -> None:
    limit = min(max(MAX_RATIO * packed_bytes, ALWAYS_ALLOWED_BYTES), MAX_UNPACKED_BYTES)
    if unpacked_bytes > limit:
        raise BadArchive(
            f"it unpacks to over {limit / 1e6:,.0f} MB, the limit for an archive of its size; "
            "if it really is a recording, unpack it first"
        )


@lru_cache(maxsize=256)
def _check_gzip(path: Path, packed_bytes: int, _changed_ns: int) -> None:
    """gzip states no size that can be trusted, and counting is far quicker than analysing."""
    total = 0
    with gzip.open(path) as stream, suppress(EOFError):
        while part := stream.read1(1 << 20):
            total += len(part)
            _check_size(total, packed_bytes)


def _open_zip(file: io.BufferedReader, packed_bytes: int) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(file)
    except (NotImplementedError, ValueError) as error:
        raise zipfile.BadZipFile from error
    members = archive.infolist()
    # zipfile stops at the stated size, but only these two methods stop in bounded memory.
    plain = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if any(m.flag_bits & 0x61 or m.compress_type not in plain for m in members):
        raise BadArchive("this zip archive is encrypted or packed in a rare way; unpack it first")
    _check_size(sum(member.file_size for member in members), packed_bytes)
    return archive


def _recording_in(archive: zipfile.ZipFile) -> str:
    """The only file, or the main one of an Apple Health export, whose name is translated."""
    paths = {name: PurePosixPath(name) for name in archive.namelist() if not name.endswith("/")}
    names = [name for name, path in paths.items() if not path.name.startswith(".")]
    if len(names) == 1:
        return names[0]
    for name in names:
        if name.lower().endswith(".xml") and len(paths[name].parts) <= 2:
            with archive.open(name) as member:
                if b"HealthData" in member.read(1024):
                    return name
    if "mimetype" in names or "[Content_Types].xml" in names:
        raise BadArchive("this is an office document; save the sheet as CSV")
    if names and all(name.endswith(".npy") for name in names):
        raise BadArchive("this is a NumPy archive; write the signal as CSV with numpy.savetxt")
    raise BadArchive(
        f"this zip archive holds {len(names)} files; unpack it and name the recording, "
        "or the parts of one night with --join"
    )
