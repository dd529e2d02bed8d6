"""Somnobeat from Python: a pipeline to push signal into, a subscriber, and their typed events."""

# Lazy, so that a subscriber does not wait for numba.
lazy from .events import (
    Apnea,
    Arousal,
    Beat,
    Breathing,
    Event,
    Gap,
    Hrv,
    Lorenz,
    Motion,
    Quality,
    Sleep,
    Spectrum,
    Stage,
    Status,
    UPattern,
)
lazy from .pipeline import Pipeline
lazy from .pipeline.analysis import analyze
lazy from .subscriber import Missed, Subscriber

__all__ = [
    "Apnea",
    "Arousal",
    "Beat",
    "Breathing",
    "Event",
    "Gap",
    "Hrv",
    "Lorenz",
    "Missed",
    "Motion",
    "Pipeline",
    "Quality",
    "Sleep",
    "Spectrum",
    "Stage",
    "Status",
    "Subscriber",
    "UPattern",
    "analyze",
]
