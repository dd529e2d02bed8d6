"""Gives one stream's packets their place on the bed's time line."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ...dsp.timing import RATE_SLACK
from .clock import MAX_EARLY_S, ClockFit
from .packets import Intervals, Samples
from .sequence import Piece, Sequencer

SETTLE_S = 1.5
"""How long packets whose place is in doubt are held, to find the least delayed of them."""

_CATCH_UP_S = 5.0
_LONG_HOLD_S = 10.0  # A backlog that is still coming is passed on after this long.
_PROMPT_S = 2.0  # Held packets delayed this much more than the best are left out of the fit.
_STEER_S = 20.0
_MAX_BEHIND_S = 3.0
_MAX_JUMP_S = 86400.0
_EVEN_S = 0.1
_ENOUGH_HELD, _MAX_HELD = 16, 20_000

Emit = Callable[[Samples | Intervals, float, float, str | None], float]
"""Takes a packet, its start and length, and the reason for a gap before it. Returns its end."""


@dataclass(frozen=True)
class _Limits:
    tolerance: float
    """How far the device's pace may be from the host's."""
    slew: float
    """How much a packet may be stretched to get back on the clock's line."""
    slack_s: float
    """An error not worth stretching for."""
    agree_s: float
    """Arrivals this close to the line confirm it."""
    late_s: float
    """An arrival this late suggests a loss, unless a timestamp says otherwise."""


_STAMPED = _Limits(tolerance=0.005, slew=0.005, slack_s=0.0, agree_s=0.8, late_s=0.8)
_COUNTED = _Limits(tolerance=RATE_SLACK, slew=0.01, slack_s=0.0, agree_s=0.25, late_s=0.5)
# Stretching intervals would falsify them, and even prompt ones come up to a beat late.
_BEATS = _Limits(tolerance=0.0, slew=0.001, slack_s=1.0, agree_s=1.3, late_s=2.0)


