"""The messages of the catch-up endpoint. A reply's second frame holds events as JSON lines."""

import msgspec

from ..events import Event


class Request(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True):
    source: str | None = None
    """Without it, the reply lists the sources."""
    night: str | None = None
    """Without it, the source's latest night."""
    since: dict[str, int] | None = None
    """The first `seq` wanted, by type. Without it, the reply gives the current state."""


class Reply(msgspec.Struct, omit_defaults=True):
    run: str
    """Changes when the monitor restarts."""
    error: str | None = None
    sources: dict[str, str] | None = None
    night: str | None = None
    state: dict[str, Event] | None = None
    more: bool = False
