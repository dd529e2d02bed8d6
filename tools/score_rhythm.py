"""Score the irregular-rhythm flag on recordings whose rhythms are annotated.

python -m tools.score_rhythm DATA/fibrillation

Beside each recording lies NAME.rhythm.csv, with the columns onset_s and rhythm. Every 10 s step
counts under the rhythm at its middle.
"""

import argparse
import csv
import sys
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from somnobeat.devices.errors import InputError
from somnobeat.dsp.timing import STEP_S
from tools import markdown
from tools.nights import Night, find_nights

_FLAGS = ("irregular_rhythm", "paced_rhythm", "poor_signal", "no_signal")
_LEAST_STEPS = 60  # a record's own share means little with under ten minutes of a rhythm


def count_flags(night: Night, annotations: Path) -> dict[str, Counter[str | None]]:
    """For each rhythm, how many steps had each reason."""
    try:
        with annotations.open(newline="", encoding="utf-8-sig") as file:
            rows = csv.DictReader(file, restval="")
            changes = sorted((float(row["onset_s"]), row["rhythm"]) for row in rows)
    except KeyError, ValueError, csv.Error:
        raise InputError(f"cannot read {annotations}; give it onset_s and rhythm") from None
    onsets_s = np.array([onset_s for onset_s, _ in changes])
    counts: dict[str, Counter[str | None]] = defaultdict(Counter)
    for step in night.steps():
        if begun := int(onsets_s.searchsorted(step.end_s - STEP_S / 2)):
            counts[changes[begun - 1][1]][step.reason] += 1
    return counts


def report(folder: Path) -> None:
    records: dict[str, list[Counter[str | None]]] = defaultdict(list)
    for night in find_nights([folder], unlabelled=True):
        if (annotations := night.recording.with_name(f"{night.name}.rhythm.csv")).is_file():
            for rhythm, counts in count_flags(night, annotations).items():
                records[rhythm].append(counts)
    if not records:
        raise InputError(f"{folder} has no rhythms; put NAME.rhythm.csv beside each recording")
    rows = []
    for rhythm, each in sorted(records.items()):
        pooled = sum(each, Counter[str | None]())
        shares = [c[_FLAGS[0]] / c.total() for c in each if c.total() >= _LEAST_STEPS]
        spread = ", ".join(f"{share:.0%}" for share in sorted(shares))
        cells = (f"{pooled[flag] / pooled.total():.1%}" for flag in _FLAGS)
        rows.append((rhythm, f"{pooled.total() * STEP_S / 3600:.1f}", *cells, spread))
    print(markdown.table(("Rhythm", "Hours", *_FLAGS, "Irregular, by record"), rows))


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    try:
        report(parser.parse_args(arguments).folder)
    except (InputError, OSError) as error:
        print(error, file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
