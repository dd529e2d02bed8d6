"""Times that could be read in two ways: a date's order, digits without colons, and rollovers."""

import time
from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.devices.files.samples import RR_MS, ecg_uv, read, table

SHORT_YEARS = ["%y-%m-%d", "%y/%m/%d", "%y.%m.%d", "%y%m%d"]
SHORT_YEARS += ["%d-%m-%y", "%d/%m/%y", "%d.%m.%y", "%d%m%y", "%m/%d/%y"]
SUMMER_TIME_ENDS = 1_729_990_800  # in central Europe, where 03:00 is 02:00 again


def heart_rate(stamps):
    return table("time,hr", (f"{stamp},60" for stamp in stamps))


def every(step_s, start, rows, pattern):
    return [f"{start + timedelta(seconds=step_s * i):{pattern}}" for i in range(rows)]


@pytest.mark.parametrize("date", SHORT_YEARS)
@pytest.mark.parametrize("day", [(2024, 5, 12), (2024, 5, 31), (2012, 12, 12), (2023, 12, 31)])
def test_the_next_day_settles_the_order_of_a_date(date, day, tmp_path, caplog):
    start = datetime(*day, 23, 59, 50)
    reading = read(tmp_path, heart_rate(every(5, start, 9, f"{date} %T")))
    assert (reading.start, reading.times[-1], caplog.text) == (start.timestamp(), 40, "")


@pytest.mark.parametrize("date", ["%y-%m-%d", "%m/%d/%Y"])
@pytest.mark.parametrize("line_end", ["\n", "\r"])
def test_the_next_day_may_come_far_down(date, line_end, tmp_path, caplog):
    start = datetime(2024, 5, 12, 23, 56)
    rows = map(
        "{},{}".format, every(0.01, start, 25_000, f"{date} %T.%f"), ecg_uv(100, 250), strict=True
    )
    reading = read(tmp_path, table("time,ecg", rows).replace("\n", line_end))
    assert (reading.start, caplog.text) == (start.timestamp(), "")


PLACES = {
    "in the rows": lambda start, date: heart_rate(every(5, start, 9, f"{date} %T")),
    "without colons": lambda start, date: heart_rate(every(5, start, 9, f"{date} %H-%M-%S")),
    "in a column": lambda start, date: table("date,time,hr", every(5, start, 9, f"{date},%T,60")),
    "above": lambda start, date: table(f"Start: {start:{date} %T}\nrr", RR_MS),
    "above times of day": lambda start, date: (
        f"Date: {start:{date}}\n{heart_rate(every(5, start, 9, '%T'))}"
    ),
}


@pytest.mark.parametrize(
    ("date", "place"),
    [(date, place) for date in SHORT_YEARS for place in PLACES if date[2] != "%"]
    + [(date, "in the rows") for date in ("%y%m%d", "%d%m%y")],
)
@pytest.mark.parametrize("day", [(2024, 5, 12), (2024, 5, 31), (2024, 1, 2), (2011, 11, 11)])
def test_a_date_is_right_or_else_its_doubt_is_told(date, place, day, tmp_path, caplog):
    start = datetime(*day, 2, 30)
    dated_s = read(tmp_path, PLACES[place](start, date)).start
    if dated_s is None:
        assert "may be day/month or month/day" in caplog.text
    elif dated_s != start.timestamp():
        assert f"is taken for {datetime.fromtimestamp(dated_s):%F}, not {start:%F}" in caplog.text


def test_the_order_that_is_taken_is_told_once(tmp_path, caplog):
    read(tmp_path, heart_rate(["24-05-12 03:00:00", "24-05-12 03:00:05"]))
    [warning] = caplog.messages
    assert "'24-05-12' is taken for 2012-05-24, not 2024-05-12" in warning


