"""The state of a device's link and battery, reported whenever it changes."""

from collections.abc import Callable

from ..chunks import LinkState, Status


class LinkStatus:
    def __init__(self, put: Callable[[Status], None]) -> None:
        self.current = Status("connecting")
        self._put, self._reported = put, False

    def open(self) -> None:
        """Report the first state, unless one has been reported already."""
        self._update(self.current)

    def report(self, state: LinkState, detail: str | None = None) -> None:
        self._update(Status(state, self.current.battery_pct, detail))

    def report_battery(self, battery_pct: int) -> None:
        self._update(Status(self.current.state, battery_pct, self.current.detail))

    def _update(self, status: Status) -> None:
        if status != self.current or not self._reported:
            self.current, self._reported = status, True
            self._put(status)
