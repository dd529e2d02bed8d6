"""Signal quality."""

from collections.abc import Iterable, Sequence

from ....dsp.step import Step
from ...events import Event, Quality
from ..stamps import rounded
from .base import Analyser


class QualityAnalyser(Analyser):
    def push(self, step: Step, earlier: Sequence[Event]) -> Iterable[Event]:
        fields = rounded(step, score=3, covered_s=2)
        yield self.make(Quality, step.end_s, usable=bool(step.usable), **fields)
