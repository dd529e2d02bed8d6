"""Test signals, and a comparable form of the tracker's output."""

import numpy as np

from somnobeat.dsp.step import Step

# Offset in seconds, width in seconds and height of P, Q, R, S and T.
WAVES = [(-0.17, 0.025, 0.12), (-0.03, 0.01, -0.12), (0, 0.011, 1), (0.03, 0.01, -0.25)]


def sinus_beats(duration_s, rr_s=0.9, depth=0.04, seed=0):
    rng, times = np.random.default_rng(seed), [0.5]
    while times[-1] < duration_s - 1.5 * rr_s:
        breath = np.sin(2 * np.pi * 0.24 * times[-1])
        times.append(times[-1] + rr_s * (1 + depth * breath + rng.normal(0, 0.005)))
    return np.array(times)


def ecg(beats_s, duration_s, fs_hz, t_wave=(0.27, 0.045, 0.3), noise=0.01):
    t_s = np.arange(round(duration_s * fs_hz)) / fs_hz
    samples = np.random.default_rng(1).normal(0, noise, len(t_s))
    for beat_s in beats_s:
        near = slice(*np.searchsorted(t_s, [beat_s - 0.4, beat_s + 0.8]))
        for offset_s, width_s, height in [*WAVES, t_wave]:
            samples[near] += height * np.exp(
                -0.5 * ((t_s[near] - beat_s - offset_s) / width_s) ** 2
            )
    return samples.astype(np.float32)


def flatten(output):
    """Beats one by one, and steps, in order and exact to the bit."""
    flat = []
    for item in output:
        if isinstance(item, Step):
            flat.append(tuple(x.tobytes() if isinstance(x, np.ndarray) else x for x in item))
        else:
            flat.extend(row.tobytes() for row in np.column_stack(item))
    return flat
