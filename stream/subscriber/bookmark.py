"""How far a subscriber has come in each bed's night, in memory and optionally on disk."""

import math
import sqlite3
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import msgspec

from ...devices.errors import InputError
from ..events import Event, Status

_APPLICATION_ID = 0x536E4263
_SAME_S = 0.05  # signal that is sent again after a crash may be placed this much later


def _origin_unix_s(event: Event) -> float | None:
    return datetime.fromisoformat(event.time).timestamp() - event.t if event.time else None


@dataclass
class Place:
    """A position in one night."""

    from_start: bool
    """Whether a type that has not been seen yet is expected from `seq` 0."""
    night: str | None = None
    origin_unix_s: float | None = None
    next_seq: dict[str, int] = field(default_factory=dict)
    last_t: dict[str, float] = field(default_factory=dict)
    ended: bool = False

    def belongs(self, event: Event) -> bool:
        """Only a status names its night, but any event with a date shows when its night began."""
        if isinstance(event, Status) and event.night and self.night:
            return event.night == self.night
        origin_unix_s = _origin_unix_s(event)
        if origin_unix_s is None or self.origin_unix_s is None:
            return True
        return abs(origin_unix_s - self.origin_unix_s) < 0.01

    def skipped(self, event: Event) -> int:
        """How many events of its type should have come before this one."""
        return max(
            0, event.seq - self.next_seq.get(event.type, 0 if self.from_start else event.seq)
        )

    def seen(self, event: Event) -> bool:
        # A crashed monitor forgets its last two seconds, and uses their numbers again later.
        last_t = self.last_t.get(event.type, -math.inf)
        return event.seq < self.next_seq.get(event.type, 0) and event.t <= last_t + _SAME_S

    def advance(self, event: Event) -> None:
        self.next_seq[event.type] = event.seq + 1
        self.last_t[event.type] = max(event.t, self.last_t.get(event.type, -math.inf))
        if self.origin_unix_s is None:
            self.origin_unix_s = _origin_unix_s(event)
        if isinstance(event, Status):
            self.ended = event.state == "ended"


class Bookmark:
    """The events that an app has dealt with, kept in a small SQLite file."""

    def __init__(self, path: Path | str) -> None:
        self._db: sqlite3.Connection | None = None
        try:
            db = self._db = sqlite3.connect(
                path, timeout=1, isolation_level=None, check_same_thread=False
            )
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
            ours = db.execute("PRAGMA application_id").fetchone()[0] == _APPLICATION_ID
            if not ours and db.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise sqlite3.DatabaseError("it is another kind of database")
            db.executescript(
                f"PRAGMA application_id = {_APPLICATION_ID};"
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                "CREATE TABLE IF NOT EXISTS place (source TEXT PRIMARY KEY, json BLOB)"
            )
        except sqlite3.Error as error:
            self.close()
            raise InputError(
                f"cannot keep a bookmark in {path} ({error}); give each subscriber its own file"
            ) from error

    def load(self) -> dict[str, Place]:
        rows = self._db.execute("SELECT source, json FROM place") if self._db else ()
        return {source: msgspec.json.decode(place, type=Place) for source, place in rows}

    def save(self, source: str, place: Place) -> None:
        if self._db:
            row = source, msgspec.json.encode(place)
            self._db.execute("INSERT OR REPLACE INTO place VALUES (?, ?)", row)

    def close(self) -> None:
        if self._db:
            self._db.close()
            self._db = None
