"""Loads or compiles every kernel, so that none is compiled while a device is streaming."""

import numpy as np

from ...devices.chunks import Beats, Gap, HeartRate
from ...devices.simulator import render_ecg
from .engine import Engine
from .settings import Settings


def warm_up(settings: Settings) -> None:
    """Also the first use of `settings`, so this is where a bad one is refused."""
    engine = Engine("warm-up", settings)
    beats_s = np.cumsum(1 + 0.05 * np.sin(1.5 * np.arange(600)))
    for chunk in render_ecg(beats_s[:30], 130.0):
        engine.push(chunk)
    engine.push(Gap(engine.now_s, 10.0, "warm_up"))
    engine.push(Beats(engine.now_s + beats_s))
    engine.push(Gap(engine.now_s, 10.0, "warm_up"))
    engine.push(HeartRate(engine.now_s + beats_s[:90], np.full(90, 60.0)))
    engine.finish()
