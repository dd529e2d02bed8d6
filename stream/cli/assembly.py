"""Puts a monitor together from the command line's choices, and runs it."""

import asyncio
import contextlib
import gc
import os
import re
import signal
import sys
import threading
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import time as ClockTime
from pathlib import Path

from ...devices.errors import InputError
from ...devices.files import ReadOptions
from ...devices.registry import is_live, is_simulation, open_replay, open_source
from ...devices.text import bed_name
from ...dsp.jit import on_compile
from ..monitor.alarm import AlarmWindow
from ..monitor.keep_awake import staying_awake
from ..monitor.live_source import Live
from ..monitor.replay import Replay
from ..monitor.scheduler import Monitor
from ..monitor.ward import Ward
from ..outputs import terminal
from ..outputs.base import Output
from ..outputs.fanout import Fanout
from ..outputs.history import History
from ..outputs.zeromq import Publisher
from ..pipeline.engine import Engine
from ..pipeline.settings import Settings
from ..pipeline.warmup import warm_up
from .messages import announce_compiling, say
lazy from ..outputs.metrics import Metrics
lazy from ..outputs.mqtt import MqttOutput
lazy from ..outputs.recorder import Recorder
lazy from ..outputs.web.server import WebPage

_INSIST_AFTER_S = 3.0  # from then on, another Ctrl-C ends the monitor on the spot


@dataclass(frozen=True)
class Plan:
    settings: Settings
    speed: float
    pub: str
    catchup: str | None
    key: Path | None
    allow: Path | None
    record: Path | None
    new_night_at: str
    alarm: str | None
    web: tuple[str, int] | None
    web_token_file: Path | None
    mqtt_out: str | None
    metrics: tuple[str, int] | None
    quiet: bool


def open_sources(names: list[str], options: ReadOptions, *, join: bool) -> list[Live | Replay]:
    """Checks them all; no device is touched yet."""
    sources: list[Live | Replay] = []
    files = []
    for name in names:
        if is_simulation(name):
            sources.append(Replay(open_replay([name], options), True, name))
        elif is_live(name):
            sources.append(Live(open_source(name), name))
        elif re.match(r"(?i)mqtts?[:/]", name) and not os.path.exists(name):
            # Not quoted, as it may hold a password.
            raise InputError("A broker's URL starts with mqtt:// or mqtts://, with two slashes.")
        else:
            files.append(name)
    for parts in [files] if join and files else [[file] for file in files]:
        recording = open_replay(parts, options)
        sources.append(Replay(recording, getattr(recording, "synthetic", False), str(parts)))
    return sources


def run(sources: list[Live | Replay], plan: Plan) -> int:
    """Returns the exit status."""
    # Until the loop takes over, a signal simply ends the start-up: nothing is pending yet.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))
    _allow_many_files()
    # The MQTT client and zmq.asyncio cannot use Windows' default loop.
    return asyncio.run(_run(sources, plan), loop_factory=asyncio.SelectorEventLoop)


async def _run(sources: list[Live | Replay], plan: Plan) -> int:
    history = History()
    fanout = Fanout([history])
    ward = Ward(
        fanout,
        asyncio.wrap_future(kernels := Future[None]()),
        plan.settings,
        alarm=AlarmWindow.parse(plan.alarm) if plan.alarm else None,
        new_night_at=_time_of_day(plan.new_night_at),
    )
    monitor = Monitor(ward)
    publisher = Publisher(history, plan.pub, plan.catchup, plan.key, plan.allow)
    publisher.on_subscriber, ward.catchup = monitor.announce, publisher.catchup
    async with contextlib.AsyncExitStack() as stack:
        stack.callback(publisher.release)
        fanout.outputs += [publisher, *_optional_outputs(plan, history, monitor)]
        _load_kernels(plan.settings, kernels)
        # A full collection holds up 2,000 beds for 0.2 s. Each MQTT message leaves paho a little
        # garbage, so with Python's thresholds one would come every few seconds.
        gc.set_threshold(2000, 4, 2000)

        stdout = stack.enter_context(terminal.LineWriter(sys.stdout))
        stderr = stack.enter_context(terminal.LineWriter(sys.stderr))
        live = not plan.quiet and terminal.can_redraw()
        view = terminal.LiveView(stdout, history) if live else terminal.PlainView(stdout)
        fanout.outputs += [] if plan.quiet else [view]
        stop = _stop_on_signal()
        stack.push_async_callback(fanout.close)
        await fanout.start()
        if not plan.quiet:
            _greet(sources, publisher, fanout.outputs)
        stack.enter_context(terminal.logging_to(view if live and sys.stderr.isatty() else stderr))
        if any(isinstance(source, Live) for source in sources):
            stack.enter_context(staying_awake())
        await monitor.run(sources, plan.speed, stop)
    return 2 if monitor.failed else 0


