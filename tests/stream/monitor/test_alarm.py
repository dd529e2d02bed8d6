import time
from datetime import datetime

import pytest

from somnobeat.devices import InputError
from somnobeat.stream.monitor.alarm import Alarm, AlarmWindow

pytestmark = pytest.mark.skipif(not hasattr(time, "tzset"), reason="cannot set the time zone")


@pytest.fixture(autouse=True)
def central_europe(monkeypatch):
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


def at(text):
    return datetime.fromisoformat(f"2026-{text}").timestamp()


def alarm(window="06:30-07:00"):
    return Alarm(AlarmWindow.parse(window))


def rings(alarm, start, end, stage=None):
    ticks = range(int(at(start)), int(at(end)), 30)
    return [now for now in ticks if alarm.check(now, stage)]


@pytest.mark.parametrize("stage", ["light", "wake"])
def test_it_rings_once_at_the_first_good_moment(stage):
    clock = alarm()
    assert rings(clock, "01-10T05:00", "01-10T06:30", stage) == []
    assert rings(clock, "01-10T06:30", "01-10T06:41", "deep") == []
    assert rings(clock, "01-10T06:41", "01-10T12:00", stage) == [at("01-10T06:41")]


@pytest.mark.parametrize("stage", ["deep", "rem", "unknown", None])
def test_it_rings_at_the_end_whatever_the_signal_every_day(stage):
    assert rings(alarm(), "01-09T23:00", "01-11T12:00", stage) == [
        at("01-10T07:00"),
        at("01-11T07:00"),
    ]


def test_starting_after_the_window_waits_for_tomorrow():
    assert rings(alarm(), "01-10T07:00:01", "01-11T12:00", "wake") == [at("01-11T06:30:01")]


@pytest.mark.parametrize("start", ["01-09T22:00", "01-10T00:05"])
def test_a_window_may_cross_midnight(start):
    assert rings(alarm("23:45-0:15"), start, "01-10T12:00") == [at("01-10T00:15")]


@pytest.mark.parametrize(
    ("window", "day", "stage", "expected"),
    [
        ("06:30-07:00", "03-29", "light", "06:30+02:00"),
        ("06:30-07:00", "10-25", None, "07:00+01:00"),
        ("02:10-02:40", "03-29", None, "03:00+02:00"),  # the clocks skip the whole window
        ("02:30-03:15", "03-29", "light", "03:00+02:00"),
        ("02:10-02:40", "10-25", "light", "02:10+02:00"),  # the window comes twice
        ("02:10-02:40", "10-25", None, "02:40+02:00"),
        ("02:30-03:00", "10-25", None, "03:00+01:00"),
        ("07:00-07:00", "01-10", "light", "07:00+01:00"),
    ],
)
def test_it_follows_the_wall_clock(window, day, stage, expected):
    assert rings(alarm(window), f"{day}T00:00", f"{day}T12:00", stage) == [at(f"{day}T{expected}")]


@pytest.mark.parametrize("rang", ["06:29:59.9999", "06:35", "07:00:02"])
def test_a_restart_does_not_ring_again(rang):
    clock = alarm()
    clock.rang_at(at(f"01-10T{rang}"))
    assert rings(clock, "01-10T06:40", "01-11T12:00", "light") == [at("01-11T06:30")]


def test_an_alarm_for_another_window_does_not_silence_this_one():
    clock = alarm()
    clock.rang_at(at("01-10T05:50"))
    assert rings(clock, "01-10T06:00", "01-10T12:00") == [at("01-10T07:00")]


@pytest.mark.parametrize(("later", "expected"), [("01-10T07:20", True), ("01-10T15:00", False)])
def test_after_a_suspend_it_rings_late_but_not_hours_late(later, expected):
    clock = alarm()
    assert not clock.check(at("01-10T03:00"), None)
    assert clock.check(at(later), None) is expected


def test_a_clock_that_was_days_ahead_does_not_cost_the_alarm():
    clock = alarm()
    assert not clock.check(at("02-20T03:00"), None)
    assert rings(clock, "01-10T03:00", "01-10T12:00") == [at("01-10T07:00")]


@pytest.mark.parametrize("text", ["", "06:30", "6-7", "06:30-24:00", "06:60-07:00", "07:00-06:30"])
def test_bad_windows_are_explained(text):
    with pytest.raises(InputError, match="window"):
        AlarmWindow.parse(text)
