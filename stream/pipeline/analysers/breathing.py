"""The breathing rate."""

from collections.abc import Iterable, Sequence

from ....dsp.breathing.tracker import BreathingTracker
from ....dsp.step import Step
from ...events import Breathing, Event
from ..stamps import rounded
from .base import Analyser


class BreathingAnalyser(Analyser):
    def start(self) -> None:
        self._tracker = BreathingTracker()
        self._begun = False

    def push(self, step: Step, earlier: Sequence[Event]) -> Iterable[Event]:
        found = self._tracker.push(step)
        # Until the first signal, a step cannot know that only heart rate will come.
        self._begun = self._begun or step.covered_s > 0 or len(step.t_s) > 0
        if self._begun and step.beat_level:
            yield self.make(Breathing, step.end_s, **rounded(found, rate_per_min=1, confidence=2))
