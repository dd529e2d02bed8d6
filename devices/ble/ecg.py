"""Starting and stopping each maker's ECG stream."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import Protocol

from bleak import BleakClient
from bleak.exc import BleakError

from ..live.drops import dropped_messages
from ..live.packets import DecodeError, Samples
from ..live.supervisor import LinkError, Watchdog, within
from . import movesense, polar

CALL_S = 10.0
RESPONSE_S = 30.0
MOVESENSE_DATA_S = 15.0

Deliver = Callable[[Samples], None]


class RefusedError(Exception):
    """The sensor will not send ECG. The message says why, in a few words."""


class EcgStream(Protocol):
    async def start(self) -> None:
        """Raises `RefusedError`, or `BleakError` if the sensor rejects a request outright."""

    async def stop(self) -> None: ...


async def listen(client: BleakClient, uuid: str, handle: Callable[[bytes], None]) -> None:
    def notified(_: object, data: bytearray) -> None:
        try:
            handle(bytes(data))
        except DecodeError:
            dropped_messages["malformed"] += 1

    await within(CALL_S, client.start_notify(uuid, notified))


async def _write(client: BleakClient, uuid: str, data: bytes) -> None:
    await within(CALL_S, client.write_gatt_char(uuid, data, response=True))


class Polar:
    def __init__(self, client: BleakClient, deliver: Deliver, watchdog: Watchdog) -> None:
        self._client, self._deliver, self._watchdog = client, deliver, watchdog
        self._responses: asyncio.Queue[polar.Response] = asyncio.Queue(8)
        self._listening: set[str] = set()
        self._wanted = False

    async def start(self) -> None:
        features = await within(CALL_S, self._client.read_gatt_char(polar.CONTROL))
        if not polar.offers_ecg(bytes(features)):
            raise RefusedError("it has no ECG stream")
        for uuid, handle in ((polar.CONTROL, self._control), (polar.DATA, self._data)):
            if uuid not in self._listening:  # This may be a second try, after pairing.
                await listen(self._client, uuid, handle)
                self._listening.add(uuid)
        response = await self._request(polar.START_ECG)
        if response and response.status == polar.ALREADY_RUNNING:
            await self._request(polar.STOP_ECG)  # Left over from a link that broke.
            response = await self._request(polar.START_ECG)
        if response and response.status not in (polar.SUCCESS, polar.ALREADY_RUNNING):
            raise RefusedError(response.refusal)
        self._wanted = True

    async def stop(self) -> None:
        self._wanted = False
        await _write(self._client, polar.CONTROL, polar.STOP_ECG)

    async def _request(self, command: bytes) -> polar.Response | None:
        while not self._responses.empty():
            self._responses.get_nowait()
        await _write(self._client, polar.CONTROL, command)
        with contextlib.suppress(TimeoutError):  # Then arriving data will tell.
            return await within(RESPONSE_S, self._responses.get())
        return None

    def _control(self, data: bytes) -> None:
        if polar.stops_ecg(data) and self._wanted:
            self._watchdog.fail(LinkError("The sensor ended its ECG stream."))
        elif (response := polar.decode_response(data)) and not self._responses.full():
            self._responses.put_nowait(response)

    def _data(self, data: bytes) -> None:
        if frame := polar.decode_frame(data):
            self._deliver(frame.samples())


class Movesense:
    def __init__(self, client: BleakClient, deliver: Deliver, fs_hz: int) -> None:
        self._client, self._deliver, self._fs_hz = client, deliver, fs_hz
        self._decoder = movesense.Decoder(fs_hz)
        self._refusal: int | None = None
        self._answered = asyncio.Event()  # by data or a refusal, since replies do go missing
        self._listening = False

    async def start(self) -> None:
        if not self._listening:
            await listen(self._client, movesense.DATA, self._data)
            self._listening = True
        if not await self._subscribe(movesense.COUNTS):
            await self.stop()
            await self._subscribe(movesense.MICROVOLTS)
        if self._refusal:
            raise RefusedError(f"status {self._refusal} for {self._fs_hz} Hz; try another fs=")

    async def stop(self) -> None:
        await _write(self._client, movesense.COMMAND, movesense.unsubscribe(self._decoder.form))

    async def _subscribe(self, form: movesense.Form) -> bool:
        """Whether ECG came."""
        self._decoder, self._refusal = movesense.Decoder(self._fs_hz, form), None
        self._answered.clear()
        await _write(self._client, movesense.COMMAND, movesense.subscribe(self._fs_hz, form))
        with contextlib.suppress(TimeoutError):
            await within(MOVESENSE_DATA_S, self._answered.wait())
        return self._answered.is_set() and not self._refusal

    def _data(self, data: bytes) -> None:
        if (status := movesense.decode_status(data, self._decoder.form)) and status >= 400:
            self._refusal = status
            self._answered.set()
        if samples := self._decoder.feed(data):
            self._answered.set()
            self._deliver(samples)


async def start_with_pairing(client: BleakClient, stream: EcgStream) -> None:
    """Some firmware gives its battery level to anyone, but its ECG only to a paired host."""
    try:
        await stream.start()
    except BleakError as refusal:
        if not client.is_connected:
            raise
        try:
            with contextlib.suppress(NotImplementedError):  # macOS pairs by itself.
                await within(RESPONSE_S, client.pair())
            await stream.start()
        except (BleakError, TimeoutError) as error:
            if not client.is_connected:
                raise
            raise RefusedError(
                f"{refusal}; pairing did not help, so pair it in the system's Bluetooth settings"
            ) from error
