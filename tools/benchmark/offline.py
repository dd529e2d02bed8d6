"""The detector and `analyze` beside SleepECG, and start-up times."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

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
_PANDAS_AND_SLEEPECG = """
import sys, pandas, sleepecg
table = pandas.read_csv(sys.argv[1], sep=sys.argv[2])
beats = sleepecg.detect_heartbeats(table.iloc[:, -1].to_numpy(float), float(sys.argv[3]))
assert len(beats) > 20_000
"""


def _medians_s(
    repeats: int, *jobs: Callable[[], object], clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Jobs take turns, so that a busy spell hits all alike. The first round only warms caches."""
    times_s: list[list[float]] = [[] for _ in jobs]
    for _ in range(repeats + 1):
        for job, taken_s in zip(jobs, times_s, strict=True):
            start_s = clock()
            job()
            taken_s.append(clock() - start_s)
    return [statistics.median(taken_s[1:]) for taken_s in times_s]


def _process(*command: str) -> Callable[[], object]:
    return lambda: subprocess.run(command, check=True, capture_output=True)


def _children_cpu_s() -> float:
    return os.times().children_user + os.times().children_system


def _night_uv(fs_hz: int) -> NDArray[np.float64]:
    chunks = open_simulation(f"sim://?motion=off&hours=8&fs={fs_hz}&noise=0.02").chunks()
    return np.concatenate([c.samples for c in chunks if isinstance(c, Ecg)], dtype=float)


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
    samples_uv = _night_uv(250)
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


def text(repeats: int = 5) -> None:
    """A whole process on 8 h of ECG as text, beside pandas and SleepECG's detector alone."""
    import pandas as pd

    on_measured_core()
    fast_uv, strap_uv = _night_uv(250).round(), _night_uv(130).round()
    ns = np.arange(len(strap_uv)) * 10**9 // 130
    logger = {
        "Phone timestamp": (np.datetime64("2024-05-31T23:00", "ms") + ns // 10**6).astype(str),
        "sensor timestamp [ns]": 599_616 * 10**12 + ns,
        "timestamp [ms]": ns / 1e6,
        "ecg [uV]": strap_uv.astype(int),
    }
    timed = {"time_s": np.arange(len(fast_uv)) / 250, "ecg_mv": fast_uv / 1000}
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/night.csv"
        for name, columns, separator, fs_hz, options in (
            ("one column", {"ecg": fast_uv.astype(int)}, ",", 250, ["--fs", "250"]),
            ("time and value", timed, ",", 250, []),
            ("Polar Sensor Logger", logger, ";", 130, []),
        ):
            pd.DataFrame(columns).to_csv(path, sep=separator, index=False)
            ours_s, peer_s = _medians_s(
                repeats,
                _process(*SOMNOBEAT, "analyze", path, "--out", folder, *options),
                _process(sys.executable, "-c", _PANDAS_AND_SLEEPECG, path, separator, str(fs_hz)),
                clock=_children_cpu_s,
            )
            print(
                f"{name}, {os.path.getsize(path) / 1e6:.0f} MB, CPU seconds: ours {ours_s:.2f}, "
                f"pandas and SleepECG {peer_s:.2f}, ratio {peer_s / ours_s:.2f}"
            )


def start(repeats: int = 5) -> None:
    """`--help`, and the time until a monitor is ready for samples."""

    def ready() -> None:
        with monitor("sim://", "--pub", f"tcp://127.0.0.1:{free_port()}"):
            pass

    on_measured_core()
    help_s, ready_s = _medians_s(repeats, _process(*SOMNOBEAT, "--help"), ready)
    print(f"seconds: --help {help_s:.2f}, ready {ready_s:.2f}")
