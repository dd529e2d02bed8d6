"""Sleep stages, falling asleep and waking up, and apnea screening."""

from collections.abc import Iterable, Sequence

from ....dsp.sleep.stager import Epoch, SleepTracker, Transition
from ....dsp.stages import STAGES
from ....dsp.step import Step
from ...events import Apnea, Event, Sleep, Stage
from ..stamps import rounded
from .base import Analyser


class SleepAnalyser(Analyser):
    def start(self) -> None:
        self._tracker = SleepTracker(self.settings.weights)

    def push(self, step: Step, earlier: Sequence[Event]) -> Iterable[Event]:
        for found in self._tracker.push(step):
            if isinstance(found, Epoch):
                shares: dict[str, float | None] = dict.fromkeys(STAGES)
                for stage, probability in zip(STAGES, found.probabilities or (), strict=False):
                    shares[stage] = round(probability, 4)
                yield self.make(
                    Stage, found.t_s, stage=found.stage, probabilities=shares, reason=found.reason
                )
            elif isinstance(found, Transition):
                yield self.make(Sleep, found.t_s, event=found.event)
            else:
                fields = rounded(found, probability=4)
                yield self.make(Apnea, found.t_s, apnea=bool(found.apnea), **fields)
