"""The shared clock, in simulated time. Each sample's value is its index, so its truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnobeat.devices import Ecg, Idle, InputError, Origin
from somnobeat.devices.live import dating, timeline
from somnobeat.devices.live.feed import Feed
from somnobeat.devices.live.packets import Intervals, LeadOff, Pulse, Samples, intervals
from tests.devices.live import Collector

HOST_S = 5000.0  # what the host's clock reads at t = 0
DATE_S = 1.7e9


class Rig:
    def __init__(self):
        sink = Collector()
        self.feed, self.night, self.now_s = Feed("bed", sink, HOST_S), sink.nights["bed"], 0.0
        self._tick_s = 0.0

    def wait(self, until_s):
        while self._tick_s + 0.25 <= until_s:
            self._tick_s += 0.25
            self.feed.tick(HOST_S + self._tick_s)
        self.now_s = max(self.now_s, until_s)

    def send(self, packet, at_s):
        self.wait(at_s)
        self.feed.push(packet, HOST_S + self.now_s)

    def play(self, numbers, stamp=None, delay=lambda _: 0.02, true_hz=130, size=65, **fields):
        fs_hz = fields.pop("fs_hz", 130)
        for number in numbers:
            start_s, end_s = number * size / true_hz, (number + 1) * size / true_hz
            values = np.arange(number * size, (number + 1) * size, dtype=np.float32)
            packet = Samples(values, fs_hz, stamp_s=stamp and stamp(start_s), **fields)
            fields.pop("skipped", None)
            self.send(packet, end_s + delay(end_s))

    def errors_s(self, true_hz=130):
        self.feed.flush()
        return self.night.sample_times_s - self.night.samples / true_hz

    def gaps(self):
        self.feed.flush()
        return [(gap.reason, round(gap.duration_s, 1)) for gap in self.night.gaps]


def device_clock(t_s):
    return 6e8 + t_s


def bursts(seed):
    """Mostly prompt, but the radio often holds packets back for up to two seconds."""
    random, blocked_s = np.random.default_rng(seed), 0.0

    def delay(t_s):
        nonlocal blocked_s
        if t_s > blocked_s and random.random() < 0.15:
            blocked_s = t_s + random.uniform(0.3, 2.0 if t_s > 2 else 0.5)
        return max(0.0, blocked_s - t_s) + 0.01 + random.exponential(0.03)

    return delay


@pytest.mark.parametrize(
    "stamp",
    [
        pytest.param(lambda t_s: 6e8 + t_s * (1 + 80e-6), id="its clock drifts 80 ppm"),
        pytest.param(lambda t_s: 6e8 + t_s * 130.16 / 130, id="its clock counts samples"),
        pytest.param(None, id="it has no clock"),
    ],
)
def test_eight_hours_at_130_16_hz_in_bursts_stay_within_a_tenth_of_a_second(stamp):
    rig = Rig()
    rig.play(range(int(8 * 3600 * 130.16 / 73)), stamp, bursts(1), true_hz=130.16, size=73)
    assert rig.gaps() == []
    assert np.abs(rig.errors_s(130.16)).max() < 0.1
    rates_hz = np.array([chunk.fs_hz for chunk in rig.night.of(Ecg)])
    assert np.abs(rates_hz[1000:] / 130.16 - 1).max() < 0.002


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("stamp", [device_clock, None])
def test_a_start_in_the_middle_of_bursts_is_within_a_tenth_of_a_second_too(stamp, seed):
    rig = Rig()
    rig.play(range(200), stamp, bursts(seed), true_hz=130.16, size=73)
    assert rig.gaps() == []
    assert np.abs(rig.errors_s(130.16)).max() < 0.1


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("delivery", ["0 to 1 s late", "every 3 s"])
def test_times_come_right_on_a_link_that_is_seldom_prompt(delivery, seed):
    rig, random = Rig(), np.random.default_rng(seed)
    phase_s = random.uniform(0, 3)
    delay = {
        "0 to 1 s late": lambda _: random.uniform(0, 1),
        "every 3 s": lambda t_s: (phase_s - t_s) % 3,
    }[delivery]
    rig.play(range(3000), device_clock, delay, true_hz=130.16, size=73)
    errors_s = np.abs(rig.errors_s(130.16))
    assert rig.gaps() == []
    assert errors_s.max() < 0.5 and errors_s[600 * 130 :].max() < 0.1


@pytest.mark.parametrize("true_hz", [124.5, 127.4, 132.6, 135.5])
@pytest.mark.parametrize("stamp", [device_clock, None])
def test_a_rate_some_percent_from_the_nominal_one_is_followed(true_hz, stamp):
    rig = Rig()
    rig.play(range(600), stamp, true_hz=true_hz)
    assert rig.gaps() == []
    assert abs(rig.errors_s(true_hz)[-1]) < 0.05
    assert rig.night.of(Ecg)[-1].fs_hz == pytest.approx(true_hz, rel=1e-3)


def test_serial_bytes_in_half_second_bursts():
    rig = Rig()
    rig.play(range(20_000), None, lambda t_s: -t_s % 0.5, true_hz=251, size=5, fs_hz=250)
    assert rig.gaps() == []
    assert np.abs(rig.errors_s(251)).max() < 0.1


@pytest.mark.parametrize("speed", [2, 10, 1000])
@pytest.mark.parametrize("stamp", [device_clock, None])
def test_playback_faster_than_real_time_keeps_device_time(speed, stamp):
    rig = Rig()
    rig.play(range(1200), stamp, lambda t_s: 1 + t_s / speed - t_s)
    assert rig.gaps() == []
    assert np.ptp(rig.errors_s()) < 0.001


def test_fast_playback_may_pause_and_may_have_gaps_of_its_own():
    rig = Rig()
    rig.play(range(200), device_clock, lambda t_s: t_s / 100 - t_s)
    rig.play([*range(200, 300), *range(500, 600)], device_clock, lambda t_s: 20 + t_s / 100 - t_s)
    assert rig.gaps() == [("lost_data", 100)]
    assert len(rig.night.samples) == 400 * 65


def test_lost_repeated_and_overtaken_packets():
    rig = Rig()
    rig.play(
        [*range(20), 18, 19, 20, 22, 21, 23, *range(24, 200), 3, *range(200, 210)], device_clock
    )
    assert rig.gaps() == [("lost_data", 0.5)]
    assert len(rig.night.samples) == 209 * 65
    assert np.ptp(rig.errors_s()) < 0.01


def test_a_long_run_sent_again_is_not_taken_for_a_reset():
    rig = Rig()
    rig.play([*range(400), *range(400), *range(400, 420)], device_clock)
    assert rig.gaps() == []
    assert len(rig.night.samples) == 420 * 65


@pytest.mark.parametrize("step_s", [-6e8, -3600, -5, -1.5, 3, 3600, 1e9])
def test_a_step_of_the_device_clock_neither_loses_data_nor_moves_the_night(step_s):
    rig = Rig()
    rig.play(range(200), lambda t_s: 6e8 + t_s + step_s * (t_s >= 50))
    assert rig.gaps() == [("clock_reset", 0)]
    assert len(rig.night.samples) == 200 * 65
    assert np.abs(rig.errors_s()).max() < 0.05


@pytest.mark.parametrize("wrong_s", [-1e6, 1e6])
def test_one_corrupt_timestamp_costs_one_packet(wrong_s):
    rig = Rig()
    rig.play(range(100), lambda t_s: 6e8 + t_s + wrong_s * (t_s == 20))
    assert rig.gaps() == [("lost_data", 0.5)]


@pytest.mark.parametrize(
    "stamp",
    [lambda t_s: DATE_S + t_s + 0.03 * np.sin(t_s * 977), lambda t_s: DATE_S + t_s // 1],
    ids=["jitter", "whole seconds"],
)
def test_rough_timestamps_make_no_gaps(stamp):
    rig = Rig()
    rig.play(range(3000), stamp, size=26)
    assert rig.gaps() == []
    assert np.abs(rig.errors_s()).max() < 0.5
    rates_hz = np.array([chunk.fs_hz for chunk in rig.night.of(Ecg)])
    assert np.abs(np.diff(rates_hz[1000:])).max() < 1  # The roughness does not reach the beats.


@pytest.mark.parametrize("outage_s", [1, 7, 600])
@pytest.mark.parametrize("clock", ["runs on", "resets", "stops", "none"])
def test_an_outage_is_one_gap_of_its_true_length(outage_s, clock):
    after = {
        "runs on": device_clock,
        "resets": lambda t_s: t_s,
        "stops": lambda t_s: device_clock(t_s - outage_s),
        "none": None,
    }[clock]
    rig = Rig()
    rig.play(range(100), after and device_clock)
    rig.feed.disconnected("Gone.")
    rig.play(range(100 + 2 * outage_s, 200 + 2 * outage_s), after)
    assert rig.gaps() == [("disconnected", outage_s)]
    assert len(rig.night.samples) == 200 * 65
    assert rig.night.states == ["streaming", "disconnected", "streaming"]


def test_idle_time_is_given_up_early_enough_for_stages_to_be_on_time():
    rig = Rig()
    rig.play(range(44), device_clock)
    for epoch_end_s in (30, 60, 90):
        rig.wait(epoch_end_s + 4)
        assert rig.night.of(Idle)[-1].until_s >= epoch_end_s
    assert len(rig.night.of(Idle)) < 75
    assert rig.night.states == ["streaming", "disconnected"]


def test_a_backlog_fills_whatever_has_not_been_given_up():
    rig = Rig()
    rig.play(range(42), device_clock)
    rig.wait(29)
    rig.play(range(42, 80), device_clock)
    assert rig.gaps() == []
    rig.wait(100)
    rig.play(range(80, 240), device_clock)
    ((reason, duration_s),) = rig.gaps()
    assert reason == "late_data" and 55 < duration_s < 58
    assert np.abs(rig.errors_s()).max() < 0.05


def test_long_packets_are_not_taken_for_silence():
    rig = Rig()
    rig.play(range(20), device_clock, size=130 * 30)
    assert rig.gaps() == []


def test_a_loss_longer_than_the_counter_can_tell_is_measured_by_the_host():
    rig = Rig()
    rig.play(range(3000), true_hz=1000, size=20, fs_hz=1000)
    rig.play(range(3035, 4000), true_hz=1000, size=20, fs_hz=1000, skipped=700 % 16)
    assert rig.gaps() == [("lost_data", 0.7)]


def test_a_bare_stream_that_stalls_and_catches_up_has_no_gap():
    rig = Rig()
    rig.play(range(200), None, lambda t_s: 54 - t_s if 51 < t_s < 54 else 0)
    assert rig.gaps() == []


def stall(from_s, until_s, speed):
    """Packets are held back, and then delivered at that many times real time."""
    return lambda t_s: max(0.02, until_s + (t_s - from_s) / speed - t_s) if t_s > from_s else 0.02


@pytest.mark.parametrize("speed", [1.5, 5, 1e4])
@pytest.mark.parametrize(("from_s", "until_s"), [(15, 35), (41, 52), (100, 190)])
@pytest.mark.parametrize("size", [13, 130])
def test_a_bare_backlog_keeps_its_true_times(size, from_s, until_s, speed, caplog):
    rig = Rig()
    rig.play(range(500 * 130 // size), None, stall(from_s, until_s, speed), size=size)
    assert [reason for reason, _ in rig.gaps()] == ([] if from_s == 41 else ["late_data"])
    assert all(gap.t_s + gap.duration_s < until_s - 3 for gap in rig.night.gaps)
    assert np.abs(rig.errors_s()).max() < 0.1
    assert speed < 5 or not caplog.text


@pytest.mark.parametrize("speed", [2, 1e4])
@pytest.mark.parametrize("until_s", [52, 90])
def test_a_backlog_of_bare_intervals_keeps_its_true_times(until_s, speed):
    rig, beats_s, delay = Rig(), beats(0.9, 300), stall(41, until_s, speed)
    for t_s, rr_s in zip(beats_s, np.diff(beats_s, prepend=0), strict=True):
        rig.send(Intervals(np.array([rr_s])), t_s + delay(t_s))
    assert [reason for reason, _ in rig.gaps()] == ([] if until_s == 52 else ["late_data"])
    assert rig.night.beats_s[-200:] == pytest.approx(beats_s[-200:], abs=0.3)


@pytest.mark.parametrize("speed", [3, 1e4])
@pytest.mark.parametrize("lost_s", [0, 12])
@pytest.mark.parametrize("link_lost", [False, True])
def test_a_bare_backlog_ends_in_the_present_even_if_some_was_lost(link_lost, lost_s, speed):
    rig = Rig()
    rig.play(range(80))
    if link_lost:
        rig.feed.disconnected("Gone.", buffered=True)
    rig.play(range(80 + 2 * lost_s, 300), None, stall(40 + lost_s, 60, speed))
    assert len(rig.gaps()) == 1
    assert np.abs(rig.errors_s()).max() < 0.1


@pytest.mark.parametrize("from_s", range(9, 30, 2))
@pytest.mark.parametrize("stamp", [device_clock, None])
def test_a_long_stall_early_on_does_not_spoil_the_fit(stamp, from_s):
    rig = Rig()
    rig.play(range(200), stamp, stall(from_s, from_s + 200, 50), size=260)
    assert [reason for reason, _ in rig.gaps()] == ["late_data"]
    assert np.abs(rig.errors_s()).max() < 0.1


def test_a_backlog_too_long_to_hold_keeps_its_true_times(monkeypatch):
    monkeypatch.setattr(timeline, "_MAX_HELD", 50)
    rig = Rig()
    rig.play(range(400), None, stall(40, 140, 1e4))
    assert np.abs(rig.errors_s()).max() < 0.1


def test_a_stall_of_ecg_and_intervals_together_is_no_reason_to_fall_back():
    rig = Rig()
    rig.play(range(82), device_clock)
    rig.send(Intervals(np.array([1.0])), 52)
    rig.play(range(82, 200), device_clock)
    assert rig.gaps() == []
    assert np.abs(rig.errors_s()).max() < 0.05


def test_a_bare_sender_may_turn_into_playback():
    rig = Rig()
    rig.play(range(82))
    rig.play(range(82, 1000), None, lambda t_s: 50 + t_s / 1000 - t_s)
    assert rig.gaps() == []
    assert np.ptp(rig.errors_s()) < 0.01


def test_a_bare_stream_on_a_jittery_link_has_no_gaps():
    rig, random = Rig(), np.random.default_rng(0)
    rig.play(range(2000), None, lambda _: random.uniform(0, 1))
    assert rig.gaps() == []


def test_a_bare_stream_that_stays_behind_has_lost_a_packet():
    rig = Rig()
    rig.play([*range(100), *range(101, 200)], None, size=100)
    assert rig.gaps() == [("lost_data", 0.8)]


def test_the_rate_is_measured_and_lead_off_lines_do_not_count_as_samples():
    rig = Rig()
    rig.play(range(1440), true_hz=192, size=4, fs_hz=None)
    rig.send(LeadOff(), 30.01)
    rig.play(range(1920, 3000), true_hz=192, size=4, fs_hz=None, skipped=3200)
    assert rig.gaps() == [("lead_off", 10)]
    assert np.abs(rig.errors_s(192)).max() < 0.05
    assert rig.night.states == ["streaming", "lead_off", "streaming"]


@pytest.mark.parametrize(
    ("true_hz", "stated_hz", "words"),
    [
        (20, None, "too slow"),
        (1, 250, "too slow"),
        (125, 250, "125 samples"),
        (5000, None, "timer"),
    ],
)
def test_a_rate_that_is_no_good_is_refused_before_any_data(true_hz, stated_hz, words):
    rig = Rig()
    with pytest.raises(InputError, match=words):
        rig.play(range(10 * true_hz), true_hz=true_hz, size=1, fs_hz=stated_hz)
    assert not len(rig.night.samples)


def test_a_stated_rate_that_is_a_little_wrong_is_pointed_out(caplog):
    Rig().play(range(1000), true_hz=200, size=10, fs_hz=250)
    assert "about 200 samples arrive a second, not 250" in caplog.text


def test_a_step_of_the_wall_clock_changes_nothing(monkeypatch):
    rig = Rig()
    rig.play(range(50), device_clock)
    monkeypatch.setattr(dating.time, "time", lambda: 12345.0)
    rig.feed.disconnected("Gone.")
    rig.play(range(60, 100), lambda t_s: t_s)
    assert rig.gaps() == [("disconnected", 5)]
    assert len(rig.night.of(Origin)) == 1


@pytest.mark.parametrize("opened", [False, True])
def test_a_backlog_keeps_its_senders_date(opened):
    rig = Rig()
    if opened:
        rig.feed.status.open()
    rig.play(range(100), lambda t_s: DATE_S + t_s, lambda t_s: 3 - t_s, dated=True)
    assert rig.night.of(Origin)[-1].unix_s == DATE_S
    assert np.abs(rig.errors_s()).max() < 1e-4


@pytest.mark.parametrize("stamp", [device_clock, None])
def test_a_bed_opened_by_its_first_packet_starts_when_that_packet_did(stamp, monkeypatch):
    monkeypatch.setattr(dating.time, "time", lambda: DATE_S)
    rig = Rig()
    rig.play(range(100), stamp, lambda _: -2, size=260)
    assert [origin.unix_s for origin in rig.night.of(Origin)] == [DATE_S - 2]
    assert np.abs(rig.errors_s()).max() < 0.02


def test_a_board_that_counts_from_1970_gets_the_hosts_date():
    rig = Rig()
    rig.play(range(10), lambda t_s: 7 + t_s, dated=True)
    assert rig.night.of(Origin)[-1].unix_s > DATE_S


def strap(rig, beats_s, seconds, repeat=False):
    """A packet each second, with the intervals that ended in it."""
    rr_s = np.diff(beats_s, prepend=0)
    for second in seconds:
        if (new := (beats_s > second - 1) & (beats_s <= second)).any():
            rig.send(Intervals(rr_s[new], may_repeat=True), second + 0.05)
        elif repeat and second > 5:
            rig.send(Intervals(rr_s[beats_s <= second][-1:], may_repeat=True), second + 0.05)
    rig.feed.flush()


def beats(mean_s, count=1000):
    return np.cumsum(np.random.default_rng(0).normal(mean_s, 0.05, count))


@pytest.mark.parametrize(("mean_s", "repeat"), [(0.6, False), (1.0, False), (1.4, True)])
def test_intervals_are_summed_and_kept_as_they_are(mean_s, repeat):
    rig, beats_s = Rig(), beats(mean_s)
    strap(rig, beats_s, range(1, 500), repeat)
    assert rig.gaps() == []
    rr_s = np.diff(rig.night.beats_s)
    assert rr_s == pytest.approx(np.diff(beats_s[beats_s <= 499], prepend=0), abs=1e-6)


@pytest.mark.parametrize("speed", [1.2, 1.5, 2, 5])
@pytest.mark.parametrize("rr_s", [[1.0], [0.9, 0.9, 1.1]])
def test_equal_intervals_from_playback_are_all_kept_as_they_are(rr_s, speed):
    rig, rr_s = Rig(), rr_s * 200
    for t_s, one_s in zip(np.cumsum(rr_s), rr_s, strict=True):
        rig.send(intervals([1000 * one_s]), t_s / speed)
    assert rig.gaps() == []
    assert np.diff(rig.night.beats_s) == pytest.approx(rr_s, abs=1e-6)


@pytest.mark.parametrize("lost_s", [3, 10, 100])
def test_intervals_that_fall_behind_the_clock_show_a_gap(lost_s):
    rig = Rig()
    strap(rig, beats(0.9), [*range(1, 100), *range(100 + lost_s, 300)])
    ((_, duration_s),) = rig.gaps()
    assert duration_s == pytest.approx(lost_s, abs=1)


def test_intervals_that_cannot_be_true_are_a_gap():
    rig, beats_s = Rig(), beats(0.9)
    strap(rig, beats_s, range(1, 50))
    rig.send(intervals([0, 4e9]), 50)
    strap(rig, beats_s, range(51, 100))
    ((_, duration_s),) = rig.gaps()
    assert duration_s == pytest.approx(1, abs=0.9)


def test_single_lost_intervals_cannot_add_up_unnoticed():
    rig = Rig()
    strap(rig, beats(0.9, 4500), [second for second in range(1, 3600) if second % 40])
    assert rig.night.beats_s[-1] == pytest.approx(3599, abs=4)


@pytest.mark.parametrize("stamped_beat", [0, 1])
def test_dated_intervals_may_stamp_either_end_of_the_first(stamped_beat):
    rig, beats_s = Rig(), np.cumsum([0] + [0.9, 0.5, 1.3, 0.9, 0.9] * 20)
    for at in range(0, 99, 3):
        packet = Intervals(np.diff(beats_s[at : at + 4]), DATE_S + beats_s[at + stamped_beat], True)
        rig.send(packet, beats_s[at + 3])
    assert rig.gaps() == []
    assert rig.night.beats_s == pytest.approx(beats_s[:100], abs=1e-6)


def test_intervals_stand_in_for_ecg_but_are_never_mixed_with_it():
    rig = Rig()
    rig.feed.status.open()
    for second in range(90):
        rig.send(Intervals(np.array([1 + second % 2 / 1000])), second + 0.1)
        rig.send(Pulse(60), second + 0.1)
        if not 30 <= second < 60:
            rig.play([2 * second], device_clock)
            rig.play([2 * second + 1], device_clock)
    assert len(rig.gaps()) == 2
    assert 36 < rig.night.beats_s[0] < rig.night.beats_s[-1] < 61
    assert not rig.night.bpm


_packets = st.one_of(
    st.builds(
        lambda size, fs_hz, stamp_s, dated, skipped: Samples(
            np.ones(size, np.float32), fs_hz, 1.0, stamp_s, dated, skipped
        ),
        st.sampled_from([1, 65, 5000]),
        st.sampled_from([100, 130, 130, 130, 2000]),
        st.none() | st.floats(0, 20) | st.floats(DATE_S, DATE_S + 20) | st.floats(0, 1e11),
        st.booleans(),
        st.sampled_from([0, 0, 200]),
    ),
    st.builds(
        lambda rr_s, stamp_s: Intervals(np.array(rr_s), stamp_s, True),
        st.lists(st.floats(0.1, 10), min_size=1, max_size=3),
        st.none() | st.floats(DATE_S, DATE_S + 20),
    ),
    st.sampled_from([Pulse(60), LeadOff(), None]),
)


@given(st.lists(st.tuples(_packets, st.sampled_from([0, 0.5, 3, 40]), st.integers(1, 6))))
def test_whatever_arrives_the_chunks_keep_their_contract(script):
    rig = Rig()
    for packet, pause_s, times in script:
        for _ in range(times):
            if packet is None:
                rig.feed.disconnected("Gone.")
                continue
            try:
                rig.send(packet, rig.now_s + pause_s)
            except InputError:
                assert packet.stamp_s is None
            if getattr(packet, "stamp_s", None) is not None:
                packet = replace(packet, stamp_s=packet.stamp_s + 0.5)
    rig.feed.flush()
    assert not rig.night.breaches
    assert all(95 <= chunk.fs_hz <= 2100 for chunk in rig.night.of(Ecg))
