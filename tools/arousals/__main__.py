"""Train and check the arousal and U-pattern detectors: python -m tools.arousals COMMAND PATH...

train   cross-validate by subject through the live detector; with --out, fit to all and save
rank    rank Foussier's 72 features
onsets  add activations to the scored sleep of real nights, and see how many are caught
rates   count arousals and U-patterns in recordings, through the whole pipeline
"""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from somnobeat.common.errors import InputError
from somnobeat.devices.files import open_recording
from somnobeat.dsp.jit import I64
from somnobeat.dsp.sleep.model import load_model
from somnobeat.stream.pipeline import analysis
from somnobeat.stream.pipeline.summary import Summary
from tools.arousals import fitting, scoring
from tools.arousals.marks import marked_nights
from tools.nights import Night, find_nights
from tools.sleep.cache import Cache
from tools.sleep.labels import DEEP, LIGHT, read_stages
from tools.sleep.scores import kappa, predict


def train(args: argparse.Namespace) -> None:
    nights = marked_nights(args.paths)
    models = scoring.held_out_models(nights)
    cache, stager = Cache(), load_model()
    gates: dict[str, Mapping[Night, I64]] = {
        "scored": {night: night.stages() for night in models},
        "shipped stager": {n: predict(stager, n, cache.table(n)).stages for n in models},
    }
    if args.stages:
        gates["given"] = {
            n: read_stages(args.stages / n.dataset / f"{n.name}.model.csv") for n in models
        }
    print("| Stages | Epochs | Kappa | Sensitivity | Precision | Kappa by night |")
    print("|---" * 6 + "|")
    for name, stages in gates.items():
        matrices = [
            scoring.confusion(nights[n].marks, scoring.detect(n.steps(), stages[n], models[n]))
            for n in stages
        ]
        total = np.sum(matrices, axis=0)
        low, middle, high = np.nanpercentile([kappa(m) for m in matrices], [0, 50, 100])
        sensitivity, precision = total[1, 1] / np.maximum([total[1].sum(), total[:, 1].sum()], 1)
        print(
            f"| {name} | {total.sum()} | {kappa(total):.3f} | {sensitivity:.0%} | {precision:.0%} "
            f"| {low:.2f} to {high:.2f}, median {middle:.2f} |"
        )
    if args.out:
        provenance = {
            "datasets": sorted({night.dataset for night in nights}),
            "subjects": len({night.subject for night in nights}),
        }
        with args.out.open("wb") as file:
            np.savez(file, **fitting.fit(list(nights.values())).arrays(provenance))


def rank(args: argparse.Namespace) -> None:
    from tools.arousals import study

    study.report(marked_nights(args.paths), args.step)


def onsets(args: argparse.Namespace) -> None:
    nights, rng = find_nights(args.paths), np.random.default_rng(args.seed)
    for name, stage in ("light", LIGHT), ("deep", DEEP):
        errors = np.array([e for n in nights for e in scoring.onset_errors_s(n, stage, rng)])
        caught, timed = ((errors <= limit_s).sum() for limit_s in (10, 3))
        print(f"{name} sleep: of {len(errors)}, {caught} caught within 10 s, {timed} within 3 s")


def rates(args: argparse.Namespace) -> None:
    print("| Night | Arousals an hour of sleep | U-patterns | s | ms deep | ms·s |")
    print("|---" * 6 + "|")
    rows = []
    for path in args.paths:
        summary, recording = Summary(), open_recording([path])
        for events in analysis.events(recording):
            summary.add(events)
        result = summary.result()
        fields = ("count", "mean_duration_s", "mean_depth_ms", "mean_area_ms_s")
        row = [result["arousal_index_per_h"], *(result["u_patterns"][field] for field in fields)]
        rows.append(np.array(row, float))
        print(f"| {recording.name} |", *(f"{value:.1f} |" for value in rows[-1]))
    columns = np.ma.masked_invalid(rows).T
    print("| mean ± SD |", *(f"{column.mean():.1f} ± {column.std():.1f} |" for column in columns))


def main(argv: list[str] | None = None) -> None:
    commands = {command.__name__: command for command in (train, rank, onsets, rates)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("command", choices=commands)
    parser.add_argument("paths", nargs="+", type=Path, help="folders of nights; for rates, files")
    parser.add_argument("--out", type=Path, help="train: where to save the weights")
    parser.add_argument(
        "--stages",
        type=Path,
        metavar="DIR",
        help="train: also gate by what tools.evaluate --save wrote",
    )
    parser.add_argument("--step", type=int, default=1, metavar="S", help="rank: seconds apart")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    if args.step < 1:
        parser.error("--step must be 1 or more")
    try:
        commands[args.command](args)
    except (InputError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
