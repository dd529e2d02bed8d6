"""U-shaped dips of the beat intervals."""

from collections.abc import Iterable, Sequence

from ....dsp.patterns.u_patterns import UPatternDetector
from ....dsp.step import Step
from ...events import Event, UPattern
from ..stamps import rounded
from .base import Analyser


class UPatternAnalyser(Analyser):
    def start(self) -> None:
        self._detector = UPatternDetector()

    def push(self, step: Step, earlier: Sequence[Event]) -> Iterable[Event]:
        for found in self._detector.push(step):
            fields = rounded(found, duration_s=2, depth_ms=2, depth_pct=2, area_ms_s=1)
            yield self.make(UPattern, found.t_s, **fields)
