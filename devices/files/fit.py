"""FIT files from Garmin, Polar and others: their intervals, or else their heart rate."""

import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
lazy import fitdecode

from .base import ByteStream, Unreadable
from .options import ReadOptions
from .rows import Floats
from .watch import MAX_ROWS, Rows, WatchRecording

FIT_EPOCH_UNIX_S = 631_065_600  # 1989-12-31 in UTC
_FIRST_DATE = 0x1000_0000
"""Smaller timestamps count from when the device was switched on."""
_MAX_BATCH_S = 30.0
"""Intervals that come in longer batches cannot be timed by the records around them."""
_SLIPS = (AssertionError, LookupError, TypeError, ValueError, struct.error)
"""What fitdecode lets through when it reads nonsense."""


def is_fit(magic: bytes) -> bool:
    return magic[8:12] == b".FIT" and magic[0] < 32


class _Contents:
    """What the messages say of the heart, on the device's clock."""

    def __init__(self) -> None:
        self.heart_rate, self.intervals = Rows(), Rows()
        self.pauses: list[tuple[float, float]] = []
        self.first_s = self._now_s = math.nan
        self._stopped_s: float | None = None
        self._held: list[float] = []
        self._fresh = False
        """Whether the clock has moved since the last interval."""

    def add(self, name: str, fields: dict[str, Any]) -> None:
        if name in ("record", "event", "monitoring", "monitoring_info", "beat_intervals"):
            self._set_clock(name, fields)
        if name == "event" and fields.get("event") == 0:  # the timer
            self._timer(fields.get("event_type"))
        elif name == "record" or (name == "monitoring" and "heart_rate" in fields):
            if self._running():
                self.heart_rate.add(self._now_s, _number(fields.get("heart_rate")))
        elif name in ("hrv", "beat_intervals"):
            values = fields.get("time")
            values_ms = list(values) if isinstance(values, tuple) else [values]
            while values_ms and not values_ms[-1]:  # the arrays are padded to a fixed length
                values_ms.pop()
            self._add_intervals([_number(value) / 1000 for value in values_ms])

    def _set_clock(self, name: str, fields: dict[str, Any]) -> None:
        now_s, low_bits = _number(fields.get("timestamp")), _number(fields.get("timestamp_16"))
        if math.isnan(now_s):
            now_s = self._now_s + (low_bits - self._now_s + 0x8000) % 0x10000 - 0x8000
        if not math.isnan(now_s) and now_s != self._now_s:
            self._now_s, self._fresh = now_s, True
        if math.isnan(self.first_s) and (name != "event" or fields.get("event") == 0):
            self.first_s = now_s

    def _timer(self, change: object) -> None:
        if change == 0 and self._stopped_s is not None:
            if self._now_s > self._stopped_s:
                self.pauses.append((self._stopped_s, self._now_s))
            self._stopped_s = None
            self._held.clear()
        elif change in (1, 4, 8, 9) and self._stopped_s is None:  # the four kinds of stop
            self._stopped_s = self._now_s

    def _running(self) -> bool:
        """Some apps write the timer's events first, and then the records between them."""
        return self._stopped_s is None or self._now_s < self._stopped_s

    def _add_intervals(self, values_s: list[float]) -> None:
        for value_s in values_s:
            if self._running():
                self.intervals.add(self._now_s if self._fresh else math.nan, value_s)
                self._fresh = False
            elif len(self._held) < MAX_ROWS:
                self._held.append(value_s)

    def timed_intervals(self) -> Floats:
        """`hrv` messages have no time. Most watches put them among the records, some at the end."""
        rows = self.intervals.array()
        if not len(rows):
            return np.column_stack((np.full(len(self._held), np.nan), self._held))
        if np.nansum(rows[:, 1]) > _MAX_BATCH_S * (np.isfinite(rows[:, 0]).sum() - 1):
            rows[:, 0] = np.nan
        return rows


class FitRecording(WatchRecording):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        contents = _Contents()
        for name, fields in self._messages():
            contents.add(name, fields)
        intervals, heart_rate = contents.timed_intervals(), contents.heart_rate.array()
        if options.kind == "ecg" or (options.kind in ("rr", "beats") and not len(intervals)):
            raise Unreadable(f"this FIT file holds no {options.kind}; leave out --kind")
        if options.kind != "hr" and (intervals[:, 1] > 0).any():
            zero_s = 0.0 if math.isnan(contents.first_s) else contents.first_s
            self._take_intervals(intervals, zero_s, contents.pauses)
            self.description = "FIT, RR intervals"
            timed_s = np.diff(heart_rate[heart_rate[:, 1] > 0, 0]).clip(0, 10)
            if (share := np.nansum(intervals[:, 1]) / max(np.nansum(timed_s), 1)) < 0.5:
                self.description += f" for {share:.0%} of the time (--kind hr reads its heart rate)"
        else:
            self._take_heart_rate(heart_rate, [(a + b) / 2 for a, b in contents.pauses])
            zero_s, self.description = self.start_unix_s or 0.0, "FIT, heart rate"
        self.start_unix_s = zero_s + FIT_EPOCH_UNIX_S if zero_s >= _FIRST_DATE else None

    def _messages(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each one's name and raw values, in which None stands for invalid."""
        seen = False
        with ByteStream(self.path) as stream:
            frames = fitdecode.FitReader(
                stream.content, processor=None, check_crc=fitdecode.CrcCheck.READONLY,
                error_handling=fitdecode.ErrorHandling.IGNORE,
            )  # fmt: skip
            try:
                for frame in frames:
                    if isinstance(frame, fitdecode.FitCRC) and not frame.matched:
                        self.warn("its checksum is wrong, so some values may be; copy it again")
                    elif isinstance(frame, fitdecode.FitDataMessage):
                        seen = True
                        # An app's own field may share a name with a standard one, and comes later.
                        yield frame.name, {f.name: f.raw_value for f in reversed(frame.fields)}
            except (fitdecode.FitError, EOFError, *_SLIPS) as error:
                if not seen:
                    raise Unreadable("the FIT file is cut off or damaged; copy it again") from error
                self.warn("it is cut off or damaged; using what comes before that")


def _number(value: object) -> float:
    return float(value) if isinstance(value, int | float) else math.nan
