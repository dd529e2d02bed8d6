"""What report.js draws, in the form that the live page's charts take."""

from collections.abc import Iterable
from datetime import timedelta

import numpy as np

from ..events import SPECTRUM_ORDER
from ..pipeline.columns import Column, Table, rows
from .many_nights import TRENDS, date_label
from .night_data import NightData
from .statistics import early_lorenz, falling_asleep_span_s

_CHART_STEP_S = 30.0
_HRV_FIELDS = ("hr_bpm", "vlf_n", "lf_n", "hf_n", "hf_pole_hz", "hf_pole_modulus")


def chart_data(night: NightData) -> dict[str, object]:
    """Lists of events go as columns, which are smaller. NaN becomes null in JSON."""
    columns, early = night.columns, early_lorenz(night)
    from_s, to_s = falling_asleep_span_s(night)
    events = {
        "stage": {field: columns["stage"][field].tolist() for field in ("t", "stage")},
        "gap": {field: columns["gap"][field].tolist() for field in ("t", "duration_s")},
        "hrv": _lists(_coarser(columns["hrv"], _HRV_FIELDS)),
        "breathing": _lists(_coarser(columns["breathing"], ["rate_per_min"])),
        "motion": _motion(columns["motion"]),
        "spectrum": _spectra(columns["spectrum"]),
        "lorenz": _lists({field: early[field] for field in ("t", "m_norm", "s_norm")}),
        **{kind: _lists(columns[kind]) for kind in ("arousal", "u_pattern", "apnea")},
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


def _lists(table: Table) -> dict[str, list[float]]:
    return {field: column.astype(float).round(3).tolist() for field, column in table.items()}


def _coarser(table: Table, fields: Iterable[str]) -> Table:
    ends, group = np.unique(np.ceil(table["t"] / _CHART_STEP_S), return_inverse=True)

    def means(values: Column) -> Column:
        with np.errstate(invalid="ignore"):
            sums = np.bincount(group, np.nan_to_num(values))
            return sums / np.bincount(group, np.isfinite(values))

    return {"t": ends * _CHART_STEP_S} | {field: means(table[field]) for field in fields}


def _one_in_each_step(table: Table) -> Table:
    """For what cannot be averaged."""
    return rows(table, np.unique(np.ceil(table["t"] / _CHART_STEP_S), return_index=True)[1])


def _motion(motion: Table) -> dict[str, object]:
    positions = _one_in_each_step(motion)["position"].tolist()
    return {**_lists(_coarser(motion, ["activity_mg"])), "position": positions}


def _spectra(spectra: Table) -> dict[str, object]:
    kept = _one_in_each_step(spectra)
    coefficients = np.column_stack([kept[f"a{k + 1}"] for k in range(SPECTRUM_ORDER)])
    return {
        "t": kept["t"].tolist(),
        "rr_ms": kept["rr_ms"].round().tolist(),
        "coefficients": coefficients.round(4).tolist(),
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
    early = rows(early, np.isfinite(early["m_ms"]))
    count = len(early["t"])
    minutes: list[dict[str, object]] = []
    for row in sorted({0, count // 2, count - 1}) if count else ():
        lorenz = {field: column.item(row) for field, column in early.items()}
        stage = lorenz.pop("stage")
        beats = night.columns.during((lorenz["t"] - 60, lorenz["t"]))["beat"]
        nn_ms = np.where(beats["normal"], beats["rr_ms"], np.nan)
        pairs = np.column_stack([nn_ms[:-1], nn_ms[1:]])
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        minutes.append({"lorenz": lorenz, "pairs": pairs.tolist(), "stage": stage})
    return minutes
