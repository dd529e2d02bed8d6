"""Train and check the arousal and U-pattern detectors: python -m tools.arousals COMMAND PATH...

train     cross-validate by subject through the live detector; with --out, fit to all and save
evaluate  score the shipped weights, or those of --model
rank      rank Foussier's 72 features
onsets    add activations to the scored sleep of real nights, and see how many are caught
rates     count arousals and U-patterns in recordings, through the whole pipeline
"""

import argparse
import sys
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from somnobeat.devices.errors import InputError
from somnobeat.dsp.sleep.model import load_model
from somnobeat.stream import analyze
from somnobeat.stream.pipeline.settings import Settings
from tools.arousals import fitting, report, scoring
from tools.arousals.marks import marked_nights
from tools.nights import find_nights
from tools.sleep.labels import DEEP, LIGHT


def train(args: argparse.Namespace) -> None:
    if args.out and not args.out.parent.is_dir():
        raise InputError(f"{args.out.parent} is not a folder; make it, or change --out")
    nights = marked_nights(args.paths, args.channel)
    stagers = {"shipped stager": load_model()}
    print(report.agreement(nights, scoring.held_out_models(nights), stagers, args.stages))
    if args.out:
        provenance = {
            "datasets": sorted({night.dataset for night in nights}),
            "subjects": len({night.subject for night in nights}),
        }
        _save(args.out, fitting.fit(list(nights.values())).arrays(provenance))


def _save(path: Path, arrays: dict[str, Any]) -> None:
    """The stage and apnea weights of an existing model file stay in it."""
    if zipfile.is_zipfile(path):
        with np.load(path, allow_pickle=False) as old:
            arrays = {name: old[name] for name in old if "/" in name} | arrays
    partial = path.with_name(f"{path.name}.partial")
    with partial.open("wb") as file:
        np.savez(file, **arrays)
    partial.replace(path)


def evaluate(args: argparse.Namespace) -> None:
    settings = Settings(model=args.model)
    try:
        model, stagers = settings.arousal_weights, {"our stager": settings.weights}
    except ValueError as error:
        raise InputError(str(error)) from None
    nights = marked_nights(args.paths, args.channel, min_subjects=1)
    models = {night: model for night, marked in nights.items() if not marked.proxy}
    print(report.agreement(nights, models, stagers, args.stages))


def rank(args: argparse.Namespace) -> None:
    from tools.arousals import study

    study.report(marked_nights(args.paths, args.channel), args.step)


def onsets(args: argparse.Namespace) -> None:
    nights, rng = find_nights(args.paths, args.channel), np.random.default_rng(args.seed)
    for name, stage in ("light", LIGHT), ("deep", DEEP):
        errors = np.array([e for n in nights for e in scoring.onset_errors_s(n, stage, rng)])
        caught, timed = ((errors <= limit_s).sum() for limit_s in (10, 3))
        print(f"{name} sleep: of {len(errors)}, {caught} caught within 10 s, {timed} within 3 s")


def rates(args: argparse.Namespace) -> None:
    print("| Night | Arousals an hour of sleep | U-patterns | s | ms deep | ms·s |")
    print("|---" * 6 + "|")
    rows = []
    for path in args.paths:
        result = analyze(path, channel=args.channel).summary
        fields = ("count", "mean_duration_s", "mean_depth_ms", "mean_area_ms_s")
        row = [result["arousal_index_per_h"], *(result["u_patterns"][field] for field in fields)]
        rows.append(np.array(row, float))
        print(f"| {result['source']} |", *(f"{value:.1f} |" for value in rows[-1]))
    columns = np.ma.masked_invalid(rows).T
    print("| mean ± SD |", *(f"{column.mean():.1f} ± {column.std():.1f} |" for column in columns))


def main(argv: list[str] | None = None) -> None:
    commands = {command.__name__: command for command in (train, evaluate, rank, onsets, rates)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("command", choices=commands)
    parser.add_argument("paths", nargs="+", type=Path, help="folders of nights; for rates, files")
    parser.add_argument("--out", type=Path, help="train: where to save the weights")
    parser.add_argument("--model", type=Path, help="evaluate: the model file to score")
    parser.add_argument("--channel", help="the ECG channel, in recordings that have several")
    parser.add_argument(
        "--stages",
        type=Path,
        metavar="DIR",
        help="train, evaluate: also gate by what tools.evaluate --save wrote",
    )
    parser.add_argument("--step", type=int, default=1, metavar="S", help="rank: seconds apart")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    if args.step < 1:
        parser.error("--step must be 1 or more")
    if args.model and args.command != "evaluate":
        parser.error("--model goes with evaluate")
    try:
        commands[args.command](args)
    except (InputError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
