import itertools
import tracemalloc

import numpy as np
import pytest

from somnobeat.devices import Ecg, Gap, InputError, Origin
from somnobeat.devices.simulator import open_simulation, render_ecg
from somnobeat.devices.simulator.heart import beat_times
from somnobeat.devices.simulator.schedule import stages


def samples(url):
    return np.concatenate([c.samples for c in open_simulation(url).chunks() if isinstance(c, Ecg)])


def peaks_s(values, fs_hz):
    middle = values[1:-1]
    return (
        np.flatnonzero((middle > 600) & (middle >= values[:-2]) & (middle > values[2:])) + 1
    ) / fs_hz


def test_the_default_is_eight_undated_hours_that_say_they_are_synthetic():
    night = open_simulation("sim://")
    first = next(night.chunks())
    assert night.name == "sim"
    assert night.description == "synthetic night, seed 0, 8 h at 250 Hz"
    assert (first.t_s, first.fs_hz, first.uv_per_unit) == (0, 250, 1)
    assert first.samples.dtype == np.float32
    assert (first.samples == np.rint(first.samples)).all()


def test_the_seed_alone_decides_the_samples():
    short, long = samples("sim://?motion=off&hours=0.11"), samples("sim://?motion=off&hours=0.2")
    assert len(short) == 99_000
    assert np.array_equal(short, long[: len(short)])
    assert not np.array_equal(short, samples("sim://?motion=off&hours=0.11&seed=1"))


def test_a_week_takes_no_more_memory_than_a_minute():
    tracemalloc.start()
    try:
        night = open_simulation("sim://?motion=off&hours=168&fs=100")
        for _ in itertools.islice(night.chunks(), 600):
            pass
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert night.progress == pytest.approx(10 / 168)
    assert peak_bytes < 3e6


@pytest.mark.parametrize("fs_hz", [100, 130.16, 2000])
def test_dropouts_cut_samples_out_and_leave_the_time_line_whole(fs_hz):
    whole = samples(f"sim://?motion=off&hours=0.2&fs={fs_hz}")
    chunks = list(open_simulation(f"sim://?motion=off&hours=0.2&fs={fs_hz}&dropouts=60").chunks())
    assert sum(isinstance(chunk, Gap) for chunk in chunks) == 12
    now_s = 0
    for chunk in chunks:
        assert chunk.t_s == pytest.approx(now_s)
        now_s = chunk.end_s if isinstance(chunk, Ecg) else chunk.t_s + chunk.duration_s
        if isinstance(chunk, Ecg):
            assert np.array_equal(
                chunk.samples, whole[round(chunk.t_s * fs_hz) : round(now_s * fs_hz)]
            )
    assert now_s == pytest.approx(720, abs=0.01)


def test_noise_is_in_millivolts():
    added = samples("sim://?motion=off&hours=0.02&noise=0.2") - samples(
        "sim://?motion=off&hours=0.02"
    )
    assert np.diff(added).std() / np.sqrt(2) == pytest.approx(200, rel=0.06)


@pytest.mark.parametrize("start", ["2026-03-01T23:00+01:00", "2026-03-01T22:00Z", "1772402400"])
def test_start_dates_the_night(start):
    assert next(open_simulation(f"sim://?start={start}").chunks()) == Origin(1772402400)


def test_r_peaks_fall_on_the_given_times_across_blocks_and_pauses():
    times_s = np.concatenate([np.arange(0.5, 70, 0.85), np.arange(200.003, 250, 1.0)])
    values = np.concatenate([chunk.samples for chunk in render_ecg(times_s, 250)])
    assert peaks_s(values, 250) == pytest.approx(times_s, abs=0.0025)
    assert list(render_ecg([], 250)) == []


def test_ecg_is_drawn_from_a_file_of_beats(tmp_path):
    times_s = np.arange(1, 90, 0.8)
    np.savetxt(tmp_path / "a.beats.csv", times_s, "%.3f", header="beat_time_s", comments="")
    values = samples(f"sim://?beats={tmp_path / 'a.beats.csv'}")
    assert peaks_s(values, 250) == pytest.approx(times_s, abs=0.0025)


def test_stages_differ_in_the_heart_as_they_do_in_people():
    times_s = np.concatenate(list(itertools.islice(beat_times(0), 96)))
    stage = np.array(list(itertools.islice(stages(0), 961)))[(times_s[2:] // 30).astype(int)]
    rr_s, change_s = np.diff(times_s)[1:], np.abs(np.diff(times_s, 2))
    assert rr_s.min() > 0.5
    assert rr_s.max() < 1.5
    assert (
        rr_s[stage == "wake"].mean() < rr_s[stage == "rem"].mean() < rr_s[stage == "light"].mean()
    )
    assert rr_s[stage == "deep"].std() < 0.6 * rr_s[stage == "rem"].std()
    assert change_s[stage == "deep"].mean() > 1.3 * change_s[stage == "rem"].mean()


@pytest.mark.parametrize(
    "rest",
    [
        *("night", "?speed=2", "?seed=1.5", "?seed=-1", "?seed=1&seed=2", "?hours=0", "?hours=nan"),
        *(
            "?fs=50",
            "?noise=loud",
            "?dropouts=1000",
            "?name=",
            "?start=bedtime",
            "?beats=absent.csv",
        ),
        "?start=0001-01-01",
    ],
)
def test_bad_options_are_explained(rest):
    with pytest.raises(InputError):
        open_simulation(f"sim://{rest}")
