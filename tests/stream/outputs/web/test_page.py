"""The page in Chromium."""

import io
import math
import re
import subprocess

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect
from scipy.signal import freqz

from somnobeat.devices.chunks import Ecg, HeartRate
from somnobeat.stream import events
from somnobeat.stream.outputs.web import bed_view as bed
from tests.stream.outputs.web.support import (
    ORIGIN_UNIX_S,
    Script,
    Served,
    fits_its_width,
    trace,
)
from tests.support import SOMNOBEAT, free_port

STALE = re.compile("stale")
PHONE = {"width": 360, "height": 740}
SPECTRUM = {"vlf_n": 0.1, "lf_n": 0.3, "hf_n": 0.6, "hf_pole_hz": 0.255, "hf_pole_modulus": 0.9}
SIGNAL = Ecg(0, 250, np.zeros(250, np.float32))
# How many pixels of the ECG strip have the colour of its line, and of its beat marks.
INK = """() => {
    const canvas = document.getElementById("trace");
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    let line = 0, marks = 0;
    for (let i = 0; i < data.length; i += 4) {
        line += data[i + 1] > data[i] + 50 && data[i + 3] > 100;
        marks += data[i] > data[i + 1] + 50 && data[i + 3] > 100;
    }
    return line > 300 && marks > 10;
}"""


@pytest.fixture(autouse=True)
def signal_stays_fresh(monkeypatch):
    monkeypatch.setattr(bed, "_STALE_AFTER_S", dict.fromkeys(bed._STALE_AFTER_S, math.inf))


def five_hours(script):
    make = script.make
    dip = {"duration_s": 30, "depth_ms": 200, "depth_pct": 20, "area_ms_s": 4000}
    return [
        *script.epochs(0, "wake", 40, hr_bpm=70, **SPECTRUM),
        make(events.Sleep, 1200, event="onset"),
        *script.epochs(1200, "light", 320, hr_bpm=60, **SPECTRUM),
        *script.epochs(10800, "unknown", 120),
        make(events.Gap, 10800, duration_s=3600, reason="disconnected"),
        *script.epochs(14400, "deep", 120, hr_bpm=52, **SPECTRUM),
        make(events.Arousal, 2000, duration_s=8, probability=0.9, hr_rise_bpm=12),
        make(events.UPattern, 3000, **dip),
        make(events.Apnea, 3600, probability=0.8, apnea=True),
        make(events.Apnea, 3660, probability=0.1, apnea=False),
        *script.beats(17990, [1100, 1150]),
        *script.beats(17992.25, [600], normal=False),
        *script.beats(17992.85, [1200, 1180]),
        make(events.Lorenz, 18000, m_ms=1150 * 2**0.5, sd_along_ms=50, sd_across_ms=20, s_ms2=3142),
        script.status(battery_pct=81),
    ]


