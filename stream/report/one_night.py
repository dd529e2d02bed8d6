"""The sections on one night."""

from collections import Counter

from ...dsp.stages import SLEEP_STAGES
from ..pipeline.summary import EPOCH_MIN, lost_s
from . import body, figures, papers, statistics
from .figures import SLEEP_FIGURES, STAGE_NAMES
from .markup import (
    Html,
    chart,
    columns,
    counted,
    join,
    minutes,
    note,
    number,
    section,
    table,
    tag,
)
from .night_data import NightData

LOW_COVERAGE_PCT = 80

_HEADLINES = (
    *(figures.ASLEEP, figures.EFFICIENCY, figures.LATENCY),
    *(figures.HEART_RATE, figures.AROUSALS, figures.COVERAGE),
)


def when(night: NightData) -> str:
    start, end = night.clock.local(night.start_s), night.clock.local(night.end_s)
    if start is None or end is None:
        return "No date: times count from the start of the recording"
    next_day = f"{end:%A} " if end.date() != start.date() else ""
    return f"{start:%A} {start.day} {start:%B %Y, %H:%M} to {next_day}{end:%H:%M} ({end:%Z})"


def main_sleep_times(night: NightData) -> str:
    if night.summary["main_sleep"] is None:
        return ""
    return " to ".join(map(night.clock.label, night.main_s))


def sections(night: NightData, index: int) -> Html:
    return join(
        [
            *(tag("p", text, class_="caution") for text in _cautions(night)),
            _headline(night),
            _night(night, index),
            columns([_sleep(night)], [_stages(night), _heart(night), *body.sections(night)]),
            papers.sections(night, index),
            _whole_recording(night, index),
            _coverage(night),
        ]
    )


def _headline(night: NightData) -> Html:
    lead, shown = "No period of sleep was found.", list(_HEADLINES)
    if night.summary["main_sleep"]:
        start = night.clock.local(night.main_s[0])
        several_days = night.end_s - night.start_s > 36 * 3600
        day = f"{start:%A} {start.day} {start:%B}, " if start and several_days else ""
        lead = f"Main sleep: {day}{main_sleep_times(night)}"
        if figures.LATENCY.of(night) is None:
            shown[shown.index(figures.LATENCY)] = figures.WASO
    tiles = (tag("div", tag("dt", f.name), tag("dd", f.written(night))) for f in shown)
    return join([tag("p", lead, class_="lead"), tag("dl", *tiles, class_="tiles")])


def _is_cropped(night: NightData) -> bool:
    return night.around_main_s != (night.start_s, night.end_s)


def _night(night: NightData, index: int) -> Html:
    parts = [chart("night", "Hypnogram, events, heart rate, spectrum", night=index)]
    if _is_cropped(night):
        parts.append(
            note(
                "This chart, and the means by stage below, cover the main sleep and an hour on "
                "either side. The whole recording is drawn further down."
            )
        )
    return section("The night", *parts)


def _whole_recording(night: NightData, index: int) -> Html:
    if not _is_cropped(night):
        return Html()
    return section("The whole recording", chart("whole", "The same, start to end", night=index))


def _cautions(night: NightData) -> list[str]:
    cautions = ["This night is synthetic. It comes from the simulator."] if night.synthetic else []
    # Of the whole recording, since a strap that fell off at 3 a.m. cuts the main sleep short.
    unknown_min = night.summary["stage_min"]["unknown"]
    if 100 * unknown_min > (100 - LOW_COVERAGE_PCT) * night.summary["time_in_bed_min"]:
        cautions.append(
            f"{minutes(unknown_min)} could not be staged, so the totals may fall short. "
            "Coverage and gaps, below, says why."
        )
    main_min, all_min = night.figures["total_sleep_min"], night.summary["total_sleep_min"]
    if main_min and 2 * main_min < all_min:
        cautions.append(
            f"The main sleep holds only {minutes(main_min)} of the {minutes(all_min)} asleep, as "
            "the sleep was broken or there were several. See the whole recording, below."
        )
    return cautions


