"""Starts and stops the streams of a Movesense."""

import asyncio
import contextlib

from ..live.packets import Packet
from . import gsp, heart_rate
from .maker import Connection, Maker, RefusedError

FIRST_DATA_S = 15.0
DEFAULT_HZ = 256  # The medical model has only the powers of two.


class Movesense(Maker):
    SERVICE, CHARACTERISTIC = gsp.SERVICE, gsp.COMMAND
    RATES_HZ = (125, 128, 200, 250, 256, 500, 512)

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self._fs_hz = connection.fs_hz or DEFAULT_HZ
        self._subscribed: list[gsp.Stream] = []  # The last is the one that was asked for last.
        self._refusal: int | None = None
        self._answered = asyncio.Event()  # by data or a refusal, since replies do go missing

    @staticmethod
    def describe(name: str, services: list[str]) -> str | None:
        return "ECG" if name.startswith("Movesense") or gsp.SERVICE in services else None

    @staticmethod
    def decoder(fs_hz: int | None) -> gsp.Decoder:
        return gsp.Decoder(fs_hz or DEFAULT_HZ)

    async def start_ecg(self) -> None:
        if not await self._subscribe(gsp.COUNTS):
            await self._unsubscribe(gsp.COUNTS)
            await self._subscribe(gsp.MICROVOLTS)
        if self._refusal:
            raise RefusedError(f"status {self._refusal} for {self._fs_hz} Hz; try another fs=")

    async def start_intervals(self) -> bool:
        if self.connection.offers(heart_rate.MEASUREMENT):
            return False
        await self._start(gsp.INTERVALS)
        return True

    async def start_motion(self) -> None:
        await self._start(gsp.ACCELERATION)

    async def stop(self) -> None:
        for stream in list(self._subscribed):
            await self._unsubscribe(stream)

    async def _start(self, stream: gsp.Stream) -> None:
        await self._subscribe(stream)
        if self._refusal:
            raise RefusedError(f"status {self._refusal}")

    async def _subscribe(self, stream: gsp.Stream) -> bool:
        """Whether data came."""
        await self.connection.listen(gsp.DATA, self._data)
        if stream in self._subscribed:  # The sensor has room for only a few subscriptions.
            await self._unsubscribe(stream)
        self._refusal = None
        self._answered.clear()
        self._subscribed.append(stream)
        await self.connection.write(gsp.COMMAND, stream.subscribe(self._fs_hz))
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._answered.wait(), FIRST_DATA_S)
        return self._answered.is_set() and not self._refusal

    async def _unsubscribe(self, stream: gsp.Stream) -> None:
        self._subscribed.remove(stream)
        await self.connection.write(gsp.COMMAND, stream.unsubscribe())

    def _data(self, data: bytes, packets: list[Packet]) -> None:
        if self._subscribed and data[1:2] == bytes([self._subscribed[-1].reference]):
            if (status := gsp.decode_status(data)) and status >= 400:
                self._refusal = status
            if packets or self._refusal:
                self._answered.set()
