"""Finding sensors, and explaining why Bluetooth cannot be used."""

import asyncio
import contextlib
import logging
import sys
import weakref
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field

from bleak import BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason

from ..errors import InputError
from ..live.clock import now_s
from ..live.supervisor import LinkError
from . import heart_rate
from .known_makers import MAKERS
from .maker import CALL_S

log = logging.getLogger(__name__)

MACOS = sys.platform == "darwin"
SCAN_LIFE_S = 8.0
"""A reset of the adapter ends a scan without a word, so no search relies on an older one."""

_UNDO_S = 3.0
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
    started_s: float = 0.0
    listeners: list[Listener] = field(default_factory=list)
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)

    def heard(self, device: BLEDevice, advertisement: AdvertisementData) -> None:
        for listener in self.listeners:
            listener(device, advertisement)

    async def stop(self) -> None:
        scanner, self.scanner = self.scanner, None
        if scanner:
            with contextlib.suppress(Exception):  # The adapter may have gone.
                await asyncio.wait_for(scanner.stop(), CALL_S)


_scans: weakref.WeakKeyDictionary[asyncio.AbstractEventLoop, _Scan] = weakref.WeakKeyDictionary()


@contextlib.asynccontextmanager
async def listening(listener: Listener) -> AsyncIterator[None]:
    """Raises `InputError` if Bluetooth cannot be used."""
    scan = _scans.setdefault(asyncio.get_running_loop(), _Scan())
    scan.listeners.append(listener)
    try:
        async with scan.lock:
            if scan.scanner is None or now_s() - scan.started_s > SCAN_LIFE_S:
                await scan.stop()
                scan.scanner, scan.started_s = await _start(scan.heard), now_s()
        yield
    finally:
        scan.listeners.remove(listener)
        async with scan.lock:
            if not scan.listeners:
                await scan.stop()


async def _start(listener: Listener) -> BleakScanner:
    try:
        scanner = BleakScanner(listener)
        await (_start_when_allowed(scanner) if MACOS else _start_or_undo(scanner))
    except TimeoutError as error:
        raise LinkError("Bluetooth does not answer: switch it off and on again.") from error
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


async def _start_or_undo(scanner: BleakScanner) -> None:
    """After a start that was cut short, BlueZ would scan on, and refuse every later scan."""
    starting = asyncio.ensure_future(scanner.start())
    try:
        await asyncio.wait_for(asyncio.shield(starting), CALL_S)
    except asyncio.CancelledError:
        with contextlib.suppress(Exception):
            async with asyncio.timeout(_UNDO_S):
                await starting
                await scanner.stop()
        raise
    finally:
        starting.cancel()


async def _start_when_allowed(scanner: BleakScanner) -> None:
    """The first time, macOS asks the user for permission, and waits for as long as that takes."""
    hint = "Waiting for Bluetooth: if macOS asks whether the terminal may use it, allow that."
    timer = asyncio.get_running_loop().call_later(CALL_S, log.warning, hint)
    try:
        await scanner.start()
    finally:
        timer.cancel()


def name_of(device: BLEDevice, advertisement: AdvertisementData) -> str:
    return advertisement.local_name or device.name or ""


def describe(device: BLEDevice, advertisement: AdvertisementData) -> str | None:
    """What a sensor seems to offer, or None if it is no heart sensor."""
    name, services = name_of(device, advertisement), advertisement.service_uuids
    for maker in MAKERS:
        if offers := maker.describe(name, services):
            return offers
    return "heart rate" if heart_rate.SERVICE in services else None


def matches(wanted: str, address: str, name: str) -> bool:
    """Whole words only: "Strap 1" must not find the next bed's "Strap 12"."""
    words = wanted.casefold()
    return address.casefold() == words or f" {words} " in f" {name.casefold()} "


async def find(wanted: str, timeout_s: float) -> BLEDevice | None:
    """The first sensor with that address, or with those words in its name."""
    found: asyncio.Future[BLEDevice] = asyncio.get_running_loop().create_future()

    def check(device: BLEDevice, advertisement: AdvertisementData) -> None:
        if not found.done() and matches(wanted, device.address, name_of(device, advertisement)):
            found.set_result(device)

    async with listening(check):
        await asyncio.wait([found], timeout=timeout_s)
    return found.result() if found.done() else None
