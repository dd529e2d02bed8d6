"""The outside world as timed chunks. The names here are what a device plug-in needs."""

from ..common.errors import InputError
from .chunks import Acceleration, Beats, Chunk, Ecg, Gap, HeartRate, Idle, Origin, Status
from .source import LiveSource, Sink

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
