"""The sleep statistics that the report shows: where each is in the summary, and what it means."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from .markup import minutes, number
from .night_data import NightData


class Figure(NamedTuple):
    name: str
    key: str
    unit: str
    digits: int
    definition: str

    def of(self, night: NightData) -> float | None:
        """In the main sleep period, if the night has one."""
        return self._within(night.figures)

    def written(self, night: NightData, *, whole: bool = False) -> str:
        value = self._within(night.summary) if whole else self.of(night)
        return minutes(value) if self.unit == "min" else number(value, self.digits, self.unit)

    def _within(self, statistics: dict[str, Any]) -> float | None:
        value: Any = statistics
        for part in self.key.split("."):
            value = value[part]
        return None if value is None else float(value)

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


IN_BED = Figure(
    "Time in bed",
    "time_in_bed_min",
    "min",
    0,
    "Gaps included. Of a recording over 12 h, ends without signal are left out.",
)
ASLEEP = Figure("Total sleep", "total_sleep_min", "min", 0, "Time in light, deep and REM sleep.")
EFFICIENCY = Figure(
    "Sleep efficiency",
    "sleep_efficiency_pct",
    "%",
    0,
    "Total sleep as a share of time in bed. Unknown time lowers it.",
)
LATENCY = Figure(
    "Onset latency",
    "onset_latency_min",
    "min",
    0,
    "From the start of the recording to 90 s of unbroken sleep. "
    "Not given for a main sleep that began hours later.",
)
REM_LATENCY = Figure(
    "REM latency", "rem_latency_min", "min", 0, "From sleep onset to the first REM epoch."
)
WASO = Figure(
    "Wake after onset",
    "waso_min",
    "min",
    0,
    "All wake from sleep onset to the end (WASO).",
)
AWAKENINGS = Figure("Awakenings", "awakenings", "", 0, "Wake of a minute or more after sleep.")
AROUSALS = Figure(
    "Autonomic arousals",
    "arousal_index_per_h",
    "/h",
    1,
    "Brief surges of heart rate for each hour of sleep. They are not EEG arousals.",
)
APNEA = Figure(
    "Apnea screening",
    "apnea_screening.apnea_min_per_h",
    "min/h",
    1,
    "Minutes whose heart rhythm suggests disordered breathing, for each hour screened. "
    "It is not the apnea-hypopnea index.",
)
HEART_RATE = Figure("Mean heart rate", "mean_hr_bpm", "bpm", 0, "Over all usable signal.")
BREATHING = Figure(
    "Mean breathing rate",
    "mean_breathing_per_min",
    "/min",
    1,
    "Over the minutes in which it was clear.",
)
MOVEMENT = Figure(
    "Mean movement", "mean_activity_mg", "mg", 0, "The chest's acceleration, without gravity."
)
COVERAGE = Figure("Coverage", "coverage_pct", "%", 0, "The share of the time with usable signal.")
U_FREQUENCY = Figure(
    "U-pattern frequency",
    "u_patterns.frequency_mhz",
    "mHz",
    2,
    "U-patterns for each 1000 s of usable signal.",
)

SLEEP_FIGURES = (
    IN_BED,
    ASLEEP,
    EFFICIENCY,
    LATENCY,
    REM_LATENCY,
    WASO,
    AWAKENINGS,
    AROUSALS,
    APNEA,
    HEART_RATE,
    BREATHING,
    MOVEMENT,
)


def shown(figures: Iterable[Figure], nights: Sequence[NightData]) -> list[Figure]:
    """Not every sensor gives breathing or movement, and a row of dashes would only puzzle."""
    return [
        figure
        for figure in figures
        if figure not in (BREATHING, MOVEMENT)
        or any(night.summary[figure.key] is not None for night in nights)
    ]


STAGE_NAMES = {"wake": "Wake", "light": "Light", "deep": "Deep", "rem": "REM"}
SPECTRAL_INDICES = (
    ("RR (s)", "rr_s", 3),
    ("VLFn", "vlf_n", 3),
    ("LFn", "lf_n", 3),
    ("HFn", "hf_n", 3),
    ("LF/HF", "lf_hf", 2),
)
U_ATTRIBUTES = (
    ("Count", "count", 1),
    ("Frequency (mHz)", "frequency_mhz", 2),
    ("Duration (s)", "mean_duration_s", 1),
    ("Depth (ms)", "mean_depth_ms", 0),
    ("Area (ms·s)", "mean_area_ms_s", 0),
)
