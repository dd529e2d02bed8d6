"""Score the breathing rate on folders of recordings.

    python -m tools.score_breathing DATA/breathing DATA/strap-nights

A WFDB record NAME.hea needs NAME.breaths.csv: a header line, then each breath's time in seconds.
Every 10 s from the first full minute on, the rate is compared with the mean rate of the breaths
marked in the last 60 s. It is right within 2 a minute, and no answer counts as wrong.

In a folder without WFDB records, each CSV file is a night. Nothing can be scored there, so the
rates are listed for each sleep stage that Somnobeat gives.
"""

import argparse
import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from somnobeat.devices.errors import InputError
from somnobeat.devices.files import open_recording
from somnobeat.dsp.beats.tracker import r_peaks
from somnobeat.dsp.jit import F64
from somnobeat.dsp.timing import EPOCH_S, STEP_S
from somnobeat.stream.events import Breathing, Event, Stage
from somnobeat.stream.pipeline import Pipeline, analysis
from tools.score_beats import load, print_table, records_parser

WINDOW_S = 60.0
TOLERANCE_PER_MIN = 2.0
PLAUSIBLE_PER_MIN = (10.0, 22.0)


def marked_rate(breaths_s: F64, end_s: float) -> float:
    """Breaths a minute in the window that ends at `end_s`; NaN if it holds fewer than two."""
    inside_s = breaths_s[(breaths_s >= end_s - WINDOW_S) & (breaths_s < end_s)]
    return 60.0 / float(np.diff(inside_s).mean()) if len(inside_s) > 1 else math.nan


def _rates(events: Iterable[Event]) -> dict[float, float]:
    return {e.t: e.rate_per_min or math.nan for e in events if isinstance(e, Breathing)}


def record_errors(
    header: Path, fs_hz: float | None = None, invert: bool = False, beats_only: bool = False
) -> F64:
    """The error in each window that has marked breaths; NaN where no rate was given."""
    record, pipeline = load(header, fs_hz=fs_hz, invert=invert), Pipeline()
    if beats_only:
        events = pipeline.push_beats(r_peaks(record.samples, record.fs_hz))
    else:
        events = pipeline.push_ecg(record.samples, record.fs_hz)
    rates = _rates(events + pipeline.finish())
    breaths_s = np.loadtxt(header.with_suffix(".breaths.csv"), skiprows=1, ndmin=1)
    ends_s = np.arange(WINDOW_S, len(record.samples) / record.fs_hz + 1e-6, STEP_S).tolist()
    marked = {end_s: marked_rate(breaths_s, end_s) for end_s in ends_s}
    return np.array([rates.get(t, math.nan) - rate for t, rate in marked.items() if rate > 0])


def shares_pct(errors: F64) -> tuple[float, float, float]:
    """The windows that were answered, those that were right, and the answers that were right."""
    answered, right = np.isfinite(errors).sum(), (np.abs(errors) <= TOLERANCE_PER_MIN).sum()
    windows = max(len(errors), 1)
    return 100 * answered / windows, 100 * right / windows, 100 * right / max(answered, 1)


def _score_records(headers: list[Path], args: argparse.Namespace) -> None:
    errors = [record_errors(h, args.rate, args.invert, args.beats_only) for h in headers]
    groups = {h.stem: [part] for h, part in zip(headers, errors, strict=True) if args.records}
    groups |= {"1st, 3rd, ...": errors[::2], "2nd, 4th, ...": errors[1::2], "all": errors}
    rows = []
    for name, parts in groups.items():
        joined = np.concatenate([np.empty(0), *parts])
        sizes = np.abs(joined[np.isfinite(joined)])
        mean = f"{sizes.mean():.2f}" if len(sizes) else ""
        rows.append([name, str(len(joined)), *(f"{x:.1f}" for x in shares_pct(joined)), mean])
    columns = ["windows", "answered %", "right %", "right % of answered", "mean error a minute"]
    print_table(["records", *columns], rows)


def _rates_by_stage(path: Path) -> dict[str, list[float]]:
    batches = analysis.events(open_recording([path]))
    events = [e for batch in batches for e in batch if isinstance(e, (Breathing, Stage))]
    stages = {e.t // EPOCH_S: e.stage for e in events if isinstance(e, Stage)}
    found: dict[str, list[float]] = defaultdict(list)
    for end_s, rate in _rates(events).items():
        found[stages.get((end_s - WINDOW_S / 2) // EPOCH_S, "unknown")].append(rate)
    return found


def _describe_nights(paths: list[Path], each: bool) -> None:
    nights = {}
    stages: dict[str, list[float]] = defaultdict(list)
    for path in paths:
        for stage, found in _rates_by_stage(path).items():
            stages[stage] += found
            if each and stage == "deep":
                nights[f"{path.stem}, deep"] = found
    low, high = PLAUSIBLE_PER_MIN
    rows = []
    for name, found in (nights | dict(sorted(stages.items()))).items():
        rates = np.array([rate for rate in found if rate > 0])
        row = [name, str(len(found)), f"{100 * len(rates) / len(found):.1f}", "", ""]
        if len(rates):
            row[3] = ", ".join(f"{x:.1f}" for x in np.percentile(rates, [5, 50, 95]))
            row[4] = f"{100 * np.mean((rates >= low) & (rates <= high)):.1f}"
        rows.append(row)
    columns = ["windows", "answered %", "percentiles 5, 50, 95", f"% from {low:g} to {high:g}"]
    print_table(["stage", *columns], rows)


def main(argv: list[str] | None = None) -> None:
    parser = records_parser(__doc__)
    parser.add_argument("--beats-only", action="store_true", help="keep only the beat times")
    args = parser.parse_args(argv)

    for folder in args.folders:
        headers, nights = sorted(folder.glob("*.hea")), sorted(folder.glob("*.csv"))
        if not headers and not nights:
            parser.error(f"{folder} has no .hea or .csv files: name a folder of records")
        for header in headers:
            if not header.with_suffix(".breaths.csv").exists():
                parser.error(f"{header} has no marked breaths: add {header.stem}.breaths.csv")
        print(f"## {folder.name}\n")
        try:
            _score_records(headers, args) if headers else _describe_nights(nights, args.records)
        except InputError as error:
            parser.error(str(error))


if __name__ == "__main__":
    main()
