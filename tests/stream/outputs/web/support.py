"""A page served from a thread of its own, scripted events for it, and a browser."""

import asyncio
import threading
from collections import Counter
from contextlib import contextmanager
from datetime import UTC, datetime

import msgspec

from somnobeat.stream import events
from somnobeat.stream.outputs.base import Night
from somnobeat.stream.outputs.history import History
from somnobeat.stream.outputs.web.server import WebPage
from tests.support import program

STAGES = ("wake", "light", "deep", "rem")
ORIGIN_UNIX_S = datetime(2024, 3, 30, 22, 0, tzinfo=UTC).timestamp()
"""23:00 in Berlin, three hours before the clocks go forward."""

_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


class Script:
    """Makes one bed's events, numbered and dated. Fields that a test leaves out are null."""

    def __init__(self, source="bed", origin_unix_s=None, night_id="first", synthetic=False):
        self.night = Night(source, f"{source}-{night_id}", origin_unix_s, not synthetic, synthetic)
        self._seq = Counter()

    def make(self, kind, t, **fields):
        origin = self.night.origin_unix_s
        time = origin and datetime.fromtimestamp(origin + t, UTC).isoformat()
        stamp = {"source": self.night.source, "seq": self._seq[kind], "t": t, "time": time}
        self._seq[kind] += 1
        nulls = {field.name: None for field in msgspec.structs.fields(kind) if field.required}
        return kind(**nulls | stamp | fields)

    def status(self, state="streaming", **fields):
        return self.make(events.Status, 0, state=state, **fields)

    def epoch(self, t, stage, **hrv):
        """Thirty seconds: three steps, then the stage."""
        known = stage != "unknown"
        made = []
        for end in (t + 10, t + 20, t + 30):
            made.append(self.make(events.Quality, end, score=0.9 * known, usable=known))
            made.append(self.make(events.Hrv, end, **(hrv if known else {})))
        shares = {name: (0.7 if name == stage else 0.1) if known else None for name in STAGES}
        reason = None if known else "poor_signal"
        return [*made, self.make(events.Stage, t, stage=stage, probabilities=shares, reason=reason)]

    def epochs(self, t, stage, count, **hrv):
        return [event for i in range(count) for event in self.epoch(t + 30 * i, stage, **hrv)]

    def beats(self, t, intervals_ms, normal=True):
        made = []
        for rr_ms in intervals_ms:
            t += rr_ms / 1000
            made.append(self.make(events.Beat, t, rr_ms=rr_ms, normal=normal))
        return made


class Served:
    """The history and the page, driven as the monitor drives them."""

    def __init__(self, port=0, token=None):
        self.history = History()
        self.window = None  # of every bed's next alarm
        self.page = WebPage(self.history, port=port, token=token, next_alarm=lambda _: self.window)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)

    def __enter__(self):
        self._thread.start()
        self.run(self.page.start())
        self.url = self.page.url
        self.port = int(self.url.rstrip("/").rpartition(":")[2])
        return self

    def __exit__(self, *_):
        self.run(self.page.close())
        self.run(self._loop.shutdown_default_executor())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)

    def tell(self, method, script, *arguments):
        async def both():
            for output in (self.history, self.page):
                getattr(output, method)(script.night, *arguments)

        self.run(both())

    def begin(self, script, made=()):
        self.tell("begin", script)
        self.tell("publish", script, [script.status(), *made])


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    path = program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_QUIET)
        yield browser
        browser.close()


@contextmanager
def watched_page(browser, allowed, **settings):
    """A page that fails its test on a script error, a broken policy or a foreign request."""
    from playwright.sync_api import expect

    expect.set_options(timeout=60_000)
    faults = []

    def on_console(message):
        if "Content Security Policy" in message.text or "attribute" in message.text:
            faults.append(message.text)

    def on_request(request):
        if not request.url.startswith((allowed, "data:", "blob:")):
            faults.append(request.url)

    with browser.new_context(timezone_id="Europe/Berlin", **settings) as context:
        context.set_default_timeout(60_000)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", on_console)
        page.on("request", on_request)
        yield page
    assert faults == []


def trace(page, selector, name):
    """What Plotly was given for one trace of a chart."""
    script = "([chart, name]) => document.querySelector(chart).data?.find((t) => t.name === name)"
    return page.wait_for_function(script, arg=[selector, name]).json_value()


def fits_its_width(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")
