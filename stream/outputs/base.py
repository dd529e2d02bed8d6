"""What the monitor asks of an output."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...devices.chunks import Chunk
from ..events import Event

NextAlarm = Callable[[str], tuple[float, float] | None]
"""From a bed's name to the start and end, in Unix seconds, of the window that it will next be woken
in. None if the computer's clock will not wake it: without `--alarm`, or in a dated replay."""


class Night(NamedTuple):
    """One bed's time line. `t` and every `seq` count from its start."""

    source: str
    id: str
    origin_unix_s: float | None
    live: bool
    """False for a replayed file or the simulator."""
    synthetic: bool


class Health(NamedTuple):
    """How the monitor is doing."""

    beds_by_state: Counter[str]
    lag_s: float
    recorder_failing: bool
    counts: Counter[str]


class Output:
    """Override what you need. The plain methods run on the event loop, and must not block."""

    async def start(self) -> None:
        """Called before any device is opened. Raise `InputError` for a bad setting."""

    def begin(self, night: Night) -> None:
        """A bed starts a night, or resumes a recorded one."""

    def restore(self, night: Night, events: Sequence[Event]) -> None:
        """A resumed night's earlier events, in batches. They have been published before."""

    def signal(self, night: Night, chunk: Chunk) -> None:
        """A chunk on the night's time line, exactly as the pipeline got it. `publish` follows."""

    def publish(self, night: Night, events: Sequence[Event]) -> None:
        """New events, in order."""

    def end(self, night: Night) -> None:
        """The night is over, the bed was retired, or the monitor is stopping."""

    async def drain(self) -> None:
        """Awaited between the chunks of a replay, which can wait for an output that is behind."""

    async def close(self) -> None:
        """Deliver what is pending, within a few seconds, and release everything."""
