"""What a restart must know of each live bed, and which name is whose."""

from collections.abc import Collection, Container, Iterable

import msgspec

from ...devices.text import bed_name
from .dates import Dates

MAX_REMEMBERED = 20_000

Identity = tuple[str, str]
"""A source, and its own name for a bed."""


class Entry(msgspec.Struct, frozen=True):
    """A bed and its latest night. The roster's file holds these, so a change is a new format."""

    source: str
    """A digest of the SOURCE, which may hold secrets."""
    key: str
    """The source's name for the bed, such as its topic."""
    name: str
    """The bed's name in events, topics and files."""
    night: str
    dates: Dates
    watched_from_unix_s: float
    watched_until_unix_s: float
    """The bed is owed the alarm of every window that overlaps the time between these two."""
    woken_unix_s: float | None = None
    open: bool = False
    """Whether outputs have yet to be told that the bed has gone."""
    proven: bool = False
    """Whether its source has ever delivered signal, so that the SOURCE is no typing mistake."""


class Roster:
    """`sources` are this monitor's. Other entries are from other monitors, or an earlier SOURCE."""

    def __init__(self, entries: Iterable[Entry] = (), sources: Collection[str] = ()) -> None:
        self._own: dict[Identity, list[Entry]] = {}
        self._others: dict[str, list[Entry]] = {}
        self._names: dict[str, Identity] = {}
        self._other_keys: dict[str, str] = {}
        for entry in sorted(entries, key=lambda entry: entry.dates.ends_unix_s):
            if entry.source in sources:
                self._own.setdefault((entry.source, entry.key), []).append(entry)
                self._names[entry.name] = entry.source, entry.key
            else:
                self._others.setdefault(entry.key, []).append(entry)
                self._other_keys[entry.name] = entry.key

    def beds(self, source: str) -> dict[str, list[Entry]]:
        return {key: _latest(found) for (of, key), found in self._own.items() if of == source}

    def admit(self, source: str, key: str, in_use: Container[str]) -> tuple[str, list[Entry]]:
        """A bed's name, and its latest entries: one for each monitor that watched it."""
        identity = source, key
        entries = _latest(self._own.get(identity) or self._others.pop(key, []))
        name = entries[-1].name if entries else None
        if name is None or name in in_use or self._names.get(name, identity) != identity:
            name = self.free_name(key, in_use)
        self._names[name] = identity
        moved = {"source": source, "name": name}
        return name, [
            msgspec.structs.replace(entry, proven=entry.proven and entry.source == source, **moved)
            for entry in entries
        ]

    def free_name(self, wanted: str, in_use: Container[str]) -> str:
        return bed_name(wanted, _Either(in_use, self._names))

    def may_adopt(self, name: str, key: str) -> bool:
        """Whether files of this name that no entry tells of can be taken for this bed's."""
        return self._other_keys.get(name, key) == key

    def note(self, entry: Entry) -> None:
        identity = entry.source, entry.key
        self._own.pop(identity, None)
        self._own[identity] = [entry]
        if len(self._own) > MAX_REMEMBERED:
            oldest = next(
                of for of, found in self._own.items() if not found[-1].open or of == identity
            )
            self._names.pop(self._own.pop(oldest)[-1].name, None)


class _Either:
    def __init__(self, *containers: Container[str]) -> None:
        self._containers = containers

    def __contains__(self, name: object) -> bool:
        return any(name in container for container in self._containers)


def _latest(entries: list[Entry]) -> list[Entry]:
    last = [entry for entry in entries if entry.dates.ends_unix_s == entries[-1].dates.ends_unix_s]
    return sorted(last, key=lambda entry: entry.woken_unix_s or 0.0)
