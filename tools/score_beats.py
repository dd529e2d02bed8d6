"""Score beat detectors on folders of annotated WFDB records.

    python -m tools.score_beats DATA/ecg/mitdb DATA/ecg/nstdb DATA/ecg/tele

Detections are matched one to one with annotated beats within 150 ms, and counts are summed over
records. Stretches between `[` and `]` are fed to the detectors but not scored. Peers that are
installed run too, on whole records. Records without annotations, and nights given as
`*.beats.csv`, get a report of signal quality and rhythm flags only.
"""

import argparse
import importlib.util
import time
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb
from numpy.typing import NDArray
from scipy.signal import resample_poly

from somnobeat.dsp.beats import DETECTORS, BeatTracker
from somnobeat.dsp.jit import F32, F64, I64, Bool
from somnobeat.dsp.step import BeatBatch, Step

BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
WINDOW_S = 0.15
PEERS = {"sleepecg": "sleepecg", "neurokit2": "neurokit2", "xqrs": "wfdb"}
REASONS = ("no_signal", "poor_signal", "irregular_rhythm", "paced_rhythm")


class Record(NamedTuple):
    name: str
    samples: F32
    fs_hz: float
    beats_s: F64
    symbols: NDArray[np.str_]
    masks_s: F64
    """The starts and ends of the unscored stretches, alternating."""


class Tracked(NamedTuple):
    t_s: F64
    normal: Bool
    steps: list[Step]


def load(
    header: Path, channel: int = 0, fs_hz: float | None = None, invert: bool = False
) -> Record:
    record = wfdb.read_record(header, layout="uniform", channels=[channel])
    own_hz = record.metadata.fs
    samples = np.nan_to_num(record.signals.values[:, 0]) * (-1 if invert else 1)
    if fs_hz:
        ratio = Fraction(fs_hz / own_hz).limit_denominator(1000)
        samples = resample_poly(samples, ratio.numerator, ratio.denominator, padtype="line")

    times_s, symbols = np.empty(0), np.empty(0, np.str_)
    if header.with_suffix(".atr").exists():
        notes = wfdb.read_annotations(header.with_suffix(".atr"))
        times_s, symbols = notes.sample_indices / own_hz, np.array(notes.symbols, np.str_)
    edges: list[float] = []
    for t_s, symbol in zip(times_s, symbols, strict=True):
        if symbol == "[]"[len(edges) % 2]:
            edges.append(t_s)
    masks_s = np.array(edges)
    keep = np.isin(symbols, BEAT_SYMBOLS) & _unmasked(times_s, masks_s)
    rate_hz = float(fs_hz or own_hz)
    return Record(
        header.stem, samples.astype(np.float32), rate_hz, times_s[keep], symbols[keep], masks_s
    )


def _unmasked(times_s: F64, masks_s: F64) -> Bool:
    return np.asarray(np.searchsorted(masks_s, times_s, "right") % 2 == 0)


def match(reference_s: F64, found_s: F64) -> I64:
    """For each reference beat, the index of its detection, or -1."""
    partners = np.full(len(reference_s), -1)
    found, j = [*found_s.tolist(), np.inf, np.inf], 0
    for i, t_s in enumerate(reference_s.tolist()):
        while found[j] < t_s - WINDOW_S:
            j += 1
        if found[j] <= t_s + WINDOW_S:
            partners[i] = j
            j += 1
    return partners


def gather(output: Iterable[BeatBatch | Step]) -> Tracked:
    items = list(output)
    batches = [item for item in items if isinstance(item, BeatBatch)]
    return Tracked(
        np.concatenate([np.empty(0), *(batch.t_s for batch in batches)]),
        np.concatenate([np.empty(0, np.bool_), *(batch.normal for batch in batches)]),
        [item for item in items if isinstance(item, Step)],
    )


def track(samples: F32, fs_hz: float, detector: str = "default") -> Tracked:
    tracker = BeatTracker(detector)
    return gather(tracker.push_ecg(0.0, fs_hz, samples) + tracker.finish())


def delays_s(samples: F32, fs_hz: float, detector: str = "default") -> F64:
    """How long after each R peak it is reported, when samples arrive every 20 ms."""
    tracker, size = BeatTracker(detector), round(0.02 * fs_hz)
    delays: list[float] = []
    for start in range(0, len(samples), size):
        for item in tracker.push_ecg(start / fs_hz, fs_hz, samples[start : start + size]):
            if isinstance(item, BeatBatch):
                delays.extend((start + size) / fs_hz - item.t_s)
    return np.array(delays)


def run_peer(name: str, record: Record) -> F64:
    samples, fs_hz = record.samples.astype(np.float64), record.fs_hz
    with warnings.catch_warnings(action="ignore"):
        if name == "sleepecg":
            from sleepecg.heartbeats import detect_heartbeats

            peaks = detect_heartbeats(samples, fs_hz)
        elif name == "neurokit2":
            import neurokit2

            cleaned = neurokit2.ecg_clean(samples, sampling_rate=fs_hz)
            peaks = neurokit2.ecg_findpeaks(cleaned, sampling_rate=fs_hz)["ECG_R_Peaks"]
        else:
            from wfdb.processing import xqrs_detect

            peaks = xqrs_detect(samples, fs_hz, verbose=False)
    return np.sort(np.asarray(peaks, np.float64)) / fs_hz


