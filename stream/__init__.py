"""Somnobeat from Python: a pipeline to push signal into, a subscriber, and their typed events."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .events import (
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
    from .pipeline import Pipeline
    from .pipeline.results import analyze
    from .subscriber import Missed, Subscriber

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

_MODULES = {
    "Pipeline": ".pipeline",
    "Subscriber": ".subscriber",
    "Missed": ".subscriber",
    "analyze": ".pipeline.results",
}


def __getattr__(name: str) -> Any:
    # Late, so that `--help` and subscribers do not wait for numba.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES.get(name, ".events"), __name__), name)
