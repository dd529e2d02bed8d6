"""Where a sender's signal is stored, whatever its clock says and however the monitor fares."""

import os
from datetime import datetime

import pytest

from somnobeat.devices import Acceleration
from tests.stream.monitor.scripted import NOON, START, backlog, live, monitor

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the monitor is stopped by a signal")

HOUR, DAY = 3600, 86400
ERRORS_S = [-2 * DAY, -HOUR, -100, 100, 11 * HOUR]
STEPS_S = [-HOUR - 100, -40, -5, 100, 11 * HOUR]
OLD, YESTERDAY = -2 * DAY + 8 * HOUR, -DAY - HOUR


@pytest.fixture(scope="module")
def beds(tmp_path_factory):
    senders = {
        "briefly_fast": live(0, 5, 11 * HOUR) + live(5, 200),
        "put_right": live(0, 60, -600) + live(60, 170),
        "briefly_ahead": live(0, 30, -DAY) + live(30, 60, DAY) + live(60, 200, -DAY),
        "over_noon": backlog(-DAY, -DAY + 300, at_s=1),
        "twice": backlog(YESTERDAY, YESTERDAY + 2500, at_s=0)
        + backlog(YESTERDAY, YESTERDAY + 3000, at_s=7),
        "again_and_silent": live(0, 100) + backlog(0, 30, at_s=101.5),
        "again_and_on": live(0, 100) + backlog(0, 100, at_s=101.5) + live(101, 170),
        "earlier_day": backlog(YESTERDAY, YESTERDAY + 100, at_s=0)
        + backlog(OLD, OLD + 100, at_s=6)
        + backlog(YESTERDAY, YESTERDAY + 100, at_s=12),
        "set_in_silence": live(0, 30) + live(100, 170, -40),
        "heart_off": live(0, 40) + live(40, 60, heart=False) + live(60, 160, -600, heart=False),
        "no_heart": live(0, 260, heart=False),
        "undated": live(0, 200, None),
        **{f"old{n}": backlog(OLD, OLD + n, at_s=0) + live(0, 200) for n in (3, 100)},
        **{f"off{error_s}": live(0, 200, error_s) for error_s in ERRORS_S},
        **{f"set{step_s}": live(0, 90) + live(90, 200, step_s) for step_s in STEPS_S},
    }
    return monitor(tmp_path_factory.mktemp("a"), senders, "--alarm", "11:59-11:59", until_s=265)


def assert_true_dates(bed, seconds):
    assert bed.seconds() == list(seconds)
    assert max(abs(error_s) for _, error_s in bed.stored()) < 0.1
    assert bed.origins()[-1] == pytest.approx(NOON, abs=1.1)
    moved = bed.seconds(Acceleration)
    assert len(set(moved)) == len(moved) > len(seconds) - 10


def test_without_dates_the_computers_clock_is_used(beds):
    assert_true_dates(beds["undated"], range(200))
    assert beds["undated"].gaps() == []


def test_a_sender_that_is_11_hours_fast_for_5_s_spoils_no_date(beds):
    assert_true_dates(beds["briefly_fast"], range(200))
    assert len(beds["briefly_fast"].nights) == 2
    assert "future" in beds["briefly_fast"].log


@pytest.mark.parametrize("length_s", [3, 100])
def test_an_old_backlog_and_the_live_signal_after_it_both_keep_their_dates(beds, length_s):
    assert_true_dates(beds[f"old{length_s}"], [*range(OLD, OLD + length_s), *range(200)])
    assert len(beds[f"old{length_s}"].nights) == 3


@pytest.mark.parametrize("error_s", ERRORS_S)
def test_the_computers_clock_rules_the_alarm_and_the_next_night(beds, error_s):
    bed = beds[f"off{error_s}"]
    assert [event["t"] for event in bed.events("sleep")] == [pytest.approx(120, abs=0.6)]
    assert bed.origins() == pytest.approx([START + min(error_s, 0), NOON], abs=1.1)


@pytest.mark.parametrize("step_s", STEPS_S)
def test_a_clock_that_is_set_in_the_night_loses_no_signal(beds, step_s):
    assert_true_dates(beds[f"set{step_s}"], range(200))
    assert beds[f"set{step_s}"].gaps() == ["clock_reset"]


@pytest.mark.xfail(strict=True, reason="a feed takes it for late data, for as long as the step")
def test_a_clock_that_is_set_back_in_a_silence_loses_no_signal(beds):
    assert beds["set_in_silence"].seconds() == [*range(30), *range(100, 170)]


def test_the_times_catch_up_when_a_slow_clock_is_put_right(beds):
    errors_s = [error_s for _, error_s in beds["put_right"].stored()]
    assert errors_s == pytest.approx([-600] * 60 + [0] * 110, abs=0.1)


def test_a_slow_clock_that_visits_the_future_loses_no_signal(beds):
    assert beds["briefly_ahead"].seconds() == list(range(200))
    assert beds["briefly_ahead"].origins() == pytest.approx([START - DAY, NOON], abs=1.1)


def test_a_backlog_that_spans_the_hour_is_two_nights(beds):
    assert beds["over_noon"].origins()[:2] == [START - DAY, NOON - DAY]
    assert beds["over_noon"].seconds() == list(range(-DAY, -DAY + 300))


