"""One night's sections on breathing, movement and position, if its sensor gave them."""

from . import statistics
from .figures import STAGE_NAMES
from .markup import Html, join, minutes, note, number, plus_minus, section, table, tag
from .night_data import NightData

_LEAST_SCREENED_MIN = 20  # a rate from fewer minutes is mostly chance


def sections(night: NightData) -> list[Html]:
    return [part for part in (_by_stage(night), _positions(night)) if part]


def _by_stage(night: NightData) -> Html | None:
    rates = statistics.by_stage(night, "rate_per_min", "breathing")
    activity = statistics.by_stage(night, "activity_mg", "motion")
    titles, rows, notes = [], [], []
    if any(estimate.n for estimate in rates):
        titles.append("breathing")
        rows.append(["Breaths (/min)", *(plus_minus(estimate, 1) for estimate in rates)])
        notes.append("Breathing is estimated from the heart signal, where that shows it clearly. ")
    if any(estimate.n for estimate in activity):
        titles.append("movement")
        rows.append(["Movement (mg)", *(plus_minus(estimate, 0) for estimate in activity)])
        notes.append("Movement is the chest's acceleration, in thousandths of gravity.")
    if not rows:
        return None
    title = " and ".join(titles).capitalize()
    return section(title, table(["Mean ± SE", *STAGE_NAMES.values()], rows), note(*notes))


def _positions(night: NightData) -> Html | None:
    position_min = night.figures["position_min"]
    if position_min is None:
        return None
    apnea = statistics.apnea_by_position(night)
    head, rows = [night.main_name, "Time", "Share"], []
    for position, time_min in position_min.items():
        if time_min:
            name = position.capitalize()
            share = number(100 * time_min / sum(position_min.values()), 0, "%")
            row = [join([tag("i", class_=f"dot {position}"), name]), minutes(time_min), share]
            rows.append([*row, *(_apnea_cells(*apnea.get(position, (0, 0))) if apnea else ())])
    notes = []
    if apnea:
        head += ["Apnea minutes", "Per hour"]
        notes.append(
            "Apnea minutes are a screening result, out of the minutes screened in each position. "
            f"The rate per hour needs {_LEAST_SCREENED_MIN} of those. "
        )
    if position_min["unknown"]:
        notes.append("Left and right are unknown until the strap has been worn upright.")
    return section("Position", table(head, rows), *([note(*notes)] if notes else []))


def _apnea_cells(screened_min: int, apnea_min: int) -> list[str]:
    per_h = 60 * apnea_min / screened_min if screened_min >= _LEAST_SCREENED_MIN else None
    return [f"{apnea_min} of {screened_min}", number(per_h, 1)]
