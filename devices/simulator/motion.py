"""Acceleration of the synthetic sleeper: walking to bed, lying, and turning over when awake."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...dsp.timing import EPOCH_S, STEP_S, STEPS_PER_EPOCH
from ..chunks import Acceleration
from .schedule import stages

FS_HZ = 25
_UPRIGHT = (0.0, 1000.0, 0.0)
_LYING = ((0.0, 0.0, 1000.0), (-1000.0, 0.0, 0.0), (1000.0, 0.0, 0.0), (0.0, 0.0, -1000.0))
_LYING_SHARES = (0.4, 0.28, 0.27, 0.05)
_WALKING_EPOCHS = 4
_GET_UP_AFTER_EPOCHS = 20
_TURNS_PER_EPOCH = {"wake": 0.4, "light": 0.015}
_TURN_S = 4.0


def acceleration(seed: int) -> Iterator[Acceleration]:
    """One step after another, in whole milli-g, for ever."""
    rng = np.random.default_rng([seed, 4])
    t_s = np.arange(EPOCH_S * FS_HZ) / FS_HZ
    turning = np.minimum(t_s / _TURN_S, 1)[:, None]
    stride_mg = np.outer(np.sin(2 * np.pi * 1.8 * t_s), (60, 250, 100))
    breath_mg = np.outer(np.sin(2 * np.pi * 7 / EPOCH_S * t_s), (0, 6, 3))
    gravity_mg, awake = np.array(_UPRIGHT), 0
    for epoch, stage in enumerate(stages(seed)):
        awake = awake + 1 if stage == "wake" else 0
        before_mg, walking = gravity_mg, epoch < _WALKING_EPOCHS or awake > _GET_UP_AFTER_EPOCHS
        if walking:
            gravity_mg = np.array(_UPRIGHT)
        elif gravity_mg[1] > 500 or rng.random() < _TURNS_PER_EPOCH.get(stage, 0.0):
            gravity_mg = rng.choice(_LYING, p=_LYING_SHARES) + rng.normal(0, 60, 3)
        values_mg = before_mg + (gravity_mg - before_mg) * turning
        values_mg += (stride_mg if walking else breath_mg) + rng.normal(0, 3, values_mg.shape)
        steps = np.split(np.rint(values_mg).astype(np.float32) + 0, STEPS_PER_EPOCH)
        for start_s, samples_mg in zip(itertools.count(epoch * EPOCH_S, STEP_S), steps):
            yield Acceleration(float(start_s), float(FS_HZ), samples_mg)
