"""A night as one continuous EDF+ file, with gaps padded and marked."""

import bisect
import logging
import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import edfio
import numpy as np

from ...devices.chunks import Acceleration, Beats, Ecg, Gap, HeartRate
from ...devices.errors import InputError
from ...devices.night.reader import NightRecording
from ...devices.text import printable
from ...dsp.timing import EPOCH_S
from ..events import Apnea, Arousal, Sleep, Stage, UPattern
from ..pipeline.analysis import stored_events
from .grid import Grid, runs

log = logging.getLogger(__name__)

MAX_SAMPLES = 200_000_000
_HEART_RATE_HZ = 4
_AXES = "XYZ"
_DIGITAL_MAX = 32767
_PHYSICAL_MAX = 9_999_999  # eight characters, with a sign
_STAGES = {"wake": "W", "light": "N1/N2", "deep": "N3", "rem": "R", "unknown": "?"}
_SLEEP = {"onset": "Sleep onset", "awakening": "Awakening", "alarm": "Alarm"}

_Note = tuple[float, float | None, str]


class _Survey:
    """What must be known of the whole night before its grid is laid out."""

    def __init__(self, night: NightRecording) -> None:
        self.first_s, self.last_s = math.inf, -math.inf
        self.gaps: list[Gap] = []
        self.units: set[float | None] = set()
        self.whole_counts = True
        self.has_heart_rate = False
        rates_hz, acceleration_rates_hz = [], []
        for chunk in night.chunks():
            if isinstance(chunk, Gap):
                self.gaps.append(chunk)
            elif isinstance(chunk, Ecg) and len(chunk.samples):
                self._cover(chunk.t_s, chunk.end_s)
                rates_hz.append(chunk.fs_hz)
                self.units.add(chunk.uv_per_unit)
                valid = chunk.samples[np.isfinite(chunk.samples)]
                self.whole_counts &= bool((valid == np.rint(valid)).all())
            elif isinstance(chunk, Beats | HeartRate) and len(chunk.times_s):
                self._cover(chunk.times_s[0], chunk.times_s[-1])
                self.has_heart_rate = True
            elif isinstance(chunk, Acceleration) and len(chunk.samples_mg):
                self._cover(chunk.t_s, chunk.end_s)
                acceleration_rates_hz.append(chunk.fs_hz)
        self.fs_hz = _grid_rate_hz(rates_hz)
        self.acceleration_hz = _grid_rate_hz(acceleration_rates_hz)

    def _cover(self, from_s: float, to_s: float) -> None:
        self.first_s, self.last_s = min(self.first_s, from_s), max(self.last_s, to_s)


def _grid_rate_hz(rates_hz: list[float]) -> int | None:
    """The usual rate of the fastest device, since a much lower one would alias its signal."""
    if not rates_hz:
        return None
    fastest_hz = max(rates_hz)
    return round(float(np.median([rate for rate in rates_hz if rate > 0.9 * fastest_hz])))


def write_edf(night: NightRecording, path: Path) -> bool:
    """False if the night holds no signal to write."""
    survey = _Survey(night)
    if survey.first_s >= survey.last_s:
        log.warning("%s holds no signal, so there is no EDF file", night.path)
        return False
    notes = list(_event_notes(night))
    # Whole epochs, so that a viewer's pages line up with the stages.
    first_s = min([survey.first_s, *(t_s for t_s, _, _ in notes)])
    start_s = EPOCH_S * math.floor(first_s / EPOCH_S)
    duration_s = max(1, math.ceil(survey.last_s - start_s - 1e-6))
    fastest_hz = max(survey.fs_hz or _HEART_RATE_HZ, survey.acceleration_hz or 0)
    if duration_s * fastest_hz > MAX_SAMPLES:
        raise InputError(
            f"{night.path} spans over {MAX_SAMPLES:,} samples, too many for one EDF file; "
            f"use the CSV tables in {path.parent}"
        )

    signals, gaps = [], None
    if survey.fs_hz:
        grid = Grid(start_s, duration_s, survey.fs_hz)
        grid.add_ecg(night.chunks())
        gaps = list(_gap_notes(grid, survey))
        signals.append(_ecg_signal(grid, survey))
    if survey.has_heart_rate:
        grid = Grid(start_s, duration_s, _HEART_RATE_HZ)
        grid.add_heart_rate(night.chunks())
        gaps = list(_gap_notes(grid, survey)) if gaps is None else gaps
        signals.append(_signal(grid, "Heart rate", "bpm", _DIGITAL_MAX / 100, "0 is no reading"))
    if survey.acceleration_hz:
        signals += _acceleration_signals(night, start_s, duration_s, survey.acceleration_hz)

    start = _local_start(night, start_s)
    edfio.Edf(
        signals,
        recording=edfio.Recording(
            startdate=start.date() if start else None,
            equipment_code="Somnobeat",
            additional=["synthetic"] if night.synthetic else [],
        ),
        starttime=start.time() if start else None,
        data_record_duration=1,
        annotations=[
            edfio.EdfAnnotation(round(t_s - start_s, 6), length_s, text)
            for t_s, length_s, text in notes + (gaps or [])
        ],
    ).write(path)
    return True


