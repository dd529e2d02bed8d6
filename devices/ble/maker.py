"""What each maker's file provides, and the Bluetooth calls that they share."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

from bleak import BleakClient
from bleak.exc import BleakError

from ..live.drops import dropped_messages
from ..live.packets import DecodeError, Packet
from ..live.supervisor import Watchdog, within

CALL_S = 10.0
RESPONSE_S = 30.0


class RefusedError(Exception):
    """The sensor will not send ECG. The message says why, in a few words."""


async def listen(client: BleakClient, uuid: str, handle: Callable[[bytes], None]) -> None:
    def notified(_: object, data: bytearray) -> None:
        try:
            handle(bytes(data))
        except DecodeError:
            dropped_messages["malformed"] += 1

    await within(CALL_S, client.start_notify(uuid, notified))


class Connection(NamedTuple):
    client: BleakClient
    deliver: Callable[[Packet], None]
    watchdog: Watchdog
    fs_hz: int | None  # the `fs` option, if given


class Maker(ABC):
    """One connection's use of a maker's own service."""

    CHARACTERISTIC: ClassVar[str]
    """A connected sensor that has this characteristic is of this make."""
    RATES_HZ: ClassVar[tuple[int, ...]] = ()
    """The values that the `fs` option may have, if the rate can be chosen."""

    def __init__(self, connection: Connection) -> None:
        self.client, self.deliver, self.watchdog, _ = connection
        self._listening: set[str] = set()

    @staticmethod
    @abstractmethod
    def describe(name: str, services: list[str]) -> str | None:
        """What a sensor with this advertisement offers, or None if it is of another make."""

    @abstractmethod
    async def start(self) -> None:
        """Raises `RefusedError`, or `BleakError` if the sensor rejects a request outright."""

    @abstractmethod
    async def stop(self) -> None: ...

    async def listen(self, uuid: str, handle: Callable[[bytes], None]) -> None:
        if uuid not in self._listening:  # This may be a second try, after pairing.
            await listen(self.client, uuid, handle)
            self._listening.add(uuid)

    async def write(self, uuid: str, data: bytes) -> None:
        await within(CALL_S, self.client.write_gatt_char(uuid, data, response=True))

    async def start_with_pairing(self) -> None:
        """Some firmware gives its battery level to anyone, but its ECG only to a paired host."""
        try:
            await self.start()
        except BleakError as refusal:
            if not self.client.is_connected:
                raise
            try:
                with contextlib.suppress(NotImplementedError):  # macOS pairs by itself.
                    await within(RESPONSE_S, self.client.pair())
                await self.start()
            except (BleakError, TimeoutError) as error:
                if not self.client.is_connected:
                    raise
                raise RefusedError(
                    f"{refusal}; pairing did not help, "
                    "so pair it in the system's Bluetooth settings"
                ) from error
