"""Sensors whose link Linux still holds. BlueZ keeps a link when its program dies, and a connected
sensor does not advertise, so no scan would ever find it again.
"""

import asyncio
import contextlib
import os
import socket
import sys
import zlib
from collections.abc import Iterator

from bleak import BleakAdapter
from bleak.backends.device import BLEDevice
from bleak.exc import BleakError

from ..live.supervisor import LinkError
from . import heart_rate, radio
from .known_makers import MAKERS
from .maker import CALL_S


@contextlib.contextmanager
def claim(address: str) -> Iterator[bool]:
    """Mark a sensor as in use, for other beds and other Somnobeats. Yields whether it was free.

    The mark is the name of an abstract socket, because that ends with its process, even in a crash.
    """
    if sys.platform != "linux":
        yield True
        return
    bus = zlib.crc32(os.environ.get("DBUS_SYSTEM_BUS_ADDRESS", "").encode())
    with socket.socket(socket.AF_UNIX) as mark:
        try:
            mark.bind(f"\0somnobeat/{bus:x}/{address}")
            free = True
        except OSError:
            free = False
        yield free


def in_use(device: BLEDevice) -> bool:
    with claim(device.address) as free:
        return not free


async def sensors() -> list[BLEDevice]:
    """The heart sensors that are connected to this computer."""
    if sys.platform == "linux":
        services = [heart_rate.SERVICE, *(maker.SERVICE for maker in MAKERS)]
        with contextlib.suppress(BleakError, OSError):
            adapter = await asyncio.wait_for(BleakAdapter.get(), CALL_S)
            return await asyncio.wait_for(adapter.get_connected_devices(services), CALL_S)
    return []


async def find(wanted: str) -> BLEDevice | None:
    """Raises `LinkError` if the only such sensors are those of running monitors."""
    found = [one for one in await sensors() if radio.matches(wanted, one.address, one.name or "")]
    free = next((device for device in found if not in_use(device)), None)
    if found and not free:
        raise LinkError(
            f"{wanted!r} is in use by another bed or another Somnobeat: "
            "stop that one, or name another sensor."
        )
    return free
