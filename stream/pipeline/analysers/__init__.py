"""The indices and detectors. For each step they run, and publish, in this order."""

from .arousals import ArousalAnalyser
from .base import Analyser
from .breathing import BreathingAnalyser
from .hrv import HrvAnalyser
from .quality import QualityAnalyser
from .sleep import SleepAnalyser
from .u_patterns import UPatternAnalyser

ANALYSERS: list[type[Analyser]] = [
    QualityAnalyser,
    HrvAnalyser,
    BreathingAnalyser,
    SleepAnalyser,
    ArousalAnalyser,
    UPatternAnalyser,
]
