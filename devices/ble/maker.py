"""What each maker's file provides, and the Bluetooth calls that they share."""

import asyncio
import contextlib
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

from bleak import BleakClient
from bleak.exc import BleakError

from ..live.packets import Packet
from ..live.supervisor import Watchdog

CALL_S = 10.0
RESPONSE_S = 30.0
WRITTEN = "written"
"""The capture's channel for our commands."""


class RefusedError(Exception):
    """The sensor will not send what it was asked for. The message says why, in a few words."""


async def with_pairing[T](client: BleakClient, request: Callable[[], Awaitable[T]]) -> T:
    """Some firmware gives its battery level to anyone, but its heart signal only to a paired host.

    It then rejects the request, or the system holds the request up behind a pairing dialog.
    """
    try:
        return await request()
    except (BleakError, TimeoutError) as refusal:
        if not client.is_connected:
            raise
        try:
            with contextlib.suppress(NotImplementedError):  # macOS pairs by itself.
                await asyncio.wait_for(client.pair(), RESPONSE_S)
            return await request()
        except (BleakError, TimeoutError) as error:
            if not client.is_connected:
                raise
            raise RefusedError(
                f"{str(refusal) or 'it does not answer'}; pairing did not help, so accept the "
                "system's pairing request, or pair it in the system's Bluetooth settings"
            ) from error


@dataclass
class Connection:
    client: BleakClient
    receive: Callable[[str, bytes], list[Packet]]
    """Takes a characteristic and its bytes. Returns the packets that it has delivered."""
    watchdog: Watchdog
    fs_hz: int | None  # the `fs` option, if given
    _listening: set[str] = field(default_factory=set)

    def offers(self, uuid: str) -> bool:
        return self.client.services.get_characteristic(uuid) is not None

    async def listen(self, uuid: str, handle: Callable[[bytes, list[Packet]], None]) -> None:
        def notified(_: object, data: bytearray) -> None:
            handle(bytes(data), self.receive(uuid, bytes(data)))

        if uuid not in self._listening:  # This may be a second try, after pairing.
            await asyncio.wait_for(self.client.start_notify(uuid, notified), CALL_S)
            self._listening.add(uuid)

    async def read(self, uuid: str, within_s: float) -> bytes:
        data = bytes(await asyncio.wait_for(self.client.read_gatt_char(uuid), within_s))
        self.receive(uuid, data)
        return data

    async def write(self, uuid: str, data: bytes) -> None:
        self.receive(WRITTEN, data)
        await asyncio.wait_for(self.client.write_gatt_char(uuid, data, response=True), CALL_S)


class Decoder(Protocol):
    def decode(self, uuid: str, data: bytes, arrival_s: float) -> list[Packet]:
        """Nothing for another maker's characteristic. Raises `DecodeError`."""


class Maker(ABC):
    """One connection's use of a maker's own service.

    The `start` methods raise `RefusedError`, or `BleakError` if a request is rejected outright.
    """

    SERVICE: ClassVar[str]
    CHARACTERISTIC: ClassVar[str]
    """A connected sensor that has this characteristic is of this make."""
    RATES_HZ: ClassVar[tuple[int, ...]] = ()
    """The values that the `fs` option may have, if the rate can be chosen."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    @staticmethod
    @abstractmethod
    def describe(name: str, services: list[str]) -> str | None:
        """What a sensor with this advertisement offers, or None if it is of another make."""

    @staticmethod
    @abstractmethod
    def decoder(fs_hz: int | None) -> Decoder:
        """It does no I/O, so that a capture can be replayed through it."""

    @abstractmethod
    async def start_ecg(self) -> None: ...

    @abstractmethod
    async def start_intervals(self) -> bool:
        """Whether there are intervals to start, which the heart-rate service does not give."""

    @abstractmethod
    async def start_motion(self) -> None:
        """Called while ECG is running, and again if the acceleration stops."""

    @abstractmethod
    async def stop(self) -> None:
        """End every stream that was asked for."""
