"""The sections on one night."""

from collections import Counter

from ...common.timing import EPOCH_S
from . import figures, statistics
from .figures import SLEEP_FIGURES, SPECTRAL_INDICES, STAGE_NAMES
from .markup import (
    MISSING,
    Html,
    chart,
    counted,
    join,
    minutes,
    note,
    number,
    plus_minus,
    section,
    table,
    tag,
)
from .night import NightData
from .statistics import Estimate

LOW_COVERAGE_PCT = 80

_NEEDS_BEATS = "This needs usable beat-to-beat intervals, and the night has none."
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


def sections(night: NightData, index: int) -> Html:
    tiles = (
        tag("div", tag("dt", figure.name), tag("dd", figure.written(night)))
        for figure in _HEADLINES
    )
    return join(
        [
            *(tag("p", text, class_="caution") for text in _cautions(night)),
            tag("dl", *tiles, class_="tiles"),
            section(
                "The night", chart("night", "Hypnogram, events, heart rate, spectrum", night=index)
            ),
            _columns([_sleep(night)], [_stages(night), _heart(night)]),
            _falling_asleep(night, index),
            _columns([_spectrum(night)], [_u_patterns(night)]),
            _coverage(night),
        ]
    )


def _columns(left: list[Html], right: list[Html]) -> Html:
    return tag("div", tag("div", *left), tag("div", *right), class_="columns")


def _cautions(night: NightData) -> list[str]:
    cautions = ["This night is synthetic. It comes from the simulator."] if night.synthetic else []
    unknown_min = night.summary["stage_min"]["unknown"]
    if 100 * unknown_min > (100 - LOW_COVERAGE_PCT) * night.summary["time_in_bed_min"]:
        cautions.append(
            f"{minutes(unknown_min)} could not be staged, so the totals fall short. "
            "Coverage and gaps, below, says why."
        )
    return cautions


def _sleep(night: NightData) -> Html:
    rows = (
        [join([figure.name, tag("small", figure.definition)]), figure.written(night)]
        for figure in SLEEP_FIGURES
    )
    return section("Sleep statistics", table([], rows))


def _stages(night: NightData) -> Html:
    summary = night.summary
    rows = []
    for stage, name in (STAGE_NAMES | {"unknown": "Unknown"}).items():
        time_min = summary["stage_min"][stage]
        asleep_min = summary["total_sleep_min"] if stage in ("light", "deep", "rem") else None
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
        table(["", "Time", "Of the night", "Of sleep"], rows),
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


def _falling_asleep(night: NightData, index: int) -> Html:
    indices = (
        ("M (ms)", "m_ms", 0),
        ("S (ms²)", "s_ms2", 0),
        ("M, relative", "m_norm", 2),
        ("S, relative", "s_norm", 2),
        ("Sleep level", "sleep_level", 2),
    )
    seen = [i for i, m in enumerate(statistics.falling_asleep(night, "m_ms")) if m.n]
    if not seen:
        return section("Falling asleep", note("This period has no usable beat-to-beat intervals."))
    rows = []
    for name, field, digits in indices:
        estimates = statistics.falling_asleep(night, field)
        rows.append([name, *(plus_minus(estimates[i], digits) for i in seen)])
    names = list(STAGE_NAMES.values())
    from_label, to_label = map(night.clock.label, statistics.falling_asleep_span_s(night))
    onset = "No sleep onset was found."
    if night.onset_s is not None:
        onset = f"Sleep began at {night.clock.label(night.onset_s)}."
    return section(
        "Falling asleep",
        note(
            f"{onset} A Lorenz plot sets each beat interval against the next. As sleep comes, "
            "a minute's cloud tends to move up the diagonal (M, its distance from the origin) "
            "and to shrink (S, the area of its ellipse)."
        ),
        _columns(
            [chart("onset", "Lorenz M and S while falling asleep", night=index)],
            [chart("lorenz", "Lorenz plots of single minutes", night=index)],
        ),
        table(["Mean ± SD", *(names[i] for i in seen)], rows),
        note(
            f"From {from_label} to {to_label}. Relative values compare with the first 3 min. "
            "Sleep level is Hagiwara's regression on them: about 0 awake, 1 in N1 and 2 in N2, "
            "provided that those 3 min were spent lying still and awake."
        ),
    )


