"""Turns one device's packets into one bed's chunks: data, gaps, status and idle time."""

import math
import time

import numpy as np

from ...common.timing import STEP_S
from ..chunks import (
    MAX_FS_HZ,
    MIN_FS_HZ,
    Beats,
    Chunk,
    Ecg,
    Gap,
    HeartRate,
    Idle,
    LinkState,
    Origin,
    Status,
)
from ..source import Sink
from .clock import RACE_S
from .drops import dropped_messages
from .packets import BadIntervals, Intervals, LeadOff, Packet, Pulse, Samples
from .rate import RateGate
from .timeline import Timeline

IDLE_AFTER_S = 3.0
"""Data that are later than this, plus the length of a packet, may find their time given up."""
FALL_BACK_S = 8.0
"""How long ECG must be absent before intervals are used, or intervals before heart rate."""

_SILENT_S = 10.0
_PLAYER_PAUSE_S = 30.0
_DATES_S = (1e9, 4e9)  # 2001 to 2096. A board that was never told the time counts from 1970.
_RANK = {Samples: 2, Intervals: 1, Pulse: 0}


class Feed:
    """Has no timer and reads no monotonic clock: callers pass the host's time in as `now_s`."""

    def __init__(self, name: str, sink: Sink, now_s: float) -> None:
        self.name = name
        self.has_data = False
        self.heard_s = now_s
        """When the last packet came, used or not."""
        self._sink = sink
        self._origin_unix_s, self._lead_s = time.time(), -now_s
        self._status: Status | None = None
        self._gate = RateGate(name)
        self._timeline: Timeline | None = None
        self._form: tuple[type, float] | None = None  # of the timeline's packets: type and rate
        self._rank, self._data_s = -1, now_s  # of the last data used
        self._connected_s = -math.inf
        self._passed_over_s = math.inf  # since when only a lesser kind has been arriving
        self._end_s = 0.0  # of the data delivered
        self._idle_s = -math.inf
        self._patience_s = IDLE_AFTER_S
        self._length_s = 0.0
        self._outage: str | None = None
        self._cut_off = False  # whether the outage is one that no backlog can fill
        self._last_rr_s, self._echoes = 0.0, 0

    @property
    def state(self) -> LinkState:
        return self._status.state if self._status else "connecting"

    @property
    def kind(self) -> type | None:
        """The type of packet in use."""
        return self._form[0] if self._form else None

    def open(self) -> None:
        if self._status is None:
            self.report("connecting")

    def report(self, state: LinkState, detail: str | None = None) -> None:
        status = self._status
        if status is None or (state, detail) != (status.state, status.detail):
            self._announce(Status(state, status.battery_pct if status else None, detail))

    def report_battery(self, battery_pct: int) -> None:
        status = self._status or Status("connecting")
        if battery_pct != status.battery_pct:
            self._announce(Status(status.state, battery_pct, status.detail))

    def connected(self, now_s: float, *, expect_ecg: bool = False) -> None:
        """The device starts measuring now. With `expect_ecg`, its intervals wait their turn."""
        self.open()
        self._connected_s, self._passed_over_s = now_s, math.inf
        if self._timeline:
            self._timeline.reconnect(now_s)
        if expect_ecg:
            self._rank = _RANK[Samples]

    def expect_no_ecg(self) -> None:
        self._rank = -1

    def disconnected(self, detail: str, *, buffered: bool = False) -> None:
        """The link is gone. Over a `buffered` one, timestamped data may still follow."""
        self._gate.restart()
        if self._timeline:
            self._timeline.disconnect(buffered=buffered)
        self._outage, self._cut_off = self._outage or "disconnected", not buffered
        self.report("disconnected" if self.state != "connecting" else "connecting", detail)

    def push(self, packet: Packet, now_s: float) -> None:
        """Raises `InputError` for a stream whose rate is no good for ECG."""
        self.heard_s = now_s
        if isinstance(packet, LeadOff):
            self._lead_off()
        elif isinstance(packet, BadIntervals):
            if self._timeline and self.kind is Intervals:
                self._timeline.disconnect(buffered=True)
        elif not self._is_best(packet, now_s):
            return
        elif isinstance(packet, Pulse):
            self._pulse(packet, now_s)
        elif isinstance(packet, Samples) and packet.stamp_s is None:
            for passed, arrival_s in self._gate.push(packet, now_s):
                self._place(passed, arrival_s)
        elif isinstance(packet, Samples) or not self._is_echo(packet, now_s):
            self._place(packet, now_s)

    def tick(self, now_s: float) -> None:
        """Call a few times a second."""
        timeline, silence_s = self._timeline, now_s - self._data_s
        if timeline and timeline.undecided(now_s):
            timeline.tick(now_s)
        elif self.has_data and silence_s > IDLE_AFTER_S:
            self._idle(now_s, silence_s)
            if self.state == "streaming" and now_s - self.heard_s > _SILENT_S + self._length_s:
                self.report("disconnected", "No data are arriving.")

    def flush(self) -> None:
        if self._timeline:
            self._timeline.flush()

    def _announce(self, status: Status) -> None:
        if self._status is None:
            self._put(Origin(self._origin_unix_s))
        self._status = status
        self._put(status)

    def _put(self, chunk: Chunk) -> None:
        self._sink.put(self.name, chunk)

    def _bed_s(self, now_s: float) -> float:
        return now_s + (self._timeline.clock.lead_s if self._timeline else self._lead_s)

    def _lead_off(self) -> None:
        if self.state != "lead_off":
            self._gate.restart()
            if self._timeline:
                self._timeline.interrupt()
            self._outage, self._cut_off = self._outage or "lead_off", True
            self.report("lead_off", "The electrodes have no contact with the skin.")

    def _is_best(self, packet: Samples | Intervals | Pulse, now_s: float) -> bool:
        """Beats from ECG and from a strap's intervals are not aligned, so only one kind is used."""
        rank = _RANK[type(packet)]
        if rank < self._rank:  # A stall of both kinds says nothing against the better one.
            self._passed_over_s = min(self._passed_over_s, now_s)
            if now_s - self._passed_over_s < FALL_BACK_S:
                return False
        self._rank, self._passed_over_s = rank, math.inf
        return True

    def _is_echo(self, packet: Intervals, now_s: float) -> bool:
        """A strap's repeat gives itself away by coming before its beat could have."""
        rr_s, last_s, self._last_rr_s = packet.rr_s, self._last_rr_s, float(packet.rr_s[-1])
        # Once a strap has shown the habit, a repeat that would only just fit is one too.
        margin_s = -0.25 if self._echoes >= 3 and last_s > 0.9 else 0.1
        echo = (
            packet.may_echo
            and len(rr_s) == 1
            and rr_s[0] == last_s
            and now_s - self._data_s > 0.45  # A bunch of late packets is no echo.
            and self._timeline is not None
            and self._timeline.earliness_s(last_s, now_s) > margin_s
        )
        self._echoes += echo
        dropped_messages["duplicate"] += echo
        return bool(echo)

    def _place(self, packet: Samples | Intervals, arrival_s: float) -> None:
        kind, fs_hz = type(packet), (packet.fs_hz or 0.0) if isinstance(packet, Samples) else 1.0
        form, timeline = self._form, self._timeline
        if not timeline or not form or kind is not form[0] or abs(fs_hz / form[1] - 1) > 0.03:
            self._change_form((kind, fs_hz))
            if self._status is None:
                self._make_room(packet, fs_hz, arrival_s)
            timeline = self._timeline = Timeline(packet, self._emit, self._lead_s, self._end_s)
            timeline.reconnect(self._connected_s)
            if packet.dated and packet.stamp_s and not self.has_data:
                self._adopt_date(timeline, packet.stamp_s, arrival_s)
        self._data_s, self._cut_off = arrival_s, False
        if self.state != "streaming" or form != self._form:
            self.report("streaming", None if kind is Samples else "Beat intervals only, no ECG.")
        timeline.push(packet, arrival_s)

    def _change_form(self, form: tuple[type, float]) -> None:
        if self._timeline:
            if self.has_data:  # Otherwise a strap's first intervals merely came before its ECG.
                self._timeline.flush()
            self._lead_s, self._timeline = self._timeline.clock.lead_s, None
        self._form = form
        self._outage = self._outage or "source_changed"

    def _make_room(self, packet: Samples | Intervals, fs_hz: float, arrival_s: float) -> None:
        """A bed that its first packet opens began when that packet did, not when it came."""
        length_s = len(packet.values) / fs_hz if isinstance(packet, Samples) else packet.rr_s.sum()
        short_s = max(0.0, float(length_s) - arrival_s - self._lead_s)
        self._origin_unix_s -= short_s
        self._lead_s += short_s

    def _adopt_date(self, timeline: Timeline, unix_s: float, now_s: float) -> None:
        """A sender that knows the date is believed, so a backlog keeps its true times."""
        if not _DATES_S[0] < unix_s < _DATES_S[1]:
            return
        if (
            not self._status
            or not 0 <= unix_s - self._origin_unix_s < now_s + self._lead_s + RACE_S
        ):
            self._origin_unix_s = unix_s
            if self._status:
                self._put(Origin(unix_s))
        timeline.pin(unix_s - self._origin_unix_s)

    def _pulse(self, packet: Pulse, now_s: float) -> None:
        if self.kind is not Pulse:
            self._change_form((Pulse, 1.0))
        self.report("streaming", "Heart rate only, no beats.")
        t_s = self._bed_s(now_s)  # A reading has no time but that of its arrival.
        if t_s > max(self._end_s, self._idle_s):
            if self._outage or self._idle_s > self._end_s:
                self._gap(t_s, "lost_data")
            self._put(HeartRate(np.array([t_s]), np.array([float(packet.bpm)])))
            self._length_s = min(t_s - self._end_s, _SILENT_S)
            self._end_s, self._data_s, self._cut_off, self.has_data = t_s, now_s, False, True

    def _emit(
        self, packet: Samples | Intervals, start_s: float, length_s: float, reason: str | None
    ) -> float:
        """Deliver what has not been given up by an `Idle`."""
        self._length_s = length_s
        if start_s < self._idle_s and reason is None:
            reason, self._outage = "late_data", "late_data"
        if isinstance(packet, Samples):
            end_s = self._emit_ecg(packet, start_s, length_s, reason)
        else:
            end_s = self._emit_beats(packet, start_s, length_s, reason)
        if end_s > self._end_s:
            dropped_messages["late"] += 1
        else:
            self.has_data, self._outage = True, None
        return end_s

    def _emit_ecg(
        self, packet: Samples, start_s: float, length_s: float, reason: str | None
    ) -> float:
        values = packet.values
        fs_hz = min(max(round(len(values) / length_s, 6), 0.951 * MIN_FS_HZ), 1.049 * MAX_FS_HZ)
        if start_s < self._idle_s:
            late = min(len(values), math.ceil((self._idle_s - start_s) * fs_hz))
            start_s, values = start_s + late / fs_hz, values[late:]
            if not len(values):
                return start_s
        if reason or start_s > self._end_s:
            self._gap(start_s, reason or "late_data")
        chunk = Ecg(start_s, fs_hz, values, packet.uv_per_unit)
        self._put(chunk)
        self._end_s = chunk.end_s
        return self._end_s

    def _emit_beats(
        self, packet: Intervals, start_s: float, length_s: float, reason: str | None
    ) -> float:
        elapsed_s = np.cumsum(packet.rr_s)
        times_s = start_s + elapsed_s * (length_s / elapsed_s[-1])
        end_s = float(times_s[-1])
        if reason or start_s > self._end_s:
            times_s = np.concatenate(([start_s], times_s))
            times_s = times_s[times_s > self._idle_s]
            if not len(times_s):
                return end_s
            self._gap(float(times_s[0]), reason or "late_data")
        self._put(Beats(times_s))
        self._end_s = end_s
        return end_s

    def _gap(self, until_s: float, reason: str) -> None:
        if self.has_data and until_s > self._end_s:
            reason = self._outage or reason
            self._put(Gap(self._end_s, until_s - self._end_s, reason))
            if reason == "late_data":  # Be more patient with a sender that has shown the habit.
                self._patience_s = min(self._patience_s + 2, _SILENT_S)
        self._outage = None

    def _idle(self, now_s: float, silence_s: float) -> None:
        timeline = self._timeline
        if timeline and timeline.expecting_burst() and silence_s < _PLAYER_PAUSE_S:
            return
        reached_s = min(
            self._bed_s(now_s), (timeline.end_s if timeline else self._end_s) + silence_s
        )
        patience_s = IDLE_AFTER_S if self._cut_off else self._patience_s + self._length_s
        until_s = reached_s - patience_s
        given_up_s = max(self._end_s, self._idle_s)
        if self._cut_off or self._idle_s > self._end_s:
            due = until_s >= given_up_s + 1 or until_s // STEP_S > given_up_s // STEP_S
        else:  # Until a report falls due, late data are welcome.
            due = until_s // STEP_S > given_up_s // STEP_S
        if due:
            self._idle_s = until_s
            self._put(Idle(until_s))
