import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnobeat.devices import Beats, Ecg, Gap, Status
from somnobeat.stream.monitor.ring_buffer import RingBuffer


def drained(ring):
    while ring:
        yield ring.pop()[0]


@given(st.lists(st.tuples(st.integers(0, 150), st.integers(0, 2)), max_size=60))
def test_every_sample_comes_out_in_its_place_or_lies_in_an_overrun_gap(script):
    ring, out, total = RingBuffer(values=100, chunks=8), [], 0
    for size, n_pops in script:
        ring.put(Ecg(total / 100, 100.0, np.arange(total, total + size, dtype=np.float32)))
        total += size
        out += [ring.pop()[0] for _ in range(n_pops) if ring]
    position = 0
    for chunk in [*out, *drained(ring)]:
        assert chunk.t_s * 100 == pytest.approx(position)
        if isinstance(chunk, Gap):
            assert chunk.reason == "overrun"
            position += round(chunk.duration_s * 100)
        else:
            assert chunk.samples.tolist() == list(range(position, position + len(chunk.samples)))
            position += len(chunk.samples)
    assert position == total


def test_lost_beats_leave_a_gap_from_beat_to_beat_and_the_status_survives():
    ring = RingBuffer(values=4)
    ring.put(Beats(np.array([1.0, 2.0])))
    ring.pop()
    for chunk in (Status("lead_off"), Beats(np.array([3.0, 4.0])), Beats(np.arange(5.0, 11.0))):
        ring.put(chunk)
    status, gap, beats = drained(ring)
    assert (status, gap) == (Status("lead_off"), Gap(2.0, 5.0, "overrun"))
    assert beats.times_s.tolist() == [7, 8, 9, 10]


def test_a_source_may_reuse_its_array():
    ring, samples = RingBuffer(), np.zeros(10, np.float32)
    ring.put(Ecg(0.0, 100.0, samples))
    samples += 1
    assert not ring.pop()[0].samples.any()
