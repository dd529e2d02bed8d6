"""Skin contact of straps that do not report it, in virtual time."""

import pytest

from somnobeat.devices import Acceleration
from tests.devices import live
from tests.devices.ble.sensors import H10, HEART_RATE, Air


def night_of(heart_rate):
    """An H10 sends ECG whether it is worn or not."""
    h10 = H10("Polar H10 1")
    air = Air(h10)
    for second in range(100):
        air.now_s = second + 1.0
        heart_rate(h10, second)
        h10.ecg([0, 500] * 65, second)
        if second % 2:
            h10.lie((0, 0, 1000), second - 1)
    flags = {data[0] for _, channel, data in air.capture.records if channel == HEART_RATE}
    assert flags <= {0x00, 0x10}
    return live.replayed(air.capture)


@pytest.mark.parametrize("bpm_when_off", [0, 60])
def test_an_h10_that_finds_no_more_beats_is_off_the_skin(bpm_when_off):
    night = night_of(lambda h10, t: h10.beat(bpm=bpm_when_off) if 20 <= t < 70 else h10.beat(1.0))
    (gap,) = night.gaps
    assert (gap.reason, gap.t_s, gap.duration_s) == ("lead_off", *[pytest.approx(35, abs=0.1)] * 2)
    assert night.states[-3:] == ["streaming", "lead_off", "streaming"]
    assert not [chunk for chunk in night.of(Acceleration) if 36 < chunk.t_s < 69]


def test_a_few_missed_beats_or_a_heart_rate_that_never_starts_cost_no_ecg():
    assert not night_of(lambda h10, t: h10.beat(bpm=0) if t % 20 > 10 else h10.beat(1.0)).gaps
    assert len(night_of(lambda h10, t: h10.beat(bpm=0)).samples) == 100 * 130
