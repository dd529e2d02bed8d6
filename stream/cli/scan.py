"""`scan`."""

from typing import Annotated
lazy import asyncio

from typer import Option

from ...devices.text import printable
from .messages import say
lazy from ...devices.scan import scan as look


def scan(
    timeout: Annotated[
        float, Option(metavar="SECONDS", min=0.1, max=300, help="How long to listen for Bluetooth.")
    ] = 5.0,
) -> None:
    """List serial ports and Bluetooth sensors, each with its SOURCE."""
    found, notes = asyncio.run(look(timeout))
    quoted = [f'"{d.source}"' if set(d.source) & set("?& ") else d.source for d in found]
    for source, device in zip(quoted, found, strict=True):
        print(printable(f"{source:{max(map(len, quoted))}}  {device.description}"))
    for note in notes:
        say(note)
