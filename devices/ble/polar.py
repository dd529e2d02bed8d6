"""Starts and stops the streams of a Polar H10, Verity Sense or OH1."""

import asyncio
import contextlib

from ..live.packets import Packet
from ..live.supervisor import LinkError
from . import pmd
from .maker import CALL_S, RESPONSE_S, Connection, Maker, RefusedError

SETTINGS = {
    pmd.ECG: bytes.fromhex("00 01 82 00 01 01 0e 00"),  # 130 Hz, 14 bits
    pmd.ACCELERATION: bytes.fromhex("02 01 02 00 00 01 19 00 01 01 10 00"),  # 2 g, 25 Hz, 16 bits
    pmd.PULSE_INTERVALS: b"",
}

_SUCCESS, _ALREADY_RUNNING = 0, 6
_STOP_S = 0.7
_REFUSALS = {
    3: "it does not support that stream",
    10: "the Bluetooth adapter's packets are too small; try another adapter",
    12: "it is busy; close other apps that use it",
    13: "it is on its charger",
}


class Polar(Maker):
    SERVICE, CHARACTERISTIC = pmd.SERVICE, pmd.CONTROL

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self._features: bytes | None = None
        self._asked: list[int] = []
        self._heart: int | None = None  # the running stream that the night depends on
        self._request: tuple[int, asyncio.Queue[pmd.Response]] | None = None

    @staticmethod
    def describe(name: str, services: list[str]) -> str | None:
        if name.startswith("Polar H10"):
            return "ECG"
        if name.startswith(("Polar Sense", "Polar OH1")):
            return "pulse intervals"
        return "heart rate, perhaps ECG" if pmd.SERVICE in services else None

    @staticmethod
    def decoder(fs_hz: int | None) -> pmd.Decoder:
        return pmd.Decoder()

    async def start_ecg(self) -> None:
        if not await self._start(pmd.ECG):
            raise RefusedError("it has no ECG stream")
        self._heart = pmd.ECG

    async def start_intervals(self) -> bool:
        if started := await self._start(pmd.PULSE_INTERVALS):
            self._heart = pmd.PULSE_INTERVALS
        return started

    async def start_motion(self) -> None:
        if not await self._start(pmd.ACCELERATION):
            raise RefusedError("it has no such stream")

    async def stop(self) -> None:
        asked, self._asked, self._heart = self._asked, [], None
        for kind in asked:
            await self._ask(bytes([pmd.STOP, kind]), _STOP_S)

    async def _start(self, kind: int) -> bool:
        """Whether the sensor has such a stream."""
        if self._features is None:
            self._features = await self.connection.read(pmd.CONTROL, CALL_S)
        if not pmd.offers(self._features, kind):
            return False
        await self.connection.listen(pmd.CONTROL, self._control)
        await self.connection.listen(pmd.DATA, lambda *_: None)
        if kind not in self._asked:
            self._asked.append(kind)
        start = bytes([pmd.START, kind]) + SETTINGS[kind]
        status = await self._ask(start, RESPONSE_S)
        if status == _ALREADY_RUNNING:  # Left over from a link that broke, or stalled.
            await self._ask(bytes([pmd.STOP, kind]), RESPONSE_S)
            status = await self._ask(start, RESPONSE_S)
        if status not in (_SUCCESS, _ALREADY_RUNNING):
            raise RefusedError(_REFUSALS.get(status, f"error {status}"))
        return True

    async def _ask(self, command: bytes, within_s: float) -> int:
        """The response's status. The sensor takes one request at a time."""
        responses: asyncio.Queue[pmd.Response] = asyncio.Queue(1)
        self._request = command[1], responses
        await self.connection.write(pmd.CONTROL, command)
        with contextlib.suppress(TimeoutError):
            return (await asyncio.wait_for(responses.get(), within_s)).status
        return _SUCCESS  # Without an answer, wait and see if data come.

    def _control(self, data: bytes, _: list[Packet]) -> None:
        if self._heart in pmd.stopped(data):
            self.connection.watchdog.fail(LinkError("The sensor ended its stream."))
        elif (response := pmd.decode_response(data)) and self._request:
            kind, responses = self._request
            # A late answer about another stream is passed over. Some errors name no stream of ours.
            if responses.empty() and (response.kind == kind or response.kind not in SETTINGS):
                responses.put_nowait(response)
