"""Decides which night a bed goes on with, and under which name.

    The bed                                       Goes on with
    has an entry for this SOURCE and key          that entry's night, if it is still tonight
    has one for its key, from another SOURCE      the same, once it is heard
    has several, from several monitors            the longest of their nights
    has none for tonight, but a file of its name  that file: `with_files` makes its entry again
    is a replay that crashed minutes ago          the file that it left open

Any other bed begins a new night.
"""

from collections.abc import Collection, Container, Iterable, Sequence
from datetime import time as ClockTime

import msgspec
from msgspec.structs import replace

from ...devices.night.reader import NightRecording
from ...devices.text import bed_name
from .clocks import Clocks, night_bounds_unix_s

MAX_REMEMBERED = 20_000
_REPLAY_GOES_ON_S = 600.0


class Entry(msgspec.Struct, frozen=True):
    """A bed and its latest night. The roster's file holds these, so a change is a new format."""

    source: str
    """A digest of the SOURCE, which may hold secrets. Empty if only the bed's file is known."""
    key: str
    """The source's name for the bed, such as its topic."""
    name: str
    """The bed's name in events, topics and files."""
    night: str
    clocks: Clocks = msgspec.field(name="dates")
    watched_from_unix_s: float
    watched_until_unix_s: float
    """The bed is owed the alarm of every window that overlaps the time between these two."""
    woken_unix_s: float | None = None
    open: bool = False
    """Whether outputs have yet to be told that the bed has gone."""
    had_signal: bool = msgspec.field(default=False, name="proven")
    """Whether its source has ever delivered signal, so that the SOURCE is no typing mistake."""


class Roster:
    """`sources` are this monitor's. Of several entries for a bed, the last counts."""

    def __init__(
        self,
        entries: Iterable[Entry] = (),
        sources: Collection[str] = (),
        nights: Iterable[NightRecording] = (),
    ) -> None:
        self._own: dict[tuple[str, str], Entry] = {}
        self._by_key: dict[str, Entry] = {}
        self._by_name: dict[str, Entry] = {}
        self._owners: dict[str, tuple[str, str]] = {}  # of each name
        self._replays = [night for night in nights if not night.live and night.left_open]
        for entry in entries:
            if entry.source in sources:
                self._owners[entry.name] = entry.source, entry.key
                self.note(entry)
            elif entry.source:
                self._by_key[entry.key] = entry
            else:
                self._by_name[entry.name] = entry

    def beds(self, source: str) -> list[Entry]:
        return [entry for entry in self._own.values() if entry.source == source]

    def admit(self, source: str, key: str, in_use: Container[str], now_unix_s: float) -> Entry:
        bed = source, key
        entry = self._own.get(bed) or self._by_key.pop(key, None)
        if entry and entry.name not in in_use and self._owners.get(entry.name, bed) == bed:
            name = entry.name
        else:
            name = self.free_name(key, in_use)
        self._owners[name] = bed
        # Two topics can give one name. Which of them was then numbered is no longer known.
        plain = bed_name(key)
        if not entry and (plain == key or bed_name(plain, [plain]) not in self._by_name):
            entry = self._by_name.pop(name, None)
        if not entry:
            clocks = Clocks(now_unix_s, now_unix_s, now_unix_s, now_unix_s)
            return Entry(source, key, name, "", clocks, now_unix_s, now_unix_s)
        had_signal = entry.had_signal and entry.source == source
        return replace(entry, source=source, key=key, name=name, had_signal=had_signal)

    def free_name(self, wanted: str, in_use: Container[str]) -> str:
        return bed_name(wanted, in_use, self._owners)

    def replay(self, name: str, id_start: str, now_unix_s: float) -> NightRecording | None:
        for night in self._replays:
            recent = night.written_unix_s >= now_unix_s - _REPLAY_GOES_ON_S
            if recent and night.source == name and night.id.startswith(id_start):
                return night
        return None

    def note(self, entry: Entry) -> None:
        bed = entry.source, entry.key
        self._own.pop(bed, None)
        self._own[bed] = entry
        if len(self._own) > MAX_REMEMBERED:
            oldest = next(of for of, kept in self._own.items() if not kept.open or of == bed)
            self._owners.pop(self._own.pop(oldest).name, None)


def with_files(
    entries: Iterable[Entry], nights: Sequence[NightRecording], at: ClockTime, now_unix_s: float
) -> list[Entry]:
    """The stored entries and those that are lost, with each bed's best last. Nights end `at`."""
    lengths_s = {night.id: night.end_s for night in nights}
    known = sorted(
        (_ending_at(entry, at) for entry in entries),
        key=lambda entry: (
            entry.clocks.ends_unix_s,
            lengths_s.get(entry.night, 0.0),
            entry.woken_unix_s or 0.0,
        ),
    )
    listed, latest = {entry.night for entry in known}, {entry.name: entry for entry in known}
    start_unix_s, end_unix_s = night_bounds_unix_s(now_unix_s, at)
    for night in sorted(nights, key=lambda night: night.end_s):
        bed = latest.get(night.source)
        if not night.live or night.id in listed or (bed and bed.clocks.is_tonight(now_unix_s)):
            continue
        origin_unix_s = host_unix_s = night.origin_unix_s or 0.0
        if not start_unix_s <= origin_unix_s < end_unix_s:
            # A night with its sender's date is tonight's if a crash tonight cut it short.
            if not (night.left_open and night.written_unix_s >= start_unix_s):
                continue
            host_unix_s = night.written_unix_s - night.end_s
        clocks = Clocks(origin_unix_s, end_unix_s, host_unix_s, origin_unix_s, 0.0)
        source, key = (bed.source, bed.key) if bed else ("", "")
        known.append(Entry(source, key, night.source, night.id, clocks, host_unix_s, end_unix_s))
    return known


def _ending_at(entry: Entry, new_night_at: ClockTime) -> Entry:
    """For a restart with another `--new-night-at`, or in another time zone."""
    old = entry.clocks
    if night_bounds_unix_s(old.ends_unix_s - 1, new_night_at)[1] == old.ends_unix_s:
        return entry
    during_unix_s = min(max(entry.watched_from_unix_s, old.host_unix_s), old.ends_unix_s - 1)
    _, ends_unix_s = night_bounds_unix_s(during_unix_s, new_night_at)
    if entry.watched_until_unix_s == old.ends_unix_s:
        entry = replace(entry, watched_until_unix_s=ends_unix_s)
    return replace(entry, clocks=replace(old, ends_unix_s=ends_unix_s))
