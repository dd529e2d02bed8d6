"""Acceleration on a feed's time line, in simulated time. Each row holds its own true time."""

import time
from itertools import pairwise

import numpy as np
import pytest

from somnobeat.devices import Acceleration, Ecg, Origin
from somnobeat.devices.live.feed import Feed
from somnobeat.devices.live.packets import AccelerationSamples, Samples


class Sink(list):
    def put(self, bed, chunk):
        self.append(chunk)

    def of(self, kind):
        return [chunk for chunk in self if isinstance(chunk, kind)]


def play(seconds, zero_s=None, dated=False, speed=1, ecg=True, times=1):
    sink, rng = Sink(), np.random.default_rng(0)
    feed = Feed("bed", sink, 0.0)
    for second in seconds:
        now_s = (second + 1 + rng.uniform(0, 0.2)) / speed
        stamp_s = None if zero_s is None else zero_s + second
        rows = np.full((25, 3), second, np.float32)
        for _ in range(times):
            feed.push(AccelerationSamples(rows, 25.0, stamp_s, dated), now_s)
        if ecg:
            feed.push(Samples(np.full(130, second, np.float32), 130.0, 1, stamp_s, dated), now_s)
        feed.tick(now_s)
    feed.flush()
    return sink


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"zero_s": 5000},
        {"zero_s": 5000, "times": 2},
        {"zero_s": time.time(), "dated": True},
        {"zero_s": time.time() - 200, "dated": True, "speed": 100},
    ],
    ids=["no clock", "own clock", "repeats", "dated", "backlog"],
)
def test_it_lies_beside_the_ecg_of_the_same_time(options):
    seconds = [*range(60), *range(80, 120)]
    sink = play(seconds, **options)
    ecg_s = {chunk.samples[0]: chunk.t_s for chunk in sink.of(Ecg)}
    motion = sink.of(Acceleration)
    assert [chunk.samples_mg[0, 0] for chunk in motion] == seconds
    assert max(abs(c.t_s - ecg_s.get(c.samples_mg[0, 0], c.t_s)) for c in motion) < 0.5
    assert all(later.t_s >= chunk.end_s for chunk, later in pairwise(motion))
    assert len(sink.of(Origin)) == 1


def test_it_flows_without_a_heart_signal():
    zero_s = time.time() - 200
    sink = play(range(120), zero_s, dated=True, speed=100, ecg=False)
    [origin] = sink.of(Origin)
    times_s = [origin.unix_s + chunk.t_s - zero_s for chunk in sink.of(Acceleration)]
    assert times_s == pytest.approx(range(120), abs=0.01)
