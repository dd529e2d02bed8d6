"""Train the sleep-stage and apnea models on folders of labelled nights.

python -m tools.train DATA/nights --out my-model.npz
"""

import argparse
from pathlib import Path

import numpy as np

from somnobeat.devices.errors import InputError
from somnobeat.dsp.sleep.model import model_arrays
from tools.sleep import command
from tools.sleep.cache import Cache


def main(arguments: list[str] | None = None) -> int:
    parser = command.parser(__doc__)
    parser.add_argument("--out", type=Path, required=True, help="the model file to write")
    return command.run(_train, parser.parse_args(arguments))


def _train(options: argparse.Namespace) -> None:
    from tools.sleep.folds import train_all

    out: Path = options.out
    if out.is_dir():
        raise InputError(f"{out} is a folder; give --out a file name")
    out.parent.mkdir(parents=True, exist_ok=True)
    partial = out.with_name(f"{out.name}.partial")
    try:
        with partial.open("wb") as file:  # opened first, so that a bad path fails before the work
            cache = Cache(options.cache)
            nights = cache.usable(command.nights(options))
            tasks = train_all(nights, command.recipes(options), cache, options.seed)
            if not tasks:
                raise InputError("no night has the labels for that --task; see docs/training.md")
            np.savez_compressed(file, **model_arrays(tasks))
        partial.replace(out)
    finally:
        partial.unlink(missing_ok=True)
    print(f"Wrote {', '.join(tasks)} to {out}")


if __name__ == "__main__":
    raise SystemExit(main())
