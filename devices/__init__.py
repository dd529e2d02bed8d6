"""The outside world as timed chunks. The names here are what a device plug-in needs."""

# Lazy, so that `--help` does not wait for numpy.
lazy from .chunks import Acceleration, Beats, Chunk, Ecg, Gap, HeartRate, Idle, Origin, Status
lazy from .errors import InputError
lazy from .source import LiveSource, Sink

__all__ = [
    "Acceleration",
    "Beats",
    "Chunk",
    "Ecg",
    "Gap",
    "HeartRate",
    "Idle",
    "InputError",
    "LiveSource",
    "Origin",
    "Sink",
    "Status",
]
