"""One night's heart rate out of Apple Health's export.xml, which holds years of everything."""

from collections import defaultdict
from collections.abc import Collection
from datetime import date, datetime, timedelta
from pathlib import Path

from . import markup
from .base import Unreadable, local_unix_s
from .channels import listing, named_channel
from .options import ReadOptions
from .watch import Rows, WatchRecording

_HEART_RATE = "HKQuantityTypeIdentifierHeartRate"
_NOON = timedelta(hours=12)
_MAX_LISTED = 14
_MAX_SOURCES = 24


class AppleHealthRecording(WatchRecording):
    takes_night = True

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        if options.kind not in (None, "hr"):
            raise Unreadable("only heart rate is read from Apple Health; leave out --kind")
        self._evening = wanted = options.evening()
        self._evenings: set[date] = set()
        self._sources: dict[str, Rows] = defaultdict(Rows)
        fault = markup.parse(path, self._start)
        if not self._evenings:
            raise Unreadable(f"{fault or 'it holds no heart rate'}; export the health data again")
        if fault:
            self.warn(f"{fault}; using what comes before that")
        if wanted is None and len(self._evenings) > 1:
            nights = _nights(self._evenings, max(self._evenings))
            raise Unreadable(f"it holds {nights}; choose one by its evening with --night DATE")
        if wanted is not None and wanted not in self._evenings:
            raise Unreadable(
                f"it has no heart rate for the night of {wanted}; "
                f"give --night one of its {_nights(self._evenings, wanted)}"
            )
        # Devices differ in their readings and clocks, so they are never mixed.
        names = sorted(self._sources, key=lambda name: -len(self._sources[name]))
        name = names[0 if options.channel is None else named_channel(names, options.channel)]
        self._take_heart_rate(self._sources[name].array())
        self.description = f"Apple Health, heart rate from {name} in the night of {self._evening}"
        if len(names) > 1 and options.channel is None:
            self.description += f" (it has the most readings; --channel takes {listing(names)})"
        self._sources.clear()

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if name != "Record" or attributes.get("type") != _HEART_RATE:
            return
        try:
            moment = _moment(attributes.get("startDate", ""))
            evening = (moment - _NOON).date()  # by the phone's clock, from noon to noon
        except ValueError, OverflowError:
            self.warn("some readings have no readable date and were left out")
            return
        self._evenings.add(evening)
        self._evening = self._evening or evening
        source = " ".join(attributes.get("sourceName", "")[:100].split()) or "an unnamed source"
        if evening == self._evening and (unix_s := local_unix_s(moment)) is not None:
            self._sources[source].add(unix_s, markup.number(attributes.get("value")))
            if len(self._sources) > _MAX_SOURCES:
                raise Unreadable(f"one night has over {_MAX_SOURCES} sources; export it again")


def _moment(text: str) -> datetime:
    """As in `2024-05-31 23:10:05 +0200`, or with AM and PM."""
    if "m" in text.lower():
        return datetime.strptime(" ".join(text.split()), "%Y-%m-%d %I:%M:%S %p %z")
    return datetime.fromisoformat(text[:19] + text[19:].replace(" ", ""))


def _nights(evenings: Collection[date], near: date) -> str:
    listed = ", ".join(
        map(str, sorted(sorted(evenings, key=lambda d: abs(d - near))[:_MAX_LISTED]))
    )
    if len(evenings) <= _MAX_LISTED:
        return f"{len(evenings)} night{'s' * (len(evenings) > 1)}: {listed}"
    return f"{len(evenings)} nights from {min(evenings)} to {max(evenings)}, among them {listed}"
