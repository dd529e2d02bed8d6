"""Pulse intervals in virtual time: the first batch after 25 s, then one every 5 s, all late."""

import json

import numpy as np
import pytest

from somnobeat.devices import HeartRate, Idle
from somnobeat.devices.live.capture import Capture, Record
from tests.devices import live
from tests.devices.ble.sensors import Air, Armband

LENGTH_S = 900


class Wearer:
    def __init__(self, seed, invalid_share=0.0, first_covers_s=5):
        self.random = np.random.default_rng(seed)
        self.rr_ms = np.round(self.random.uniform(750, 1250, LENGTH_S))
        self.ends_s = np.cumsum(self.rr_ms) / 1000
        self.invalid = self.random.random(LENGTH_S) < invalid_share
        self.invalid[self.ends_s < 36] = self.invalid[self.ends_s > LENGTH_S - 40] = False
        self._edges_s = [25 - first_covers_s, *range(25, LENGTH_S - 20, 5)]

    def batches(self):
        """Each one's arrival, intervals, and the places of the invalid ones."""
        for start_s, end_s in zip(self._edges_s, self._edges_s[1:], strict=False):
            within = (start_s < self.ends_s) & (self.ends_s <= end_s)
            arrival_s = end_s + self.random.uniform(0.05, 1.5)
            yield arrival_s, self.rr_ms[within], np.flatnonzero(self.invalid[within])

    def assert_on_time(self, night, tolerance_s=2.8):
        """A batch's own delay cannot be seen: up to a beat, and up to 1.5 s on its way."""
        last_s = self.ends_s[self.ends_s <= self._edges_s[-1]][-1]
        assert night.beats_s[-1] == pytest.approx(last_s, abs=tolerance_s)


def bluetooth(batches):
    armband = Armband("Polar Sense 1")
    air = Air(armband, b"intervals")
    for second in range(1, LENGTH_S - 25):
        air.now_s = second
        armband.beat(bpm=60 + second // 5 % 3)
    for air.now_s, rr_ms, invalid in batches:
        armband.pulses(rr_ms, invalid)
    return live.replayed(air.capture)


def recorder(batches):
    def record(t_s, data_type, items):
        phone_ms = 1_700_000_000_000 + round(1000 * t_s)
        content = {"phoneTimestamp": phone_ms, "deviceId": "A", "dataType": data_type}
        return Record(t_s, f"/{data_type}", json.dumps(content | {"data": items}).encode())

    records = [Record(0.0, "connected", b"")]
    records += [record(t_s, "HR", [{"hr": 60, "rrsMs": []}]) for t_s in range(1, LENGTH_S - 25)]
    for t_s, rr_ms, invalid in batches:
        items = [
            {"ppi": ms, "errorEstimate": 8, "blockerBit": at in invalid, "timeStamp": 0}
            for at, ms in enumerate(rr_ms)
        ]
        records += [record(t_s, "PPI", items)] * 2  # Its messages can come twice.
    return live.replayed(Capture("mqtt://broker/bed", records=records))


def gaps(night):
    """The app sends heart rate until the first batch comes, and never after it."""
    assert all(chunk.times_s[-1] < 27 for chunk in night.of(HeartRate))
    assert "disconnected" not in night.states
    return [gap for gap in night.gaps if not (gap.reason == "source_changed" and gap.t_s < 27)]


def assert_only_true_intervals(night, wearer):
    """Intervals may be stretched by 0.1 % to follow the clock."""
    after_gap = np.isin(night.beats_s[:-1], [gap.t_s for gap in night.gaps])
    found_ms = 1000 * np.diff(night.beats_s)[~after_gap]
    true_ms = wearer.rr_ms[~wearer.invalid & (wearer.ends_s <= LENGTH_S - 25)]
    assert len(found_ms) >= len(true_ms) - (wearer.ends_s < 25).sum()
    np.testing.assert_allclose(found_ms, true_ms[-len(found_ms) :], rtol=0.0011)


both = pytest.mark.parametrize("transport", [bluetooth, recorder])


@both
@pytest.mark.parametrize(("seed", "first_covers_s"), [(0, 5), (1, 5), (2, 25)])
def test_late_batches_leave_no_gap_and_no_heart_rate(transport, seed, first_covers_s):
    wearer = Wearer(seed, first_covers_s=first_covers_s)
    night = transport(wearer.batches())
    assert not gaps(night) and not [idle for idle in night.of(Idle) if idle.until_s > 32]
    assert transport is recorder or not night.bpm
    assert_only_true_intervals(night, wearer)
    wearer.assert_on_time(night)


@both
@pytest.mark.parametrize("seed", range(3))
def test_each_run_of_invalid_records_is_one_gap_and_costs_no_more(transport, seed):
    wearer = Wearer(seed, invalid_share=0.08)
    wearer.invalid[400:425] = True  # Turning over spoils whole batches.
    night = transport(wearer.batches())
    assert len(gaps(night)) == (np.diff(wearer.invalid.astype(int)) == 1).sum()
    assert {gap.reason for gap in gaps(night)} == {"lost_data"}
    assert_only_true_intervals(night, wearer)
    wearer.assert_on_time(night)


@both
@pytest.mark.parametrize("factor", [0.3, 1.8])
def test_invalid_records_of_the_wrong_length_do_not_add_up(transport, factor):
    wearer = Wearer(0, invalid_share=0.08)
    wearer.rr_ms[wearer.invalid] = np.round(wearer.rr_ms[wearer.invalid] * factor)
    wearer.assert_on_time(transport(wearer.batches()), tolerance_s=4)


@both
def test_a_lost_batch_is_a_gap(transport):
    wearer = Wearer(0)
    night = transport(batch for number, batch in enumerate(wearer.batches()) if number != 50)
    assert 3 < sum(gap.duration_s for gap in gaps(night)) < 11
    wearer.assert_on_time(night)