@pytest.mark.parametrize("date", ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%y", "%d-%b-%y"])
def test_a_date_with_one_meaning_needs_no_word(date, tmp_path, caplog):
    start = datetime(2024, 5, 13, 2, 30)
    reading = read(tmp_path, heart_rate(every(5, start, 9, f"{date} %T")))
    assert (reading.start, caplog.text) == (start.timestamp(), "")


@pytest.mark.parametrize(
    ("counts", "per_s"),
    [
        (np.arange(0, 5500, 50), 1),
        (np.arange(5, 5500, 50), 1),
        (np.arange(10_000, 15_500, 50), 1),
        (np.arange(0, 5500, 50) + np.arange(110) % 3, 1),
        (np.r_[0:2000:50, 3000:5500:50], 1),
        (np.arange(0, 5_500_000, 50_000), 1000),
    ],
    ids=["from 0", "from 5", "from 10,000", "jitter", "a gap", "ms"],
)
def test_counts_that_happen_to_spell_times_of_day_stay_counts(counts, per_s, tmp_path):
    np.testing.assert_allclose(read(tmp_path, heart_rate(counts)).times, counts / per_s)


@pytest.mark.parametrize("step_s", [1, 5, 30, 50, 60, 300])
@pytest.mark.parametrize("start", [(0, 0, 0), (2, 10, 5), (23, 59, 0)])
@pytest.mark.parametrize("lost", [0, 130])
def test_times_of_day_without_colons_at_any_pace(step_s, start, lost, tmp_path):
    kept = np.r_[:50, 50 + lost : 110 + lost]
    stamps = np.array(every(step_s, datetime(2024, 5, 1, *start), 240, "%H%M%S"))[kept]
    times_s = read(tmp_path, heart_rate(stamps)).times
    np.testing.assert_allclose(times_s - times_s[0], step_s * kept)


@pytest.fixture
def central_europe():
    if not hasattr(time, "tzset"):
        pytest.skip("the zone cannot be set on Windows")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


def with_a_stray(unix_s, row, off_s, pattern):
    return [
        f"{datetime.fromtimestamp(s + off_s * (i == row)):{pattern}}" for i, s in enumerate(unix_s)
    ]


@pytest.mark.usefixtures("central_europe")
@pytest.mark.parametrize("off_s", [-86_400, -5400, -4000, -1500, 1500, 3000, 5400, 86_400])
def test_a_stray_row_moves_no_other_when_summer_time_ends(off_s, tmp_path):
    unix_s = SUMMER_TIME_ENDS + np.arange(-7200, 7200, 30)
    for row in (9, 118, 120, 130, 200, 238, 239, 240, 241, 242, 243, 300, 359, 360, 400):
        reading = read(tmp_path, heart_rate(with_a_stray(unix_s.tolist(), row, off_s, "%F %T")))
        assert set(np.delete(unix_s, row)) <= set(reading.start + reading.times) <= set(unix_s)


@pytest.mark.usefixtures("central_europe")
@pytest.mark.parametrize(("row", "off_s"), [(0, 9000), (9, -1500), (2000, 1500), (4000, -1500)])
def test_intervals_keep_their_night_despite_a_stray_row(row, off_s, tmp_path):
    rr_ms = np.tile(RR_MS, 24)
    ends_s = SUMMER_TIME_ENDS - 4500 + np.cumsum(rr_ms) / 1000
    rows = map(
        "{},{}".format, with_a_stray(ends_s.tolist(), row, off_s, "%F %T.%f"), rr_ms, strict=True
    )
    reading = read(tmp_path, table("time,rr", rows))
    np.testing.assert_allclose(reading.start + reading.times[1:], ends_s, rtol=0, atol=1e-3)


@pytest.mark.parametrize("off_s", [-50_000, -40_000, 7200, 40_000])
def test_a_stray_row_moves_no_other_around_midnight(off_s, tmp_path):
    unix_s = round(datetime(2024, 5, 31, 23).timestamp()) + np.arange(0, 7200, 30)
    for row in (9, 118, 119, 120, 121, 122, 123, 200):
        reading = read(tmp_path, heart_rate(with_a_stray(unix_s.tolist(), row, off_s, "%T")))
        assert reading.times.tolist() == np.delete(unix_s - unix_s[0], row).tolist()
