"""The outside world as timed chunks. The names here are what a device plug-in needs."""

from .chunks import Beats, Chunk, Ecg, Gap, HeartRate, Idle, Origin, Status
from .errors import InputError
from .source import LiveSource, Sink

__all__ = [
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
