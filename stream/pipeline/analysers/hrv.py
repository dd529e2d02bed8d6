"""Heart-rate variability, its spectrum, and the Lorenz plot."""

import math
from collections.abc import Iterable, Sequence

from ....dsp.hrv.indices import HrvTracker
from ....dsp.step import Step
from ...events import Event, Hrv, Lorenz, Spectrum
from ..stamps import rounded
from .base import Analyser


class HrvAnalyser(Analyser):
    def start(self) -> None:
        self._tracker = HrvTracker(apen_m=self.settings.apen_m, pd2=self.settings.pd2)

    def push(self, step: Step, earlier: Sequence[Event]) -> Iterable[Event]:
        indices = self._tracker.push(step)
        yield self.make(
            Hrv,
            step.end_s,
            **rounded(indices, hr_bpm=2, rmssd_ms=2, sdnn_ms=2, apen=4, pd2=3),
            **rounded(indices, vlf_n=4, lf_n=4, hf_n=4, lf_hf=4, hf_pole_hz=4, hf_pole_modulus=4),
        )
        if math.isfinite(indices.m_ms):
            yield self.make(
                Lorenz,
                step.end_s,
                **rounded(indices, m_ms=2, s_ms2=2, sd_along_ms=2, sd_across_ms=2),
                **rounded(indices, m_norm=4, s_norm=4, sleep_level=4),
            )
        if math.isfinite(indices.hf_n):
            model = self._tracker.model
            yield self.make(
                Spectrum,
                step.end_s,
                # At a sharp peak the coefficients cancel to about 1e-4, so four digits are too few.
                coefficients=tuple([round(a, 6) for a in model.coefficients]),
                **rounded(model, noise_ms2=3, rr_ms=2),
            )
