"""The two kinds of source: live ones push chunks, recordings are pulled."""

from collections.abc import Iterator
from typing import Protocol, runtime_checkable

from .chunks import Chunk


class Sink(Protocol):
    """Where a live source delivers. Call it from the event loop's thread; it never blocks."""

    def put(self, bed: str, chunk: Chunk) -> None:
        """Deliver a chunk. A new name opens a bed, and its first chunk is an `Origin`."""

    def retire(self, bed: str) -> None:
        """Close a bed. The name may be used again later, with a new `Origin`."""


@runtime_checkable
class StampSink(Protocol):
    """A sink that also recognises signal which it has had before. Not for plug-ins."""

    def put_sender_clock(self, bed: str, unix_s: float | None) -> None:
        """From the next chunk on, t = 0 has this date by the sender's stamps. None if undated."""


class LiveSource(Protocol):
    async def run(self, sink: Sink) -> None:
        """Stream until cancelled, then release the device.

        Raises `InputError` only for a mistake at the start; later faults are retried for ever.
        """


class Recording(Protocol):
    @property
    def name(self) -> str:
        """The bed's name: for a file, its stem."""

    @property
    def description(self) -> str:
        """One line on what was recognised."""

    @property
    def progress(self) -> float:
        """The share that `chunks` has yielded so far, from 0 to 1."""

    def chunks(self) -> Iterator[Chunk]:
        """Read from the start in bounded pieces. Raises `InputError` where reading cannot go on."""
