"""The page as an alarm clock, in Chromium. Sound is heard on its way to the loudspeaker."""

import time
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from somnobeat.stream import events
from tests.stream.outputs.web.support import Script, Served
from tests.support import free_port

DAY_S = 86400
LISTENER = """
    const connect = AudioNode.prototype.connect;
    let ear = null;
    AudioNode.prototype.connect = function (target) {
        if (target instanceof AudioDestinationNode) {
            if (ear?.context !== this.context) {
                ear = new AnalyserNode(this.context, { fftSize: 32768 });
            }
            connect.call(this, ear);
        }
        return connect.call(this, target);
    };
    window.loudness = () => {
        const samples = new Float32Array(32768);
        if (ear?.context.state === "running") ear.getFloatTimeDomainData(samples);
        return samples.reduce((most, sample) => Math.max(most, sample));
    };
    window.Plotly = { react() {} };
"""


@pytest.fixture
def page(page):
    page.add_init_script(LISTENER)
    # Plotly is slow to load, and has no part in this.
    page.route("**/plotly.min.js", lambda route: route.fulfill(content_type="text/javascript"))
    return page


def window_in(start_s, end_s):
    now = time.time()
    return now + start_s, now + end_s


def next_day(window):
    return window[0] + DAY_S, window[1] + DAY_S


def named(window):
    start, end = (datetime.fromtimestamp(t, ZoneInfo("Europe/Berlin")) for t in window)
    return f"Alarm armed for bed, {start:%H:%M} to {end:%H:%M}."


def hear(page, sound=True):
    condition = "loudness() > 0.1" if sound else "loudness() === 0"
    page.wait_for_function(f"() => {condition}", polling=50)


def arm(page, served, window, made=()):
    served.window = window
    served.begin(Script(), made)
    page.goto(served.url)
    page.get_by_text("Arm alarm").click()
    expect(page.locator("#alarm-state")).to_have_text(named(window))
    hear(page)  # the sample
    hear(page, sound=False)


def skip_ahead(page, seconds):
    page.evaluate("(s) => { const now = Date.now; Date.now = () => now() + 1000 * s; }", seconds)


def test_it_rings_with_the_monitor_once_a_window_and_survives_a_reload(page):
    today, ringing, note = (
        window_in(-60, 1800),
        page.locator("#ringing"),
        page.locator("#alarm-note"),
    )
    page.on("dialog", lambda dialog: dialog.accept())
    with Served() as served:
        arm(page, served, today, [Script().make(events.Sleep, 0, event="alarm")])
        expect(ringing).to_be_hidden()
        expect(note).not_to_contain_text("Keep this screen")
        with page.expect_event("dialog"):
            page.reload()
        page.get_by_text("Sleep stage").click()
        expect(page.locator("#alarm-state")).to_have_text(named(today))

        # The user restarts the monitor with a later window, which is no alarm.
        served.window = later = today[0], today[1] + 3600
        expect(page.locator("#alarm-state")).to_have_text(named(later))
        expect(ringing).to_be_hidden()

        page.evaluate("location.hash = 'beds'")
        served.window = next_day(later)
        expect(ringing).to_be_visible()
        hear(page)
        served.window = later  # restarted without --record, it does not know that it has rung
        page.get_by_role("button", name="Stop").click()
        hear(page, sound=False)
        expect(note).to_contain_text("25 h")
        served.window = next_day(today)
        expect(note).to_contain_text("24 h")
        expect(ringing).to_be_hidden()

        page.get_by_text("Disarm").click()
        page.reload()
        expect(page.locator("#title")).to_have_text("Somnobeat")
        expect(page.locator("#alarm")).to_be_hidden()


def test_it_rings_for_an_alarm_that_it_missed_while_reconnecting(page):
    port, today = free_port(), window_in(-60, 1800)
    with Served(port) as served:
        arm(page, served, today)
    expect(page.locator("#notice")).to_contain_text("No contact")
    with Served(port) as served:
        served.window = next_day(today)
        expect(page.locator("#ringing")).to_be_visible()
        hear(page)


def test_without_the_monitor_and_without_timers_it_rings_at_the_windows_end(page):
    page.add_init_script("{ const now = Date.now; Date.now = () => now() + 5 * 3600e3; }")
    with Served() as served:
        arm(page, served, window := window_in(600, 1800))
        expect(page.locator("#alarm-note")).to_contain_text("It rings in")
    expect(page.locator("#notice")).to_contain_text("No contact")
    expect(page.locator("#ringing")).to_be_hidden()
    # A second before the end, the page gets its last turn, and then no timer ever fires again.
    silent = page.evaluate(
        """(end) => {
            const now = Date.now, by = 1000 * (end - 1 + 5 * 3600) - now();
            Date.now = () => now() + by;
            for (let id = setTimeout(() => {}); id; id--) clearInterval(id);
            document.dispatchEvent(new Event("visibilitychange"));
            return loudness() === 0;
        }""",
        window[1],
    )
    assert silent
    hear(page)
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    page.get_by_role("button", name="Stop").click()
    expect(page.locator("#alarm-state")).to_contain_text("No alarm is set")


def test_it_stays_silent_hours_late_and_says_what_it_is_denied(page):
    with Served() as served:
        page.add_init_script("delete Navigator.prototype.wakeLock")  # as over plain HTTP from afar
        page.add_init_script(
            "AudioContext = class extends AudioContext {"
            "  constructor() { super(); window.audio = this; } }"
        )
        arm(page, served, window_in(600, 1800))
        expect(page.locator("#alarm-note")).to_contain_text("Keep this screen")
        page.evaluate("audio.suspend()")
        expect(page.locator("#alarm-state")).to_contain_text("Tap the page")
        page.get_by_text("Sleep stage").click()
        expect(page.locator("#alarm-state")).to_contain_text("Alarm armed")
    expect(page.locator("#notice")).to_contain_text("No contact")
    skip_ahead(page, 3 * 3600)
    expect(page.locator("#alarm-state")).to_contain_text("No alarm is set")
    expect(page.locator("#ringing")).to_be_hidden()
