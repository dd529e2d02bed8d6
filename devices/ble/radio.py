"""Finding sensors, and explaining why Bluetooth cannot be used."""

import asyncio
import contextlib
import weakref
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field

from bleak import BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason

from ...common.errors import InputError
from ..live.supervisor import within
from . import heart_rate
from .maker import CALL_S
from .makers import MAKERS

_NO_SERVICE = (
    "The Bluetooth service is not running: install BlueZ and run `sudo systemctl start "
    "bluetooth` (in a container, mount /run/dbus)."
)
_DENIED = (
    "This program may not use Bluetooth: allow the terminal under Privacy & Security on macOS, "
    "or join the bluetooth group on Linux."
)
_UNAVAILABLE = {
    Reason.NO_BLUETOOTH: "There is no Bluetooth adapter: plug one in.",
    Reason.NO_BLE_CENTRAL_ROLE: "The adapter lacks Bluetooth Low Energy: use one of 4.0 or later.",
    Reason.POWERED_OFF: "Bluetooth is off: switch it on (on Linux, `bluetoothctl power on`).",
    Reason.UNKNOWN: "Bluetooth is not available: check the adapter in the system's settings.",
}

Listener = Callable[[BLEDevice, AdvertisementData], None]


@dataclass
class _Scan:
    """BlueZ allows a program one scan at a time, so the beds share it."""

    scanner: BleakScanner | None = None
    listeners: list[Listener] = field(default_factory=list)
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)

    def heard(self, device: BLEDevice, advertisement: AdvertisementData) -> None:
        for listener in self.listeners:
            listener(device, advertisement)


_scans: weakref.WeakKeyDictionary[asyncio.AbstractEventLoop, _Scan] = weakref.WeakKeyDictionary()


@contextlib.asynccontextmanager
async def listening(listener: Listener) -> AsyncIterator[None]:
    """Raises `InputError` if Bluetooth cannot be used."""
    scan = _scans.setdefault(asyncio.get_running_loop(), _Scan())
    scan.listeners.append(listener)
    try:
        async with scan.lock:
            if scan.scanner is None:
                scan.scanner = await _start(scan.heard)
        yield
    finally:
        scan.listeners.remove(listener)
        async with scan.lock:
            if scan.scanner and not scan.listeners:
                scanner, scan.scanner = scan.scanner, None
                with contextlib.suppress(Exception):  # The adapter may have gone.
                    await within(CALL_S, scanner.stop())


async def _start(listener: Listener) -> BleakScanner:
    try:
        scanner = BleakScanner(listener)
        await within(CALL_S, scanner.start())
    except BleakBluetoothNotAvailableError as error:
        raise InputError(_UNAVAILABLE.get(error.reason, _DENIED)) from error
    except BleakDBusError as error:
        if error.dbus_error.endswith("AccessDenied"):
            raise InputError(_DENIED) from error
        if error.dbus_error.startswith("org.freedesktop."):
            raise InputError(_NO_SERVICE) from error
        raise
    except (FileNotFoundError, ConnectionRefusedError) as error:
        raise InputError(_NO_SERVICE) from error
    return scanner


def name_of(device: BLEDevice, advertisement: AdvertisementData) -> str:
    return advertisement.local_name or device.name or ""


def describe(device: BLEDevice, advertisement: AdvertisementData) -> str | None:
    """What a sensor seems to offer, or None if it is no heart sensor."""
    name, services = name_of(device, advertisement), advertisement.service_uuids
    for maker in MAKERS:
        if offers := maker.describe(name, services):
            return offers
    return "heart rate" if heart_rate.SERVICE in services else None


async def find(wanted: str, timeout_s: float) -> BLEDevice | None:
    """The first sensor with that address, or with those words in its name."""
    found: asyncio.Future[BLEDevice] = asyncio.get_running_loop().create_future()
    words = wanted.casefold()

    def check(device: BLEDevice, advertisement: AdvertisementData) -> None:
        # Whole words only: "Strap 1" must not find the next bed's "Strap 12".
        name = f" {name_of(device, advertisement).casefold()} "
        if not found.done() and (device.address.casefold() == words or f" {words} " in name):
            found.set_result(device)

    async with listening(check):
        await asyncio.wait([found], timeout=timeout_s)
    return found.result() if found.done() else None
