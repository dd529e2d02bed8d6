"""Listens briefly to a source, a capture or a recording, and keeps what each bed delivered."""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field

from .chunks import Chunk, HeartSignal, extent_s
from .errors import InputError
from .live.capture import Capture, RawSource, replay
from .live.clock import now_s
from .live.supervisor import TICK_S, supervise
from .registry import open_source
from .source import LiveSource, Recording

SLOW_START_S = 100.0
"""The longest that a sensor which is known to start slowly is waited for."""


@dataclass
class Heard:
    """What came, by bed. Each chunk has its time of arrival."""

    clock: Callable[[], float] | None
    """None for a recording, whose chunks do not arrive at any particular time."""
    beds: dict[str, list[tuple[float, Chunk]]] = field(default_factory=dict)
    mistake: str | None = None
    """What would have ended the monitor at its start."""
    ended_s: float = 0.0
    signal_s: float | None = None
    """When the first heart signal came."""

    def put(self, bed: str, chunk: Chunk) -> None:
        arrival_s = self.clock() if self.clock else 0.0
        self.beds.setdefault(bed, []).append((arrival_s, chunk))
        if self.signal_s is None and isinstance(chunk, HeartSignal):
            self.signal_s = arrival_s

    def retire(self, bed: str) -> None:
        """What it delivered is still to be judged."""


async def listen(source: LiveSource, seconds: float, capture: Capture | None = None) -> Heard:
    """Waits that long for a heart signal, and then listens to it for that long."""
    heard, started_s = Heard(now_s), now_s()
    if capture:
        capture.start_s = started_s
    link = source.link(heard, started_s, capture) if isinstance(source, RawSource) else None
    on_lost = capture.lost if capture else None
    task = asyncio.create_task(supervise(link, on_lost) if link else source.run(heard))
    # A plug-in's `silence_s` tells how long its first packet may take.
    wait_s = max(seconds, min(getattr(source, "silence_s", 0.0), SLOW_START_S))
    ready_s = started_s
    try:
        while not task.done():
            await asyncio.wait([task], timeout=TICK_S)
            if getattr(link, "starting", False) and now_s() < started_s + SLOW_START_S:
                ready_s = now_s()
            elif heard.signal_s is None:
                if now_s() > ready_s + wait_s:
                    break
            elif now_s() > max(ready_s, heard.signal_s) + seconds:
                break
    finally:
        heard.ended_s = now_s()
        if capture:
            capture.reach(heard.ended_s)
        task.cancel()
        await asyncio.wait([task])
    try:
        with contextlib.suppress(asyncio.CancelledError):
            task.result()
    except InputError as error:
        heard.mistake = str(error)
    except Exception as error:  # A plug-in that keeps its own time has no supervisor.
        heard.mistake = f"The source crashed ({error!r}): report that to its author."
    return heard


async def replay_capture(capture: Capture) -> Heard:
    """Through the decoders of the source that it was captured from, in no time."""
    source = open_source(capture.source)
    assert isinstance(source, RawSource)
    heard = Heard(lambda: heard.ended_s)
    link = source.link(heard, 0.0)
    try:
        for t_s in replay(capture, link):
            heard.ended_s = t_s
    except InputError as error:
        heard.mistake = str(error)
    await link.finish()
    return heard


def read_start(recording: Recording, seconds: float) -> Heard:
    """The chunks that hold a recording's first seconds. The last may reach further."""
    heard, start_s = Heard(None, {recording.name: []}), None
    for chunk in recording.chunks():
        heard.put(recording.name, chunk)
        if isinstance(chunk, HeartSignal) and (extent := extent_s(chunk)):
            start_s = extent[0] if start_s is None else start_s
            if extent[1] > start_s + seconds:
                break
    return heard
