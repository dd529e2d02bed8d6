"""`monitor` and `demo`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Exit, Option

from . import options
from .config_file import load_config
from .messages import say
from .options import DEFAULT_PUB
lazy from ...devices.files import ReadOptions
lazy from ..pipeline.settings import Settings
lazy from . import assembly

_WEB_ADDRESS = "127.0.0.1:8556"

Speed = Annotated[float, Option(metavar="X", help="Replay pace for files and sim://; may be inf.")]
Record = Annotated[Path | None, Option(metavar="DIR", help="Keep each night in DIR.")]
WebListen = Annotated[
    str | None,
    Option(metavar="[HOST:]PORT", help=f"The live page's address.  [default: {_WEB_ADDRESS}]"),
]


def monitor(
    sources: Annotated[
        list[str] | None,
        Argument(metavar="SOURCE...", help="A file, sim://, ble://, serial:// or mqtt://."),
    ] = None,
    pub: options.Pub = DEFAULT_PUB,
    speed: Speed = 1.0,
    record: Record = None,
    new_night_at: Annotated[
        str, Option(metavar="HH:MM", help="When a device's next night begins, in local time.")
    ] = "12:00",
    web: Annotated[bool, Option(help="Serve the live page.")] = False,
    web_listen: WebListen = None,
    web_token_file: Annotated[
        Path | None, Option(metavar="FILE", help="The page's token; or set SOMNOBEAT_WEB_TOKEN.")
    ] = None,
    alarm: Annotated[
        str | None,
        Option(metavar="HH:MM-HH:MM", help="Raise an alarm in light sleep in this window."),
    ] = None,
    mqtt_out: Annotated[
        str | None, Option(metavar="URL", help="Republish to MQTT, with Home Assistant discovery.")
    ] = None,
    metrics: Annotated[
        str | None, Option(metavar="[HOST:]PORT", help="Serve Prometheus metrics.")
    ] = None,
    catchup: Annotated[
        str | None,
        Option(metavar="ENDPOINT", help="Where to serve missed events.  [default: any free port]"),
    ] = None,
    key: options.Key = None,
    allow: options.Allow = None,
    detector: options.Detector = "default",
    model: options.Model = None,
    apen_m: options.ApenM = 8,
    pd2: options.Pd2 = False,
    fs: options.Fs = None,
    channel: options.Channel = None,
    kind: options.Kind = None,
    unit: options.Unit = None,
    night: options.Night = None,
    join: options.Join = False,
    quiet: Annotated[bool, Option("--quiet", help="Print warnings only.")] = False,
    config: Annotated[
        Path | None,
        Option(metavar="FILE", help="Settings in TOML.", is_eager=True, callback=load_config),
    ] = None,
) -> None:
    """Watch sources, and publish their sleep events as they happen."""
    if not sources:
        raise BadParameter("name a SOURCE, such as sim:// or one that `somnobeat scan` lists")
    if not speed > 0:
        raise BadParameter("--speed must be above 0")
    web_address = options.host_and_port(web_listen or _WEB_ADDRESS, "--web-listen")

    plan = assembly.Plan(
        settings=Settings(detector, model, apen_m, pd2),
        speed=speed,
        pub=pub,
        catchup=catchup,
        key=key,
        allow=allow,
        record=record,
        new_night_at=new_night_at,
        alarm=alarm,
        web=web_address if web or web_listen else None,
        web_token_file=web_token_file,
        mqtt_out=mqtt_out,
        metrics=options.host_and_port(metrics, "--metrics") if metrics else None,
        quiet=quiet,
    )
    opened = assembly.open_sources(sources, ReadOptions(fs, channel, kind, unit, night), join=join)
    raise Exit(assembly.run(opened, plan))


def demo(
    speed: Speed = 60.0,
    hours: Annotated[float, Option(metavar="H", help="The night's length.")] = 8.0,
    seed: Annotated[int, Option(metavar="N", help="Another seed gives another night.")] = 0,
    pub: options.Pub = DEFAULT_PUB,
    record: Record = None,
    web: Annotated[bool, Option(help="Serve the live page.")] = True,
    web_listen: WebListen = None,
) -> None:
    """Play a synthetic night through the whole live path. Needs no hardware."""
    say(f"This night is synthetic, and plays at {speed:g} times real speed. Ctrl-C stops it.")
    monitor(
        [f"sim://?name=demo&seed={seed}&hours={hours}"],
        pub=pub,
        speed=speed,
        record=record,
        web=web,
        web_listen=web_listen if web else None,
    )
