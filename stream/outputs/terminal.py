"""What the person at the keyboard sees: a live table in a terminal, plain lines in a pipe."""

import asyncio
import contextlib
import logging
import os
import queue
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, Self, TextIO

lazy from rich.console import Console, Group, RenderableType
lazy from rich.live import Live
lazy from rich.text import Text

from ...devices.text import printable
from ..events import Apnea, Arousal, Event, Gap, Hrv, Quality, Sleep, Stage, Status, UPattern
from .base import Night, Output
from .history import History

_MAX_LINES = 10_000
_GATHER_S = 0.02
_MAX_ROWS = 12
_REDRAW_S = 0.5
_COLOURS = {"wake": "yellow", "rem": "magenta", "light": "cyan", "deep": "blue", "unknown": "dim"}
_BARS = {"wake": "█", "rem": "▆", "light": "▄", "deep": "▂", "unknown": "·"}
_STRIP_EPOCHS = 40
_DESCRIBED = frozenset({Stage, Arousal, UPattern, Apnea, Sleep, Gap, Status})


def clock(event: Event) -> str:
    """Local time of day if the night has a date, else time since its start."""
    if event.time:
        with contextlib.suppress(OSError, OverflowError):  # Windows has no local time before 1970
            unix_s = datetime.fromisoformat(event.time).timestamp()
            return time.strftime("%H:%M:%S", time.localtime(unix_s))
    minutes, seconds = divmod(int(abs(event.t)), 60)
    return f"{'-' if event.t < 0 else '+'}{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def describe(event: Event) -> str | None:
    """A few words on an event that people care about."""
    if type(event) not in _DESCRIBED:  # Most are not, and `match` is slow to find that out.
        return None
    match event:
        case Stage(stage="unknown"):
            return f"unknown ({(event.reason or '').replace('_', ' ')})"
        case Stage():
            return f"{event.stage} ({event.probabilities[event.stage]:.0%})"
        case Arousal():
            return f"arousal, {event.duration_s:.0f} s, {event.hr_rise_bpm:+.0f} bpm"
        case UPattern():
            return f"U-pattern, {event.duration_s:.0f} s, {event.depth_pct:.0f} % deep"
        case Apnea(apnea=True):
            return f"possible apnea ({event.probability:.0%})"
        case Sleep():
            return "sleep onset" if event.event == "onset" else event.event
        case Gap():
            return f"gap, {event.duration_s:.1f} s ({event.reason})"
        case Status():
            return event.state.replace("_", " ") + (f": {event.detail}" if event.detail else "")
    return None


def can_redraw() -> bool:
    """Whether standard output takes the escape codes that `LiveView` writes."""
    if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
        return False
    return not Console().legacy_windows  # the classic Windows console would show them as text


