import json
import re
import time
from html.parser import HTMLParser

import numpy as np
import pytest
import statsmodels.api as sm
from playwright.sync_api import expect
from statsmodels.stats.weightstats import ttest_ind

from somnobeat.devices import InputError
from somnobeat.stream import events
from somnobeat.stream.report import write_report
from tests.stream.outputs.web.support import (
    ORIGIN_UNIX_S,
    Script,
    chromium,
    fits_its_width,
    trace,
    watched_page,
)
from tests.stream.report.support import epochs
from tests.stream.running import run
from tests.support import ROOT

DASH = "\N{EN DASH}"
HOSTILE = '<b>A & "B"<!--<script>'


class Report(HTMLParser):
    """The text outside scripts, and every table as {row heading: cells}."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tables, self.tags = "", [], set()
        self._row = self._tag = None
        self.feed(path.read_text(encoding="utf-8").partition("</main>")[0])

    def handle_starttag(self, tag, attrs):
        self._tag = tag
        self.tags.add(tag)
        if tag == "table":
            self.tables.append({})
        elif tag == "tr":
            self._row = []
        elif tag in ("th", "td"):
            self._row.append("")
        elif tag == "small" and self._row and len(self._row) == 1:
            self._row[0] += "\n"

    def handle_endtag(self, tag):
        if tag == "tr":
            if self._row:
                self.tables[-1][self._row[0].partition("\n")[0]] = self._row[1:]
            self._row = None

    def handle_data(self, data):
        if self._tag not in ("script", "style"):
            self.text += data
        if self._row:
            self._row[-1] += data

    def table(self, *headings):
        return next(table for table in self.tables if set(headings) <= table.keys())


@pytest.fixture(autouse=True)
def in_berlin():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.fixture
def report(tmp_path):
    def make(*paths, **groups):
        write_report(list(paths), tmp_path / "report.html", groups)
        return Report(tmp_path / "report.html")

    return make


def save(path, made):
    path.write_bytes(events.encode_lines(made))
    return path


def spectrum(vlf_n, lf_n, hf_n):
    return {"vlf_n": vlf_n, "lf_n": lf_n, "hf_n": hf_n, "lf_hf": lf_n / hf_n}


def night(folder, name="Ada", depths_ms=(200, 250, 300), day=0):
    """20 min awake, 100 light, 60 deep, 10 lost and 50 in REM."""
    script = Script(name, None if day is None else ORIGIN_UNIX_S + 86400 * day)
    make = script.make
    made = [
        *script.epochs(0, "wake", 40, hr_bpm=75, **spectrum(0.4, 0.4, 0.2)),
        make(events.Sleep, 1200, event="onset"),
        *script.epochs(1200, "light", 200, hr_bpm=60, **spectrum(0.2, 0.5, 0.3)),
        *script.epochs(7200, "deep", 120, hr_bpm=50, **spectrum(0.1, 0.3, 0.6)),
        *script.epochs(10800, "unknown", 20),
        make(events.Gap, 10800, duration_s=600, reason="lead_off"),
        *script.epochs(11400, "rem", 100, hr_bpm=64, **spectrum(0.3, 0.5, 0.2)),
        *script.beats(0, [800, 820] * 40),
        *script.beats(5000, [1000]),
    ]
    for t in range(60, 10800, 10):
        m, s = (1.0, 1.0) if t < 1230 else (1.2, 0.5) if t <= 2400 else (9, 9)
        ellipse = {"m_ms": 1150 * m, "s_ms2": 2000 * s, "sd_along_ms": 30, "sd_across_ms": 20}
        made.append(make(events.Lorenz, t, m_norm=m, s_norm=s, **ellipse))
    for i, depth in enumerate(depths_ms):
        dip = {"depth_ms": depth, "depth_pct": depth / 10, "area_ms_s": 15 * depth}
        made.append(make(events.UPattern, 2000 + 500 * i, duration_s=30, **dip))
    return save(folder / f"{len(list(folder.iterdir()))}.jsonl", made)


def test_one_night(report, tmp_path):
    got = report(night(tmp_path))
    assert "Saturday 30 March 2024, 23:00 to Sunday 04:00" in got.text
    sleep = got.table("Total sleep")
    assert "Main sleep: 23:20 to 04:00" in got.text
    assert sleep[""] == ["Main sleep", "Whole recording"]
    assert sleep["Time in bed"] == ["3 h 40 min", "4 h 00 min"]
    assert sleep["Total sleep"] == ["3 h 30 min"] * 2
    assert sleep["Onset latency"] == ["20 min"] * 2
    assert sleep["REM latency"] == ["2 h 50 min"] * 2
    assert sleep["Apnea screening"] == [DASH] * 2
    assert got.table("Unknown")["Deep"] == ["1 h 00 min", "27 %", "29 %"]
    assert not re.search("Breath|breathing rate|ovement|Position|The whole rec", got.text)
    assert got.table("Heart rate (bpm)")["Heart rate (bpm)"] == ["75", "60", "50", "64"]
    assert "slowest 5 min averaged 50 bpm, at 01:02" in got.text

    spectral = got.table("HFn")
    assert spectral["Mean ± SE"] == ["Wake", "Light", "Deep", "REM"]
    assert spectral["HFn"] == [f"{share:.3f} ± 0.000" for share in (0.2, 0.3, 0.6, 0.2)]
    assert spectral["RR (s)"][2] == "1.200 ± 0.000"

    assert "Sleep began at 23:20" in got.text
    assert got.table("M, relative")["S, relative"] == ["1.00 ± 0.00", "0.50 ± 0.00"]

    dips = {name: cells[0] for name, cells in got.table("Depth (ms)").items()}
    assert (dips["Count"], dips["Frequency (mHz)"]) == ("3", f"{3000 / (210 * 60):.2f}")
    assert (dips["Depth (ms)"], dips["Area (ms·s)"]) == ("250 ± 50", "3750 ± 750")

    assert "usable for 96 %" in got.text
    assert got.table("Gaps")["03:00"] == ["10 min", "Lead off"]
    assert got.table("Stage unknown")["Poor signal"] == ["10 min"]


def whole_day(folder):
    """From 14:00: a nap at 15:00, and a night from 23:00 to 01:00, its first hour on the back."""
    script, t, made = Script("Day", ORIGIN_UNIX_S - 9 * 3600), 0, []
    make = script.make
    plan = (
        ("wake", 60, 90),
        ("light", 30, 80),
        ("wake", 450, 70),
        ("light", 60, 60),
        ("deep", 60, 50),
    )
    for stage, length_min, bpm in plan:
        made += script.epochs(t, stage, 2 * length_min, hr_bpm=bpm)
        made += [make(events.Sleep, t, event="onset")] if stage == "light" else []
        t += 60 * length_min
    model = {"coefficients": (0.5, -0.8, *[0] * 6), "noise_ms2": 99, "rr_ms": 1000}
    for t in range(8 * 3600, 11 * 3600, 10):
        position, rate = [("upright", None), ("back", 15), ("right", 12)][t // 3600 - 8]
        made.append(make(events.Motion, t + 10, activity_mg=5, position=position))
        made.append(make(events.Breathing, t + 30, rate_per_min=rate, confidence=0.5))
        made.append(make(events.Spectrum, t + 10, **model))
        if t % 60 == 0:
            apnea = t % (1800 if position == "right" else 120) == 0
            made.append(make(events.Apnea, t, probability=0.5, apnea=apnea))
    return save(folder / "day.jsonl", made)


def test_a_whole_day_leads_with_its_main_sleep(report, tmp_path):
    got = report(whole_day(tmp_path))
    assert "Main sleep: 23:00 to 01:00" in got.text and "The whole recording" in got.text
    sleep = got.table("Total sleep")
    assert sleep["Total sleep"] == ["2 h 00 min", "2 h 30 min"]
    assert sleep["Sleep efficiency"] == ["100 %", "23 %"]
    assert sleep["Onset latency"] == [DASH, "1 h 00 min"]
    assert got.table("Heart rate (bpm)")["Heart rate (bpm)"] == ["70", "60", "50", DASH]
    trends = report(tmp_path / "day.jsonl", night(tmp_path, day=1)).tables[0]
    assert trends["1. Day"][:3] == ["2 h 00 min", "100 %", DASH]
    assert (trends["Main sleep"][-2], trends["1. Day"][-2]) == ("Mean breathing rate", "13.5 /min")


def hypnogram(script, plan, t=0):
    return [
        script.make(events.Stage, t + 30 * i, stage=stage, probabilities={})
        for i, stage in enumerate(epochs(plan))
    ]


@pytest.mark.parametrize(
    ("plan", "minutes"),
    [
        pytest.param("w20 l200 w3 r240 w10", (20, 463), id="a night"),
        pytest.param("w300 l480", (300, 780), id="begun hours before bed"),
        pytest.param("w10 l20 w30", (10, 30), id="a nap alone"),
        pytest.param("w60 l180 w240 l420 w300", (480, 900), id="a long nap and a night"),
        pytest.param("l420 w180 l90", (0, 420), id="a night and a nap"),
        pytest.param("w10 l90 w60 l300 w60 l40 w5", (10, 560), id="awake for an hour, twice"),
        pytest.param("w10 l100 u180 l200 u600", (10, 490), id="a dropout"),
        pytest.param("l90 u300 l400", (390, 790), id="taken off after a nap"),
        pytest.param("l3 w17 " * 20 + "l400" + " w17 l3" * 20, (400, 800), id="stray sleep"),
        pytest.param("l1 w0.5 " * 2 + "l60", (3, 63), id="it begins with an onset"),
        pytest.param("l10 w10 " * 20, (0, 390), id="a very broken night"),
        pytest.param("l400 w1040 l450 w990 l420 w60", (1440, 1890), id="three days"),
        pytest.param("w100 l2 w100 l4 w100", None, id="stray sleep alone"),
        pytest.param("w60 u60", None, id="no sleep"),
    ],
)
def test_the_main_sleep_period(report, tmp_path, plan, minutes):
    lead = "No period of sleep was found."
    if minutes:
        lead = " to ".join(f"{m // 60}h{m % 60:02}" for m in minutes)
        lead = f"Main sleep: {lead}"
    assert lead in report(save(tmp_path / "a.jsonl", hypnogram(Script(), plan))).text


def test_missing_epochs_count_as_lost_signal(report, tmp_path):
    made = hypnogram(script := Script(), "l60") + hypnogram(script, "d100", 86400)
    assert "Main sleep: 24h00 to 25h40" in report(save(tmp_path / "a.jsonl", made)).text


def test_a_main_sleep_that_holds_little_of_the_sleep_comes_with_a_caution(report, tmp_path):
    script, stages = Script(), ["light", "wake", "wake", "wake"] * 3
    made = [e for i, stage in enumerate(stages) for e in script.epochs(600 * i, stage, 20)]
    assert "holds only 10 min of the 30 min" in report(save(tmp_path / "a.jsonl", made)).text
    assert "holds only" not in report(night(tmp_path)).text


def test_breathing_by_stage_and_apnea_by_position(report, tmp_path):
    got = report(whole_day(tmp_path))
    rates = got.table("Breaths (/min)")["Breaths (/min)"]
    assert rates == [DASH, "15.0 ± 0.0", "12.0 ± 0.0", DASH]
    assert got.table("Back") == {
        "Main sleep": ["Time", "Share", "Apnea minutes", "Per hour"],
        "Back": ["1 h 00 min", "50 %", "30 of 60", "30.0"],
        "Right": ["1 h 00 min", "50 %", "2 of 60", "2.0"],
    }


def test_a_nights_standard_error_agrees_with_statsmodels(report, tmp_path):
    script, rng = Script(), np.random.default_rng(1)
    ratios = 5 + np.cumsum(rng.normal(0, 0.5, 205))
    made = [
        e
        for i, x in enumerate(ratios.tolist())
        for e in script.epoch(30 * i, "rem", lf_hf=x, hf_n=0.2)
    ]
    values = np.repeat(ratios, 3)
    blocks = {"groups": np.arange(len(values)) // 30}
    fit = sm.OLS(values, np.ones(len(values))).fit(cov_type="cluster", cov_kwds=blocks)
    cells = report(save(tmp_path / "events.jsonl", made)).table("LF/HF")["LF/HF"]
    assert cells == [DASH, DASH, DASH, f"{fit.params[0]:.2f} ± {fit.bse[0]:.2f}"]


def test_groups_are_compared_night_by_night(report, tmp_path):
    depths = {
        "base": [(200, 260), (220, 300, 310), (250, 270)],
        "short": [(150, 160), (140, 190, 180, 170), (), (120, 180)],
        "after": [(200, 210)],
    }
    groups = {name: [night(tmp_path, name, d) for d in of] for name, of in depths.items()}
    got = report(groups["base"][0], **groups)
    assert "8 nights" in got.text

    means, variances = (
        [[measure(d) for d in depths[name] if d] for name in ("base", "short")]
        for measure in (np.mean, lambda d: np.var(d, ddof=1))
    )
    table_3 = got.table("Depth (ms)")
    assert table_3["Count"] == ["2.3 ± 0.6", "2.0 ± 1.6", "2.0"]
    assert table_3["Depth (ms)"][1] == f"{np.mean(means[1]):.0f} ± {np.std(means[1], ddof=1):.0f}"

    table_4 = got.table("Mean depth")
    assert table_4["U-patterns, p-value"] == ["base → short", "short → after", "base → after"]
    assert table_4["Mean depth"] == [f"{ttest_ind(*means)[1]:.3f}", DASH, DASH]
    assert table_4["Variance of depth"][0] == f"{ttest_ind(*variances)[1]:.3f}"
    assert table_4["Mean duration"][0] == DASH  # every one lasts 30 s


def test_nights_are_ordered_by_date_if_all_have_one(report, tmp_path):
    late, early = night(tmp_path, "late", day=2), night(tmp_path, "early", day=1)
    assert list(report(late, early).tables[0])[1:] == ["1. early", "2. late"]
    undated = night(tmp_path, "late", day=None)
    assert list(report(late, early, undated).tables[0])[1:] == ["1. late", "2. early", "3. late-2"]


def test_a_night_without_signal_claims_nothing(report, tmp_path):
    got = report(save(tmp_path / "events.jsonl", Script().epochs(0, "unknown", 100)))
    assert "50 min could not be staged" in got.text
    assert got.table("Total sleep")["Total sleep"] == [DASH]
    assert not re.search(r"\b(nan|None|inf)\b", got.text)


def test_a_recording_and_its_analysis_give_the_same_report(report, tmp_path, data):
    recording = data / "strap-nights" / "01_20231104_RR.csv"
    assert run("analyze", recording, "--out", tmp_path / "out").returncode == 0
    summary = json.loads((tmp_path / "out" / recording.stem / "summary.json").read_text())
    direct = report(recording)
    assert direct.table("Awakenings")["Awakenings"][1] == str(summary["awakenings"])
    light = [float(direct.table("HFn")[band][1].split()[0]) for band in ("VLFn", "LFn", "HFn")]
    assert sum(light) == pytest.approx(1, abs=0.01)
    assert report(tmp_path / "out" / recording.stem).text == direct.text
    assert report(tmp_path / "out").text == direct.text


def test_a_recorded_night_says_that_it_is_synthetic(report):
    assert "This night is synthetic" in report(ROOT / "tests/devices/night/format1.night").text


def test_a_cut_off_last_line_is_left_out(report, tmp_path, caplog):
    path = night(tmp_path)
    path.write_bytes(path.read_bytes()[:-20])
    assert report(path).table("Count")["Count"][0] == "2"
    assert "cut off" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no whole 30 s epoch"),
        (b'{"total_sleep_min": 400}', "line 1 of"),
        (b"\xff" * 200_000, "line 1 of"),
        (events.encode_lines(Script().epoch(0, "wake")) + b"oops\n", "line 8 of"),
        (events.encode_lines(Script().epoch(0, "wake") * 2), "several beds or nights"),
        (events.encode_lines(Script().epoch(0, "rem") + Script("b").epoch(30, "rem")), "several"),
        (events.encode_lines(Script().epoch(0, "rem") + Script().epoch(1e12, "rem")), "31 days"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_events_are_refused(report, tmp_path, content, message):
    (tmp_path / "events.jsonl").write_bytes(content)
    with pytest.raises(InputError, match=message):
        report(tmp_path)
    assert not (tmp_path / "report.html").exists()


def test_mistakes_are_refused_and_nothing_is_lost(report, tmp_path):
    path = night(tmp_path)
    before = path.read_bytes()
    (tmp_path / "empty").mkdir()
    mistakes = {
        "no night was given": report,
        "cannot read": lambda: report(tmp_path / "missing.jsonl"),
        "no such file": lambda: report(tmp_path / "missing.night"),
        "holds no": lambda: report(tmp_path / "empty"),
        "has no nights": lambda: report(a=[]),
        "in both": lambda: report(a=[path], b=[tmp_path / "empty" / ".." / path.name]),
        "is not a report": lambda: write_report([path], path),
        "cannot write": lambda: write_report([path], path / "report.html"),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(InputError, match=message):
            mistake()
    assert path.read_bytes() == before


def test_in_a_browser_on_a_phone_and_on_paper(report, tmp_path):
    first, second = night(tmp_path, HOSTILE), night(tmp_path, "second", (300,), day=1)
    url = (tmp_path / "report.html").as_uri()
    phone = {"width": 360, "height": 740}
    with chromium() as browser, watched_page(browser, url, viewport=phone) as page:
        assert "b" not in report(first).tags
        page.goto(url)
        expect(page.locator("h1")).to_have_text(HOSTILE)
        assert trace(page, "[data-chart=night]", "Deep")["x"] == [7200, 10800, None]
        assert trace(page, "[data-chart=lorenz]", "Intervals")["x"][:3] == [800, 820, 800]
        ticks = page.locator("[data-chart=night] .xtick text").all_text_contents()
        assert ticks == ["23:00", "00:00", "01:00", "03:00", "04:00"]
        assert fits_its_width(page)

        page.evaluate(
            """addEventListener("beforeprint", () => {
                window.printed = document.querySelector("[data-chart=night] svg").clientWidth;
            })"""
        )
        pages = len(re.findall(rb"/Type /Page\b", page.pdf(format="A4")))
        assert page.evaluate("printed") == 870 and pages <= 3

        report(whole_day(tmp_path))
        page.goto(url)
        assert trace(page, "[data-chart=night]", "Back")["x"] == [9 * 3600, 10 * 3600, None]
        spectrum = trace(page, "[data-chart=night]", "Spectrum")
        assert spectrum["y"][np.argmax([row[1] for row in spectrum["z"]])] == 0.205
        assert spectrum["x"][0] > 7.9 * 3600 > trace(page, "[data-chart=whole]", "Spectrum")["x"][0]
        assert fits_its_width(page)

        report(**{HOSTILE: [first], "</script>": [second]})
        page.goto(url)
        assert trace(page, "[data-chart=stages]", "Deep")["y"] == [1, 1]
        expect(page.locator(".key span")).to_have_text([HOSTILE, "</script>"])
        page.get_by_role("link", name="2. second").click()
        assert trace(page, "#night-2 [data-chart=night]", "U-pattern")["x"] == [2000]
        assert fits_its_width(page)
