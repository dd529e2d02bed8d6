"""The sections on several nights: trends, and groups side by side."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import combinations
from math import isfinite

from . import figures, statistics
from .figures import SLEEP_FIGURES, SPECTRAL_INDICES, STAGE_NAMES, U_ATTRIBUTES
from .markup import MISSING, Html, chart, counted, join, note, plus_minus, section, table, tag
from .night_data import NightData
from .one_night import main_sleep_times
from .statistics import mean_sd, mean_se, p_value

Groups = Mapping[str, Sequence[NightData]]

TRENDS = (
    *(figures.EFFICIENCY, figures.LATENCY, figures.HEART_RATE),
    *(figures.AROUSALS, figures.APNEA, figures.U_FREQUENCY),
    figures.BREATHING,
)
_U_TESTS = (
    ("Frequency", "frequency_mhz"),
    ("Mean depth", "mean_depth_ms"),
    ("Variance of depth", "variance_depth_ms"),
    ("Mean duration", "mean_duration_s"),
    ("Variance of duration", "variance_duration_s"),
    ("Mean area", "mean_area_ms_s"),
    ("Variance of area", "variance_area_ms_s"),
)


def date_label(night: NightData) -> str:
    """A night that begins in the small hours belongs to the evening before."""
    start = night.clock.local(night.main_s[0] - 6 * 3600)
    return f"{start.day} {start:%b %Y}" if start else ""


def sections(nights: Sequence[NightData], group_names: Sequence[str]) -> Html:
    groups = {name: [night for night in nights if night.group == name] for name in group_names}
    parts = [_trends(nights, group_names), _averages(groups or {"All": nights})]
    if len(groups) > 1:
        parts.append(_tests(groups))
    return join([*parts, _spectra(groups or {"": nights})])


def _trends(nights: Sequence[NightData], group_names: Sequence[str]) -> Html:
    trends = figures.shown(TRENDS, nights)
    columns = (figures.ASLEEP, *trends, figures.COVERAGE)
    rows = []
    for index, night in enumerate(nights):
        facts = (date_label(night), night.group, "synthetic" if night.synthetic else "")
        link = tag("a", f"{index + 1}. {night.name}", href=f"#night-{index + 1}")
        lines = (" · ".join(filter(None, facts)), main_sleep_times(night))
        name = join([link, *(tag("small", line) for line in lines if line)])
        rows.append([name, *(figure.written(night) for figure in columns)])
    charts = (chart("trend", figure.label, trend=figure.label) for figure in trends)
    head = ["Main sleep", *(figure.name for figure in columns)]
    key = (tag("span", tag("i", class_="dot"), name) for name in group_names)
    return join(
        [
            section(
                "Trends",
                note("Each night stands for its main sleep or, without one, its whole recording."),
                chart("stages", "Time in each stage, night by night"),
                tag("div", *charts, class_="trends"),
                tag("p", *key, class_="note key"),
            ),
            section("Night by night", table(head, rows)),
        ]
    )


def _group_heads(groups: Groups) -> list[str]:
    return [join([name, tag("small", counted(len(of), "night"))]) for name, of in groups.items()]


def _sleep_figures(groups: Groups) -> list[figures.Figure]:
    return figures.shown(SLEEP_FIGURES, [night for nights in groups.values() for night in nights])


def _averages(groups: Groups) -> Html:
    def row(name: str, value: Callable[[NightData], float | None], digits: int) -> list[str]:
        return [name, *(plus_minus(mean_sd(map(value, of)), digits) for of in groups.values())]

    head = ["Mean ± SD", *_group_heads(groups)]
    sleep = (row(figure.label, figure.of, figure.digits) for figure in _sleep_figures(groups))
    dips = (row(name, _u_attribute(key), digits) for name, key, digits in U_ATTRIBUTES)
    across = note("Across nights, of each night's own count or mean.")
    return tag(
        "div",
        section("Sleep statistics", table(head, sleep)),
        section("U-patterns", table(head, dips), across),
        class_="columns" if len(groups) < 3 else "",
    )


def _u_attribute(key: str) -> Callable[[NightData], float | None]:
    return lambda night: statistics.u_pattern_attributes(night)[key]


def _tests(groups: Groups) -> Html:
    names = list(groups)
    # Neighbours first, as in the paper: baseline to deprivation, to recovery, then end to end.
    pairs = sorted(combinations(names, 2), key=lambda p: names.index(p[1]) - names.index(p[0]))

    def row(name: str, value: Callable[[NightData], float | None]) -> list[str]:
        samples = {group: mean_sd(map(value, nights)) for group, nights in groups.items()}
        return [name, *(_p_cell(p_value(samples[a], samples[b])) for a, b in pairs)]

    head = [f"{a} → {b}" for a, b in pairs]
    dips = (row(name, _u_attribute(key)) for name, key in _U_TESTS)
    sleep = (row(figure.name, figure.of) for figure in _sleep_figures(groups))
    return section(
        "Differences between groups",
        tag(
            "div",
            table(["Sleep, p-value", *head], sleep),
            table(["U-patterns, p-value", *head], dips),
            class_="columns" if len(groups) < 3 else "",
        ),
        note(
            "Student's two-sample t-test, two-sided, with each night as one independent "
            "observation. It needs two nights in each group. Bold marks p < 0.05, uncorrected: "
            "one test in twenty gets there by chance."
        ),
    )


def _p_cell(p: float) -> str:
    if not isfinite(p):
        return MISSING
    text = "< 0.001" if p < 0.001 else f"{p:.3f}"
    return tag("b", text) if p < 0.05 else text


def _spectra(groups: Groups) -> Html:
    def rows(nights: Sequence[NightData]) -> Iterable[list[str]]:
        for name, field, digits in SPECTRAL_INDICES:
            stages = zip(*(statistics.by_stage(night, field) for night in nights), strict=True)
            across = (mean_se(estimate.mean for estimate in stage) for stage in stages)
            yield [name, *(plus_minus(estimate, digits) for estimate in across)]

    tables = (table([name, *STAGE_NAMES.values()], rows(of)) for name, of in groups.items())
    return section(
        "Spectral indices",
        tag("div", *tables, class_="columns" if len(groups) > 1 else ""),
        note("Mean ± standard error across nights, of each night's mean in that stage."),
    )
