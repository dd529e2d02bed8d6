"""What all the beds of a monitor share."""

import asyncio
import logging
from collections import Counter
from dataclasses import dataclass, field
from datetime import time as ClockTime

from ...devices.errors import InputError
from ...devices.throttle import Throttle
from ..outputs.base import Output
from ..pipeline.settings import Settings
from .alarm import AlarmWindow
from .roster import Roster
from .roster_file import RosterFile
lazy from ..outputs.recorder import Recorder

_log = logging.getLogger(__name__)


@dataclass
class Ward:
    output: Output
    kernels: asyncio.Future[None]
    """Done once they are compiled and loaded."""
    settings: Settings = field(default_factory=Settings)
    recorder: Recorder | None = None
    alarm: AlarmWindow | None = None
    new_night_at: ClockTime = ClockTime(12)
    catchup: str | None = None
    roster: Roster = field(default_factory=Roster)
    roster_file: RosterFile | None = None
    counts: Counter[str] = field(default_factory=Counter)
    n_waiting_values: int = 0
    """How many samples wait for the kernels."""
    throttle: Throttle = field(default_factory=lambda: Throttle(_log))

    @property
    def compiled(self) -> bool:
        return self.kernels.done() and not (self.kernels.cancelled() or self.kernels.exception())

    def reject(self, bed: str, error: Exception) -> None:
        """A chunk could not be used."""
        self.counts["rejected_chunks"] += 1
        cause = error if isinstance(error, InputError) else repr(error)
        self.throttle.warn("%s: skipped some data: %s", bed, cause)
