"""Where chunks lie on a time line, and how to cut and move them."""

from dataclasses import replace

from ..devices.chunks import Beats, Chunk, Ecg, Gap, HeartRate, Idle, extent_s


def span_s(chunk: Chunk) -> tuple[float, float] | None:
    """Where a chunk starts and ends on the time line, if it has a place there."""
    return (chunk.until_s, chunk.until_s) if isinstance(chunk, Idle) else extent_s(chunk)


def points(chunk: Beats | HeartRate, start: int, stop: int | None) -> Beats | HeartRate:
    if isinstance(chunk, Beats):
        return Beats(chunk.times_s[start:stop])
    return HeartRate(chunk.times_s[start:stop], chunk.bpm[start:stop])


def shifted(chunk: Chunk, by_s: float) -> Chunk:
    if not by_s:
        return chunk
    if isinstance(chunk, Ecg):
        return Ecg(chunk.t_s + by_s, chunk.fs_hz, chunk.samples, chunk.uv_per_unit)
    if isinstance(chunk, Beats | HeartRate):
        return replace(chunk, times_s=chunk.times_s + by_s)
    if isinstance(chunk, Idle):
        return Idle(chunk.until_s + by_s)
    if isinstance(chunk, Gap):  # one that began in the previous night starts with this one
        start_s = max(0.0, chunk.t_s + by_s)
        return Gap(start_s, chunk.t_s + by_s + chunk.duration_s - start_s, chunk.reason)
    return chunk