def test_opened_at_4_am_it_shows_the_whole_night(page):
    script = Script("Ada", ORIGIN_UNIX_S)
    with Served() as served:
        served.begin(script, five_hours(script))
        served.tell("signal", script, SIGNAL)
        page.goto(served.url)
        shown = {
            "title": "Ada",
            "stage": "Deep",
            "confidence": "70 % confidence",
            "heart-rate": "52",
            "signal": "Good, 90 %",
            "link": "Streaming",
            "battery": "81 %",
            "asleep": "3 h 40 min",
            "apnea": "1",
            "night-note": "fell asleep at 23:20",
        }
        for name, text in shown.items():
            expect(page.locator(f"#{name}")).to_have_text(text)
        expect(page.locator("#bed")).not_to_have_class(STALE)

        for absent in ("body-card", "arm"):
            expect(page.locator(f"#{absent}")).to_be_hidden()
        expect(page.locator("#night-chart .annotation")).to_have_count(5)

        drawn = {
            "Wake": [0, 1200, None],
            "Light": [1200, 10800, None],
            "Unknown": [10800, 14400, None],
            "Gap": [10800, 14400, None],
            "Autonomic arousal": [2000],
            "U-pattern": [3000],
            "Apnea (screening)": [3600, 3660, None],
        }
        assert {name: trace(page, "#night-chart", name)["x"] for name in drawn} == drawn
        ticks = page.locator("#night-chart .xtick text").all_text_contents()
        assert {"23:00", "01:00", "03:00", "04:00"} <= set(ticks) and "02:00" not in ticks

        spectrum = trace(page, "#night-chart", "Spectrum")
        first = dict(zip(spectrum["y"], (row[0] for row in spectrum["z"]), strict=True))
        assert [first[0.015], first[0.105], first[0.255]] == pytest.approx([0.1, 0.3, 0.6])
        assert first[0.405] < 0.05
        outage = [i for i, t in enumerate(spectrum["x"]) if 11000 < t < 14200]
        assert {row[i] for row in spectrum["z"] for i in outage} == {None}

        points = trace(page, "#lorenz-chart", "Intervals")
        assert (points["x"], points["y"]) == ([1100, 1200], [1150, 1180])
        ellipse = trace(page, "#lorenz-chart", "Ellipse")
        x, y = np.array(ellipse["x"]) - 1150, np.array(ellipse["y"]) - 1150
        assert [max(x + y), max(y - x)] == pytest.approx([50 * 2**0.5, 20 * 2**0.5])

        page.set_viewport_size(PHONE)
        page.wait_for_function("() => document.getElementById('night-chart').layout.width < 360")
        assert fits_its_width(page)
        assert imread(io.BytesIO(page.screenshot(full_page=True)))[..., :3].mean() < 0.12


def test_breathing_movement_position_and_the_true_spectrum(page):
    script = Script()
    poles = [0.97 * np.exp(2j * np.pi * 0.27 * 1.2), 0.9 * np.exp(2j * np.pi * 0.09 * 1.2)]
    denominator = np.pad(np.poly([*poles, *np.conj(poles)]).real, (0, 4))
    model = {"coefficients": tuple((-denominator[1:]).tolist()), "noise_ms2": 99, "rr_ms": 1200}
    made = script.epochs(0, "light", 20, hr_bpm=50, **SPECTRUM)
    for t in range(10, 610, 10):
        made += [
            script.make(events.Spectrum, t, **model),
            script.make(events.Breathing, t, rate_per_min=16.2, confidence=0.9),
            script.make(events.Motion, t, activity_mg=7, position="back" if t <= 200 else "left"),
        ]
    with Served() as served:
        served.begin(script, made)
        page.set_viewport_size(PHONE)
        page.goto(served.url)
        for name, text in {"breathing": "16", "position": "Left", "activity": "7 mg"}.items():
            expect(page.locator(f"#{name}")).to_have_text(text)
        assert trace(page, "#night-chart", "Left")["x"] == [200, 600, None]
        assert trace(page, "#night-chart", "Breathing")["y"][0] == 16.2
        assert fits_its_width(page)

        hz = np.arange(0.00005, 0.5, 0.0001)
        power = np.abs(freqz(1, denominator, hz, fs=1 / 1.2)[1]) ** 2 * (hz < 0.5 / 1.2)
        shares = power.reshape(50, -1).sum(axis=1) / power.sum()
        brightness = np.array([row[0] for row in trace(page, "#night-chart", "Spectrum")["z"]])
        assert 0.25 * brightness**2 == pytest.approx(shares, abs=0.001)

        served.tell("publish", script, script.epoch(600, "light", hr_bpm=50))
        for name in ("breathing", "position", "activity"):
            expect(page.locator(f"#{name}")).to_have_text("\N{EN DASH}")


