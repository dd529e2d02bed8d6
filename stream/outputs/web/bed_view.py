"""The little that the page keeps of each bed, watched or not. The night itself is in `History`."""

from collections.abc import Mapping, Sequence

from ....devices.chunks import Beats, Chunk, Ecg, HeartRate
from ...events import Event, Stage
from .viewer import Viewer

MAX_STRIP_CELLS = 160

# Intervals and heart rate come in bunches, so their silence means less than the ECG's.
_STALE_AFTER_S = {"ecg": 8.0, "beats": 20.0, "heart_rate": 30.0}
_ON_CARD = {
    "stage": "stage",
    "reason": "stage",
    "hr_bpm": "hrv",
    "usable": "quality",
    "state": "status",
    "battery_pct": "status",
    "detail": "status",
}


class BedView:
    def __init__(self) -> None:
        self.viewers: set[Viewer] = set()
        self._strip = ""  # the night's stages by first letter, thinned evenly
        self._epochs = 0
        self._epochs_per_cell = 1
        self._input: str | None = None
        self._t_s: float | None = None
        self._heard_at: float | None = None

    def add_signal(self, chunk: Chunk, now: float) -> None:
        if isinstance(chunk, Ecg):
            self._input, self._t_s, self._heard_at = "ecg", chunk.end_s, now
            for viewer in self.viewers:
                viewer.add_ecg(chunk, now)
        elif isinstance(chunk, Beats | HeartRate) and len(chunk.times_s):
            self._input = "beats" if isinstance(chunk, Beats) else "heart_rate"
            self._t_s, self._heard_at = chunk.times_s[-1], now

    def add_events(self, events: Sequence[Event]) -> None:
        for event in events:
            if type(event) is Stage:
                self._add_to_strip(event.stage[0])
        for viewer in self.viewers:
            viewer.add_events(events)

    def pulse(self, now: float) -> dict[str, object]:
        """What kind of signal came last, how far it reached, and how long ago that was."""
        if self._input is None or self._t_s is None or self._heard_at is None:
            return {"input": None, "t": None, "age_s": None, "stale": True}
        age_s = now - self._heard_at
        return {
            "input": self._input,
            "t": float(self._t_s),
            "age_s": round(age_s, 2),
            "stale": age_s > _STALE_AFTER_S[self._input],
        }

    def card(self, latest: Mapping[str, Event], now: float) -> dict[str, object]:
        """The bed as the overview shows it."""
        shown = {name: getattr(latest.get(kind), name, None) for name, kind in _ON_CARD.items()}
        return shown | self.pulse(now) | {"strip": self._strip}

    def _add_to_strip(self, letter: str) -> None:
        if self._epochs % self._epochs_per_cell == 0:
            self._strip += letter
            if len(self._strip) > MAX_STRIP_CELLS:
                self._strip = self._strip[::2]
                self._epochs_per_cell *= 2
        self._epochs += 1
