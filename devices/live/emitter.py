"""Sends timed packets on as chunks, with a `Gap` for what is missing and `Idle` during silence."""

import math
from collections.abc import Callable

import numpy as np

from ...dsp.timing import RATE_SLACK, STEP_S
from ..chunks import MAX_FS_HZ, MIN_FS_HZ, Beats, Chunk, Ecg, Gap, HeartRate, Idle
from .drops import dropped_messages
from .packets import Intervals, PulseIntervals, Samples

IDLE_AFTER_S = 3.0
"""Data later than this, plus a packet's length, may find their time already reported as idle."""
SILENT_S = 10.0

_SLACK = RATE_SLACK - 0.001  # Just inside the rates that the pipeline accepts.
_LOW_HZ, _HIGH_HZ = (1 - _SLACK) * MIN_FS_HZ, (1 + _SLACK) * MAX_FS_HZ


class Emitter:
    def __init__(self, put: Callable[[Chunk], None]) -> None:
        self.has_data = False
        self.end_s = self.length_s = 0.0  # of the last packet
        self.outage: str | None = None  # the reason for the next gap, if it is known already
        self.cut_off = False  # whether the outage is one that no backlog can fill
        self._batch_s = 0.0  # how often packets come, if that is longer than they are
        self._put, self._idle_s, self._patience_s = put, -math.inf, IDLE_AFTER_S

    def interrupt(self, reason: str, *, cut_off: bool) -> None:
        self.outage, self.cut_off = self.outage or reason, cut_off

    def pulse(self, bpm: float, t_s: float) -> bool:
        """Whether the reading came in time to be sent."""
        if t_s <= max(self.end_s, self._idle_s):
            return False
        if self.outage or self._idle_s > self.end_s:
            self._gap(t_s, "lost_data")
        self._put(HeartRate(np.array([t_s]), np.array([float(bpm)])))
        self.length_s = min(t_s - self.end_s, SILENT_S)
        self.end_s, self.cut_off, self.has_data = t_s, False, True
        return True

    def emit(
        self, packet: Samples | Intervals, start_s: float, length_s: float, reason: str | None
    ) -> float:
        """Send the part of the packet that no `Idle` has covered. Returns the packet's end."""
        self.length_s = length_s
        self._batch_s = packet.BATCH_S if isinstance(packet, PulseIntervals) else 0.0
        if start_s < self._idle_s and reason is None:
            reason = self.outage = "late_data"
        if isinstance(packet, Samples):
            end_s = self._ecg(packet, start_s, reason)
        else:
            end_s = self._beats(packet, start_s, reason)
        if end_s > self.end_s:
            dropped_messages["late"] += 1
        else:
            self.has_data, self.outage = True, None
        return end_s

    def idle(self, reached_s: float) -> None:
        """No data have come, although the bed's time has reached `reached_s`."""
        patience_s = self._patience_s + max(self.length_s, self._batch_s)
        until_s = reached_s - (IDLE_AFTER_S if self.cut_off else patience_s)
        covered_s = max(self.end_s, self._idle_s)
        # While late data could still close the gap, wait for them until a step's events are due.
        gap_is_certain = self.cut_off or self._idle_s > self.end_s
        if until_s // STEP_S > covered_s // STEP_S or (gap_is_certain and until_s >= covered_s + 1):
            self._idle_s = until_s
            self._put(Idle(until_s))

    def _ecg(self, packet: Samples, start_s: float, reason: str | None) -> float:
        values = packet.values
        fs_hz = min(max(round(len(values) / self.length_s, 6), _LOW_HZ), _HIGH_HZ)
        if start_s < self._idle_s:
            late = min(len(values), math.ceil((self._idle_s - start_s) * fs_hz))
            start_s, values = start_s + late / fs_hz, values[late:]
            if not len(values):
                return start_s
        if reason or start_s > self.end_s:
            self._gap(start_s, reason or "late_data")
        chunk = Ecg(start_s, fs_hz, values, packet.uv_per_unit)
        self._put(chunk)
        self.end_s = chunk.end_s
        return self.end_s

    def _beats(self, packet: Intervals, start_s: float, reason: str | None) -> float:
        elapsed_s = np.cumsum(packet.rr_s)
        times_s = start_s + elapsed_s * (self.length_s / elapsed_s[-1])
        end_s = float(times_s[-1])
        if reason or start_s > self.end_s:
            times_s = np.concatenate(([start_s], times_s))
            times_s = times_s[times_s > self._idle_s]
            if not len(times_s):
                return end_s
            self._gap(float(times_s[0]), reason or "late_data")
        self._put(Beats(times_s))
        self.end_s = end_s
        return end_s

    def _gap(self, until_s: float, reason: str) -> None:
        if self.has_data and until_s > self.end_s:
            reason = self.outage or reason
            self._put(Gap(self.end_s, until_s - self.end_s, reason))
            if reason == "late_data":  # A sender that was late once will be again: wait longer.
                self._patience_s = min(self._patience_s + 2, SILENT_S)
        self.outage = None
