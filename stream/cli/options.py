"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

DEFAULT_PUB = "tcp://127.0.0.1:5556"

Fs = Annotated[float | None, Option(metavar="HZ", help="Sampling rate, if the file has none.")]
Channel = Annotated[
    str | None, Option(metavar="NAME", help="The channel, column or device: its name or number.")
]
Kind = Annotated[
    str | None, Option("--kind", metavar="KIND", help="What the file holds: ecg, rr, beats or hr.")
]
Unit = Annotated[
    str | None,
    Option("--unit", metavar="UNIT", help="Of a table's values: min, s, ms, us, ns, V, mV, uV."),
]
Night = Annotated[
    str | None,
    Option(metavar="DATE", help="Of a file with many nights, the one that begins on YYYY-MM-DD."),
]
Join = Annotated[bool, Option("--join", help="The files are parts of one night.")]
Detector = Annotated[str, Option(metavar="NAME", help="R peaks by: default, relen, mneo or neo.")]
Model = Annotated[Path | None, Option(metavar="FILE", help="Your own stage or apnea model.")]
ApenM = Annotated[int, Option(metavar="M", help="Embedding dimension of approximate entropy.")]
Pd2 = Annotated[bool, Option("--pd2", help="Also compute the piecewise correlation dimension.")]
Pub = Annotated[str, Option(metavar="ENDPOINT", help="Where to publish events.")]
Key = Annotated[Path | None, Option(metavar="FILE", help="Your .key_secret file, to encrypt.")]
Allow = Annotated[
    Path | None, Option(metavar="DIR", help="Serve only clients whose .key file is in DIR.")
]
ServerKey = Annotated[
    Path | None, Option(metavar="FILE", help="The .key file of a monitor that encrypts.")
]


def host_and_port(address: str, flag: str) -> tuple[str, int]:
    """`PORT` alone means loopback."""
    host, _, port = address.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise BadParameter(f"{flag} {address!r} should be PORT or HOST:PORT")
    return host.strip("[]") or "127.0.0.1", int(port)