def test_a_long_backlog_that_comes_twice_is_stored_once(beds):
    seconds = range(YESTERDAY, YESTERDAY + 3000)
    assert beds["twice"].seconds() == list(seconds)
    assert beds["twice"].seconds(Acceleration)[:2500] == [n % 100_000 for n in seconds[:2500]]
    assert "already been analysed" in beds["twice"].log


def test_live_signal_goes_on_after_a_repeat_of_itself(beds):
    assert beds["again_and_on"].seconds() == [*range(100), *range(101, 170)]
    assert max(abs(error_s) for _, error_s in beds["again_and_on"].stored()) < 0.1


def test_a_silence_after_a_repeat_gets_its_stages(beds):
    bed = beds["again_and_silent"]
    assert bed.seconds() == list(range(100))
    assert [stage["t"] for stage in bed.events("stage")][:5] == [0, 30, 60, 90, 120]


def test_a_backlog_of_an_earlier_day_is_a_night_of_its_own(beds):
    bed = beds["earlier_day"]
    assert bed.seconds() == [*range(OLD, OLD + 100), *range(YESTERDAY, YESTERDAY + 100)]
    assert bed.origins()[:2] == [START + OLD, START + YESTERDAY]


def test_acceleration_alone_goes_on_into_the_next_night(beds):
    assert beds["no_heart"].seconds(Acceleration) == list(range(260))
    assert len(beds["no_heart"].nights) == 2


def test_acceleration_follows_its_own_clock_once_the_heart_signal_has_stopped(beds):
    assert beds["heart_off"].seconds(Acceleration) == list(range(160))


def test_a_packet_from_before_a_suspend_does_not_misdate_the_next_night(tmp_path):
    later_s = 5 * HOUR + 60
    packets = live(0, 60) + backlog(60, 61, at_s=later_s + 0.5) + live(later_s + 1, later_s + 31)
    bed = monitor(tmp_path, {"a": packets}, jump=(60.5, 5 * HOUR, True), until_s=later_s + 33)["a"]
    assert max(abs(error_s) for _, error_s in bed.stored()) < 0.1
    assert len(bed.stored()) == 91 and len(bed.nights) == 2


def test_the_next_night_follows_a_computer_whose_clock_is_put_forward(tmp_path):
    senders = {"undated": live(0, 140, None), "dated": live(0, 140)}
    for bed in monitor(tmp_path, senders, jump=(30, 60, False), until_s=142).values():
        assert bed.seconds() == list(range(140)) and bed.gaps() == []
        assert bed.origins() == pytest.approx([START, NOON], abs=1.1)


@pytest.fixture(scope="module")
def restarted(tmp_path_factory):
    """The monitor is down from 40 s to 70 s."""
    folder = tmp_path_factory.mktemp("b")
    both = {
        "undated": (live(0, 39, None), live(70, 120, None)),
        "slow": (live(0, 39, -2 * HOUR), live(70, 120, -2 * HOUR)),
        "fast": (live(0, 39, 2 * HOUR), live(70, 120, 2 * HOUR)),
        "resent": (live(0, 39), backlog(0, 70, at_s=70.1) + live(70, 120)),
        "set_back": (live(0, 39), live(70, 120, -65)),
        "set_far_back": (live(0, 39), live(70, 120, -DAY)),
        "set_forward": (live(0, 39), live(70, 120, DAY)),
        "played_fast": (backlog(0, 2000, at_s=1), backlog(3000, 4000, at_s=71)),
    }
    flags = "--new-night-at", "18:00"
    monitor(folder, {name: runs[0] for name, runs in both.items()}, *flags, until_s=40)
    senders = {name: runs[1] for name, runs in both.items()}
    return monitor(folder, senders, *flags, from_s=70, until_s=122)


@pytest.mark.parametrize(
    ("name", "error_s", "within_s"),
    [
        *(("undated", 0, 0.1), ("slow", -2 * HOUR, 0.1), ("fast", 0, 0.1)),
        *(("set_back", 0, 0.1), ("set_far_back", 0, 0.1), ("set_forward", 0, 2)),
    ],
)
def test_a_restart_leaves_a_gap_of_its_true_length(restarted, name, error_s, within_s):
    bed = restarted[name]
    assert bed.seconds() == [*range(39), *range(70, 120)]
    assert [found_s for _, found_s in bed.stored()] == pytest.approx([error_s] * 89, abs=within_s)
    assert len(bed.nights) == 1 and bed.gaps() == ["restart"]


def test_a_backlog_fills_the_time_of_a_restart(restarted):
    assert restarted["resent"].seconds() == list(range(120))
    assert max(abs(error_s) for _, error_s in restarted["resent"].stored()) < 0.1


def test_a_recording_that_is_played_fast_keeps_its_times_over_a_restart(restarted):
    bed = restarted["played_fast"]
    assert bed.seconds() == [*range(2000), *range(3000, 4000)]
    last = datetime.fromisoformat(bed.events("quality")[-1]["time"]).timestamp()
    assert last - START == pytest.approx(4000, abs=60)
    assert max(abs(error_s) for _, error_s in bed.stored()) < 0.1
