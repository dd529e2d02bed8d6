"""Drops the interval that some straps send again in a second without a new beat."""

from .drops import dropped_messages
from .packets import Intervals
from .timeline import Timeline


class RepeatFilter:
    """Two true intervals can be equal too, but a repeat arrives before it could have ended."""

    def __init__(self) -> None:
        self._last_rr_s, self._count = 0.0, 0

    def drops(self, packet: Intervals, line: Timeline | None, now_s: float, pause_s: float) -> bool:
        """`pause_s` is the time since the last packet that was used."""
        last_s, self._last_rr_s = self._last_rr_s, float(packet.rr_s[-1])
        # Once a strap is known to repeat, an interval that could only just have ended is one too.
        margin_s = -0.25 if self._count >= 3 and last_s > 0.9 else 0.1
        repeat = bool(
            packet.may_repeat
            and packet.rr_s.tolist() == [last_s]
            and pause_s > 0.45  # Packets closer together than this were merely held up.
            and line is not None
            and line.earliness_s(last_s, now_s) > margin_s
        )
        self._count += repeat
        dropped_messages["duplicate"] += repeat
        return repeat
