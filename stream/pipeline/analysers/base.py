"""What the pipeline asks of an index or a detector."""

from collections.abc import Iterable, Sequence

from ....dsp.step import Step
from ...events import Event
from ..settings import Settings
from ..stamps import Stamper


class Analyser:
    """One is made for each night. `self.make(Type, t_s, **fields)` makes an event.

    No two analysers make the same type. One may be given several steps before the next has any.
    """

    def __init__(self, settings: Settings, stamps: Stamper) -> None:
        self.settings, self.make = settings, stamps.make
        self.start()

    def start(self) -> None:
        """Set up the night's state. Raise `ValueError` for a bad setting."""

    def push(self, step: Step, earlier: Sequence[Event]) -> Iterable[Event]:
        """The step's events. `earlier` has those that the analysers before this one gave."""
        raise NotImplementedError
