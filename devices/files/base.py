"""What all file readers share: opening, limits, and faults put into one line."""

import gzip
import logging
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Self

from ...dsp.timing import MAX_DAYS, MAX_SPAN_S
from ..chunks import MAX_FS_HZ, MIN_FS_HZ, Chunk, Gap, Origin, extent_s
from ..errors import InputError
from ..text import printable
from .archives import BadArchive, unpacked

MAX_CHUNK_SAMPLES = 65_536
MAX_GAP_DAYS = 7

log = logging.getLogger(__name__)


class Unreadable(Exception):
    """A reader's complaint, which `reading` turns into an `InputError` that names the file."""


class NoData(Unreadable):
    """A file with nothing in it, as a logger leaves when it stops on the hour."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (Unreadable, BadArchive) as error:
        raise InputError(f"{printable(str(path))}: {printable(str(error))}") from error
    except (gzip.BadGzipFile, zlib.error) as error:
        cause = "the gzip or zip data are damaged; copy the file again"
        raise InputError(f"{printable(str(path))}: {cause}") from error
    except (zipfile.BadZipFile, EOFError) as error:
        cause = "the zip archive or workbook is damaged; copy it again, or save the sheet as CSV"
        raise InputError(f"{printable(str(path))}: {cause}") from error
    except OSError as error:
        cause = (error.strerror or "cannot be read").lower()
        name = printable(str(error.filename or path))
        raise InputError(f"{name}: {cause}; check the path and its permissions") from error


def missing_extra(what: str, extra: str) -> Unreadable:
    return Unreadable(f'{what} needs the {extra} extra; install it with pip install ".[{extra}]"')


def stem(path: Path) -> str:
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def local_unix_s(moment: datetime) -> float | None:
    """A time without a zone is taken to be in this computer's zone."""
    try:
        return moment.timestamp()
    except OSError, OverflowError, ValueError:
        return None


def check_rate(fs_hz: float, cure: str) -> None:
    # The margin admits a nominal 100 Hz that was measured against a clock.
    if not 0.98 * MIN_FS_HZ <= fs_hz <= 1.02 * MAX_FS_HZ:
        raise Unreadable(
            f"a sample rate of {fs_hz:.6g} Hz is outside {MIN_FS_HZ:g} to {MAX_FS_HZ:g} Hz; {cure}"
        )


def check_span(t_s: float) -> None:
    if not t_s <= MAX_SPAN_S:
        raise Unreadable(
            f"its times span {t_s / 86_400:.4g} days, and the limit is {MAX_DAYS}; "
            "correct the times or split the recording"
        )


def check_gap(from_s: float, to_s: float) -> None:
    if to_s - from_s > MAX_GAP_DAYS * 86_400:
        raise Unreadable(
            f"nothing is recorded for {(to_s - from_s) / 86_400:.4g} days after {from_s:.0f} s, "
            f"and the limit for a gap is {MAX_GAP_DAYS} days; "
            "correct the times, or analyse the parts one by one"
        )


class ByteStream:
    """A file's bytes, unpacked if need be. A cut-off gzip archive ends early, as a file would."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("rb")
        self._size = os.fstat(self._file.fileno()).st_size
        try:
            self.content = unpacked(path, self._file)
            """The same bytes as a file object, for libraries that want one."""
        except BaseException:
            self._file.close()
            raise
        self.cut_off = False

    def read(self, size: int) -> bytes:
        """`size` bytes, or fewer at the end."""
        parts = []
        try:
            # GzipFile.read would drop what it had unpacked on meeting the cut.
            while size > 0 and (part := self.content.read1(min(size, 1 << 24))):
                parts.append(part)
                size -= len(part)
        except EOFError:
            self.cut_off = True
        return b"".join(parts)

    @property
    def progress(self) -> float:
        return min(1.0, self._file.tell() / max(self._size, 1))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.content.close()
        self._file.close()


class FileRecording:
    """A reader's constructor inspects the start of the file, and its `_read` does the rest."""

    takes_night = False
    """Whether the format holds many nights, among which `--night` chooses."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.name = stem(path)
        self.description = ""
        self.progress = 0.0
        self.start_unix_s: float | None = None
        self.other_channels: list[str] = []
        """Further signals that are labelled as ECG, to suggest if this one proves unusable."""
        self._warned: set[str] = set()

    def chunks(self) -> Iterator[Chunk]:
        self.progress = 0.0
        if self.start_unix_s is not None:
            yield Origin(self.start_unix_s)
        empty, end_s = True, 0.0
        with reading(self.path):
            for chunk in self._read():
                if span := extent_s(chunk):
                    check_span(span[1])
                    check_gap(end_s, span[1] if isinstance(chunk, Gap) else span[0])
                    end_s = end_s if isinstance(chunk, Gap) else span[1]
                empty = False
                yield chunk
            if empty:
                raise NoData("it holds no usable data; check the device and export it again")
        self.progress = 1.0

    def warn(self, message: str) -> None:
        """Tell the user once, however often the file is read."""
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s: %s", printable(str(self.path)), printable(message))

    def _note_header_rate(self, fs_hz: float, given_hz: float | None) -> None:
        if given_hz not in (None, fs_hz):
            self.warn(f"--fs is ignored, since its header states {fs_hz:g} Hz")

    def _read(self) -> Iterator[Chunk]:
        raise NotImplementedError
