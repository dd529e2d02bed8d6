"""Reading a recorded night."""

import logging
import math
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from ..chunks import Chunk, Gap, Idle, Origin, span_s
from ..errors import InputError
from . import codec
from .schema import Table, connect, inflate, not_a_night, read_header

_log = logging.getLogger(__name__)

_BUSY_TIMEOUT_S = 10.0
_NEEDS_WRITE_ACCESS = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)


class NightRecording:
    """A `.night` file as it stood when this was made, even if a monitor is still adding to it.

    Damage raises `InputError` when it is reached or, with `salvage`, gives a warning and stops.
    """

    def __init__(self, path: Path | str, *, salvage: bool = False) -> None:
        self.path = Path(path)
        self._salvage, self._warned = salvage, False
        with self._open() as db:
            header = self._header = read_header(db, self.path)
        self.name = self.path.stem
        self.source = header.source
        self.id = header.id
        self.origin_unix_s = header.origin_unix_s
        self.utc_offset_s = header.utc_offset_s
        self.live = header.live
        self.synthetic = header.synthetic
        self.end_s = header.end_s
        kind = "synthetic night" if self.synthetic else "night"
        self.description = f"recorded {kind} of {self.source!r}, {self.end_s / 3600:.3g} h"
        self.progress = 0.0

    @property
    def written_unix_s(self) -> float:
        files = (self.path, Path(f"{self.path}-wal"))
        return max((file.stat().st_mtime for file in files if file.exists()), default=0.0)

    @property
    def left_open(self) -> bool:
        """Whether it is being written, or its writer crashed."""
        return Path(f"{self.path}-lock").exists()

    def chunks(self) -> Iterator[Chunk]:
        """What the pipeline was given, but for `Status`."""
        self.progress, done = 0.0, 0
        if self.origin_unix_s is not None:
            yield Origin(self.origin_unix_s)
        for chunks in self._read("signal", self._header.chunk_count, codec.decode):
            for chunk in chunks:
                done += 1
                self.progress = done / self._header.chunk_count
                yield chunk
        self.progress = 1.0

    def signal_end_s(self) -> float:
        """Like `end_s`, but without any silence at the end, and with acceleration."""
        with self._open() as db:
            for (data,) in db.execute("SELECT data FROM signal ORDER BY first DESC"):
                signal = (c for c in codec.decode(inflate(data)) if not isinstance(c, Gap | Idle))
                if ends_s := [span[1] for chunk in signal if (span := span_s(chunk))]:
                    return max(ends_s)
        return -math.inf

    def event_lines(self) -> Iterator[bytes]:
        """The events as they were published, in batches of whole JSON lines."""
        for lines in self._read("events", self._header.event_count, _lines):
            yield b"".join(lines)

    def _read[T](
        self, table: Table, total: int, decode: Callable[[bytes], list[T]]
    ) -> Iterator[list[T]]:
        try:
            yield from self._blocks(table, total, decode)
        except InputError as error:
            if not self._salvage:
                raise
            if not self._warned:
                self._warned = True
                _log.warning("%s. Only the part before that is used", error)

    def _blocks[T](
        self, table: Table, total: int, decode: Callable[[bytes], list[T]]
    ) -> Iterator[list[T]]:
        # One short query a block, so that a slow replay holds no transaction against the writer.
        query = f"SELECT first, count, data FROM {table} WHERE first <= ? ORDER BY 1 DESC LIMIT 1"
        position = 0
        with self._open() as db:
            while position < total:
                rows = db.execute(query, (position,)).fetchall()
                first, count, data = rows[0] if rows else (0, 0, None)
                if not isinstance(count, int) or first + count <= position:
                    raise ValueError("a block is missing")
                items = decode(inflate(data))
                if len(items) != count:
                    raise ValueError("a block has the wrong length")
                yield items[position - first : total - first]
                position = first + count

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            with ExitStack() as stack:
                try:
                    db = _attach(self.path, stack, writable=False)
                except sqlite3.OperationalError as error:
                    if error.sqlite_errorcode & 0xFF not in _NEEDS_WRITE_ACCESS:
                        raise
                    # SQLite must write to recover a night that was never closed.
                    db = _attach(_private_copy(self.path, stack), stack, writable=True)
                yield db
        except InputError:
            raise
        except OSError as error:
            raise InputError(
                f"cannot read {self.path}: {error.strerror}; check the path and its permissions"
            ) from error
        except (sqlite3.Error, ValueError) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code == sqlite3.SQLITE_NOTADB:
                raise not_a_night(self.path) from error
            if code == sqlite3.SQLITE_BUSY:
                raise InputError(f"{self.path} is locked by another program; close it") from error
            raise InputError(f"{self.path} is damaged ({error}); copy it again") from error


def _attach(path: Path, stack: ExitStack, *, writable: bool) -> sqlite3.Connection:
    if path.is_dir():
        raise not_a_night(path)
    db = stack.enter_context(closing(connect(path, "rw" if writable else "ro", _BUSY_TIMEOUT_S)))
    # Nothing is written: this only lets SQLite read a file that is cut off, as far as it goes.
    db.execute("PRAGMA writable_schema = ON")
    db.execute("PRAGMA user_version").fetchall()
    return db


def _private_copy(path: Path, stack: ExitStack) -> Path:
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "copy.night"
    shutil.copyfile(path, copy)
    for suffix in ("-wal", "-journal"):
        if Path(f"{path}{suffix}").exists():
            shutil.copyfile(f"{path}{suffix}", f"{copy}{suffix}")
    return copy


def _lines(block: bytes) -> list[bytes]:
    return block.splitlines(keepends=True)
