"""One night's sections that follow a paper: falling asleep, spectral indices and U-patterns."""

from . import statistics
from .figures import SPECTRAL_INDICES, STAGE_NAMES
from .markup import MISSING, Html, chart, columns, join, note, number, plus_minus, section, table
from .night_data import NightData
from .statistics import Estimate

_NEEDS_BEATS = "This needs usable beat-to-beat intervals, and the night has none."


def sections(night: NightData, index: int) -> Html:
    return join([_falling_asleep(night, index), columns([_spectrum(night)], [_u_patterns(night)])])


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
        columns(
            [chart("onset", "Lorenz M and S while falling asleep", night=index)],
            [chart("lorenz", "Lorenz plots of single minutes", night=index)],
        ),
        table(["Mean ± SD", *(names[i] for i in seen)], rows),
        note(
            f"From {from_label} to {to_label}. "
            "Relative values compare with the first 3 min at rest. "
            "Sleep level is Hagiwara's regression on them: about 0 awake, 1 in N1 and 2 in N2, "
            "provided that those 3 min were spent lying down and awake."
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
    summary = night.figures["u_patterns"]
    if summary["count"] is None:
        return section("U-patterns", note(_NEEDS_BEATS))

    def ours(field: str, digits: int) -> Html:
        return plus_minus(statistics.u_pattern_measure(night, field), digits)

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
        table(["Mean ± SD", night.main_name, "Published"], rows),
        note(
            "Dips of the beat interval by 15 % or more that last 15 to 45 s. Frequency is per "
            "1000 s of usable signal. The published values are across 15 healthy young adults "
            "(Yazdani et al. 2018)."
        ),
    )
