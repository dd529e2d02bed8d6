"""The one path from chunks to events, shared by the monitor, `analyze` and the Python API."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import cast

from ...devices import chunks
from ...devices.chunks import Chunk, Origin
from ...devices.errors import InputError
from ...dsp.beats.tracker import BeatTracker
from ...dsp.motion.tracker import MotionStep
from ...dsp.step import BeatBatch, Step
from ..events import Event, Gap, Motion
from .analysers import ANALYSERS
from .preprocessor import Item, Preprocessor
from .settings import Settings
from .stamps import Stamper, rounded

_BATCH_ITEMS = 1000


class Engine:
    """All the state of one night."""

    def __init__(self, source: str, settings: Settings, origin_unix_s: float | None = None) -> None:
        self.stamps = Stamper(source, origin_unix_s)
        try:
            self.preprocessor = Preprocessor(BeatTracker(settings.detector))
            self._analysers = [analyser(settings, self.stamps) for analyser in ANALYSERS]
        except ValueError as error:
            raise InputError(str(error)) from error

    @property
    def now_s(self) -> float:
        """How far the time line has come; 0 before the first input."""
        return now_s if math.isfinite(now_s := self.preprocessor.now_s) else 0.0

    def push(self, chunk: Chunk) -> list[Event]:
        return self._events(self._items(chunk))

    def batches(self, chunk: Chunk) -> Iterator[list[Event]]:
        """Like `push`, but in bounded pieces, since a gap of days gives many events."""
        items = self._items(chunk)
        while piece := list(islice(items, _BATCH_ITEMS)):
            yield self._events(piece)

    def finish(self) -> list[Event]:
        return self._events(self.preprocessor.finish())

    def flush(self) -> list[Event]:
        return self._events(self.preprocessor.flush())

    def _items(self, chunk: Chunk) -> Iterator[Item]:
        if isinstance(chunk, Origin):
            self.stamps.origin_unix_s = chunk.unix_s
        return self.preprocessor.push(chunk)

    def _events(self, items: Iterable[Item]) -> list[Event]:
        groups: list[list[Event]] = []
        steps: list[tuple[Step, list[Event]]] = []
        for item in items:
            if isinstance(item, BeatBatch):
                groups.append(self.stamps.beats(item))
            elif isinstance(item, Step):
                groups.append([])
                steps.append((item, groups[-1]))
            else:
                groups.append([self._motion_or_gap(item)])
        # One analyser at a time, so that its code and weights stay in the processor's cache.
        for analyser in self._analysers if steps else ():
            for step, found in steps:
                found += list(analyser.push(step, found))
        return groups[0] if len(groups) == 1 else list(chain.from_iterable(groups))

    def _motion_or_gap(self, item: MotionStep | chunks.Gap) -> Event:
        make = self.stamps.make
        if isinstance(item, MotionStep):
            return make(Motion, item.end_s, position=item.position, **rounded(item, activity_mg=1))
        return make(Gap, item.t_s, reason=item.reason, **rounded(item, duration_s=4))


class DryRun(Engine):
    """Refuses the chunks that an engine would, and keeps its time line, but needs no kernel."""

    def __init__(self) -> None:
        self.stamps = Stamper("", None)
        self.preprocessor = Preprocessor(cast(BeatTracker, _NoBeats()))

    def _events(self, items: Iterable[Item]) -> list[Event]:
        deque(items, maxlen=0)
        return []


class _NoBeats:
    def _nothing(self, *_: object) -> list[Item]:
        return []

    push_ecg = push_beats = push_heart_rate = skip_to = finish = _nothing
