"""One connection to a sensor: takes the best signal on offer, and watches over it."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from bleak import BleakClient
from bleak.exc import BleakError

from ...common.errors import InputError
from ..live import packets
from ..live.clock import now_s
from ..live.drops import dropped_messages
from ..live.feed import Feed
from ..live.packets import BadIntervals, Intervals, LeadOff, Packet, Pulse, Samples
from ..live.supervisor import TICK_S, LinkError, Watchdog, within
from . import heart_rate
from .maker import Connection, Maker, RefusedError, listen
from .makers import MAKERS

FIRST_DATA_S = 45.0
"""A sensor may take half a minute to start its ECG."""
SILENCE_S = 8.0
BATTERY_EVERY_S = 300.0
UNWORN_S = 300.0
"""Off the body, a strap may stream until its cell is flat, unless it is told to stop."""
REST_S = 60.0
"""Long enough for a sensor that is not worn to switch itself off."""

_LOW_BATTERY_PCT = 15
_MAX_ECG_FAILURES = 3
_FLAT_UV = 100.0
_FROZEN_S = 60.0


@dataclass
class Sensor:
    """What outlasts a connection."""

    feed: Feed
    warn: Callable[[str, str], None]
    want_ecg: bool
    fs_hz: int | None
    ecg_failures: int = 0
    """Links in a row that broke after a request for ECG, before any came."""
    unworn: bool = False


class Session:
    def __init__(self, client: BleakClient, sensor: Sensor, watchdog: Watchdog) -> None:
        self._client, self._sensor, self._watchdog = client, sensor, watchdog
        self._feed = sensor.feed
        self._stream: Maker | None = None
        self._has_heart_rate = self._has_ecg = self._off_skin = False
        self._heartbeat_s = self._began_s = now_s()
        self._measured_s = -math.inf
        self._interval_s: float | None = None
        self._bpm, self._changed_s, self._pulses = 0, -math.inf, 0

    async def run(self) -> NoReturn:
        sensor, stream = self._sensor, self._choose_stream()
        self._has_heart_rate = self._offers(heart_rate.MEASUREMENT)
        if stream is None and not self._has_heart_rate:
            raise InputError(
                f"{self._feed.name} offers neither ECG nor heart rate: "
                "run `somnobeat scan` and choose a heart sensor."
            )
        await self._read_battery()
        self._feed.connected(now_s(), expect_ecg=stream is not None)
        self._watchdog.allow(FIRST_DATA_S)
        if self._has_heart_rate:
            await listen(self._client, heart_rate.MEASUREMENT, self._measurement)
            while sensor.unworn:  # ECG would only drain the cell.
                await self._check()
        if stream:
            await self._start_ecg(stream)
        elif sensor.want_ecg:
            await self._fall_back("it has no ECG stream")
        battery_s = now_s()
        while True:
            await self._check()
            if self._stream and not self._has_ecg and now_s() - self._began_s > FIRST_DATA_S:
                await self._fall_back(f"none came within {FIRST_DATA_S:g} s")
            if now_s() - battery_s > BATTERY_EVERY_S:
                battery_s = now_s()
                await self._read_battery()

    async def stop(self) -> None:
        stream, self._stream = self._stream, None
        if stream and self._client.is_connected:
            with contextlib.suppress(BleakError, OSError, EOFError):
                await within(2, stream.stop())

    def _offers(self, uuid: str) -> bool:
        return self._client.services.get_characteristic(uuid) is not None

    def _choose_stream(self) -> Maker | None:
        for maker in MAKERS if self._sensor.want_ecg else ():
            if self._offers(maker.CHARACTERISTIC):
                fs_hz = self._sensor.fs_hz
                return maker(Connection(self._client, self._deliver, self._watchdog, fs_hz))
        return None

    async def _start_ecg(self, stream: Maker) -> None:
        sensor = self._sensor
        if sensor.ecg_failures >= _MAX_ECG_FAILURES and self._has_heart_rate:
            sensor.ecg_failures -= 1  # One more try on the next link.
            await self._fall_back("the link breaks whenever ECG is requested")
            return
        sensor.ecg_failures += 1
        self._stream, self._began_s = stream, now_s()
        try:
            await stream.start_with_pairing()
        except RefusedError as refusal:
            await self._fall_back(str(refusal))

    async def _fall_back(self, why: str) -> None:
        if self._stream:
            self._sensor.ecg_failures = 0
            await self.stop()
        firmware = (await self._read(heart_rate.FIRMWARE)).decode(errors="replace").strip("\0 ")
        problem = f"No ECG from this sensor{f' (firmware {firmware})' if firmware else ''}: {why}."
        if not self._has_heart_rate:
            raise LinkError(problem)
        self._feed.selector.expect_no_ecg()
        self._sensor.warn("fallback", f"{problem} Using its beat intervals (RR) instead.")

    async def _check(self) -> None:
        await asyncio.sleep(TICK_S)
        if self._watchdog.starved():
            raise LinkError("The sensor is connected but sends nothing.")
        if now_s() - self._heartbeat_s > UNWORN_S:
            self._sensor.unworn = True
            raise LinkError(
                "No heartbeat for minutes, so the sensor was released to spare its battery.",
                retry_after_s=REST_S,
            )

    async def _read(self, uuid: str) -> bytes:
        """For extras that the night can do without."""
        if self._offers(uuid):
            with contextlib.suppress(BleakError, TimeoutError):
                return bytes(await within(3, self._client.read_gatt_char(uuid)))
        return b""

    async def _read_battery(self) -> None:
        level = await self._read(heart_rate.BATTERY_LEVEL)
        if level and level[0] <= 100:
            self._feed.status.report_battery(level[0])
            if level[0] <= _LOW_BATTERY_PCT:
                self._sensor.warn("battery", f"The battery is at {level[0]} %: replace it soon.")

    def _deliver(self, packet: Packet) -> None:
        """Takes any packet, from the maker's stream or from the heart-rate service."""
        arrival_s = now_s()
        if isinstance(packet, Samples):
            self._samples(packet, arrival_s)
            return
        self._heard()
        if isinstance(packet, BadIntervals):
            dropped_messages["malformed"] += 1
        if isinstance(packet, Intervals):
            self._interval_s = arrival_s
        if isinstance(packet, Intervals | Pulse):
            self._heartbeat_s, self._sensor.unworn = arrival_s, False
        if not (self._has_ecg and isinstance(packet, Intervals | BadIntervals | Pulse)):
            self._feed.push(packet, arrival_s)
            if self._feed.kind is Pulse and not isinstance(packet, LeadOff):
                self._sensor.warn("pulse", "The sensor sends no intervals. Using heart rate alone.")

    def _heard(self) -> None:
        if not self._has_ecg:  # Once ECG flows, other data must not hide that it has stalled.
            self._watchdog.feed(FIRST_DATA_S if self._stream else SILENCE_S)

    def _samples(self, samples: Samples, arrival_s: float) -> None:
        self._has_ecg, self._sensor.ecg_failures = True, 0
        self._watchdog.feed(SILENCE_S)
        if arrival_s - self._measured_s > SILENCE_S:  # No report on skin contact: judge the signal.
            self._off_skin = False
            if np.ptp(samples.values) * (samples.uv_per_unit or 1) > _FLAT_UV:
                self._heartbeat_s = arrival_s
        if not self._off_skin:
            self._feed.push(samples, arrival_s)

    def _measurement(self, data: bytes) -> None:
        reading = heart_rate.decode(data)
        self._measured_s = arrival_s = now_s()
        self._heard()
        self._off_skin = reading.contact is False
        if self._off_skin:
            self._deliver(LeadOff())
            return
        if reading.bpm != self._bpm:
            self._bpm, self._changed_s = reading.bpm, arrival_s
        if reading.rr_ms:
            self._deliver(packets.intervals(reading.rr_ms, may_repeat=True))
        elif self._has_only_pulse(arrival_s):
            self._deliver(Pulse(reading.bpm))

    def _has_only_pulse(self, arrival_s: float) -> bool:
        if not packets.MIN_BPM <= self._bpm <= packets.MAX_BPM:
            return False
        self._pulses += 1
        if self._interval_s is None:
            return self._pulses > 2  # A slow heart leaves a packet or two without an interval.
        # A strap that has been taken off sends no intervals, but may repeat its last rate.
        return self._changed_s > max(self._interval_s + SILENCE_S, arrival_s - _FROZEN_S)