def _load_kernels(settings: Settings, loaded: Future[None]) -> None:
    """Returns once they are loaded, or as soon as it is clear that they must be compiled."""

    def load() -> None:
        try:
            warm_up(settings)
            gc.freeze()  # Numba leaves many long-lived objects, which every collection would walk.
            loaded.set_result(None)
        except Exception as error:
            loaded.set_exception(error)
        go_on.set()

    Engine("check", settings)  # refuses a bad setting
    go_on = threading.Event()
    announce_compiling()
    on_compile(go_on.set)
    loaded.set_running_or_notify_cancel()
    threading.Thread(target=load, name="kernels", daemon=True).start()
    go_on.wait()


def _optional_outputs(plan: Plan, history: History, monitor: Monitor) -> list[Output]:
    outputs: list[Output] = []
    if plan.record:
        monitor.ward.recorder = Recorder(plan.record)
        outputs.append(monitor.ward.recorder)
    if plan.web:
        outputs.append(
            WebPage(history, *plan.web, _web_token(plan.web_token_file), monitor.next_alarm)
        )
    if plan.mqtt_out:
        outputs.append(MqttOutput(plan.mqtt_out))
    if plan.metrics:
        outputs.append(Metrics(monitor.health, *plan.metrics))
    return outputs


def _greet(sources: list[Live | Replay], publisher: Publisher, outputs: list[Output]) -> None:
    for source in sources:
        if isinstance(source, Replay):
            say(f"{bed_name(source.recording.name)}: {source.recording.description}")
    for output in outputs:
        if url := getattr(output, "url", None):
            say(f"Live page: {url}")
    say(f"Publishing on {publisher.endpoint}")


def _stop_on_signal() -> asyncio.Event:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()

    def ask() -> None:
        stop.set()
        # Not at once: wrappers such as `timeout` pass one Ctrl-C on twice.
        loop.call_later(_INSIST_AFTER_S, signal.signal, signal.SIGINT, signal.SIG_DFL)

    for number in (signal.SIGINT, signal.SIGTERM):
        try:
            loop.add_signal_handler(number, ask)
        except NotImplementedError:  # Windows
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(ask))
    # A closed terminal should release the strap and finish the file, unless run under nohup.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        loop.add_signal_handler(signal.SIGHUP, stop.set)
    return stop


def _time_of_day(text: str) -> ClockTime:
    for form in ("%H:%M", "%H:%M:%S"):  # TOML's own times have seconds
        with contextlib.suppress(ValueError):
            return ClockTime.strptime(text, form)
    raise InputError(f"--new-night-at {text!r} is no time of day; write it like 12:00")


def _web_token(path: Path | None) -> str | None:
    if path is None:
        return os.environ.get("SOMNOBEAT_WEB_TOKEN") or None
    if not (token := path.read_text("utf-8-sig", "replace").strip()):
        raise InputError(f"{path} is empty; put the page's token in it")
    return token


def _allow_many_files() -> None:
    """Each recorded bed holds four descriptors, and the usual soft limit is 1024."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 32768 if hard == resource.RLIM_INFINITY else min(hard, 32768)
        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
