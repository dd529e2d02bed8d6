"""Keeps the roster beside the recorded nights. If that fails, monitoring goes on without it."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import msgspec

from ...devices.night.schema import connect
from ...devices.throttle import Throttle
from .roster import Entry

FILE_NAME = ".roster"
FORMAT = 1

_APPLICATION_ID = int.from_bytes(b"SMNR", "big")
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE IF NOT EXISTS bed (night TEXT PRIMARY KEY, ends_unix_s REAL, entry TEXT);
CREATE INDEX IF NOT EXISTS by_end ON bed (ends_unix_s);
"""
_KEEP_S = 7 * 86400.0
_BUSY_TIMEOUT_S = _CLOSE_TIMEOUT_S = 5.0
_PAUSE_S, _RETRY_S = 0.05, 5.0
_DAMAGED = (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT)

_log = logging.getLogger(__name__)


class RosterFile:
    """One SQLite row for each night. Monitors may share it, as each writes only its own rows."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self._pending: dict[str, Entry | None] = {}
        self._written: asyncio.Future[None] | None = None
        self._wake = asyncio.Event()
        self._thread = ThreadPoolExecutor(1, "roster")
        self._throttle = Throttle(_log, 3600.0)

    def load(self) -> list[Entry]:
        if not self._path.exists():
            return []
        try:
            with self._open() as db:
                rows = db.execute("SELECT entry FROM bed ORDER BY ends_unix_s").fetchall()
        except (OSError, sqlite3.Error) as error:
            _log.warning("cannot read %s (%s); nights are found by their names", self._path, error)
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGED:
                with suppress(OSError):
                    self._path.replace(f"{self._path}-damaged")
            return []
        entries = []
        for (text,) in rows:
            with suppress(msgspec.DecodeError, TypeError):
                entries.append(msgspec.json.decode(text, type=Entry))
        return entries

    def save(self, entry: Entry, replaces: str) -> asyncio.Future[None]:
        """The future is done once the write has been tried."""
        self._pending[replaces] = None
        self._pending[entry.night] = entry
        self._written = self._written or asyncio.get_running_loop().create_future()
        self._wake.set()
        return self._written

    async def keep(self) -> None:
        """Write what has changed, many beds at a time, until cancelled."""
        while await self._wake.wait():
            self._wake.clear()
            if not await self._flush():
                asyncio.get_running_loop().call_later(_RETRY_S, self._wake.set)
            await asyncio.sleep(_PAUSE_S)

    async def close(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_CLOSE_TIMEOUT_S):
                await self._flush()
        self._thread.shutdown(wait=False)

    async def _flush(self) -> bool:
        batch, written, self._written = dict(self._pending), self._written, None
        try:
            if batch:
                await asyncio.get_running_loop().run_in_executor(self._thread, self._write, batch)
        except (OSError, sqlite3.Error) as error:
            self._throttle.warn(
                "cannot write %s (%s); a restart may miss or repeat the alarm", self._path, error
            )
            self._pending = {night: entry for night, entry in self._pending.items() if entry}
            return False
        finally:
            if written:
                written.set_result(None)
        for night, entry in batch.items():
            if self._pending[night] is entry:
                del self._pending[night]
        return True

    def _write(self, batch: dict[str, Entry | None]) -> None:
        rows = [
            (night, entry.clocks.ends_unix_s, msgspec.json.encode(entry).decode())
            for night, entry in batch.items()
            if entry
        ]
        with suppress(FileExistsError):
            self._path.touch(0o600, exist_ok=False)
        with self._open() as db:
            db.executescript(f"PRAGMA fullfsync = ON; BEGIN IMMEDIATE; {_SCHEMA}")
            db.execute("DELETE FROM bed WHERE ends_unix_s < ?", [time.time() - _KEEP_S])
            db.executemany("DELETE FROM bed WHERE night = ?", [(night,) for night in batch])
            db.executemany("INSERT INTO bed VALUES (?, ?, ?)", rows)
            db.commit()

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        with closing(connect(self._path, "rw", _BUSY_TIMEOUT_S)) as db:
            [(application,)] = db.execute("PRAGMA application_id").fetchall()
            [(version,)] = db.execute("PRAGMA user_version").fetchall()
            if application not in (0, _APPLICATION_ID) or version > FORMAT:
                raise OSError("it is from a newer Somnobeat, or another program")
            yield db
