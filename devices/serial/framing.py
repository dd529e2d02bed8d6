"""Finds fixed-size frames in a stream of bytes that may be torn or corrupt."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..live.packets import LeadOff, Samples


class Frame(NamedTuple):
    counter: int
    channels: tuple[int, ...]


@dataclass(frozen=True)
class FrameFormat:
    size: int
    parse: Callable[[bytes], Frame | None]
    """None for bytes that are not a frame."""
    wrap: int
    """The counter's modulus."""
    confirm: int
    """How many consecutive frames prove that the right place has been found."""
    counter_may_stick: bool = False


class Runs:
    """Gathers single samples into packets, which end wherever something is missing."""

    def __init__(self, fs_hz: float | None, uv_per_unit: float | None) -> None:
        self._fs_hz, self._uv_per_unit = fs_hz, uv_per_unit
        self._packets: list[Samples | LeadOff] = []
        self._values: list[float] = []
        self._skipped = 0

    def add(self, value: float) -> None:
        self._values.append(value)

    def skip(self, count: int) -> None:
        if count:
            self._close()
            self._skipped += count

    def lead_off(self) -> None:
        self.skip(1)
        if not self._packets or not isinstance(self._packets[-1], LeadOff):
            self._packets.append(LeadOff())

    def take(self) -> list[Samples | LeadOff]:
        self._close()
        packets, self._packets = self._packets, []
        return packets

    def _close(self) -> None:
        if self._values:
            values = np.array(self._values, np.float32)
            self._packets.append(
                Samples(values, self._fs_hz, self._uv_per_unit, skipped=self._skipped)
            )
            self._values, self._skipped = [], 0


class FrameDecoder:
    """No format here has a strong checksum, so a frame counts only once another follows it."""

    def __init__(self, form: FrameFormat, runs: Runs, index: int, centre: int = 0) -> None:
        self.dropped_bytes = 0
        self._format, self._runs, self._index, self._centre = form, runs, index, centre
        self._buffer = b""
        self._last: Frame | None = None
        self._aligned = self._stuck = False

    def feed(self, data: bytes) -> list[Samples | LeadOff]:
        form, buffer, at = self._format, self._buffer + data, 0
        size = form.size
        ahead: Frame | None = None
        while at + 2 * size <= len(buffer):
            frame = ahead or form.parse(buffer[at : at + size])
            ahead = frame and form.parse(buffer[at + size : at + 2 * size])
            good = frame is not None and ahead is not None
            if good and not (self._aligned and self._follows(self._last, frame)):
                if at + form.confirm * size > len(buffer):
                    break
                good = self._confirmed(buffer, at)
            self._aligned = good
            if frame is None or not good:
                self.dropped_bytes, at, ahead = self.dropped_bytes + 1, at + 1, None
                continue
            at += size
            if self._is_repeat(frame):
                self.dropped_bytes += size
            else:
                self._add(frame, self._missing(frame))
        self._buffer = buffer[at:]
        return self._runs.take()

    def _add(self, frame: Frame, missing: int) -> None:
        """`missing` is how many frames the counter shows to be lost before this one."""
        self._runs.skip(missing)
        self._runs.add(frame.channels[self._index] - self._centre)

    def _is_repeat(self, frame: Frame) -> bool:
        """While a counter is stuck, as it is at 0 after a start, a flat signal repeats frames."""
        stuck = self._format.counter_may_stick and (self._stuck or frame.counter == 0)
        return frame == self._last and not stuck

    def _follows(self, before: Frame | None, frame: Frame | None) -> bool:
        if before is None or frame is None:
            return False
        step = (frame.counter - before.counter) % self._format.wrap
        return step == 1 or (step == 0 and self._format.counter_may_stick)

    def _confirmed(self, buffer: bytes, at: int) -> bool:
        size = self._format.size
        starts = range(at, at + self._format.confirm * size, size)
        run = [self._format.parse(buffer[start : start + size]) for start in starts]
        return all(map(self._follows, run, run[1:], strict=False))

    def _missing(self, frame: Frame) -> int:
        last, was_stuck, self._last = self._last, self._stuck, frame
        if last is None:
            return 0
        self._stuck = frame.counter == last.counter and self._format.counter_may_stick
        if self._stuck or was_stuck:
            return 0
        return (frame.counter - last.counter - 1) % self._format.wrap