class Timeline:
    """Time comes from the device. The host's clock steers it gently, and measures outages."""

    def __init__(self, first: Samples | Intervals, emit: Emit, lead_s: float, end_s: float) -> None:
        self._stamped = first.stamp_s is not None
        self._limits = (
            _BEATS if isinstance(first, Intervals) else _STAMPED if self._stamped else _COUNTED
        )
        self.clock = ClockFit(self._limits.tolerance, lead_s)
        self.end_s = end_s
        """Where the data so far end, on the bed's time line."""
        self.device_start_s = 0.0
        """The start of the packet being emitted, on the device's clock without its jitter."""
        self._emit = emit
        self._sequencer = Sequencer()
        self._held: list[Piece] = []
        self._best: Piece | None = None  # the least delayed of the held
        self._last_catch_up: Piece | None = None  # the last that was clearly less late
        self._device_end_s = 0.0
        self._anchored = False  # whether the clock's line applies to the next packet
        self._suspect = False  # whether the next arrivals must first confirm that line
        self._not_before_s = -math.inf
        self.pin_s: float | None = None  # the first packet's place, if its date gives it

    def push(self, packet: Samples | Intervals, arrival_s: float) -> None:
        for piece in self._sequencer.push(packet, arrival_s):
            self._admit(piece)

    def tick(self, now_s: float) -> None:
        for piece in self._sequencer.confirm(now_s):
            self._admit(piece)
        if self._waited(now_s):
            self._anchor_held()

    def undecided(self, now_s: float) -> bool:
        return bool(self._held) or self._sequencer.undecided(now_s)

    def expecting_burst(self) -> bool:
        """Whether a silence is more likely a pause in playback than lost signal."""
        return self.clock.playback and self._in_sync

    def earliness_s(self, length_s: float, now_s: float) -> float:
        """How long before it could have been measured a packet of this length would be arriving."""
        if self._held or not self._anchored or self.clock.playback:
            return -math.inf
        return -self.clock.lateness_s(self._device_end_s + length_s, now_s)

    def bed_s(self, stamp_s: float | None) -> float | None:
        """Where the device's clock puts another of its streams, if that can be told yet."""
        if stamp_s is None or not (self._stamped and self._in_sync):
            return None
        return self.end_s + stamp_s - self._device_end_s

    def flush(self) -> None:
        if self._held and self._in_sync and self._patience_s() == _CATCH_UP_S:
            self._continue_held()  # Nothing has shown that any were lost.
        self.tick(math.inf)

    def interrupt(self) -> None:
        """The device kept counting, but not reliably: a lead came off."""
        self.flush()
        self._suspect = True

    def disconnect(self, *, buffered: bool) -> None:
        """The link is gone. Over a `buffered` one, a backlog may still follow."""
        self.flush()
        if not self._stamped:
            self._anchored = False
        elif not buffered:
            self._sequencer.new_link()
            self._suspect = True

    def reconnect(self, now_s: float) -> None:
        """The device starts measuring now, so a first burst cannot reach further back."""
        self._not_before_s = now_s

    @property
    def _in_sync(self) -> bool:
        return self._anchored and not self._suspect

    def _admit(self, piece: Piece) -> None:
        if self.pin_s is not None:
            self.clock.anchor(piece.end_s, piece.arrival_s, pinned=True)
            self.clock.lead_s += self.pin_s - self.clock.bed_s(piece.start_s)
            self.end_s, self.pin_s, self._anchored = self.pin_s, None, True
            self._place(piece, "clock_reset")
            return
        if piece.joint == "reset" or piece.start_s - self._last_end_s() > _MAX_JUMP_S:
            if self._held:
                self._anchor_held()
            self._anchored = False
        if self._held or self._in_doubt(piece):
            self._hold(piece)
        else:
            self._continue(piece)

    def _last_end_s(self) -> float:
        return self._held[-1].end_s if self._held else self._device_end_s

    def _in_doubt(self, piece: Piece) -> bool:
        if not self._in_sync:
            return True
        lateness_s = self.clock.lateness_s(piece.end_s, piece.arrival_s)
        jumped, limits = piece.joint == "jump", self._limits
        if jumped and lateness_s < -limits.agree_s and not self.clock.playback:
            self._suspect = True  # The device's clock may have been put forward.
            return True
        if piece.packet.stamp_s is not None:
            return False
        # Only lateness reveals a loss if there is no counter, or if it wrapped all the way.
        limit_s = limits.agree_s if jumped else limits.late_s
        return lateness_s > limit_s + self.clock.doubt_s(piece.end_s)

    def _hold(self, piece: Piece) -> None:
        """Wait to see what the delay means: a backlog, a loss, or playback."""
        self._held.append(piece)
        if self._best is None or _delay_s(piece) < _delay_s(self._best):
            self._best = piece
        first = self._held[0]
        playback = _delay_s(first) - _delay_s(piece) > MAX_EARLY_S
        backlog = self._may_be_backlog()
        if not self._last_catch_up or (
            backlog and _delay_s(self._last_catch_up) - _delay_s(piece) > self._limits.agree_s
        ):
            self._last_catch_up = piece
        if self._anchored:
            lateness_s = self.clock.lateness_s(self._best.end_s, self._best.arrival_s)
            doubt_s = 0.0 if self._suspect else self.clock.doubt_s(piece.end_s)
            agree_s = self._limits.agree_s + doubt_s
            may_be_early = playback or self.clock.playback or not self._suspect
            if lateness_s < agree_s and (lateness_s > -agree_s or may_be_early):
                self._continue_held()
                return
        full = len(self._held) >= _MAX_HELD
        slow = self._last_catch_up is piece and piece.arrival_s - first.arrival_s > _LONG_HOLD_S
        if backlog and self._in_sync and (slow or (full and playback)):
            self._continue_held(caught_up=False)  # The backlog is still catching up.
        elif playback and not backlog:
            if self.clock.playback or not self.end_s:
                self._best = first  # Data played back start when they arrive.
            self._anchor_held()
        elif full or self._waited(piece.arrival_s):
            self._anchor_held()

    def _may_be_backlog(self) -> bool:
        """Whether the held packets fit in the silence of a sender that had kept to real time."""
        first, last = self._held[0], self._held[-1]
        silence_s = last.arrival_s + self.clock.lead_s - self._earliest_s(first)
        return self.end_s > 0 and not self.clock.playback and last.end_s - first.start_s < silence_s

    def _earliest_s(self, piece: Piece) -> float:
        """Where data can start after a gap."""
        if isinstance(piece.packet, Intervals):
            return self.end_s + 0.25
        return max(self.end_s + 0.01, self._not_before_s + self.clock.lead_s)

    def _waited(self, now_s: float) -> bool:
        return (
            self._last_catch_up is not None
            and now_s - self._last_catch_up.arrival_s >= self._patience_s()
        )

    def _patience_s(self) -> float:
        """After a loss the packets are all equally late. Otherwise they may yet catch up."""
        first, middle, last = (self._held[at] for at in (0, len(self._held) // 2, -1))
        delays_s = [_delay_s(piece) for piece in (first, middle, last, self._best or first)]
        if not self._in_sync:
            # The least delayed of a few uneven arrivals may still be far from prompt.
            few = len(self._held) < _ENOUGH_HELD and isinstance(first.packet, Samples)
            return _CATCH_UP_S if few and max(delays_s) - min(delays_s) > _EVEN_S else SETTLE_S
        spread_out = first.arrival_s + 0.2 < middle.arrival_s < last.arrival_s - 0.2
        steady = spread_out and max(delays_s) - min(delays_s) < self._limits.agree_s / 2
        return SETTLE_S if steady else _CATCH_UP_S

    def _take_held(self) -> list[Piece]:
        held, self._held, self._best, self._last_catch_up = self._held, [], None, None
        self._suspect, self._anchored = False, True
        return held

    def _continue_held(self, *, caught_up: bool = True) -> None:
        assert self._best
        prompt_s = _delay_s(self._best) + _PROMPT_S if caught_up else -math.inf
        for piece in self._take_held():
            self._continue(piece, prompt=_delay_s(piece) < prompt_s)

    def _anchor_held(self) -> None:
        """The device's clock cannot say where the held packets belong, so the host's does."""
        assert self._best
        self.clock.anchor(self._best.end_s, self._best.arrival_s, pinned=self.clock.playback)
        prompt_s = _delay_s(self._best) + _PROMPT_S
        first, *rest = self._take_held()
        self.end_s = max(self.clock.bed_s(first.start_s), self._earliest_s(first), 0.0)
        if first.packet.dated:  # A short backlog has put the line ahead; do not squeeze that out.
            self.clock.lead_s += self.end_s - self.clock.bed_s(first.start_s)
        self._place(first, "lost_data" if first.packet.stamp_s is None else "clock_reset")
        for piece in rest:
            self._continue(piece, prompt=_delay_s(piece) < prompt_s)

    def _continue(self, piece: Piece, *, prompt: bool = True) -> None:
        """Only a `prompt` arrival is used in the fit: one from a backlog would mislead it."""
        reason = None
        if piece.joint == "jump":
            self.end_s += (piece.start_s - self._device_end_s) * self.clock.pace
            reason = "lost_data"
        elif not self._stamped and self.clock.bed_s(piece.start_s) > self.end_s + _MAX_BEHIND_S:
            # Losses too small to notice one by one have added up.
            self.end_s, reason = self.clock.bed_s(piece.start_s), "lost_data"
        if prompt:
            self.clock.observe(piece.end_s, piece.arrival_s)
        self._place(piece, reason)

    def _place(self, piece: Piece, gap_reason: str | None) -> None:
        limits, length_s = self._limits, piece.end_s - piece.start_s
        error_s = self.clock.bed_s(piece.start_s) - self.end_s
        slew = 0.0
        if self.clock.playback:
            self.clock.lead_s -= error_s
        elif self.clock.fitted and abs(error_s) > limits.slack_s:
            slew = min(max(error_s / max(_STEER_S, length_s), -limits.slew), limits.slew)
        self.device_start_s, self._device_end_s = piece.start_s, piece.end_s
        length_s *= self.clock.pace + slew
        self.end_s = self._emit(piece.packet, self.end_s, length_s, gap_reason)


def _delay_s(piece: Piece) -> float:
    return piece.arrival_s - piece.end_s
