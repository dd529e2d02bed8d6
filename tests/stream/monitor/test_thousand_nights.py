"""The monitor's four promises, through crashes, outages, suspends, backlogs and wrong clocks."""

from collections import Counter
from datetime import datetime

import pytest

from somnobeat.devices import Acceleration, Ecg, Gap, Idle
from somnobeat.stream.monitor import alarm, life, line, roster, splice
from somnobeat.stream.monitor.dates import night_bounds_unix_s
from tests.stream.monitor.world import (
    DAY,
    HOUR,
    NOON,
    PACKET_S,
    PERSON,
    START,
    TOPICS,
    WINDOW,
    World,
    end_s,
)

NIGHTS = 2  # in each run, so that what one leaves behind can spoil the next


def one_alarm_a_bed_and_day(world):
    for topic in TOPICS:
        accounted = 0
        for day in range(NIGHTS):
            start, end = WINDOW.next_after(START + day * DAY)
            since, _ = night_bounds_unix_s(end, NOON)
            rung = [at for at in world.alarms[topic] if start <= at <= end + HOUR]
            chance = next((at for at in world.awake if end <= at <= end + HOUR), None)
            if chance and any(since + 60 < at < end for at in world.heard[topic]):
                assert len(rung) == 1 and rung[0] <= chance
            assert len(rung) <= 1
            accounted += len(rung)
        assert accounted == len(world.alarms[topic])


def no_event_twice_or_lost_unannounced(world):
    def beats_of(events):
        """Each by its sample, and roughly when its night began."""
        beats = (event for event in events if event.type == "beat")
        return [
            (e.source, e.rr_ms, round(datetime.fromisoformat(e.time).timestamp() - e.t, -2))
            for e in beats
        ]

    beats = Counter(beats_of(world.delivered))
    # The one exception: signal that a crash took from the disk may be sent and analysed again.
    assert {sample for (_, sample, _), count in beats.items() if count > 1} <= world.forgotten
    assert not [missed for missed in world.missed if missed.type]
    warned = {missed.source for missed in world.missed}
    for file in world.files.values():
        stored = set(beats_of(e for e in file.events if e.t > file.forgotten_s + 1))
        assert file.name in warned or stored <= beats.keys()
        last, announced, now_s = None, False, -0.03
        for chunk in file.chunks:
            if isinstance(chunk, Ecg):
                assert chunk.t_s > now_s - 1e-4
                assert last is None or announced or chunk.samples[0] == last + 1
                last, announced = chunk.samples[-1], False
            announced |= isinstance(chunk, Gap | Idle)
            now_s = now_s if isinstance(chunk, Acceleration) else max(now_s, end_s(chunk))


def samples(file, kind):
    chunks = [chunk for chunk in file.chunks if isinstance(chunk, kind)]
    return [x for c in chunks for x in (c.samples if kind is Ecg else c.samples_mg[:, 0]).tolist()]


def one_person_a_file(world):
    people = {}
    for file in world.files.values():
        for sample in samples(file, Ecg):
            assert people.setdefault(file.name, sample // PERSON) == sample // PERSON


def no_signal_twice(world):
    for kind in (Ecg, Acceleration):
        stored = [sample for file in world.files.values() for sample in samples(file, kind)]
        assert len(stored) == len(set(stored))


def live_signal_is_stored_under_its_true_date(world):
    """For senders whose clocks are right, whatever backlogs they have sent."""
    dates = {
        float(chunk.samples[-1]): (
            file.origin_unix_s + chunk.end_s,
            file.origin_unix_s + chunk.t_s,
            file,
        )
        for file in world.files.values()
        for chunk in file.chunks
        if isinstance(chunk, Ecg)
    }
    for sample, true_unix_s in world.owed.items():
        assert sample in dates
        if not world.host_steps:
            end_unix_s, start_unix_s, file = dates[sample]
            assert abs(end_unix_s - true_unix_s) < 6
            assert start_unix_s < night_bounds_unix_s(file.origin_unix_s + PACKET_S, NOON)[1] + 6


PROMISES = (
    one_alarm_a_bed_and_day,
    no_event_twice_or_lost_unannounced,
    one_person_a_file,
    no_signal_twice,
    live_signal_is_stored_under_its_true_date,
)


def test_a_thousand_nights():
    alarms = 0
    for seed in range(1000 // NIGHTS):
        world = World(seed, NIGHTS)
        for promise in PROMISES:
            try:
                promise(world)
            except AssertionError as error:
                raise AssertionError(f"seed {seed}: {promise.__name__}") from error
        alarms += sum(map(len, world.alarms.values()))
    assert alarms > 1500


@pytest.mark.parametrize(
    ("promise", "owner", "name", "broken"),
    [
        (one_alarm_a_bed_and_day, alarm.Alarm, "rang_at", lambda *_: None),
        (one_alarm_a_bed_and_day, life, "is_expected", lambda *_: False),
        (one_alarm_a_bed_and_day, life, "alarm_of", lambda _, w, now: alarm.Alarm(w, now)),
        (one_alarm_a_bed_and_day, life.Life, "_awaits_alarm", lambda *_: False),
        (no_event_twice_or_lost_unannounced, line.Line, "_sew", lambda _, chunk, *__: [chunk]),
        (
            one_person_a_file,
            roster.Roster,
            "admit",
            lambda self, _, k, n: (self.free_name(k, n), []),
        ),
        (no_signal_twice, splice.Splice, "_new_part", lambda _, piece: piece.chunk),
        (no_signal_twice, line.Dates, "stretch_closed", lambda dates, _: dates),
        (live_signal_is_stored_under_its_true_date, line.Line, "_turns", lambda *_: False),
    ],
)
def test_a_broken_machine_breaks_its_promise(promise, owner, name, broken, monkeypatch):
    monkeypatch.setattr(owner, name, broken)
    with pytest.raises(AssertionError):
        for seed in range(100):
            promise(World(seed, NIGHTS))
