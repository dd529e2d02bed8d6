"""Making and comparing recorded nights."""

import asyncio
import dataclasses

import numpy as np

from somnobeat.devices import Ecg
from somnobeat.stream import Pipeline
from somnobeat.stream.outputs.base import Night
from somnobeat.stream.outputs.recorder import Recorder

ORIGIN_UNIX_S = 1_772_402_400.25
NIGHT = Night("bed", "first", ORIGIN_UNIX_S, live=True, synthetic=True)


def record(folder, chunks, *, night=NIGHT, events=(), analyse=False):
    """Record chunks and then events, or what the pipeline makes of them. Returns the new file."""

    async def run():
        recorder = Recorder(folder)
        await recorder.start()
        recorder.begin(night)
        pipeline = Pipeline(night.source, start_unix_s=night.origin_unix_s) if analyse else None
        for chunk in chunks:
            recorder.signal(night, chunk)
            recorder.publish(night, pipeline.push(chunk) if analyse else [])
            await recorder.drain()
        recorder.publish(night, pipeline.finish() if analyse else events)
        await recorder.close()

    before = set(folder.glob("*.night"))
    asyncio.run(run())
    [path] = set(folder.glob("*.night")) - before
    return path


def exact(chunks):
    """Chunks in a form whose equality is bit for bit."""
    return [
        (type(chunk), [(v.dtype, v.tobytes()) if isinstance(v, np.ndarray) else v for v in values])
        for chunk in chunks
        for values in [dataclasses.astuple(chunk)]
    ]


def packets(samples, fs_hz=130.0, size=73):
    """As a strap sends them: small, and each with a slightly different rate."""
    t_s = 0.0
    for first in range(0, len(samples), size):
        rate_hz = fs_hz * (1.001 + 1e-4 * np.sin(first / 1e4))
        chunk = Ecg(t_s, float(rate_hz), np.asarray(samples[first : first + size], np.float32), 1.0)
        t_s = chunk.end_s
        yield chunk
