"""The one path from chunks to events, shared by the monitor, `analyze` and the Python API."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice

from ...common.errors import InputError
from ...devices.chunks import Chunk, Origin
from ...dsp.motion.tracker import MotionStep
from ...dsp.step import BeatBatch, Step
from ..events import Beat, Event, Gap, Motion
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
            self.preprocessor = Preprocessor(settings.detector)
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
        make = self.stamps.make
        events: list[Event] = []
        for item in items:
            if isinstance(item, BeatBatch):
                beats = zip(*(column.tolist() for column in item), strict=True)
                for t_s, rr_ms, normal in beats:
                    rr_ms = round(rr_ms, 2) if math.isfinite(rr_ms) else None
                    events.append(make(Beat, t_s, rr_ms=rr_ms, normal=normal))
            elif isinstance(item, Step):
                found: list[Event] = []
                for analyser in self._analysers:
                    found += list(analyser.push(item, found))
                events += found
            elif isinstance(item, MotionStep):
                fields = rounded(item, activity_mg=1)
                events.append(make(Motion, item.end_s, position=item.position, **fields))
            else:
                fields = rounded(item, duration_s=4)
                events.append(make(Gap, item.t_s, reason=item.reason, **fields))
        return events