class LineWriter:
    """Writes on its own thread, so that a full pipe or a paused terminal stalls nothing."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.encoding = stream.encoding
        self._lines: queue.Queue[str | None] = queue.Queue(_MAX_LINES)
        self._dropped = 0
        self._thread = threading.Thread(target=self._run, name="terminal", daemon=True)
        self._thread.start()

    def write(self, text: str) -> None:
        note = f"[{self._dropped} lines were not shown]\n" if self._dropped else ""
        try:
            self._lines.put_nowait(note + text)
            self._dropped = 0
        except queue.Full:
            self._dropped += 1

    def flush(self) -> None:
        """Nothing to do: the thread writes within moments."""

    def idle(self) -> bool:
        return self._lines.empty()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put(None, timeout=1)
            self._thread.join(2)

    def _run(self) -> None:
        # Past the buffer, whose lock a stuck thread would still hold when Python exits.
        raw: Any = getattr(self._stream.buffer, "raw", self._stream.buffer)
        texts: list[str | None] = []
        while None not in texts:
            texts = [self._lines.get()]
            time.sleep(_GATHER_S)  # A ward's lines come in bursts, and each write costs a wake-up.
            texts += (self._lines.get() for _ in range(self._lines.qsize()))
            data = "".join(filter(None, texts)).encode(self.encoding, "replace")
            with contextlib.suppress(OSError):  # the reader has gone; the night goes on
                while data:
                    data = data[raw.write(data) or 0 :]


class PlainView(Output):
    def __init__(self, writer: LineWriter) -> None:
        self._writer = writer
        self._last_status: dict[str, str] = {}

    def publish(self, night: Night, events: Sequence[Event]) -> None:
        for event in events:
            if (text := describe(event)) is None:
                continue
            if isinstance(event, Status):
                if self._last_status.get(night.id) == text:
                    continue
                self._last_status[night.id] = text
            self._writer.write(f"{clock(event)}  {event.source}  {printable(text)}\n")

    def end(self, night: Night) -> None:
        self._last_status.pop(night.id, None)


class LiveView(Output):
    """A row for each bed, redrawn in place. Log messages scroll by above it."""

    def __init__(self, writer: LineWriter, history: History) -> None:
        self._writer, self._history = writer, history
        self._strips: dict[str, list[str]] = {}
        self._notes: dict[str, str] = {}
        self._console = Console(file=writer, force_terminal=True)  # type: ignore[arg-type]
        self._live = Live(
            console=self._console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False
        )

    def write(self, text: str) -> None:
        self._console.print(text, end="", markup=False, highlight=False, soft_wrap=True)

    def flush(self) -> None:
        """For the log handler."""

    async def start(self) -> None:
        self._live.start()
        self._task = asyncio.create_task(self._redraw())

    def begin(self, night: Night) -> None:
        shown = {known.source for known in self._history.nights()[:_MAX_ROWS]}
        self._strips = {bed: self._strips.get(bed, []) for bed in shown}
        self._notes = {bed: note for bed, note in self._notes.items() if bed in shown}

    def publish(self, night: Night, events: Sequence[Event]) -> None:
        if (strip := self._strips.get(night.source)) is None:
            return
        for event in events:
            if isinstance(event, Stage):
                strip[:] = [*strip, event.stage][-_STRIP_EPOCHS:]
            elif not isinstance(event, Status) and (text := describe(event)):
                self._notes[night.source] = f"{clock(event)} {text}"

    async def close(self) -> None:
        self._task.cancel()
        self._live.update(self._table())
        self._live.stop()

    async def _redraw(self) -> None:
        while True:
            if self._writer.idle():
                self._live.update(self._table(), refresh=True)
            await asyncio.sleep(_REDRAW_S)

    def _table(self) -> RenderableType:
        rows = []
        for bed, strip in sorted(self._strips.items()):
            latest = self._history.latest(bed)
            status, hrv, stage, quality = map(latest.get, ("status", "hrv", "stage", "quality"))
            if not isinstance(status, Status):
                continue
            head = Text(no_wrap=True, overflow="ellipsis")
            head.append(f"{bed}  ", "bold")
            head.append(f"{clock(max(latest.values(), key=lambda event: event.t))}  ")
            if isinstance(hrv, Hrv) and hrv.hr_bpm is not None:
                head.append(f"{hrv.hr_bpm:.0f} bpm  ")
            if isinstance(stage, Stage):
                head.append(f"{describe(stage)}  ", _COLOURS[stage.stage])
            if isinstance(quality, Quality):
                head.append(f"signal {quality.score:.0%}  ", "dim" if quality.usable else "red")
            if status.battery_pct is not None:
                head.append(f"battery {status.battery_pct}%  ", "dim")
            fine = status.state in ("streaming", "ended")
            head.append(printable(describe(status) or ""), "dim" if fine else "red")
            trail = Text("  ", no_wrap=True, overflow="ellipsis")
            for name in strip:
                trail.append(_BARS[name], _COLOURS[name])
            trail.append(f"  {printable(self._notes.get(bed, ''))}", "dim")
            rows += [head, trail]
        if (hidden := len(self._history.nights()) - len(self._strips)) > 0:
            rows.append(Text(f"and {hidden} more beds; --web shows them all", "dim"))
        return Group(*rows) if rows else Text("waiting for a device", "dim")


@contextlib.contextmanager
def logging_to(stream: object) -> Iterator[None]:
    handlers = [h for h in logging.getLogger().handlers if isinstance(h, logging.StreamHandler)]
    before = [handler.setStream(stream) for handler in handlers]
    try:
        yield
    finally:
        for handler, old in zip(handlers, before, strict=True):
            handler.setStream(old)
