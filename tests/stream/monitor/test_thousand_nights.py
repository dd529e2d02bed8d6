"""The monitor's four promises, through crashes, outages, suspends, backlogs and wrong clocks."""

from collections import Counter
from datetime import datetime

import numpy as np
import pytest

from somnobeat.devices import Acceleration, Ecg, Gap, Idle
from somnobeat.stream.monitor import alarm, bed_state, clocks, placement, roster
from somnobeat.stream.monitor.clocks import night_bounds_unix_s
from tests.stream.monitor.world import (
    DAY,
    HOUR,
    NOON,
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
                assert last is None or announced or chunk.samples[0] in (last + 1, *world.last_held)
                last, announced = chunk.samples[-1], False
            announced |= isinstance(chunk, Gap | Idle)
            now_s = now_s if isinstance(chunk, Acceleration) else max(now_s, end_s(chunk))


def samples(files, kind):
    chunks = [chunk for file in files for chunk in file.chunks if isinstance(chunk, kind)]
    return np.concatenate([[], *(c.samples if kind is Ecg else c.samples_mg[:, 0] for c in chunks)])


def one_person_a_file(world):
    for name in {file.name for file in world.files.values()}:
        files = [file for file in world.files.values() if file.name == name]
        assert len(np.unique(samples(files, Ecg) // PERSON)) <= 1


def no_signal_twice(world):
    for kind in (Ecg, Acceleration):
        stored = samples(world.files.values(), kind)
        assert len(stored) == len(np.unique(stored))


def live_signal_is_stored(world):
    assert np.isin(list(world.owed), samples(world.files.values(), Ecg)).all()


def a_right_clock_gives_true_dates(world):
    """Whatever backlogs its sender has sent."""
    for file in () if world.host_steps else world.files.values():
        _, noon_unix_s = night_bounds_unix_s(file.origin_unix_s + 60, NOON)
        for chunk in file.chunks:
            if isinstance(chunk, Ecg) and (true_s := world.owed.get(float(chunk.samples[-1]))):
                assert abs(file.origin_unix_s + chunk.end_s - true_s) < 6
                assert file.origin_unix_s + chunk.t_s < noon_unix_s + 6


PROMISES = (
    one_alarm_a_bed_and_day,
    no_event_twice_or_lost_unannounced,
    one_person_a_file,
    no_signal_twice,
    live_signal_is_stored,
    a_right_clock_gives_true_dates,
)


@pytest.mark.parametrize("first_seed", range(0, 1000 // NIGHTS, 100))
def test_a_thousand_nights(first_seed):
    alarms = owed = 0
    for seed in range(first_seed, first_seed + 100):
        world = World(seed, NIGHTS)
        for promise in PROMISES:
            try:
                promise(world)
            except AssertionError as error:
                raise AssertionError(f"seed {seed}: {promise.__name__}") from error
        alarms, owed = alarms + sum(map(len, world.alarms.values())), owed + len(world.owed)
    assert alarms > 300 and owed > 15_000


@pytest.mark.parametrize(
    ("promise", "owner", "name", "broken"),
    [
        (one_alarm_a_bed_and_day, alarm.Alarm, "rang_at", lambda *_: None),
        (one_alarm_a_bed_and_day, bed_state, "is_expected", lambda *_: False),
        (one_alarm_a_bed_and_day, bed_state, "_alarm_of", lambda _, w, now: alarm.Alarm(w, now)),
        (one_alarm_a_bed_and_day, bed_state.BedState, "_awaits_alarm", lambda *_: False),
        (
            no_event_twice_or_lost_unannounced,
            placement.Placement,
            "_append_after_gap",
            lambda _, chunk, *__: [chunk],
        ),
        (
            one_person_a_file,
            roster.Roster,
            "admit",
            lambda _, *bed, admit=roster.Roster.admit: admit(roster.Roster(), *bed),
        ),
        (no_signal_twice, placement.Placement, "_unstored", lambda _, piece: piece.chunk),
        (no_signal_twice, clocks.Clocks, "stamped_until", lambda clocks, _: clocks),
        (no_signal_twice, placement, "TRIAL_S", 0),
        (live_signal_is_stored, placement, "TRIAL_S", 1000),
        (live_signal_is_stored, placement, "BURST_S", 0),
        (a_right_clock_gives_true_dates, placement.Placement, "_next_night", lambda *_: []),
    ],
)
def test_a_broken_rule_breaks_its_promise(promise, owner, name, broken, monkeypatch):
    monkeypatch.setattr(owner, name, broken)
    with pytest.raises(AssertionError):
        for seed in range(100):
            promise(World(seed, NIGHTS))
