import base64
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnobeat.devices.chunks import Beats, Ecg, Idle
from somnobeat.stream.outputs.web.bed_view import MAX_STRIP_CELLS, BedView
from somnobeat.stream.outputs.web.viewer import EXCERPT_S, Viewer
from tests.stream.outputs.web.support import Script

FS_HZ = 130


def pass_through(signal, size, speed):
    """The samples that a viewer is sent, and their places in the signal."""
    viewer = Viewer(pytest.fail, now=0)
    for start in range(0, len(signal), size):
        chunk = Ecg(start / FS_HZ, FS_HZ, signal[start : start + size])
        viewer.add_ecg(chunk, now=chunk.end_s / speed)
    messages = [json.loads(line) for line in viewer.take().splitlines()]
    pieces = [np.frombuffer(base64.b64decode(m["samples"]), "<f4") for m in messages]
    places = [
        round(m["t"] * FS_HZ) + np.arange(len(p)) for m, p in zip(messages, pieces, strict=True)
    ]
    return np.concatenate(pieces), np.concatenate(places)


@given(size=st.integers(5, 10 * FS_HZ), speed=st.floats(0.5, 1.01))
def test_live_ecg_passes_whole(size, speed):
    signal = np.arange(100 * FS_HZ, dtype=np.float32)
    signal[500:600] = np.nan
    samples, places = pass_through(signal, size, speed)
    np.testing.assert_array_equal(samples, signal)
    np.testing.assert_array_equal(places, np.arange(len(signal)))


@pytest.mark.parametrize("speed", [5, 60, 1000])
def test_a_fast_replay_gives_long_excerpts_at_real_pace(speed):
    signal = np.arange(60 * speed * FS_HZ, dtype=np.float32)
    samples, places = pass_through(signal, round(0.05 * speed * FS_HZ), speed)
    np.testing.assert_array_equal(samples, places)
    assert 60 <= len(samples) / FS_HZ <= 62 + EXCERPT_S
    assert 3 <= np.count_nonzero(np.diff(places) > 1) <= 7


@given(st.integers(1, 1500))
def test_the_strip_stays_short_and_in_proportion(epochs):
    bed, script = BedView(), Script()
    light, deep = script.epoch(0, "light")[-1], script.epoch(0, "deep")[-1]
    bed.add_events([light] * 3 * epochs + [deep] * epochs)
    strip = bed.card({}, now=0)["strip"]
    assert min(4 * epochs, MAX_STRIP_CELLS // 2) <= len(strip) <= MAX_STRIP_CELLS
    assert strip.count("d") == pytest.approx(len(strip) / 4, abs=1)


def test_only_real_signal_keeps_a_bed_fresh():
    bed = BedView()
    assert bed.pulse(now=0)["stale"]
    bed.add_signal(Ecg(0, FS_HZ, np.zeros(FS_HZ, np.float32)), now=1)
    assert bed.pulse(now=8) == {"input": "ecg", "t": 1, "age_s": 7, "stale": False}
    bed.add_signal(Idle(9), now=10)
    bed.add_signal(Beats(np.empty(0)), now=10)
    assert bed.pulse(now=10)["stale"]
    bed.add_signal(Beats(np.array([10.5])), now=11)
    assert [bed.pulse(now)["stale"] for now in (30, 32)] == [False, True]
