"""Heart rate in TCX, the training format that Garmin, Polar, Fitbit and Strava export."""

import math
from datetime import datetime
from pathlib import Path

from . import markup
from .base import Unreadable, local_unix_s
from .options import ReadOptions
from .watch import Rows, WatchRecording


class TcxRecording(WatchRecording):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        if options.kind not in (None, "hr"):
            raise Unreadable("TCX holds only heart rate; leave out --kind, or export the FIT file")
        self._rows = Rows()
        self._pauses_s: list[float] = []
        self._time_s = self._bpm = math.nan
        self._had_track = False
        fault = markup.parse(path, self._start, self._end)
        if fault and not len(self._rows):
            raise Unreadable(f"{fault}; export it again")
        self._take_heart_rate(self._rows.array(), self._pauses_s)
        if fault:
            self.warn(f"{fault}; using what comes before that")
        self.description = "TCX, heart rate"

    def _start(self, name: str, _: dict[str, str]) -> None:
        match name.rpartition(":")[2]:
            case "Trackpoint":
                self._time_s = self._bpm = math.nan
            case "Lap":
                self._had_track = False
            case "Track" if not self._had_track:
                self._had_track = True
            case "Track" | "Activity":  # a further track in one lap follows a pause
                self._pauses_s.append(self._time_s)

    def _end(self, name: str, text: str) -> None:
        match name.rpartition(":")[2]:
            case "Time":
                self._time_s = _unix_s(text.strip())
            case "HeartRateBpm":  # its text is that of the <Value> in it
                self._bpm = markup.number(text)
            case "Trackpoint":
                self._rows.add(self._time_s, self._bpm)


def _unix_s(text: str) -> float:
    try:
        return local_unix_s(datetime.fromisoformat(text)) or math.nan
    except ValueError:
        return math.nan
