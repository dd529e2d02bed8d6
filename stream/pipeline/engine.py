"""The one path from chunks to events, shared by the monitor, `analyze` and the Python API."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ...common.errors import InputError
from ...common.stages import STAGES
from ...devices import chunks
from ...dsp.hrv.indices import HrvTracker
from ...dsp.patterns.arousals import ArousalDetector
from ...dsp.patterns.u_patterns import UPatternDetector
from ...dsp.sleep.model import Model, load_model
from ...dsp.sleep.stager import Epoch, SleepTracker, Transition
from ...dsp.step import BeatBatch, Step
from ..events import Apnea, Arousal, Beat, Event, Gap, Hrv, Lorenz, Quality, Sleep, Stage, UPattern
from .preprocessor import Item, Preprocessor
from .stamps import Stamper


@dataclass(frozen=True)
class Settings:
    detector: str = "default"
    model: Path | str | None = None
    apen_m: int = 8
    pd2: bool = False

    @cached_property
    def weights(self) -> Model:
        """Read once: tomorrow's night must not depend on the file still being there."""
        return load_model(self.model)


def _number(value: float, digits: int) -> float | None:
    return round(float(value), digits) if math.isfinite(value) else None


class Engine:
    """All the state of one night."""

    def __init__(self, source: str, settings: Settings, origin_unix_s: float | None = None) -> None:
        self.stamps = Stamper(source, origin_unix_s)
        self.front = Preprocessor(settings.detector)
        try:
            self._hrv = HrvTracker(apen_m=settings.apen_m, pd2=settings.pd2)
            self._sleep = SleepTracker(settings.weights)
        except ValueError as error:
            raise InputError(str(error)) from error
        self._u_patterns = UPatternDetector()
        self._arousals = ArousalDetector()
        self._asleep: bool | None = None

    def push(self, chunk: chunks.Chunk) -> list[Event]:
        if isinstance(chunk, chunks.Origin):
            self.stamps.origin_unix_s = chunk.unix_s
        return self._events(self.front.push(chunk))

    def finish(self) -> list[Event]:
        return self._events(self.front.finish())

    def flush(self) -> list[Event]:
        return self._events(self.front.flush())

    def _events(self, items: Iterable[Item]) -> list[Event]:
        make = self.stamps.make
        events: list[Event] = []
        for item in items:
            if isinstance(item, BeatBatch):
                beats = zip(*(column.tolist() for column in item), strict=True)
                for t_s, rr_ms, normal in beats:
                    events.append(make(Beat, t_s, rr_ms=_number(rr_ms, 2), normal=normal))
            elif isinstance(item, Step):
                events += self._index_events(item)
                events += self._sleep_events(item)
                events += self._pattern_events(item)
            else:
                duration_s = round(float(item.duration_s), 4)
                events.append(make(Gap, item.t_s, duration_s=duration_s, reason=item.reason))
        return events

    def _index_events(self, step: Step) -> Iterable[Event]:
        make, indices = self.stamps.make, self._hrv.push(step)
        yield make(
            Quality,
            step.end_s,
            score=_number(step.score, 3),
            usable=bool(step.usable),
            covered_s=_number(step.covered_s, 2),
        )
        yield make(
            Hrv,
            step.end_s,
            hr_bpm=_number(indices.hr_bpm, 2),
            rmssd_ms=_number(indices.rmssd_ms, 2),
            sdnn_ms=_number(indices.sdnn_ms, 2),
            vlf_n=_number(indices.vlf_n, 4),
            lf_n=_number(indices.lf_n, 4),
            hf_n=_number(indices.hf_n, 4),
            lf_hf=_number(indices.lf_hf, 4),
            hf_pole_hz=_number(indices.hf_pole_hz, 4),
            hf_pole_modulus=_number(indices.hf_pole_modulus, 4),
            apen=_number(indices.apen, 4),
            pd2=_number(indices.pd2, 3),
        )
        if math.isfinite(indices.m_ms):
            yield make(
                Lorenz,
                step.end_s,
                m_ms=_number(indices.m_ms, 2),
                s_ms2=_number(indices.s_ms2, 2),
                sd_along_ms=_number(indices.sd_along_ms, 2),
                sd_across_ms=_number(indices.sd_across_ms, 2),
                m_norm=_number(indices.m_norm, 4),
                s_norm=_number(indices.s_norm, 4),
                sleep_level=_number(indices.sleep_level, 4),
            )

    def _sleep_events(self, step: Step) -> Iterable[Event]:
        make = self.stamps.make
        for found in self._sleep.push(step):
            if isinstance(found, Epoch):
                self._asleep = None if found.stage == "unknown" else found.stage != "wake"
                shares = found.probabilities or (math.nan,) * len(STAGES)
                yield make(
                    Stage,
                    found.t_s,
                    stage=found.stage,
                    probabilities={s: _number(p, 4) for s, p in zip(STAGES, shares, strict=True)},
                    reason=found.reason,
                )
            elif isinstance(found, Transition):
                yield make(Sleep, found.t_s, event=found.event)
            else:
                probability = _number(found.probability, 4)
                yield make(Apnea, found.t_s, probability=probability, apnea=bool(found.apnea))

    def _pattern_events(self, step: Step) -> Iterable[Event]:
        make = self.stamps.make
        for arousal in self._arousals.push(step, self._asleep):
            yield make(
                Arousal,
                arousal.t_s,
                duration_s=_number(arousal.duration_s, 2),
                probability=_number(arousal.probability, 4),
                hr_rise_bpm=_number(arousal.hr_rise_bpm, 2),
            )
        for dip in self._u_patterns.push(step):
            yield make(
                UPattern,
                dip.t_s,
                duration_s=_number(dip.duration_s, 2),
                depth_ms=_number(dip.depth_ms, 2),
                depth_pct=_number(dip.depth_pct, 2),
                area_ms_s=_number(dip.area_ms_s, 1),
            )
