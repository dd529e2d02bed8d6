"""The detector and `analyze` beside SleepECG, and start-up times."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from somnobeat.devices import Ecg
from somnobeat.devices.files import open_recording
from somnobeat.devices.simulator import open_simulation
from somnobeat.dsp.beats.tracker import BeatTracker

from .processes import SOMNOBEAT, free_port, monitor, on_measured_core

_SLEEPECG = """
import datetime, sys, edfio, sleepecg
signal = edfio.read_edf(sys.argv[1]).signals[0]
beats = sleepecg.detect_heartbeats(signal.data, signal.sampling_frequency)
record = sleepecg.SleepRecord(
    sleep_stage_duration=30,
    recording_start_time=datetime.time(23),
    heartbeat_times=beats / signal.sampling_frequency,
)
stages = sleepecg.stage(sleepecg.load_classifier("wrn-gru-mesa", "SleepECG"), record)
assert len(stages) > 900
"""


def _medians_s(repeats: int, *jobs: Callable[[], object]) -> list[float]:
    """Jobs take turns, so that a busy spell hits all alike. The first round only warms caches."""
    times_s: list[list[float]] = [[] for _ in jobs]
    for _ in range(repeats + 1):
        for job, taken_s in zip(jobs, times_s, strict=True):
            start_s = time.perf_counter()
            job()
            taken_s.append(time.perf_counter() - start_s)
    return [statistics.median(taken_s[1:]) for taken_s in times_s]


def _process(*command: str) -> Callable[[], object]:
    return lambda: subprocess.run(command, check=True, capture_output=True)


def detector(folder: Path, repeats: int = 5) -> None:
    """Beat detection, with cleaning and quality, on a FOLDER of WFDB records."""
    import sleepecg

    on_measured_core()
    records = [
        [chunk for chunk in open_recording([path]).chunks() if isinstance(chunk, Ecg)]
        for path in sorted(folder.glob("*.hea"))
    ]
    whole = [(np.concatenate([c.samples for c in r], dtype=float), r[0].fs_hz) for r in records]

    def ours() -> None:
        for chunks in records:
            tracker = BeatTracker()
            for chunk in chunks:
                tracker.push_ecg(chunk.t_s, chunk.fs_hz, chunk.samples)
            tracker.finish()

    def peer() -> None:
        for samples, fs_hz in whole:
            sleepecg.detect_heartbeats(samples, fs_hz, backend="c")

    millions = sum(len(samples) for samples, _ in whole) / 1e6
    ours_s, peer_s = _medians_s(repeats, ours, peer)
    print(
        f"million samples a second: ours {millions / ours_s:.1f}, SleepECG {millions / peer_s:.1f}"
    )
    print(f"ratio {peer_s / ours_s:.2f}")


def analyze(repeats: int = 5) -> None:
    """A whole process on an EDF file with 8 h of synthetic 250 Hz ECG."""
    import edfio

    on_measured_core()
    chunks = open_simulation("sim://?motion=off&hours=8&fs=250&noise=0.02").chunks()
    samples_uv = np.concatenate([c.samples for c in chunks if isinstance(c, Ecg)], dtype=float)
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/night.edf"
        edfio.Edf([edfio.EdfSignal(samples_uv, 250, label="ECG", physical_dimension="uV")]).write(
            path
        )
        ours_s, peer_s = _medians_s(
            repeats,
            _process(*SOMNOBEAT, "analyze", path, "--out", folder),
            _process(sys.executable, "-c", _SLEEPECG, path),
        )
    print(f"seconds: ours {ours_s:.2f}, SleepECG {peer_s:.2f}")
    print(f"ratio {peer_s / ours_s:.2f}")


def start(repeats: int = 5) -> None:
    """`--help`, and the time until a monitor is ready for samples."""

    def ready() -> None:
        with monitor("sim://", "--pub", f"tcp://127.0.0.1:{free_port()}"):
            pass

    on_measured_core()
    help_s, ready_s = _medians_s(repeats, _process(*SOMNOBEAT, "--help"), ready)
    print(f"seconds: --help {help_s:.2f}, ready {ready_s:.2f}")
