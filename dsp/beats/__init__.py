"""From ECG, beat times or heart rate to cleaned beats and ten-second steps."""

from .tracker import DETECTORS, BeatTracker

__all__ = ["DETECTORS", "BeatTracker"]
