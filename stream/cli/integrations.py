"""For those who build on the events: `listen`, `forget`, `proxy`, `keys` and `schema`."""

import contextlib
import signal
import sys
from pathlib import Path
from typing import Annotated
lazy import asyncio
lazy import json

from typer import Argument, Option

from ...devices.errors import InputError
from . import options
from .messages import say
from .options import DEFAULT_PUB
lazy from ..events import encode, json_schema
lazy from ..outputs.mqtt import remove_entities
lazy from ..subscriber.client import Subscriber
lazy from ..transport.proxy import run_proxy
lazy from ..transport.sockets import ClientKeys, Server, create_keys

_HINT_AFTER_S = 4.0


def listen(
    endpoint: Annotated[str, Argument(metavar="[ENDPOINT]")] = DEFAULT_PUB,
    types: Annotated[
        list[str] | None, Option("--type", metavar="TYPE", help="Only this type. Repeatable.")
    ] = None,
    sources: Annotated[
        list[str] | None, Option("--source", metavar="BED", help="Only this bed. Repeatable.")
    ] = None,
    from_start: Annotated[
        bool, Option("--from-start", help="Begin with the night so far.")
    ] = False,
    bookmark: Annotated[
        Path | None, Option(metavar="FILE", help="Carry on where the last run stopped.")
    ] = None,
    server_key: options.ServerKey = None,
    key: options.Key = None,
) -> None:
    """Print a monitor's events, one JSON object a line."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        contextlib.suppress(KeyboardInterrupt),
        Subscriber(
            endpoint,
            types=[name.strip() for names in types or () for name in names.split(",")],
            sources=sources,
            from_start=from_start,
            bookmark=bookmark,
            server_key=server_key,
            key=key,
        ) as subscriber,
    ):
        if (event := subscriber.get(_HINT_AFTER_S)) is None and not subscriber.sources:
            say(f"Nothing from {endpoint} yet; is a monitor running there, with matching keys?")
        while event := event or subscriber.get():
            sys.stdout.buffer.write(encode(event) + b"\n")
            sys.stdout.buffer.flush()
            event = None


def forget(
    url: Annotated[str, Argument(metavar="URL", help="As given to --mqtt-out.")],
    beds: Annotated[list[str] | None, Argument(metavar="[BED...]", help="[default: all]")] = None,
) -> None:
    """Remove beds from Home Assistant."""
    removed = asyncio.run(remove_entities(url, beds or ()), loop_factory=asyncio.SelectorEventLoop)
    say(f"Removed: {', '.join(removed)}" if removed else "The broker knows no such bed.")


def proxy(
    monitors: Annotated[list[str], Argument(metavar="ENDPOINT...", help="Each monitor's --pub.")],
    pub: options.Pub = DEFAULT_PUB,
    key: options.Key = None,
    allow: options.Allow = None,
    server_key: options.ServerKey = None,
) -> None:
    """Join several monitors' events behind one endpoint."""
    if pub in monitors:
        raise InputError(f"the proxy would feed itself on {pub}; choose another --pub")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if sys.platform == "win32":  # Python never sees Ctrl-C there while ZeroMQ waits
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    client = ClientKeys(server_key, key if server_key else None)
    with contextlib.suppress(KeyboardInterrupt):
        run_proxy(monitors, pub, Server(key, allow), client, lambda at: say(f"Publishing on {at}"))


def keys(stem: Annotated[Path, Argument(metavar="NAME")]) -> None:
    """Make a CURVE key pair: NAME.key to hand out, NAME.key_secret to keep.

    A monitor encrypts with `--key NAME.key_secret`; its subscribers need `--server-key NAME.key`.
    """
    for path in create_keys(stem):
        print(path)


def schema() -> None:
    """Print the JSON Schema of the events."""
    print(json.dumps(json_schema(), indent=2))