def _spectrum(night: NightData) -> Html:
    if not any(estimate.n for estimate in statistics.by_stage(night, "hf_n")):
        return section("Spectral indices", note(_NEEDS_BEATS))
    rows = (
        [name, *(plus_minus(estimate, digits) for estimate in statistics.by_stage(night, field))]
        for name, field, digits in SPECTRAL_INDICES
    )
    return section(
        "Spectral indices",
        table(["Mean ± SE", *STAGE_NAMES.values()], rows),
        note(
            "Shares of the power of a time-varying autoregressive (TVAR) model: VLF below 0.04 Hz, "
            "LF up to 0.15 Hz, and HF, which follows breathing, above. "
            "Standard errors treat 5 min blocks as independent."
        ),
    )


def _u_patterns(night: NightData) -> Html:
    summary = night.summary["u_patterns"]
    if summary["count"] is None:
        return section("U-patterns", note(_NEEDS_BEATS))

    def ours(field: str, digits: int) -> Html:
        return plus_minus(statistics.mean_sd(night.tables["u_pattern"][field]), digits)

    def paper(mean: float, sd: float, digits: int) -> Html:
        return plus_minus(Estimate(mean, sd), digits)

    rows = [
        ["Count", number(summary["count"]), paper(34.1, 10.0, 0)],
        ["Frequency (mHz)", number(summary["frequency_mhz"], 2), paper(1.4, 0.4, 1)],
        ["Duration (s)", ours("duration_s", 1), paper(29.0, 3.2, 1)],
        ["Depth (ms)", ours("depth_ms", 0), paper(292.5, 99.7, 0)],
        ["Depth (%)", ours("depth_pct", 1), MISSING],
        ["Area (ms·s)", ours("area_ms_s", 0), paper(4116.4, 1178.5, 0)],
    ]
    return section(
        "U-patterns",
        table(["Mean ± SD", "This night", "Published"], rows),
        note(
            "Dips of the beat interval by 15 % or more that last 15 to 45 s. Frequency is per "
            "1000 s of usable signal. The published values are across 15 healthy young adults "
            "(Yazdani et al. 2018)."
        ),
    )


def _coverage(night: NightData) -> Html:
    summary = night.summary
    lost = "There were no gaps."
    if night.gaps:
        lost = f"{counted(summary['gaps'], 'gap')} lost {_seconds(60 * summary['gap_min'])} in all."
    usable = figures.COVERAGE.written(night)
    parts = [tag("p", f"The signal was usable for {usable} of the night. {lost}")]

    longest = sorted(night.gaps, key=lambda gap: -gap.duration_s)[:5]
    gaps = [
        [night.clock.label(gap.t), _seconds(gap.duration_s), _words(gap.reason)]
        for gap in sorted(longest, key=lambda gap: gap.t)
    ]
    reasons = Counter(epoch.reason or "" for epoch in night.epochs if epoch.stage == "unknown")
    unknown = [[_words(reason), minutes(n * EPOCH_S / 60)] for reason, n in reasons.most_common()]
    heading = "Longest gaps" if len(night.gaps) > len(gaps) else "Gaps"
    tables = [table([heading, "Length", "Reason"], gaps)] if gaps else []
    tables += [table(["Stage unknown", "Time"], unknown)] if unknown else []
    return section("Coverage and gaps", *parts, _columns(tables[:1], tables[1:]))


def _seconds(value_s: float) -> str:
    return f"{round(value_s, 1):g} s" if value_s < 60 else minutes(value_s / 60)


def _words(reason: str) -> str:
    return reason.replace("_", " ").capitalize()
