"""The SQLite layout of a `.night` file, shared by its reader and its writer.

`signal` and `events` are each one numbered sequence, of chunks and of JSON lines, cut into
deflated blocks. The writer merges small blocks, but an item keeps its number for ever.
"""

import sqlite3
import zlib
from pathlib import Path
from typing import Literal

import msgspec

from ..errors import InputError

FORMAT = 2
"""Format 2 adds acceleration to the signal, and new types of events."""
APPLICATION_ID = int.from_bytes(b"SMNB", "big")
MAX_BLOCK_BYTES = 256 << 20

Table = Literal["signal", "events"]

SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE night (
    source TEXT NOT NULL,
    id TEXT NOT NULL,
    origin_unix_s REAL,
    utc_offset_s INTEGER NOT NULL,
    live INTEGER NOT NULL,
    synthetic INTEGER NOT NULL,
    end_s REAL NOT NULL,
    chunk_count INTEGER NOT NULL,
    event_count INTEGER NOT NULL
);
CREATE TABLE signal (first INTEGER PRIMARY KEY, count INTEGER NOT NULL, data BLOB NOT NULL);
CREATE TABLE events (first INTEGER PRIMARY KEY, count INTEGER NOT NULL, data BLOB NOT NULL);
"""


class Header(msgspec.Struct, frozen=True, array_like=True):
    """The one row of the table `night`."""

    source: str
    id: str
    origin_unix_s: float | None
    utc_offset_s: int
    live: bool
    synthetic: bool
    end_s: float = 0.0
    chunk_count: int = 0
    event_count: int = 0


def connect(path: Path, mode: Literal["ro", "rw"], timeout_s: float) -> sqlite3.Connection:
    """A connection that creates no file and begins no transaction by itself."""
    # An empty authority keeps a Windows share (//server/...) in the path, where SQLite wants it.
    uri = path.absolute().as_uri()
    uri = uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)
    return sqlite3.connect(
        f"{uri}?mode={mode}",
        timeout=timeout_s,
        uri=True,
        isolation_level=None,
        check_same_thread=False,
    )


def read_header(db: sqlite3.Connection, path: Path) -> Header:
    if db.execute("PRAGMA application_id").fetchall() != [(APPLICATION_ID,)]:
        raise not_a_night(path)
    [(version,)] = db.execute("PRAGMA user_version").fetchall()
    if version > FORMAT:
        raise InputError(
            f"{path} is in night format {version}, and this Somnobeat reads up to {FORMAT}; "
            "upgrade Somnobeat"
        )
    [row] = db.execute(f"SELECT {', '.join(Header.__struct_fields__)} FROM night").fetchmany(2)
    try:
        return msgspec.convert(row, Header, strict=False)
    except msgspec.ValidationError as error:
        raise ValueError(str(error)) from error


def not_a_night(path: Path) -> InputError:
    return InputError(f"{path} is not a recorded night; give a file made by monitor --record")


def inflate(data: object) -> bytes:
    """Unpack a block and verify its checksum. Raises `ValueError`."""
    if not isinstance(data, bytes):
        raise ValueError("a block is not binary")
    stream = zlib.decompressobj()
    try:
        block = stream.decompress(data, MAX_BLOCK_BYTES)
    except zlib.error as error:
        raise ValueError("a block is corrupt") from error
    if not stream.eof:
        raise ValueError(f"a block is cut off or exceeds {MAX_BLOCK_BYTES >> 20} MB")
    return block