@dataclass
class Score:
    """One detector's results, summed over records."""

    hits: int = 0
    false: int = 0
    missed: int = 0
    rr_errors_ms: list[float] = field(default_factory=list)
    matched: Counter[str] = field(default_factory=Counter)
    normal: Counter[str] = field(default_factory=Counter)

    def add(self, record: Record, found_s: F64, normal: Bool | None = None) -> tuple[int, int]:
        """Count one record in, and return its false and missed beats."""
        scored = _unmasked(found_s, record.masks_s)
        found_s = found_s[scored]
        partners = match(record.beats_s, found_s)
        hit = partners >= 0
        hits = int(hit.sum())
        false, missed = len(found_s) - hits, len(partners) - hits
        self.hits, self.false, self.missed = (
            self.hits + hits,
            self.false + false,
            self.missed + missed,
        )

        offsets_s = np.full(len(partners), np.nan)
        offsets_s[hit] = found_s[partners[hit]] - record.beats_s[hit]
        errors_ms = 1000 * np.abs(np.diff(np.where(record.symbols == "N", offsets_s, np.nan)))
        self.rr_errors_ms.extend(errors_ms[np.isfinite(errors_ms)])
        if normal is not None:
            self.matched.update(record.symbols[hit])
            self.normal.update(record.symbols[hit][normal[scored][partners[hit]]])
        return false, missed

    @property
    def f1_pct(self) -> float:
        return 200 * self.hits / max(2 * self.hits + self.false + self.missed, 1)

    @property
    def rr_error_ms(self) -> float:
        """The 95th percentile, over intervals between two `N` beats."""
        return float(np.percentile(self.rr_errors_ms, 95)) if self.rr_errors_ms else np.nan


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(cells) + " |")
    print(flush=True)


def _shares(steps: list[Step]) -> list[str]:
    counts = [sum(step.usable for step in steps)]
    counts += [sum(step.reason == reason for step in steps) for reason in REASONS]
    return [f"{100 * count / max(len(steps), 1):.2f}" for count in counts]


def score_records(headers: list[Path], args: argparse.Namespace) -> dict[str, list[Step]]:
    """Print the detectors' table, and return the default detector's steps for each record."""
    scores = {name: Score() for name in args.detectors}
    cpu_s = dict.fromkeys(scores, 0.0)
    steps, rows, delays, samples = {}, [], [], 0
    for header in headers:
        record = load(header, args.channel, args.rate, args.invert)
        steps[record.name] = track(record.samples, record.fs_hz).steps
        if not header.with_suffix(".atr").exists():
            continue
        rows.append([record.name])
        for name, score in scores.items():
            if name in PEERS and not samples:  # keep imports out of the timing
                run_peer(name, record._replace(samples=record.samples[: int(60 * record.fs_hz)]))
            began_s = time.process_time()
            if name in PEERS:
                found_s, normal = run_peer(name, record), None
            else:
                found_s, normal, _ = track(record.samples, record.fs_hz, name)
            cpu_s[name] += time.process_time() - began_s
            rows[-1].append("{} + {}".format(*score.add(record, found_s, normal)))
        samples += len(record.samples)
        if args.delay:
            delays.append(delays_s(record.samples, record.fs_hz))
    if not rows:
        return steps

    print_table(
        ["detector", "F1 %", "false", "missed", "RR error ms, 95th percentile", "M samples/s"],
        [
            [
                *(name, f"{s.f1_pct:.2f}", str(s.false), str(s.missed), f"{s.rr_error_ms:.1f}"),
                f"{samples / max(cpu_s[name], 1e-9) / 1e6:.1f}",
            ]
            for name, s in scores.items()
        ],
    )
    if args.records:
        print_table(["false + missed", *scores], rows)
    if default := scores.get("default"):
        print_table(
            ["annotation", "beats found", "normal %"],
            [
                [symbol, str(count), f"{100 * default.normal[symbol] / count:.1f}"]
                for symbol, count in default.matched.most_common(8)
            ],
        )
    if delays:
        all_s = np.concatenate(delays)
        print(
            f"Delay: median {np.median(all_s):.2f} s, longest {all_s.max():.2f} s, "
            f"{100 * np.mean(all_s <= 0.7):.2f} % within 0.7 s\n"
        )
    return steps


def _night_steps(path: Path) -> list[Step]:
    return gather(BeatTracker().push_beats(np.loadtxt(path, skiprows=1, ndmin=1))).steps


def records_parser(description: str | None) -> argparse.ArgumentParser:
    """With the arguments of every command that scores folders of records."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--rate", type=float, metavar="HZ", help="resample first")
    parser.add_argument("--invert", action="store_true", help="turn the signal upside down")
    parser.add_argument("--records", action="store_true", help="also list every record")
    return parser


def main(argv: list[str] | None = None) -> None:
    installed = [name for name, module in PEERS.items() if importlib.util.find_spec(module)]
    names = [*DETECTORS, *installed]
    parser = records_parser(__doc__)
    parser.add_argument("--detectors", nargs="+", choices=names, default=names)
    parser.add_argument("--channel", type=int, default=0)
    parser.add_argument("--delay", action="store_true", help="measure the default's delay (slow)")
    args = parser.parse_args(argv)

    for folder in args.folders:
        headers, nights = sorted(folder.glob("*.hea")), sorted(folder.glob("*.beats.csv"))
        if not headers and not nights:
            parser.error(f"{folder} has no .hea or .beats.csv files: name a folder of records")
        print(f"## {folder.name}\n")
        steps = score_records(headers, args)
        steps |= {path.name.split(".")[0]: _night_steps(path) for path in nights}
        rows = [[name, *_shares(part)] for name, part in steps.items() if args.records]
        rows.append(["all", *_shares([step for part in steps.values() for step in part])])
        print_table(["% of steps", "usable", *REASONS], rows)


if __name__ == "__main__":
    main()
