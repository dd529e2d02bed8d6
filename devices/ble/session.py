"""One connection to a sensor: asks for the best signal on offer, and watches over it."""

import asyncio
import contextlib
from typing import NoReturn

from bleak import BleakClient
from bleak.exc import BleakError

from ..errors import InputError
from ..live.capture import CONNECTED
from ..live.clock import now_s
from ..live.packets import AccelerationSamples, Packet, Samples
from ..live.supervisor import TICK_S, LinkError, Watchdog
from . import heart_rate
from .known_makers import MAKERS
from .maker import Connection, Maker, RefusedError, with_pairing
from .motion import keep_motion
from .notifications import ECG, EXPECTED, INTERVALS, NOTHING, Sensor

FIRST_DATA_S = 45.0
"""A sensor may take half a minute to start its ECG or its pulse intervals."""
SILENCE_S = 8.0
BATCH_SILENCE_S = 20.0
"""For intervals from the maker's own service, which an armband sends only every 5 s."""
BATTERY_EVERY_S = 300.0
UNWORN_S = 300.0
"""Off the body, a strap may stream until its cell is flat, unless it is told to stop."""
REST_S = 60.0
"""Long enough for a sensor that is not worn to switch itself off."""

_MAX_ECG_FAILURES = 3


class Session:
    def __init__(self, client: BleakClient, sensor: Sensor, watchdog: Watchdog) -> None:
        self._client, self._sensor, self._watchdog = client, sensor, watchdog
        self._connection = Connection(client, self._receive, watchdog, sensor.fs_hz)
        self._maker: Maker | None = None
        self._motion: asyncio.Task[None] | None = None
        self._has_heart_rate = self._asked = False
        self._began_s = now_s()

    @property
    def starting(self) -> bool:
        """Whether a better signal than the present one is still to come."""
        return not self._asked or self._waiting

    @property
    def _waiting(self) -> bool:
        return self._sensor.reception.expected != NOTHING and not self._sensor.reception.streaming

    async def run(self) -> NoReturn:
        await self._start()
        self._asked, sensor, battery_s = True, self._sensor, now_s()
        while True:
            await self._check()
            has_ecg = sensor.reception.streaming and sensor.reception.expected == ECG
            if has_ecg and sensor.motion.wanted and self._maker and not self._motion:
                self._motion = asyncio.create_task(keep_motion(self._maker, sensor))
            if self._waiting and now_s() - self._began_s > FIRST_DATA_S:
                await self._fall_back(f"none came within {FIRST_DATA_S:g} s")
            if now_s() - battery_s > BATTERY_EVERY_S:
                battery_s = now_s()
                await self._read(heart_rate.BATTERY_LEVEL)

    async def stop(self) -> None:
        if self._motion:
            self._motion.cancel()
            await asyncio.gather(self._motion, return_exceptions=True)
        if self._maker and self._client.is_connected:
            with contextlib.suppress(BleakError, OSError, EOFError):
                await asyncio.wait_for(self._maker.stop(), 2)

    async def _start(self) -> None:
        sensor, connection = self._sensor, self._connection
        offered = (maker for maker in MAKERS if connection.offers(maker.CHARACTERISTIC))
        maker = self._maker = next((make(connection) for make in offered), None)
        self._has_heart_rate = connection.offers(heart_rate.MEASUREMENT)
        if maker is None and not self._has_heart_rate:
            raise InputError(
                f"{sensor.feed.name} offers neither ECG nor heart rate: "
                "run `somnobeat scan` and choose a heart sensor."
            )
        await self._read(heart_rate.BATTERY_LEVEL)
        self._receive(CONNECTED, ECG if maker and sensor.want_ecg else NOTHING)
        if self._has_heart_rate:
            await self._start_heart_rate()
        self._watchdog.allow(FIRST_DATA_S)
        while sensor.unworn and self._has_heart_rate:  # ECG would only drain the cell.
            await self._check()
        if not sensor.want_ecg:
            await self._start_intervals()
        elif maker:
            await self._start_ecg(maker)
        else:
            await self._fall_back("it has no ECG stream")

    async def _start_heart_rate(self) -> None:
        def heard(*_: object) -> None:
            # Once the maker's stream flows, heart rate must not hide that it has stalled.
            if not self._sensor.reception.streaming:
                self._watchdog.feed(FIRST_DATA_S if self.starting else SILENCE_S)

        try:
            await with_pairing(
                self._client, lambda: self._connection.listen(heart_rate.MEASUREMENT, heard)
            )
        except RefusedError as refusal:
            self._has_heart_rate = False
            if not (self._maker and self._sensor.want_ecg):
                raise LinkError(f"No heart rate from this sensor: {refusal}.") from refusal

    async def _start_ecg(self, maker: Maker) -> None:
        sensor = self._sensor
        if sensor.ecg_failures >= _MAX_ECG_FAILURES and self._has_heart_rate:
            await self._fall_back("the link breaks whenever ECG is requested")
            sensor.ecg_failures = _MAX_ECG_FAILURES - 1  # One more try on the next link.
            return
        sensor.ecg_failures += 1
        try:
            await with_pairing(self._client, maker.start_ecg)
        except RefusedError as refusal:
            await self._fall_back(str(refusal))
        else:
            self._expect(ECG)

    async def _start_intervals(self) -> bool:
        """From the maker's own service, if the heart-rate service has none."""
        started = False
        try:
            if self._maker:
                started = await with_pairing(self._client, self._maker.start_intervals)
        except RefusedError as refusal:
            self._sensor.warn("intervals", f"No intervals from the maker's service: {refusal}.")
        self._expect(INTERVALS if started else NOTHING)
        return started

    async def _fall_back(self, why: str) -> None:
        """From ECG to the maker's intervals, and from those to the heart-rate service."""
        self._sensor.ecg_failures = 0
        await self.stop()
        firmware = (await self._read(heart_rate.FIRMWARE)).decode(errors="replace").strip("\0 ")
        sensor = f"this sensor (firmware {firmware})" if firmware else "this sensor"
        if self._sensor.reception.expected == INTERVALS:
            problem, instead, started = f"No intervals from {sensor}: {why}.", "heart rate", False
            self._expect(NOTHING)
        else:
            problem, instead = f"No ECG from {sensor}: {why}.", "beat intervals (RR)"
            started = await self._start_intervals()
        if not (started or self._has_heart_rate):
            raise LinkError(problem)
        self._sensor.warn(instead, f"{problem} Using its {instead} instead.")

    def _expect(self, signal: bytes) -> None:
        self._receive(EXPECTED, signal)
        self._began_s = now_s()
        if self._waiting:  # It is longer than the wait for the stream, so as to fall back first.
            self._watchdog.allow(FIRST_DATA_S + SILENCE_S)

    async def _check(self) -> None:
        await asyncio.sleep(TICK_S)
        if self._watchdog.starved():
            raise LinkError("The sensor is connected but sends no heart signal.")
        if now_s() - self._sensor.reception.heartbeat_s > UNWORN_S:
            self._sensor.unworn = True
            raise LinkError(
                "No heartbeat for minutes, so the sensor was released to spare its battery.",
                retry_after_s=REST_S,
            )

    async def _read(self, uuid: str) -> bytes:
        """For extras that the night can do without."""
        if self._connection.offers(uuid):
            with contextlib.suppress(BleakError, TimeoutError):
                return await self._connection.read(uuid, 3)
        return b""

    def _receive(self, channel: str, data: bytes) -> list[Packet]:
        packets = self._sensor.receive(channel, data, now_s())
        if packets and not isinstance(packets[0], AccelerationSamples):
            self._watchdog.feed(SILENCE_S if isinstance(packets[0], Samples) else BATCH_SILENCE_S)
        return packets
