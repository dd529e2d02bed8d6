"""One night as the report sees it: its events, its summary, and the spans that it shows."""

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from typing import Any

from ...dsp.timing import EPOCH_S
from ..pipeline.columns import Columns, Span
from ..pipeline.summary import epochs_in_bed, first_onset_s

MARGIN_S = 3600.0
"""The report follows the sleeper for this long before and after the main sleep."""
BEDTIME_S = 2 * 3600.0
"""A recording that begins longer than this before the main sleep did not begin at bedtime."""


@dataclass(frozen=True)
class TimeLabels:
    origin_unix_s: float | None
    zone: tzinfo | None
    """None for this computer's own."""

    def local(self, t_s: float) -> datetime | None:
        if self.origin_unix_s is None:
            return None
        return datetime.fromtimestamp(self.origin_unix_s + t_s, UTC).astimezone(self.zone)

    def label(self, t_s: float) -> str:
        """The time of day or, without a date, the time since the start."""
        moment = self.local(t_s)
        return f"{moment:%H:%M}" if moment else f"{t_s // 3600:.0f}h{t_s % 3600 // 60:02.0f}"


@dataclass
class NightData:
    name: str
    clock: TimeLabels
    columns: Columns
    summary: dict[str, Any]
    synthetic: bool
    group: str | None

    @cached_property
    def start_s(self) -> float:
        return float(self.columns["stage"]["t"][0])

    @cached_property
    def end_s(self) -> float:
        return float(self.columns["stage"]["t"][-1]) + EPOCH_S

    @property
    def main_s(self) -> Span:
        """The main sleep period or, without one, the whole recording."""
        main = self.summary["main_sleep"]
        return (main["start_s"], main["end_s"]) if main else (self.start_s, self.end_s)

    @property
    def main_name(self) -> str:
        return "Main sleep" if self.summary["main_sleep"] else "Whole recording"

    @property
    def around_main_s(self) -> Span:
        from_s, to_s = self.main_s
        return max(self.start_s, from_s - MARGIN_S), min(self.end_s, to_s + MARGIN_S)

    @property
    def onset_s(self) -> float | None:
        return self.main_s[0] if self.summary["main_sleep"] else first_onset_s(self.columns)

    @cached_property
    def figures(self) -> dict[str, Any]:
        """The statistics over `main_s`. The onset latency counts from bedtime, if that is known."""
        if (main := self.summary["main_sleep"]) is None:
            return self.summary
        latency_s = main["start_s"] - float(epochs_in_bed(self.columns)["t"][0])
        return {**main, "onset_latency_min": latency_s / 60 if latency_s <= BEDTIME_S else None}
