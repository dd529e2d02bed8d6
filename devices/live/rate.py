"""Measures, or checks, the sample rate of an ECG stream that has no timestamps."""

import logging
from itertools import accumulate, pairwise

from ...dsp.timing import RATE_SLACK
from ..chunks import MAX_FS_HZ, MIN_FS_HZ
from ..errors import InputError
from .clock import floor_slope
from .packets import Samples

log = logging.getLogger(__name__)

MEASURE_S = 4.0
_REVIEW_S = 20.0


class RateGate:
    """Holds the first samples back until the stream has shown itself fast enough for ECG."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._fs_hz: float | None = None
        self._reviewed = False
        self._last_hz = 0.0
        self.restart()

    def restart(self) -> None:
        """The stream was interrupted, which spoils a measurement in progress."""
        self._held: list[tuple[Samples, float]] = []
        self._count = 0
        self._since_s: float | None = None

    def push(self, packet: Samples, arrival_s: float) -> list[tuple[Samples, float]]:
        """The packets that may pass, with their rate set. Raises `InputError` for a bad rate."""
        if packet.stamp_s is not None:
            return [(packet, arrival_s)]
        if self._fs_hz is not None:
            packet.fs_hz = packet.fs_hz or self._fs_hz
            if not self._reviewed:
                self._review(packet, arrival_s, packet.fs_hz)
            return [(packet, arrival_s)]
        self._held.append((packet, arrival_s))
        self._count += _count(packet)
        elapsed_s = arrival_s - self._held[0][1]
        if packet.fs_hz and self._count / packet.fs_hz >= max(0.5, 0.6 * elapsed_s):
            return self._open(packet.fs_hz)
        if elapsed_s < MEASURE_S and self._count < 2 * MEASURE_S * MAX_FS_HZ:
            return []
        arrivals_s = [arrival for _, arrival in self._held]
        longest_pause_s = max((b - a for a, b in pairwise(arrivals_s)), default=0.0)
        if elapsed_s >= MEASURE_S and longest_pause_s > 0.6 * elapsed_s:
            self._held, self._count = [(packet, arrival_s)], _count(packet)
            return []
        counts = accumulate(float(_count(held)) for held, _ in self._held)
        period_s = floor_slope(list(zip(counts, arrivals_s, strict=True)))
        measured_hz = 1 / period_s if period_s > 1e-6 else 1e6
        if problem := _problem(measured_hz, packet.fs_hz):
            self.restart()
            raise InputError(problem)
        return self._open(packet.fs_hz or measured_hz)

    def _open(self, fs_hz: float) -> list[tuple[Samples, float]]:
        held, self._fs_hz = self._held, fs_hz
        self.restart()
        for packet, _ in held:
            packet.fs_hz = packet.fs_hz or fs_hz
        return held

    def _review(self, packet: Samples, arrival_s: float, fs_hz: float) -> None:
        """A stall or its backlog spoils one measurement, so two in a row have to agree."""
        if self._since_s is None:
            self._since_s = arrival_s
            return
        self._count += _count(packet)
        if arrival_s - self._since_s >= _REVIEW_S:
            measured_hz = self._count / (arrival_s - self._since_s)
            self._reviewed = abs(self._last_hz / measured_hz - 1) < RATE_SLACK
            self._last_hz, self._count, self._since_s = measured_hz, 0, arrival_s
            if self._reviewed and 1.5 * RATE_SLACK < abs(measured_hz / fs_hz - 1) < 3:
                log.warning(
                    "%s: about %.0f samples arrive a second, not %.0f. If that is the device's "
                    "true rate, give it as fs, or the heart rate will be wrong.",
                    *(self._name, measured_hz, fs_hz),
                )


def _count(packet: Samples) -> int:
    return len(packet.values) + packet.skipped


def _problem(measured_hz: float, stated_hz: float | None) -> str | None:
    if measured_hz < MIN_FS_HZ * (1 - RATE_SLACK):
        return (
            f"Only about {measured_hz:.3g} samples arrive a second, too slow for ECG: "
            f"make the device send at least {MIN_FS_HZ:.0f} (shorter delay, higher baud rate, "
            "or several samples a message)."
        )
    if stated_hz is None and measured_hz > MAX_FS_HZ * (1 + RATE_SLACK):
        return (
            f"Over {MAX_FS_HZ:.0f} samples arrive a second: sample on a timer at 250 Hz, "
            "or, for a recording that is being played, give its rate with fs=."
        )
    if stated_hz is not None and measured_hz < 0.75 * stated_hz:
        return (
            f"About {measured_hz:.0f} samples arrive a second, not {stated_hz:g}: "
            "give the device's true rate as fs."
        )
    return None