def _sleep(night: NightData) -> Html:
    both = night.summary["main_sleep"] is not None
    rows = (
        [
            join([figure.name, tag("small", figure.definition)]),
            figure.written(night),
            *([figure.written(night, whole=True)] if both else []),
        ]
        for figure in figures.shown(SLEEP_FIGURES, [night])
    )
    head = ["", "Main sleep", "Whole recording"] if both else []
    meaning = note(
        "The main sleep runs from falling asleep to the last awakening. It leaves out naps, and "
        "the time awake before and after it."
    )
    return section("Sleep statistics", table(head, rows), *([meaning] if both else []))


def _stages(night: NightData) -> Html:
    summary = night.figures
    rows = []
    for stage, name in (STAGE_NAMES | {"unknown": "Unknown"}).items():
        time_min = summary["stage_min"][stage]
        asleep_min = summary["total_sleep_min"] if stage in SLEEP_STAGES else None
        rows.append(
            [
                join([tag("i", class_=f"dot {stage}"), name]),
                minutes(time_min),
                number(100 * time_min / summary["time_in_bed_min"], 0, "%"),
                number(100 * time_min / asleep_min, 0, "%") if asleep_min else "",
            ]
        )
    return section(
        "Stages",
        table([night.main_name, "Time", "Share", "Of sleep"], rows),
        note("Estimated from the heart for each 30 s. Light is N1 and N2, and deep is N3."),
    )


def _heart(night: NightData) -> Html:
    indices = (
        ("Heart rate (bpm)", "hr_bpm", 0),
        ("RMSSD (ms)", "rmssd_ms", 0),
        ("SDNN (ms)", "sdnn_ms", 0),
        ("ApEn", "apen", 2),
    )
    rows = (
        [name, *(number(mean, digits) for mean, _, _ in statistics.by_stage(night, field))]
        for name, field, digits in indices
    )
    slowest = ""
    if lowest := statistics.lowest_heart_rate(night):
        t_s, bpm = lowest
        slowest = f"The slowest 5 min averaged {bpm:.0f} bpm, at {night.clock.label(t_s)}. "
    return section(
        "Heart rate",
        table(["Mean", *STAGE_NAMES.values()], rows),
        note(
            slowest,
            "RMSSD is the variation from one beat to the next, SDNN the whole variation, "
            "and ApEn the irregularity, each over 5 min.",
        ),
    )


def _coverage(night: NightData) -> Html:
    found, epochs = night.columns["gap"], night.columns["stage"]
    lost = "There were no gaps."
    if count := night.summary["gaps"]:
        lost = f"{counted(count, 'gap')} lost {_seconds(lost_s(night.columns))} in all."
    usable = figures.COVERAGE.written(night, whole=True)
    parts = [tag("p", f"The signal was usable for {usable} of the recording. {lost}")]

    every = zip(found["t"].tolist(), found["duration_s"].tolist(), found["reason"], strict=True)
    longest = sorted(sorted(every, key=lambda gap: -gap[1])[:5])
    gaps = [[night.clock.label(t_s), _seconds(gap_s), _words(why)] for t_s, gap_s, why in longest]
    reasons = Counter(reason or "" for reason in epochs["reason"][epochs["stage"] == "unknown"])
    unknown = [[_words(reason), minutes(n * EPOCH_MIN)] for reason, n in reasons.most_common()]
    heading = "Longest gaps" if count > len(gaps) else "Gaps"
    tables = [table([heading, "Length", "Reason"], gaps)] if gaps else []
    tables += [table(["Stage unknown", "Time"], unknown)] if unknown else []
    return section("Coverage and gaps", *parts, columns(tables[:1], tables[1:]))


def _seconds(value_s: float) -> str:
    return f"{round(value_s, 1):g} s" if value_s < 60 else minutes(value_s / 60)


def _words(reason: str) -> str:
    return reason.replace("_", " ").capitalize()
