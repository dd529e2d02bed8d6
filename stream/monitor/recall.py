"""Finds the recorded night that a live bed left off in. All of this waits for the disk."""

from datetime import time as ClockTime
from typing import TYPE_CHECKING, NamedTuple

from msgspec.structs import replace

from ...devices.night.reader import NightRecording
from ...devices.text import bed_name
from .dates import Dates, Reached, night_bounds_unix_s
from .roster import Entry

if TYPE_CHECKING:
    from ..outputs.recorder import Recorder


class Recalled(NamedTuple):
    entry: Entry
    recording: NightRecording | None = None
    """Tonight's, reserved for this monitor."""
    reached: Reached = Reached()
    """Of a night that is over."""
    adopted: bool = False
    """Whether the night was found by its name alone."""


def recall(
    recorder: "Recorder", entries: list[Entry], now_unix_s: float, adopt_at: ClockTime | None
) -> Recalled:
    """With `adopt_at`, the hour at which nights turn, one that no entry tells of will do too."""
    latest = entries[-1]
    listed = [
        (entry, night)
        for entry in entries
        if entry.night
        for night in recorder.nights(entry.name, entry.dates.origin_unix_s)
        if night.id == entry.night
    ]
    tonight = latest.dates.is_tonight(now_unix_s)
    found = listed if tonight else []
    if not tonight and adopt_at is not None:
        known = {entry.night for entry in entries}
        found = [
            pair
            for pair in _by_name(recorder, latest, now_unix_s, adopt_at)
            if pair[1].id not in known
        ]
    # If a second monitor has recorded the bed too, the longer night is the real one.
    for entry, night in sorted(found, key=lambda pair: -pair[1].end_s):
        if claimed := recorder.claim(night):
            return Recalled(entry, claimed, adopted=not tonight)
    if found:  # Another monitor has it, and its entry must stay.
        return Recalled(replace(latest, night=""))
    for entry, night in sorted(listed, key=lambda pair: -pair[1].end_s):
        return Recalled(entry, None, Reached(night.signal_end_s()))
    return Recalled(latest)


def _by_name(
    recorder: "Recorder", bed: Entry, now_unix_s: float, starts_at: ClockTime
) -> list[tuple[Entry, NightRecording]]:
    """For a folder without a roster: its first release made none, and it can be lost."""
    start_unix_s, end_unix_s = night_bounds_unix_s(now_unix_s, starts_at)

    def tonight(name: str) -> list[tuple[Entry, NightRecording]]:
        found = {}
        for near_unix_s in (None, now_unix_s):
            for night in recorder.nights(name, near_unix_s):
                origin_unix_s = host_unix_s = night.origin_unix_s or 0.0
                if not start_unix_s <= origin_unix_s < end_unix_s:
                    # A night with its sender's date is tonight's if a crash tonight cut it short.
                    host_unix_s = night.written_unix_s - night.end_s
                    crashed = near_unix_s is None and night.written_unix_s >= start_unix_s
                    if not crashed:
                        continue
                dates = Dates(origin_unix_s, end_unix_s, host_unix_s, origin_unix_s, 0.0)
                watched = {"watched_from_unix_s": host_unix_s, "watched_until_unix_s": end_unix_s}
                found[night.id] = replace(bed, night=night.id, dates=dates, **watched), night
        return list(found.values())

    # Two topics can give one name. Which of them was then numbered is no longer known.
    plain = bed_name(bed.key)
    if plain != bed.key and tonight(bed_name(plain, [plain])):
        return []
    return tonight(bed.name)
