"""Turns a sensor's notifications into packets for its feed. There is no I/O and no clock here."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..chunks import MAX_BPM, MIN_BPM
from ..live import packets
from ..live.capture import CONNECTED, Capture
from ..live.drops import dropped_messages
from ..live.feed import Feed
from ..live.options import MotionOptions
from ..live.packets import (
    AccelerationSamples,
    BadIntervals,
    DecodeError,
    Intervals,
    LeadOff,
    Packet,
    Pulse,
    Samples,
)
from . import heart_rate
from .known_makers import MAKERS

EXPECTED = "expected"
"""The channel that tells what the maker's own service has been asked for."""
ECG, INTERVALS, NOTHING = b"ecg", b"intervals", b""

NO_BEAT_S = 15.0
"""A sensor that cannot report skin contact counts as taken off after this long without a beat."""

_QUIET_S = 8.0
_FLAT_UV = 100.0
_FROZEN_S = 60.0


@dataclass
class Sensor:
    """What outlasts a connection."""

    feed: Feed
    warn: Callable[[str, str], None]
    want_ecg: bool
    fs_hz: int | None
    motion: MotionOptions
    capture: Capture | None = None
    ecg_failures: int = 0
    """Links in a row that broke after a request for ECG, before any came."""
    motion_failures: int = 0
    """Links in a row that broke soon after a request for acceleration."""
    unworn: bool = False
    reception: Reception = field(init=False)

    def __post_init__(self) -> None:
        self.reception = Reception(self, 0.0)

    def receive(self, channel: str, data: bytes, now_s: float) -> list[Packet]:
        """The channel is a characteristic's UUID, or tells of the connection."""
        if self.capture:
            self.capture.add(channel, data, now_s)
        if channel == CONNECTED:
            self.reception = Reception(self, now_s)
            self.feed.connected(now_s, expect_ecg=data == ECG)
        elif channel == EXPECTED:
            self.reception.expected = data
            if data != ECG:
                self.feed.selector.expect_no_ecg()
        elif channel == heart_rate.BATTERY_LEVEL and data and data[0] <= 100:
            self.feed.status.report_battery(data[0])
            if data[0] <= packets.LOW_BATTERY_PCT:
                self.warn("battery", f"The battery is at {data[0]} %: replace or charge it soon.")
        else:
            try:
                return self.reception.decode(channel, data, now_s)
            except DecodeError:
                dropped_messages["malformed"] += 1
        return []


class Reception:
    """One connection's signals: those of the maker's own service, and the heart-rate service's."""

    def __init__(self, sensor: Sensor, now_s: float) -> None:
        self.expected = NOTHING
        self.streaming = False  # whether the maker's service has given a heart signal
        self.heartbeat_s, self.motion_s = now_s, -math.inf
        self._sensor, self._feed = sensor, sensor.feed
        self._decoders = [maker.decoder(sensor.fs_hz) for maker in MAKERS]
        self._was_worn, self._off_skin = sensor.unworn, False
        self._measured_s = -math.inf
        self._interval_s: float | None = None
        self._bpm, self._changed_s, self._pulses = 0, -math.inf, 0

    def decode(self, uuid: str, data: bytes, now_s: float) -> list[Packet]:
        """Deliver what the bytes hold. Returns the packets of the maker's service."""
        if uuid == heart_rate.MEASUREMENT:
            self._measurement(heart_rate.decode(data), now_s)
            return []
        found = [one for decoder in self._decoders for one in decoder.decode(uuid, data, now_s)]
        for packet in found:
            if isinstance(packet, AccelerationSamples):
                self._acceleration(packet, now_s)
                continue
            self.streaming, self._sensor.ecg_failures = True, 0
            if isinstance(packet, Samples):
                self._samples(packet, now_s)
                continue
            if isinstance(packet, Intervals):
                self._beat(now_s)
            self._feed.push(packet, now_s)
        return found

    def _acceleration(self, packet: AccelerationSamples, now_s: float) -> None:
        self.motion_s, motion = now_s, self._sensor.motion
        if motion.wanted and self.expected != INTERVALS and not self._off_skin:
            packet.upside_down = motion.upside_down
            if (np.abs(packet.values_mg) > packets.MAX_MG).any():
                raise DecodeError("the acceleration makes no sense")
            self._feed.push(packet, now_s)

    def _samples(self, samples: Samples, now_s: float) -> None:
        if now_s - self._measured_s > _QUIET_S:  # The heart-rate service is no help: judge the ECG.
            self._off_skin = False
            if np.ptp(samples.values) * (samples.uv_per_unit or 1) > _FLAT_UV:
                self.heartbeat_s = now_s
        if not self._off_skin:
            self._feed.push(samples, now_s)

    def _measurement(self, reading: heart_rate.Measurement, now_s: float) -> None:
        self._measured_s = now_s
        packet = None if reading.contact is False else self._heart(reading, now_s)
        if isinstance(packet, BadIntervals):
            dropped_messages["malformed"] += 1
        elif packet:
            self._beat(now_s)
        # Many straps, the H10 among them, do not report contact. They just find no more beats.
        beatless = self._was_worn and now_s - self.heartbeat_s > NO_BEAT_S
        self._off_skin = beatless if reading.contact is None else not reading.contact
        if self._off_skin:
            self._feed.push(LeadOff(), now_s)
        elif packet and not self.streaming and self.expected != INTERVALS:
            self._feed.push(packet, now_s)
            if self._feed.kind is Pulse:
                self._sensor.warn("pulse", "The sensor sends no intervals. Using heart rate alone.")

    def _beat(self, now_s: float) -> None:
        self.heartbeat_s, self._was_worn, self._sensor.unworn = now_s, True, False

    def _heart(self, reading: heart_rate.Measurement, now_s: float) -> Packet | None:
        if reading.bpm != self._bpm:
            self._bpm, self._changed_s = reading.bpm, now_s
        if not reading.rr_ms:
            return Pulse(reading.bpm) if self._has_only_pulse(now_s) else None
        packet = packets.intervals(reading.rr_ms, may_repeat=True)
        if isinstance(packet, Intervals):
            self._interval_s = now_s
        return packet

    def _has_only_pulse(self, now_s: float) -> bool:
        if not MIN_BPM <= self._bpm <= MAX_BPM:
            return False
        self._pulses += 1
        if self._interval_s is None:
            return self._pulses > 2  # A slow heart leaves a packet or two without an interval.
        # A strap that has been taken off sends no intervals, but may repeat its last rate.
        return self._changed_s > max(self._interval_s + _QUIET_S, now_s - _FROZEN_S)
