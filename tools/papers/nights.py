"""The nights that the studies share, each measured once by the monitor's own code."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnobeat.devices.errors import InputError
from somnobeat.devices.files import open_recording
from somnobeat.dsp.hrv.indices import HrvTracker, Indices
from somnobeat.dsp.jit import F32, F64, I64
from somnobeat.dsp.sleep.context import Context
from somnobeat.dsp.sleep.meter import EpochMeter
from somnobeat.dsp.step import Step
from somnobeat.dsp.timing import EPOCH_S, STEPS_PER_EPOCH
from somnobeat.stream.pipeline import analysis
from tools.nights import Night, find_nights


class Measured(NamedTuple):
    """A night's epochs that have a usable signal."""

    epochs: I64
    features: F32
    """The stager's."""
    indices: dict[str, F64]
    """Each field of `Indices`, as the mean over the epoch's steps."""


def staged(data: Path, *datasets: str) -> list[Night]:
    return find_nights([data / "nights" / name for name in datasets])


def files(data: Path, *patterns: str) -> list[Path]:
    found = [path for pattern in patterns for path in sorted(data.glob(pattern))]
    if not found:
        raise InputError(f"{data} has no {patterns[0]}; lay it out as in docs/papers.md")
    return found


def controls(data: Path) -> list[Path]:
    return files(data, "nights/apnea-ecg/c*.beats.csv")


def straps(data: Path) -> list[Path]:
    return files(data, "strap-nights/*.csv", "more-nights/strap/*.csv")


def steps(recording: Path) -> list[Step]:
    return list(analysis.steps(open_recording([recording]).chunks()))


def beat_times_s(recording: Path) -> F64:
    return np.concatenate([step.t_s for step in steps(recording)])


@cache
def measure(recording: Path) -> Measured:
    meter, tracker = EpochMeter(), HrvTracker()
    rows, epochs, measures, recent = [], [], [], []
    for step in steps(recording):
        rows.append(tracker.push(step))
        if (epoch := meter.push(step)) and epoch.measures is not None:
            epochs.append(int(epoch.t_s // EPOCH_S))
            measures.append(epoch.measures)
            recent.append(rows[-STEPS_PER_EPOCH:])
    if not epochs:
        raise InputError(f"{recording} has no usable signal; take it out of the folder")
    means = np.ma.masked_invalid(recent).mean(axis=1).filled(np.nan)
    indices = dict(zip(Indices._fields, means.T, strict=True))
    return Measured(np.array(epochs), Context().push(np.array(measures)), indices)
