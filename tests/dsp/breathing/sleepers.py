"""Made-up sleepers whose breathing is known. They test the logic, and prove no accuracy."""

import numpy as np

from somnobeat.stream.events import Breathing
from somnobeat.stream.pipeline import Pipeline
from tests.dsp.beats.signals import ecg

STRAP_HZ = 130.0


def wave(per_min):
    return lambda t_s: np.sin(2 * np.pi * per_min / 60 * t_s)


def beats(duration_s, bpm, breath, depth=0.04, jitter=0.01):
    rng, times = np.random.default_rng(0), [0.5]
    while times[-1] < duration_s:
        times.append(times[-1] + 60 / bpm * (1 + depth * breath(times[-1]) + rng.normal(0, jitter)))
    return np.array(times)


def strap(beats_s, breath, depth=0.08, noise=0.01):
    samples = ecg(beats_s, beats_s[-1] + 0.5, STRAP_HZ, noise=noise)
    return samples * (1 + depth * breath(np.arange(len(samples)) / STRAP_HZ))


def breathing(events):
    return [event for event in events if isinstance(event, Breathing)]


def from_beats(beats_s):
    pipeline = Pipeline()
    return breathing(pipeline.push_beats(beats_s) + pipeline.finish())


def from_ecg(samples):
    pipeline = Pipeline()
    return breathing(pipeline.push_ecg(samples, STRAP_HZ) + pipeline.finish())


def rates(events, from_s=0, to_s=np.inf):
    found = np.array([e.rate_per_min for e in events if from_s <= e.t <= to_s], float)
    assert len(found)
    return found