def _local_start(night: NightRecording, start_s: float) -> datetime | None:
    """The bedroom's clock time, if the night has a date that EDF can hold."""
    if night.origin_unix_s is None:
        return None
    since_1970 = timedelta(seconds=round(night.origin_unix_s + start_s + night.utc_offset_s, 3))
    start = datetime.fromtimestamp(0, UTC).replace(tzinfo=None) + since_1970
    return start if 1985 <= start.year <= 2084 else None


def _event_notes(night: NightRecording) -> Iterator[_Note]:
    for event in stored_events(night):
        match event:
            case Stage():
                yield event.t, EPOCH_S, f"Sleep stage {_STAGES[event.stage]}"
            case Arousal():
                yield event.t, event.duration_s, "Autonomic arousal"
            case UPattern():
                yield event.t, event.duration_s, "U-pattern"
            case Apnea(apnea=True):
                yield event.t, 60, "Apnea minute"
            case Sleep():
                yield event.t, None, _SLEEP[event.event]


def _gap_notes(grid: Grid, survey: _Survey) -> Iterator[_Note]:
    """One for every stretch that is padded, whether or not the source called it a gap."""
    for start, stop in runs(np.isnan(grid.values)):
        from_s, to_s = (grid.start_s + index / grid.fs_hz for index in (start, stop))
        found = bisect.bisect_right(survey.gaps, from_s, key=lambda gap: gap.t_s + gap.duration_s)
        if found < len(survey.gaps) and survey.gaps[found].t_s < to_s:
            reason = printable(survey.gaps[found].reason)
        else:
            reason = "padding" if start == 0 or stop == len(grid.values) else "no_data"
        yield from_s, round(to_s - from_s, 6), f"gap: {reason}"


def _ecg_signal(grid: Grid, survey: _Survey) -> edfio.EdfSignal:
    size = np.abs(grid.values[np.isfinite(grid.values)])
    limit = float(size.max(initial=0))
    count_limit = _DIGITAL_MAX * max(abs(unit or 1) for unit in survey.units)
    exact = survey.whole_counts and len(survey.units) == 1 and not grid.resampled
    if exact and limit <= count_limit:
        limit = count_limit  # one digital step to a count
    elif len(size):
        # A few wild samples must not cost all the others their resolution.
        limit = min(limit, 100 * float(np.quantile(size, 0.99)) or limit)
    limit = min(max(limit, 0.001), _PHYSICAL_MAX)
    if clipped := np.count_nonzero(size > limit):
        log.warning("%d extreme ECG samples are clipped in the EDF file", clipped)
    unit = "" if None in survey.units else "uV"
    return _signal(grid, "ECG", unit, limit, "resampled by cubic spline" if grid.resampled else "")


def _acceleration_signals(
    night: NightRecording, start_s: float, duration_s: int, fs_hz: int
) -> Iterator[edfio.EdfSignal]:
    """One step to a milli-g. Gravity never vanishes, so three zeros can stand for a gap."""
    chunks = [chunk for chunk in night.chunks() if isinstance(chunk, Acceleration)]
    for axis, name in enumerate(_AXES):
        grid = Grid(start_s, duration_s, fs_hz)
        grid.add_acceleration(chunks, axis)
        remark = "0 on all axes is no reading" + grid.resampled * "; resampled by cubic spline"
        yield _signal(grid, f"Accel {name}", "mg", _DIGITAL_MAX, remark)


def _signal(grid: Grid, label: str, unit: str, limit: float, remark: str) -> edfio.EdfSignal:
    """Turns the grid's values into digital ones in place, as a night's are many."""
    limit = float(f"{limit:.5f}"[:7])
    values = np.clip(np.nan_to_num(grid.values, copy=False), -limit, limit, out=grid.values)
    values *= _DIGITAL_MAX / limit
    return edfio.EdfSignal.from_digital(
        np.rint(values, out=values).astype(np.int16),
        grid.fs_hz,
        label=label,
        physical_dimension=unit,
        physical_range=(-limit, limit),
        digital_range=(-_DIGITAL_MAX, _DIGITAL_MAX),
        prefiltering=remark,
    )