def test_stale_data_looks_stale_and_a_lost_connection_catches_up(page):
    script, port = Script(), free_port()
    early = script.epochs(0, "light", 20, hr_bpm=60)
    view, notice = page.locator("#bed"), page.locator("#notice")
    with Served(port) as served:
        served.begin(script, early)
        served.tell("signal", script, SIGNAL)
        page.goto(served.url)
        expect(page.locator("#asleep")).to_have_text("10 min")
        expect(notice).to_be_hidden()

        served.tell("publish", script, [script.status(detail="the disk is full", battery_pct=9)])
        expect(notice).to_contain_text("disk is full")
        expect(page.locator("#battery")).to_have_class("warning")
        expect(view).not_to_have_class(STALE)

        served.tell("publish", script, [script.status("lead_off")])
        expect(notice).to_contain_text("Lead off")
        expect(page.locator("#stage-card .big")).to_have_css("opacity", "0.35")

        bed._STALE_AFTER_S["ecg"] = 0
        served.tell("publish", script, [script.status()])
        expect(notice).to_contain_text("No signal for")
        expect(view).to_have_class(STALE)
        bed._STALE_AFTER_S["ecg"] = math.inf
        expect(view).not_to_have_class(STALE)

    expect(notice).to_contain_text("No contact with the monitor")
    expect(view).to_have_class(STALE)
    expect(page.locator("#asleep")).to_have_text("10 min")

    with Served(port) as served:
        served.tell("begin", script)
        served.tell("restore", script, [*early, *script.epochs(600, "rem", 20, hr_bpm=66)])
        served.tell("signal", script, SIGNAL)
        expect(page.locator("#asleep")).to_have_text("20 min")
        expect(view).not_to_have_class(STALE)

        tomorrow = Script(night_id="second")
        served.begin(tomorrow, tomorrow.epoch(0, "unknown"))
        expect(page.locator("#asleep")).to_have_text("0 min")
        expect(page.locator("#confidence")).to_have_text("Poor signal")


def test_several_beds_behind_a_token(page):
    name = '<b>Zoë</b> & "Al" #2?+%'
    watch, off = Script(name), Script("zz off")
    with Served(token="open sesame") as served:
        served.begin(watch, watch.epochs(0, "rem", 8, hr_bpm=64))
        served.tell("signal", watch, HeartRate(np.array([120.0]), np.array([64.0])))
        page.set_viewport_size(PHONE)
        page.goto(served.url)
        page.get_by_label("token").fill("open sesame")
        page.get_by_role("button").click()
        expect(page.locator("#title")).to_have_text(name)
        assert page.url == served.url

        served.begin(off, [off.status("disconnected", detail="<i>out of range</i>")])
        expect(page.locator(".card .name")).to_have_text(["zz off", name])
        expect(page.locator("#census")).to_have_text("2 beds · 1 asleep · 1 to check")
        expect(page.locator(".card.stale")).to_contain_text("<i>out of range</i>")
        assert fits_its_width(page)

        page.get_by_text(name).click()
        expect(page.locator("#trace-note")).to_contain_text("no beats")
        expect(page.locator("#night-chart")).to_contain_text("needs beat-to-beat intervals")
        expect(page.locator("#night-chart .xtick text").first).to_have_text("0h00")
        expect(page.locator("#arousals")).to_have_text("\N{EN DASH}")
        page.get_by_text("All beds").click()
        expect(page.locator(".card")).to_have_count(2)

    with Served(served.port, token="another"):
        expect(page.get_by_label("token")).to_be_visible()


def test_a_real_monitor_at_speed(page):
    address = f"127.0.0.1:{free_port()}"
    command = [*SOMNOBEAT, "monitor", "sim://", "--speed", "60", "--web", "--web-listen", address]
    command += ["--pub", f"tcp://127.0.0.1:{free_port()}"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL) as monitor:
        try:
            assert any(address.encode() in line for line in monitor.stderr)
            page.goto(f"http://{address}/")
            expect(page.locator("#badges")).to_contain_text("Synthetic")
            expect(page.locator("#heart-rate")).to_have_text(re.compile(r"^\d\d$"))
            expect(page.locator("#confidence")).to_contain_text("% confidence")
            page.wait_for_function(INK, polling=200)
            picture = "document.getElementById('trace').toDataURL()"
            page.wait_for_function(f"(was) => {picture} !== was", arg=page.evaluate(picture))
            monitor.terminate()
            assert monitor.wait() == 0
            expect(page.locator("#notice")).to_have_text("The recording has ended.")
        finally:
            monitor.kill()
