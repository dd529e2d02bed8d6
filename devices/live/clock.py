"""Fits a device's clock to the host's.

Delivery can delay a packet but never hasten it. So the line is laid under the arrivals, not
through them, and bursts do not move it (the lower-hull method of Moon, Skelly and Towsley, 1999).
"""

import math
import sys
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

MAX_EARLY_S = 5.0
"""Data that come this much earlier than the line allows are not being sent in real time."""

_LEAST_SUSPEND_S = 2.0
_PLAYBACK_PACE = 0.9
_MIN_POINTS = 3
_MAX_POINTS = 64
_FIRST_POINTS_S, _LATER_POINTS_S = 3.0, 8.0


class _Patched:
    """For a system whose monotonic clock may stop in a suspend: the date shows for how long."""

    def __init__(self) -> None:
        self._suspended_s, self._lead_s = 0.0, time.time() - time.monotonic()

    def now_s(self) -> float:
        running_s = time.monotonic()
        lead_s, before_s = time.time() - running_s, self._lead_s
        self._lead_s = lead_s
        if lead_s - before_s > _LEAST_SUSPEND_S:
            self._suspended_s += lead_s - before_s
        return running_s + self._suspended_s


def suspend_proof_clock(platform: str) -> Callable[[], float]:
    """A monotonic clock that counts a suspend too, so that its gap gets the true length."""
    if platform == "win32":
        return time.monotonic
    # On macOS `time.monotonic` stops during sleep, and CLOCK_MONOTONIC does not.
    name = "CLOCK_MONOTONIC" if platform == "darwin" else "CLOCK_BOOTTIME"
    if platform in ("linux", "darwin") and hasattr(time, name):
        return partial(time.clock_gettime, getattr(time, name))
    return _Patched().now_s


now_s = suspend_proof_clock(sys.platform)


def floor_slope(points: Sequence[tuple[float, float]]) -> float:
    """The slope of the line that lies under all points (x rising) and closest to them."""
    hull: list[tuple[float, float]] = []
    for x, y in points:
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    middle = sum(x for x, _ in points) / len(points)
    edges = ((y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(hull) if x1 > middle)
    return next(edges, math.nan)


class ClockFit:
    """Maps device time to the earliest host time at which its data could arrive."""

    def __init__(self, tolerance: float, lead_s: float) -> None:
        self.tolerance = tolerance
        """How far the device's pace may differ from the host's, as a share."""
        self.lead_s = lead_s
        """The bed's time minus the host's. It grows while a sender outruns real time."""
        self.pace = 1.0
        """Host seconds per device second."""
        self.playback = False  # whether a recording is being sent faster than real time
        self._usual_delay_s = 0.0
        self._best, self._best_s = (0.0, 0.0), math.inf
        self._points: deque[tuple[float, float]] = deque(maxlen=_MAX_POINTS)
        self.anchor(0.0, 0.0)

    def anchor(self, device_s: float, host_s: float, *, pinned: bool = False) -> None:
        """Start a new line. If `pinned`, the first fit leaves bed time as it is."""
        self._device_s, self._host_s, self._pinned = device_s, host_s, pinned
        self.fitted = False
        self._points.clear()
        self._best_s = math.inf

    def bed_s(self, device_s: float) -> float:
        return self._host_at(device_s) + self.lead_s

    def lateness_s(self, device_s: float, host_s: float) -> float:
        return host_s - self._host_at(device_s)

    def doubt_s(self, device_s: float) -> float:
        """How late data may be from this link's usual delay and an unfitted pace alone."""
        unfitted_s = min(device_s - self._device_s, _MIN_POINTS * _FIRST_POINTS_S)
        pace_s = 0.0 if len(self._points) > _MIN_POINTS else self.tolerance * unfitted_s
        return pace_s + (2 * self._usual_delay_s if self.tolerance else 0.0)

    def observe(self, device_s: float, host_s: float) -> None:
        """Data that end at `device_s` arrived at `host_s`."""
        lateness_s = self.lateness_s(device_s, host_s)
        if lateness_s < (-0.5 if self.playback else -MAX_EARLY_S):
            self.lead_s -= lateness_s
            self.playback = True
            self.anchor(device_s, host_s, pinned=True)
            return
        self._usual_delay_s += 0.05 * (min(max(lateness_s, 0.0), 2.0) - self._usual_delay_s)
        if self._best_s == math.inf:  # If opened sooner, a backlog's first packet would close it.
            self._open_bucket(host_s)
        if lateness_s < self._best_s:
            self._best_s, self._best = lateness_s, (device_s, host_s)
        if host_s >= self._bucket_end_s:
            self._points.append(self._best)
            self._best_s = math.inf
            if len(self._points) >= _MIN_POINTS:
                self._fit(device_s)

    def _host_at(self, device_s: float) -> float:
        return self._host_s + (device_s - self._device_s) * self.pace

    def _open_bucket(self, host_s: float) -> None:
        """Only the least delayed arrival of every few seconds is kept."""
        length_s = _FIRST_POINTS_S if len(self._points) < 10 else _LATER_POINTS_S
        self._bucket_end_s = host_s + length_s

    def _fit(self, device_s: float) -> None:
        points = list(self._points)
        pace = self._fit_pace(points) if self.tolerance else 1.0
        if not abs(pace - 1) <= self.tolerance:
            return  # No clock is that far off: the delay has changed, or this is playback.
        if not self.tolerance and floor_slope(points) < _PLAYBACK_PACE:
            return  # Intervals played back fast must not be squeezed towards real time.
        host_s = min(host + (device_s - device) * pace for device, host in points[-32:])
        if self._pinned:
            self.lead_s += self._host_at(device_s) - host_s
        self._device_s, self._host_s, self.pace = device_s, host_s, pace
        self._pinned = self.playback = False
        self.fitted = True

    def _fit_pace(self, points: list[tuple[float, float]]) -> float:
        """The hull's slope, believed as far as it stands out from the scatter of the delays."""
        slope = floor_slope(points)
        delays_s = [host - device * slope for device, host in points]
        scatter_s = sum(delays_s) / len(points) - min(delays_s)
        noise_s = 0.02 + 20 * (scatter_s + self._usual_delay_s + 0.01) / len(points)
        change_s = (slope - self.pace) * (points[-1][0] - points[0][0])
        return self.pace + (slope - self.pace) * change_s**2 / (change_s**2 + noise_s**2)
