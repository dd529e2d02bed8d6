"""Writing a `.night` file so that a crash at any moment leaves it whole."""

import itertools
import os
import sqlite3
import zlib
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

import msgspec

from . import codec
from .codec import StoredChunk
from .schema import FORMAT, SCHEMA, Header, Table, connect, inflate, read_header

_BUSY_TIMEOUT_S = 0.2
# Blocks are merged once there are this many small ones, or this much in them.
_MERGE_BLOCKS = 240
_MERGE_BYTES = 1 << 17


def create_night(folder: Path, stem: str, header: Header) -> Path:
    """Make an empty night under a name not yet taken. It appears complete or not at all."""
    for number in itertools.count(1):
        path = folder / (f"{stem}.night" if number == 1 else f"{stem}_{number}.night")
        draft = Path(f"{path}-new")
        try:
            draft.touch(0o600, exist_ok=False)
        except FileExistsError:
            continue
        try:
            # SQLite would apply the log of a night that was moved away to the new file.
            if not (os.path.lexists(path) or os.path.lexists(f"{path}-wal")):
                _initialise(draft, header)
                draft.rename(path)
                break
        except BaseException:
            draft.unlink()
            raise
        draft.unlink()
    with suppress(OSError):  # Windows cannot sync a folder, and has no need to
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    return path


def _initialise(path: Path, header: Header) -> None:
    row = msgspec.structs.astuple(header)
    with closing(connect(path, "rw", _BUSY_TIMEOUT_S)) as db:
        # Small pages, because each commit of a second or so rewrites several.
        db.executescript(f"PRAGMA page_size = 1024; PRAGMA journal_mode = OFF; BEGIN; {SCHEMA}")
        db.execute(f"INSERT INTO night VALUES ({', '.join('?' * len(row))})", row)
        db.commit()


class NightTakenError(OSError):
    """Another writer has this night."""


class NightLock:
    """The sole right to write a night. The system takes it back when the process dies."""

    def __init__(self, path: Path) -> None:
        self.path = path
        # An empty database, as SQLite's locks work on every platform and between threads.
        self._file = Path(f"{path}-lock")
        with suppress(FileExistsError):
            self._file.touch(0o600, exist_ok=False)
        self._db = connect(self._file, "rw", 0)
        try:
            self._db.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            self._db.close()
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise NightTakenError(f"another monitor is writing {path.name}") from error
            raise

    def release(self) -> None:
        self._db.close()
        with suppress(OSError):
            self._file.unlink()


class NightWriter:
    """Appends to a night whose lock the caller holds. After an error, close it and open anew."""

    def __init__(self, path: Path) -> None:
        self._db = connect(path, "rw", _BUSY_TIMEOUT_S)
        try:
            self.header = read_header(self._db, path)
            if self._db.execute("PRAGMA user_version").fetchall() != [(FORMAT,)]:
                # Format 2 only adds to format 1, so a resumed night needs nothing but the number.
                self._db.execute(f"PRAGMA user_version = {FORMAT}")
            self._db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;"
                "PRAGMA wal_autocheckpoint = 200; PRAGMA journal_size_limit = 262144;"
                "PRAGMA cache_size = 32; PRAGMA secure_delete = OFF"
            )
        except BaseException:
            self._db.close()
            raise
        self._merged = self.header
        self._small_blocks = self._small_bytes = 0
        # The first merge comes early by chance, so that a ward's beds do not all merge at once.
        self._merge_share = (zlib.crc32(self.header.id.encode()) % 100 + 1) / 100

    def append(self, chunks: Sequence[StoredChunk], event_lines: bytes, end_s: float) -> None:
        """Store chunks and events together, and return once they are on the disk."""
        old = self.header
        # Most blocks are small, and will be packed properly when they are merged.
        signal = codec.encode(chunks, quick=True) if chunks else b""
        size_bytes = len(signal) + len(event_lines)
        final = not self._small_blocks and size_bytes >= _MERGE_BYTES
        if final and chunks:
            signal = codec.encode(chunks)
        level = zlib.Z_DEFAULT_COMPRESSION if final else zlib.Z_NO_COMPRESSION
        lines = event_lines.count(b"\n")
        totals = end_s, old.chunk_count + len(chunks), old.event_count + lines
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            self._insert("signal", old.chunk_count, len(chunks), signal, level)
            self._insert("events", old.event_count, lines, event_lines, level)
            self._db.execute("UPDATE night SET end_s = ?, chunk_count = ?, event_count = ?", totals)
        self.header = msgspec.structs.replace(
            old, end_s=end_s, chunk_count=totals[1], event_count=totals[2]
        )
        self._small_blocks += 1
        self._small_bytes += size_bytes
        if final:
            self._mark_merged()

    @property
    def wants_merge(self) -> bool:
        share = max(self._small_blocks / _MERGE_BLOCKS, self._small_bytes / _MERGE_BYTES)
        return share >= self._merge_share

    def merge(self) -> None:
        """Rewrite the newest, small blocks as one, which takes a fraction of the room."""
        if self._small_blocks:
            start = self._merged
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                blocks = self._take("signal", start.chunk_count)
                chunks = [chunk for block in blocks for chunk in codec.decode(block)]
                self._insert("signal", start.chunk_count, len(chunks), codec.encode(chunks))
                lines = b"".join(self._take("events", start.event_count))
                self._insert("events", start.event_count, lines.count(b"\n"), lines)
        self._mark_merged()

    def close(self) -> None:
        """Leave one plain file, if the disk and any readers allow. Nothing is lost if not."""
        with closing(self._db), suppress(sqlite3.Error):
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
            self._db.execute("PRAGMA journal_mode = DELETE").fetchall()

    def _mark_merged(self) -> None:
        self._merged, self._small_blocks, self._small_bytes = self.header, 0, 0
        self._merge_share = 1.0

    def _insert(
        self,
        table: Table,
        first: int,
        count: int,
        block: bytes,
        level: int = zlib.Z_DEFAULT_COMPRESSION,
    ) -> None:
        if count:
            row = first, count, zlib.compress(block, level)
            self._db.execute(f"INSERT INTO {table} VALUES (?, ?, ?)", row)

    def _take(self, table: Table, first: int) -> list[bytes]:
        rows = self._db.execute(
            f"SELECT data FROM {table} WHERE first >= ? ORDER BY first", [first]
        )
        blocks = [inflate(data) for (data,) in rows.fetchall()]
        self._db.execute(f"DELETE FROM {table} WHERE first >= ?", [first])
        return blocks
