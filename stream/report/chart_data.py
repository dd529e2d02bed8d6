"""What report.js draws, in the form that the live page's charts take."""

from collections.abc import Iterable
from datetime import timedelta

import numpy as np

from ...dsp.timing import STEP_S
from .many_nights import TRENDS, date_label
from .night import Column, NightData, Table
from .statistics import falling_asleep_span_s

_CHART_STEP_S = 30.0
_HRV_FIELDS = ("hr_bpm", "vlf_n", "lf_n", "hf_n", "hf_pole_hz", "hf_pole_modulus")


def night_data(night: NightData) -> dict[str, object]:
    """Lists of events go as columns, which are smaller. NaN becomes null in JSON."""
    tables, lorenz = night.tables, night.tables["lorenz"]
    from_s, to_s = falling_asleep_span_s(night)
    early = _where(lorenz, (lorenz["t"] > from_s) & (lorenz["t"] <= to_s))
    events = {
        "stage": {"t": [e.t for e in night.epochs], "stage": [e.stage for e in night.epochs]},
        "gap": {"t": [g.t for g in night.gaps], "duration_s": [g.duration_s for g in night.gaps]},
        "hrv": _lists(_coarser(tables["hrv"], _HRV_FIELDS)),
        "breathing": _lists(_coarser(tables["breathing"], ["rate_per_min"])),
        "motion": _motion(night),
        "spectrum": _spectra(night),
        "lorenz": _lists({field: early[field] for field in ("t", "m_norm", "s_norm")}),
        **{kind: _lists(tables[kind]) for kind in ("arousal", "u_pattern", "apnea")},
    }
    return {
        "name": night.name,
        "date": date_label(night),
        "group": night.group,
        "start": night.around_main_s[0],
        "end": night.around_main_s[1],
        "whole": {"start": night.start_s, "end": night.end_s},
        "main": night.main_s if night.summary["main_sleep"] else None,
        "offsets": _wall_offsets(night),
        "step_s": _CHART_STEP_S,
        "events": events,
        "onset": {"start": from_s, "end": to_s, "t": night.onset_s},
        "minutes": _lorenz_minutes(night, early),
        "stage_min": night.figures["stage_min"],
        "trends": {figure.label: figure.of(night) for figure in TRENDS},
    }


def _where(table: Table, chosen: np.typing.NDArray[np.bool]) -> Table:
    return {field: column[chosen] for field, column in table.items()}


def _lists(table: Table) -> dict[str, list[float]]:
    return {field: column.round(3).tolist() for field, column in table.items()}


def _coarser(table: Table, fields: Iterable[str]) -> Table:
    ends, group = np.unique(np.ceil(table["t"] / _CHART_STEP_S), return_inverse=True)

    def means(values: Column) -> Column:
        with np.errstate(invalid="ignore"):
            sums = np.bincount(group, np.nan_to_num(values))
            return sums / np.bincount(group, np.isfinite(values))

    return {"t": ends * _CHART_STEP_S} | {field: means(table[field]) for field in fields}


def _one_in_each_step(table: Table) -> np.typing.NDArray[np.intp]:
    """The rows to keep of what cannot be averaged."""
    return np.unique(np.ceil(table["t"] / _CHART_STEP_S), return_index=True)[1]


def _motion(night: NightData) -> dict[str, object]:
    motion = night.tables["motion"]
    positions = night.positions[_one_in_each_step(motion)].tolist()
    return {**_lists(_coarser(motion, ["activity_mg"])), "position": positions}


def _spectra(night: NightData) -> dict[str, object]:
    spectra = night.tables["spectrum"]
    kept = _one_in_each_step(spectra)
    return {
        "t": spectra["t"][kept].tolist(),
        "rr_ms": spectra["rr_ms"][kept].round().tolist(),
        "coefficients": night.coefficients[kept].round(4).tolist(),
    }


def _wall_offsets(night: NightData) -> list[tuple[float, float]] | None:
    """From which `t` on to add what, to get the local clock. It changes with daylight saving."""
    if (origin_s := night.clock.origin_unix_s) is None:
        return None
    offsets: list[tuple[float, float]] = []
    first_s = night.start_s - (origin_s + night.start_s) % 900
    for t_s in np.arange(first_s, night.end_s + 900, 900).tolist():
        moment = night.clock.local(t_s + 0.5)
        utc_offset = moment.utcoffset() if moment else None
        offset_s = origin_s + (utc_offset or timedelta()).total_seconds()
        if not offsets or offset_s != offsets[-1][1]:
            offsets.append((t_s, offset_s))
    return offsets


def _lorenz_minutes(night: NightData, early: Table) -> list[dict[str, object]]:
    """The first, middle and last minute of the period, as in Hagiwara's Figure 1."""
    early = _where(early, np.isfinite(early["m_ms"]))
    if not len(early["t"]):
        return []
    beats = night.tables["beat"]
    nn_ms = np.where(beats["normal"] == 1, beats["rr_ms"], np.nan)
    minutes: list[dict[str, object]] = []
    for row in sorted({0, len(early["t"]) // 2, len(early["t"]) - 1}):
        end_s = early["t"][row]
        inside = nn_ms[(beats["t"] >= end_s - 6 * STEP_S) & (beats["t"] < end_s)]
        pairs = np.column_stack([inside[:-1], inside[1:]])
        minutes.append(
            {
                "lorenz": {field: float(column[row]) for field, column in early.items()},
                "pairs": pairs[np.isfinite(pairs).all(axis=1)].tolist(),
                "stage": str(night.stages_at(np.array([end_s - 30]))[0]),
            }
        )
    return minutes
