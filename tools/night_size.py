"""How large a live night of 8 h at 130 Hz is: `python -m tools.night_size`.

Synthetic ECG arrives in a device's packets and is stored with every event of the pipeline.
"""

import itertools
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from somnobeat.devices import Ecg
from somnobeat.devices.simulator import open_simulation
from somnobeat.stream import Pipeline
from somnobeat.stream.events import Event, Status
from somnobeat.stream.outputs.base import Night
from somnobeat.stream.outputs.night_file import Item, NightFile
from somnobeat.stream.pipeline.stamps import Stamper

FS_HZ = 130.0


def _packets(night: Night, samples: NDArray[np.float32], size: int) -> Iterator[list[Item]]:
    pipeline = Pipeline(night.source, start_unix_s=night.origin_unix_s)
    stamps = Stamper(night.source, night.origin_unix_s)
    t_s = 0.0
    for count, first in enumerate(range(0, len(samples), size)):
        packet = samples[first : first + size]
        chunk = Ecg(t_s, FS_HZ + 0.01 * math.sin(count / 100), packet, 1.0)
        events: list[Event] = pipeline.push(chunk)
        if t_s // 5 != chunk.end_s // 5:
            events.append(
                stamps.make(Status, t_s, state="streaming", battery_pct=80, night=night.id)
            )
        yield [chunk, *events]
        t_s = chunk.end_s


def measure(
    hours: float,
    *,
    noise_mv: float,
    rounded: bool,
    packet_samples: int = 73,
    packets_per_commit: int = 1,
) -> int:
    """The size of the file in bytes. Unrounded samples are the worst case: no bit is spare."""
    source = open_simulation(f"sim://?motion=off&fs={FS_HZ}&hours={hours}&noise={noise_mv}")
    samples = np.concatenate([c.samples for c in source.chunks() if isinstance(c, Ecg)])
    if not rounded:
        samples = (samples + np.random.default_rng(0).random(len(samples), np.float32)) / 1000
    night = Night("bed", "0123456789abcdef", 1_772_402_400.25, live=True, synthetic=True)
    packets = _packets(night, samples, packet_samples)
    with tempfile.TemporaryDirectory() as folder:
        file = NightFile(Path(folder), night, None)
        while batch := list(itertools.islice(packets, packets_per_commit)):
            file.write([item for items in batch for item in items])
            if file.failure:
                raise OSError(file.failure)
        file.close()
        return sum(path.stat().st_size for path in Path(folder).iterdir())


def main() -> None:
    for noise_mv, rounded, size in (
        (0, True, 73),
        (0.05, True, 73),
        (0.05, True, 13),
        (0.05, False, 73),
    ):
        size_bytes = measure(
            8,
            noise_mv=noise_mv,
            rounded=rounded,
            packet_samples=size,
            packets_per_commit=73 // size,
        )
        kind = "whole microvolts" if rounded else "unrounded floats"
        print(
            f"{size_bytes / 1e6:4.1f} MB  {kind}, {noise_mv:g} mV of added noise, packets of {size}"
        )


if __name__ == "__main__":
    main()
