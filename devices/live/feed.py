"""Turns one device's packets into one bed's chunks, by passing them through the other parts."""

import math

from ..chunks import Acceleration
from ..source import Sink
from .acceleration import AccelerationTimeline
from .dating import Dating
from .emitter import IDLE_AFTER_S, SILENT_S, Emitter
from .packets import AccelerationSamples, BadIntervals, Intervals, LeadOff, Packet, Pulse, Samples
from .rate import RateGate
from .repeats import RepeatFilter
from .selection import SignalSelector
from .status import LinkStatus
from .timeline import Timeline

_PLAYBACK_PAUSE_S = 30.0
_HEART_FIRST_S = 6.0  # how long acceleration waits for the heart signal to find its time
_MAX_EARLY_PACKETS = 2000


class Feed:
    """Has no timer and reads no monotonic clock: callers pass the host's time in as `now_s`."""

    def __init__(self, name: str, sink: Sink, now_s: float) -> None:
        self.name = name
        self.heard_s = now_s  # when the last packet came, used or not
        self.kind: type | None = None  # the type of packet in use
        self._dating = Dating(name, sink, now_s)
        self.status, self._emitter = LinkStatus(self._dating.put), Emitter(self._dating.put)
        self.selector, self._repeats, self._gate = SignalSelector(), RepeatFilter(), RateGate(name)
        self._timeline: Timeline | None = None
        self._fs_hz = 1.0  # of the timeline's packets
        self._data_s = now_s  # when the last packet that was used came
        self._connected_s = -math.inf
        self._heart_heard_s = now_s
        self._acceleration = AccelerationTimeline(self._put_acceleration)
        self._early: list[tuple[AccelerationSamples, float]] = []  # waiting for the heart's clock

    @property
    def has_data(self) -> bool:
        return self._emitter.has_data

    @property
    def rests_until_s(self) -> float:
        """Before this time `tick` has nothing to do, unless another packet is pushed."""
        waiting = self._early or (self._timeline and self._timeline.undecided(self.heard_s))
        return -math.inf if waiting else self._data_s + IDLE_AFTER_S

    def connected(self, now_s: float, *, expect_ecg: bool = False) -> None:
        """The device starts measuring now. With `expect_ecg`, its intervals are not used yet."""
        self.status.open()
        self.selector.connected(expect_ecg=expect_ecg)
        self._connected_s = now_s
        if self._timeline:
            self._timeline.reconnect(now_s)

    def disconnected(self, detail: str, *, buffered: bool = False) -> None:
        """The link is gone. Over a `buffered` one, timestamped data may still follow."""
        self._gate.restart()
        if self._timeline:
            self._timeline.disconnect(buffered=buffered)
        self._emitter.interrupt("disconnected", cut_off=not buffered)
        connecting = self.status.current.state == "connecting"
        self.status.report("connecting" if connecting else "disconnected", detail)

    def push(self, packet: Packet, now_s: float) -> None:
        """Raises `InputError` for a stream whose rate is no good for ECG."""
        self.heard_s = now_s
        if isinstance(packet, AccelerationSamples):
            if self._early or self._must_wait(packet, now_s):
                self._early.append((packet, now_s))
            else:
                self._place_acceleration(packet, now_s, waited=False)
        else:
            self._push_heart(packet, now_s)
        self._release_acceleration(now_s)

    def _push_heart(
        self, packet: Samples | Intervals | BadIntervals | Pulse | LeadOff, now_s: float
    ) -> None:
        self._heart_heard_s = now_s
        if isinstance(packet, LeadOff):
            self._lead_off()
        elif isinstance(packet, BadIntervals):
            if self._timeline and self.kind is Intervals:
                self._timeline.disconnect(buffered=True)
        elif not self.selector.accepts(packet, now_s):
            return
        elif isinstance(packet, Pulse):
            self._pulse(packet, now_s)
        elif isinstance(packet, Samples):
            for passed, arrival_s in self._gate.push(packet, now_s):
                self._place(passed, passed.fs_hz or 0.0, arrival_s)
        elif not self._repeats.drops(packet, self._timeline, now_s, now_s - self._data_s):
            self._place(packet, 1.0, now_s)

    def tick(self, now_s: float) -> None:
        """Call a few times a second."""
        timeline, silence_s = self._timeline, now_s - self._data_s
        if timeline and timeline.undecided(now_s):
            timeline.tick(now_s)
        elif self.has_data and silence_s > IDLE_AFTER_S:
            if not (timeline and timeline.expecting_burst() and silence_s < _PLAYBACK_PAUSE_S):
                end_s = timeline.end_s if timeline else self._emitter.end_s
                self._emitter.idle(min(self._bed_s(now_s), end_s + silence_s))
            silent = now_s - self._heart_heard_s > SILENT_S + self._emitter.length_s
            if silent and self.status.current.state == "streaming":
                self.status.report("disconnected", "No data are arriving.")
        self._release_acceleration(now_s)

    def flush(self) -> None:
        if self._timeline:
            self._timeline.flush()
        self._release_acceleration(math.inf)

    def _must_wait(self, packet: AccelerationSamples, now_s: float) -> bool:
        if not (self.has_data or self._dating.final):
            return True
        return packet.dated and self._timeline is not None and self._timeline.undecided(now_s)

    def _release_acceleration(self, now_s: float) -> None:
        if not (early := self._early):
            return
        first, since_s = early[0]
        patient = now_s - since_s < _HEART_FIRST_S and len(early) < _MAX_EARLY_PACKETS
        if patient and self._must_wait(first, now_s):
            return
        if not (self.has_data or self._dating.final):
            self._dating.make_room(len(first.values_mg) / first.fs_hz, since_s)
            if first.dated and first.stamp_s:
                self._dating.adopt(first.stamp_s, since_s)
            self._dating.final = True
            if self.status.current.state == "connecting":
                self.status.report("streaming", "Acceleration only, no heart signal.")
        for packet, arrival_s in early:
            self._place_acceleration(packet, arrival_s, waited=True)
        self._early = []

    def _place_acceleration(
        self, packet: AccelerationSamples, arrival_s: float, *, waited: bool
    ) -> None:
        stamped_s = self._timeline.bed_s(packet.stamp_s) if self._timeline else None
        # A steady heart signal shows that the sender's clock has not jumped.
        doubtful = packet.dated and (waited or self._acceleration.is_old(packet))
        may_jump = stamped_s is None or arrival_s > self._data_s + SILENT_S or not doubtful
        if stamped_s is None and packet.dated and packet.stamp_s:
            stamped_s = packet.stamp_s - self._dating.unix_s
        self._acceleration.push(packet, self._bed_s(arrival_s), stamped_s, may_jump)

    def _put_acceleration(self, chunk: Acceleration, stamp_s: float | None) -> None:
        if not self.has_data:  # Otherwise the heart signal speaks for the sender's clock.
            self._dating.follow(stamp_s, chunk.t_s)
        self._dating.put(chunk)

    def _bed_s(self, now_s: float) -> float:
        return now_s + (self._timeline.clock.lead_s if self._timeline else self._dating.lead_s)

    def _lead_off(self) -> None:
        if self.status.current.state != "lead_off":
            self._gate.restart()
            if self._timeline:
                self._timeline.interrupt()
            self._emitter.interrupt("lead_off", cut_off=True)
            self.status.report("lead_off", "The electrodes have no contact with the skin.")

    def _pulse(self, packet: Pulse, now_s: float) -> None:
        if self.kind is not Pulse:
            self._change_signal(Pulse, 1.0)
        self.status.report("streaming", "Heart rate only, no beats.")
        if self._emitter.pulse(packet.bpm, self._bed_s(now_s)):  # It has no time but its arrival.
            self._data_s = now_s

    def _place(self, packet: Samples | Intervals, fs_hz: float, arrival_s: float) -> None:
        kind, timeline, emitter, dating = type(packet), self._timeline, self._emitter, self._dating
        changed = kind is not self.kind or abs(fs_hz / self._fs_hz - 1) > 0.03
        if changed or not timeline:
            self._change_signal(kind, fs_hz)
            dating.make_room(packet.length_s, arrival_s)
            timeline = self._timeline = Timeline(packet, self._emit, dating.lead_s, emitter.end_s)
            timeline.reconnect(self._connected_s)
            if packet.dated and packet.stamp_s and not self.has_data:
                timeline.pin_s = dating.adopt(packet.stamp_s, arrival_s)
        self._data_s, emitter.cut_off = arrival_s, False
        if changed or self.status.current.state != "streaming":
            detail = None if kind is Samples else "Beat intervals only, no ECG."
            self.status.report("streaming", detail)
        timeline.push(packet, arrival_s)

    def _emit(
        self, packet: Samples | Intervals, start_s: float, length_s: float, reason: str | None
    ) -> float:
        assert self._timeline
        dated = packet.dated and packet.stamp_s is not None
        self._dating.follow(self._timeline.device_start_s if dated else None, start_s)
        return self._emitter.emit(packet, start_s, length_s, reason)

    def _change_signal(self, kind: type, fs_hz: float) -> None:
        if self._timeline:
            if self.has_data:  # Otherwise a strap's first intervals merely came before its ECG.
                self._timeline.flush()
            self._dating.lead_s, self._timeline = self._timeline.clock.lead_s, None
        self.kind, self._fs_hz = kind, fs_hz
        self._emitter.outage = self._emitter.outage or "source_changed"
