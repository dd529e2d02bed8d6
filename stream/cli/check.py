"""`check`: will this source record a night?"""

import signal
from collections.abc import Coroutine
from pathlib import Path
from typing import Annotated, Any
lazy import asyncio

from typer import Argument, BadParameter, Exit, Option

from ...devices.text import printable
from . import options
from .messages import announce_compiling, say
lazy from ...devices import probe
lazy from ...devices.files import ReadOptions
lazy from ...devices.live.capture import Capture, RawSource, is_capture, read_capture
lazy from ...devices.probe import Heard
lazy from ...devices.registry import is_live, open_replay, open_source
lazy from .check_findings import judge

_NOT_RAW = "--capture needs a ble://, serial:// or mqtt:// source, as only those give raw packets"


def check(
    source: Annotated[
        str, Argument(metavar="SOURCE", help="As for monitor, or a file made with --capture.")
    ],
    seconds: Annotated[
        float, Option(metavar="S", min=10, max=600, help="How much signal to listen to.")
    ] = 20.0,
    capture: Annotated[
        Path | None, Option(metavar="FILE", help="Also save the device's raw packets.")
    ] = None,
    fs: options.Fs = None,
    channel: options.Channel = None,
    kind: options.Kind = None,
    unit: options.Unit = None,
    night: options.Night = None,
) -> None:
    """Listen to a source briefly, and say whether it can record a night.

    The exit status is 0 if it can, and 1 if it cannot.
    """
    if not seconds > 0:
        raise BadParameter("--seconds must be a number")
    if is_live(source):
        heard = _listen(source, seconds, capture)
    elif capture:
        raise BadParameter(_NOT_RAW)
    elif is_capture(Path(source)):
        heard = _run(probe.replay_capture(read_capture(Path(source))))
    else:
        recording = open_replay([source], ReadOptions(fs, channel, kind, unit, night))
        say(f"Reading the first {seconds:g} s: {recording.description}")
        heard = probe.read_start(recording, seconds)
    raise Exit(0 if _print_verdict(heard, seconds) else 1)


def _listen(url: str, seconds: float, path: Path | None) -> Heard:
    source = open_source(url)
    listening = f"Listening for {seconds:g} s, or longer if the sensor starts slowly. Keep still."
    if path is None:
        say(listening)
        return _run(probe.listen(source, seconds))
    if not isinstance(source, RawSource):
        raise BadParameter(_NOT_RAW)
    if path.is_file() and path.stat().st_size and not is_capture(path):
        raise BadParameter(f"{path} exists and is no capture: choose another name for --capture")
    capture = Capture(source.anonymous_url)
    with path.open("wb") as file:
        say(listening)
        try:
            return _run(probe.listen(source, seconds, capture))
        finally:  # Also after Ctrl-C.
            capture.records = source.anonymised(capture.records)
            file.writelines(capture.lines())
            cut = ", cut short at its size limit" if capture.full else ""
            say(f"Saved the capture as {path}{cut}. It holds your heart signal, but no names.")


def _run(work: Coroutine[Any, Any, Heard]) -> Heard:
    # Like Ctrl-C, which cancels the work. A strap that is not told to stop drains its battery.
    before = signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        return asyncio.run(work, loop_factory=asyncio.SelectorEventLoop)
    finally:
        signal.signal(signal.SIGTERM, before)


def _print_verdict(heard: Heard, seconds: float) -> bool:
    """Whether every bed is ready."""
    announce_compiling()
    levels = set()
    for bed, arrivals in (heard.beds or {"": []}).items():
        if bed:
            print(printable(bed))
        for level, subject, text in judge(heard, arrivals, seconds):
            levels.add(level)
            print(printable(f"  {level:<4}  {subject:<10}  {text}"))
    ready = f"Ready: the night can be {'recorded' if heard.clock else 'analysed'}"
    if "FAIL" in levels:
        print("Not ready: mend what failed, and check again.")
    else:
        print(f"{ready}, but see the warnings." if "warn" in levels else f"{ready}.")
    return "FAIL" not in levels
