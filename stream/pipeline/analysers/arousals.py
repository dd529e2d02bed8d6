"""Autonomic arousals. They need the stages, so they come after them."""

from collections.abc import Iterable, Sequence

from ....dsp.patterns.arousals import ArousalDetector
from ....dsp.step import Step
from ...events import Arousal, Event, Stage
from ..stamps import rounded
from .base import Analyser


class ArousalAnalyser(Analyser):
    def start(self) -> None:
        self._detector = ArousalDetector(self.settings.arousal_weights)
        self._asleep: bool | None = None

    def push(self, step: Step, earlier: Sequence[Event]) -> Iterable[Event]:
        for event in earlier:
            if isinstance(event, Stage):
                self._asleep = None if event.stage == "unknown" else event.stage != "wake"
        for found in self._detector.push(step, self._asleep):
            fields = rounded(found, duration_s=2, probability=4, hr_rise_bpm=2)
            yield self.make(Arousal, found.t_s, **fields)
