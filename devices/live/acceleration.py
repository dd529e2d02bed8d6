"""Gives a device's acceleration its place on the time line, beside the heart signal."""

import math
from collections.abc import Callable

from ...dsp.timing import RATE_SLACK
from ..chunks import Acceleration
from .drops import dropped_messages
from .packets import AccelerationSamples

_JOIN_S = 0.25  # a smaller hole is jitter, and is closed by adjusting the rate
_LATE_S = 3.0
_EARLY_S = 5.0
_SAME_CLOCK_S = 60.0


class AccelerationTimeline:
    """Motion is judged by the second, so this needs far less care than the heart signal."""

    def __init__(self, put: Callable[[Acceleration, float | None], None]) -> None:
        """`put` gets each chunk, and the date of its start if the sender gives dates."""
        self.end_s = -math.inf
        self._put = put
        self._offset_s = math.nan  # from a packet's stamp to the bed's time

    def push(
        self, packet: AccelerationSamples, now_s: float, stamped_s: float | None, may_jump: bool
    ) -> None:
        """`now_s` is its arrival in bed time. `stamped_s` is where the heart's clock puts it.

        Unless its clock `may_jump`, a packet that fits no known clock is dropped as a repeat.
        """
        length_s = len(packet.values_mg) / packet.fs_hz
        start_s = self._start_s(packet, max(0.0, now_s - length_s), stamped_s, may_jump)
        end_s = start_s + length_s
        if start_s < -_JOIN_S or end_s - self.end_s < length_s / 2:
            dropped_messages["late"] += 1
            return
        start_s = max(0.0, self.end_s if start_s < self.end_s + _JOIN_S else start_s)
        stretch = min(max((end_s - start_s) / length_s, 1 - RATE_SLACK / 2), 1 + RATE_SLACK / 2)
        fs_hz = round(packet.fs_hz / stretch, 4)
        chunk = Acceleration(start_s, fs_hz, packet.values_mg, packet.upside_down)
        self.end_s = chunk.end_s
        self._put(chunk, start_s - self._offset_s if packet.dated and packet.stamp_s else None)

    def is_old(self, packet: AccelerationSamples) -> bool:
        """Whether its own clock puts it before t = 0."""
        return (packet.stamp_s or 0.0) + self._offset_s < 0

    def _start_s(
        self, packet: AccelerationSamples, prompt_s: float, stamped_s: float | None, may_jump: bool
    ) -> float:
        """`prompt_s` is where the packet starts if it came without delay."""
        if packet.stamp_s is None:
            return self.end_s if -_EARLY_S < prompt_s - self.end_s < _LATE_S else prompt_s
        # A dated backlog may be of any age, and a sender may run ahead of the clock.
        oldest_s = -math.inf if packet.dated else prompt_s - _SAME_CLOCK_S
        newest_s = max(prompt_s, self.end_s if packet.dated else 0.0) + _SAME_CLOCK_S
        for start_s in (stamped_s, packet.stamp_s + self._offset_s):
            if start_s is not None and max(oldest_s, -_SAME_CLOCK_S) < start_s < newest_s:
                break
        else:
            if not may_jump:
                return -math.inf
            start_s = max(prompt_s, self.end_s)
        self._offset_s = start_s - packet.stamp_s
        return start_s
