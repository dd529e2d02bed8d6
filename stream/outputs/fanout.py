"""Several outputs behind one, so that a fault in one spares the others and the pipeline."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable, Sequence

from ...devices.chunks import Chunk
from ...devices.throttle import Throttle
from ..events import Event
from .base import Night, Output

_log = logging.getLogger(__name__)


class Fanout(Output):
    def __init__(self, outputs: Sequence[Output] = ()) -> None:
        self.outputs = list(outputs)
        """In the order in which they get each event. Complete it before `start`."""
        self._started: list[Output] = []
        self._calls: dict[str, list[tuple[Output, Callable[..., None]]]] = defaultdict(list)
        self._throttle = Throttle(_log)

    async def start(self) -> None:
        for output in self.outputs:
            await output.start()
            self._started.append(output)
            for method in ("begin", "restore", "signal", "publish", "end"):
                if getattr(type(output), method) is not getattr(Output, method):
                    self._calls[method].append((output, getattr(output, method)))

    def begin(self, night: Night) -> None:
        self._call("begin", night)

    def restore(self, night: Night, events: Sequence[Event]) -> None:
        self._call("restore", night, events)

    def signal(self, night: Night, chunk: Chunk) -> None:
        self._call("signal", night, chunk)

    def publish(self, night: Night, events: Sequence[Event]) -> None:
        self._call("publish", night, events)

    def end(self, night: Night) -> None:
        self._call("end", night)

    async def drain(self) -> None:
        for output in self._started:
            await output.drain()

    async def close(self) -> None:
        closing = [output.close() for output in self._started]
        results = await asyncio.gather(*closing, return_exceptions=True)
        for output, result in zip(self._started, results, strict=True):
            if isinstance(result, Exception):
                _log.warning("%s did not close cleanly: %r", type(output).__name__, result)

    def _call(self, method: str, *args: object) -> None:
        for output, call in self._calls[method]:
            try:
                call(*args)
            except Exception as error:
                name = type(output).__name__
                self._throttle.warn(f"{name} failed, and monitoring goes on: %r", error)
