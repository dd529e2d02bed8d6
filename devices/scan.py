"""Lists the serial ports and Bluetooth sensors within reach."""

import asyncio
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import quote

from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from serial.tools import list_ports

from .ble import held_links, radio
from .errors import InputError
from .live.supervisor import LinkError
from .serial.port import stable_name
from .text import printable

# USB chips say little about the board behind them; these are the few that give it away.
_PROTOCOL_HINTS = {"bitalino": "bitalino", "openbci": "cyton", "olimex": "olimex"}


@dataclass(frozen=True)
class Found:
    source: str
    description: str


class ScanResult(NamedTuple):
    found: list[Found]
    notes: list[str]


async def scan(timeout_s: float) -> ScanResult:
    """Trouble with one kind of device becomes a note, and does not hide the other kind."""
    result = ScanResult([], [])
    for kind, search, advice in (
        ("serial ports", _ports, "plug the board in with a cable that carries data"),
        (
            "Bluetooth heart sensors",
            lambda: _sensors(timeout_s),
            "moisten and wear the strap, and disconnect it from phones and watches",
        ),
    ):
        try:
            found = await search()
        except (InputError, LinkError) as error:
            result.notes.append(str(error))
        except Exception as error:
            result.notes.append(
                f"Cannot search for {kind} ({error!r}): check the system's settings."
            )
        else:
            result.found.extend(found)
            if not found:
                result.notes.append(f"No {kind} found: {advice}.")
    return result


async def _ports() -> list[Found]:
    found = []
    for port in sorted(await asyncio.to_thread(list_ports.comports)):
        words = [text for text in (port.manufacturer, port.description) if text and text != "n/a"]
        description = ", ".join([*words, port.device]) if words else "Serial port"
        hints = (name for hint, name in _PROTOCOL_HINTS.items() if hint in description.lower())
        path = quote(stable_name(port.device), safe="/:")
        source = f"serial://{path}?protocol={next(hints, 'lines')}"
        found.append(Found(source, printable(description)))
    return found


async def _sensors(timeout_s: float) -> list[Found]:
    heard: dict[str, tuple[int, str]] = {}

    def note(device: BLEDevice, advertisement: AdvertisementData) -> None:
        if offers := radio.describe(device, advertisement):
            name = radio.name_of(device, advertisement) or "Unnamed sensor"
            heard[device.address] = (
                advertisement.rssi,
                f"{name}: {offers}, {advertisement.rssi} dBm",
            )

    async with radio.listening(note):
        await asyncio.sleep(timeout_s)
    nearest_first = sorted(heard.items(), key=lambda item: -item[1][0])
    found = {address: text for address, (_, text) in nearest_first}
    for device in await held_links.sensors():
        state = "in use by Somnobeat" if held_links.in_use(device) else "connected to this computer"
        found[device.address] = f"{device.name or 'Unnamed sensor'}: {state}"
    return [Found(f"ble://{address}", printable(text)) for address, text in found.items()]
