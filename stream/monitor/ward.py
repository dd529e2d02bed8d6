"""What all the beds of a monitor share."""

import logging
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from datetime import time as ClockTime
from typing import TYPE_CHECKING

from ...common.throttle import Throttle
from ..outputs.base import Output
from ..pipeline.settings import Settings
from .alarm import AlarmWindow

if TYPE_CHECKING:
    from ..outputs.recorder import Recorder

_log = logging.getLogger(__name__)


@dataclass
class Ward:
    output: Output
    settings: Settings = field(default_factory=Settings)
    recorder: "Recorder | None" = None
    alarm: AlarmWindow | None = None
    new_night_at: ClockTime = ClockTime(12)
    catchup: str | None = None
    counts: Counter[str] = field(default_factory=Counter)
    throttle: Throttle = field(default_factory=lambda: Throttle(_log))


def night_bounds_unix_s(unix_s: float, starts_at: ClockTime) -> tuple[float, float]:
    """The local times of day `starts_at` before and after a moment."""
    day = datetime.fromtimestamp(unix_s).date()
    if datetime.combine(day, starts_at).timestamp() > unix_s:
        day -= timedelta(days=1)
    start, end = (datetime.combine(day + timedelta(days=n), starts_at) for n in (0, 1))
    return start.timestamp(), end.timestamp()
