"""A real feed and the bed's state machine together, in virtual time."""

import itertools
import time
from datetime import datetime
from datetime import time as ClockTime

import numpy as np
import pytest

from somnobeat.devices import Acceleration, Ecg, Gap
from somnobeat.devices.live.feed import Feed
from somnobeat.devices.live.packets import AccelerationSamples, Samples
from somnobeat.stream.monitor import life
from somnobeat.stream.monitor.alarm import AlarmWindow
from somnobeat.stream.monitor.dates import Reached, SenderClock

START = datetime(2026, 3, 2, 11, 57).timestamp()
NOON = START + 180
HOUR, DAY = 3600, 86400


class Rig:
    """Each packet lasts a second, and its samples hold its number."""

    def __init__(self, monkeypatch):
        self.now, self.nights, self.alarms = START, [], []
        monkeypatch.setattr(time, "time", lambda: self.now)
        ids = map(str, itertools.count())
        rules = life.Rules(AlarmWindow.parse("11:59-11:59"), ClockTime(12), ids.__next__)
        entry = life.first_entry("source", "bed", "bed", START)
        self.life = life.Life(entry, rules, Reached(), START, resumed=False)
        self.feed = Feed("bed", self, START)

    def put(self, bed, chunk):
        self._do(self.life.take(chunk, self.now))

    def put_sender_clock(self, bed, unix_s):
        self.put(bed, SenderClock(unix_s))

    def send(self, seconds, error_s=0, *, live=True, heart=True):
        for second in seconds:
            if live:
                self.wait(START + second + 1.02)
            stamp_s, values = START + second + error_s, np.full((100, 3), second, np.float32)
            if heart:
                self.feed.push(Samples(values[:, 0], 100, 1.0, stamp_s, True), self.now)
            self.feed.push(AccelerationSamples(values[:10], 10, stamp_s, True), self.now)

    def wait(self, until_unix_s):
        while self.now < until_unix_s:
            self.now = min(self.now + 0.5, until_unix_s)
            self.feed.tick(self.now)
            self._do(self.life.check_alarm(None, self.now) + self.life.tick(self.now))

    def stored(self, kind=Ecg):
        """Each packet's number, and how far its date is from the true one."""
        return [
            (second, origin_unix_s + chunk.t_s - START - second)
            for origin_unix_s, chunks in self.nights
            for chunk in chunks
            if isinstance(chunk, kind)
            for second in [int(chunk.samples[0] if kind is Ecg else chunk.samples_mg[0, 0])]
        ]

    def origins(self):
        return [origin_unix_s for origin_unix_s, chunks in self.nights if chunks]

    def _do(self, actions):
        for action in actions:
            if isinstance(action, life.Begin):
                self.nights.append((action.origin_unix_s, []))
            elif isinstance(action, life.Wake):
                self.alarms.append(self.now)
            elif isinstance(action, Ecg | Acceleration | Gap):
                self.nights[-1][1].append(action)


@pytest.fixture
def rig(monkeypatch):
    return Rig(monkeypatch)


def assert_true_dates(rig, seconds, within_s=0.1):
    assert [second for second, _ in rig.stored()] == list(seconds)
    assert max(abs(error_s) for _, error_s in rig.stored()) < within_s
    assert rig.origins()[-1] == pytest.approx(NOON, abs=1.1)
    moved = [second for second, _ in rig.stored(Acceleration)]
    assert moved == sorted(set(moved)) and len(moved) > len(seconds) - 10


def test_a_sender_that_is_11_hours_fast_for_5_s_spoils_no_date(rig):
    rig.send(range(5), 11 * HOUR)
    rig.send(range(5, 200))
    assert_true_dates(rig, range(200))
    assert len(rig.origins()) == 2


@pytest.mark.parametrize("length_s", [3, 100])
def test_an_old_backlog_and_the_live_signal_after_it_both_keep_their_dates(rig, length_s):
    backlog = range(-2 * DAY - HOUR, -2 * DAY - HOUR + length_s)
    rig.send(backlog, live=False)
    rig.send(range(200))
    assert_true_dates(rig, [*backlog, *range(200)])
    assert len(rig.origins()) == 3


@pytest.mark.parametrize("error_s", [-2 * DAY, -HOUR, -100, 100, 11 * HOUR])
def test_the_computers_clock_rules_the_alarm_and_the_next_night(rig, error_s):
    rig.send(range(200), error_s)
    assert rig.alarms == [pytest.approx(NOON - 60, abs=0.5)]
    assert rig.origins() == pytest.approx([START + min(error_s, 0), NOON], abs=1.1)


@pytest.mark.parametrize("step_s", [-HOUR - 100, -40, -5, 100, 11 * HOUR])
def test_a_clock_that_is_set_in_the_night_loses_no_signal(rig, step_s):
    rig.send(range(90))
    rig.send(range(90, 200), step_s)
    assert_true_dates(rig, range(200))
    gaps = [chunk for _, chunks in rig.nights for chunk in chunks if isinstance(chunk, Gap)]
    assert [gap.reason for gap in gaps] == ["clock_reset"]


def test_a_backlog_that_spans_the_hour_is_two_nights(rig):
    rig.send(range(-DAY, -DAY + 300), live=False)
    assert rig.origins() == [START - DAY, NOON - DAY]


def test_a_long_backlog_that_comes_twice_is_stored_once(rig):
    backlog = range(-DAY - HOUR, -DAY - HOUR + 3000)
    rig.send(backlog[:2500], live=False)
    rig.wait(START + 2)
    rig.send(backlog, live=False)
    rig.wait(START + 10)
    assert [second for second, _ in rig.stored()] == list(backlog)
    assert [second for second, _ in rig.stored(Acceleration)][:2500] == list(backlog[:2500])


def test_acceleration_alone_goes_on_into_the_next_night(rig):
    rig.send(range(260), heart=False)
    assert [second for second, _ in rig.stored(Acceleration)] == list(range(260))
    assert len(rig.origins()) == 2


def test_a_packet_from_before_a_suspend_does_not_misdate_the_next_night(rig):
    rig.send(range(60))
    rig.now += 5 * HOUR
    rig.send([60], live=False)
    rig.send(range(5 * HOUR + 60, 5 * HOUR + 90))
    assert max(abs(error_s) for _, error_s in rig.stored()) < 0.1
    assert len(rig.stored()) == 91 and len(rig.origins()) == 2
