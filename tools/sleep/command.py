"""What the training and evaluation commands share."""

import argparse
import logging
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from somnobeat.devices.errors import InputError
from tools.nights import Night, find_days, find_nights, with_probabilities

from .cache import DEFAULT_FOLDER
from .recipes import RECIPES, Recipe

_SIZES = {
    "members": "recurrent networks in each ensemble",
    "width": "units in a recurrent network's dense layer",
    "memory": "units in its LSTM",
    "steps": "optimiser steps for each network, for every 250 nights",
}


def parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", nargs="+", type=Path, help="searched with their subfolders")
    parser.add_argument(
        "--days", type=Path, metavar="DIR", help="whole days of people who sleep at night"
    )
    parser.add_argument("--channel", help="the ECG signal's label or number, if it is not found")
    parser.add_argument("--cache", type=Path, default=DEFAULT_FOLDER, help="default: %(default)s")
    training = parser.add_argument_group("training")
    training.add_argument("--task", choices=[r.task for r in RECIPES], help="default: all")
    training.add_argument(
        "--probabilities", type=Path, metavar="DIR", help="a model's stage labels, as NAME.csv"
    )
    training.add_argument("--seed", type=_at_least(0), default=0)
    for name, meaning in _SIZES.items():
        training.add_argument(f"--{name}", type=_at_least(1), help=meaning)
    return parser


def nights(options: argparse.Namespace, unlabelled: bool = False) -> list[Night]:
    """All that the options name. Without `unlabelled`, only those that can teach something."""
    found = find_nights(options.folders, options.channel, unlabelled or bool(options.probabilities))
    if options.days:
        days = find_days(options.days, options.channel)
        taken = {day.recording for day in days}
        found = [night for night in found if night.recording not in taken] + days
    if options.probabilities:
        found = with_probabilities(found, options.probabilities)
    return [
        night
        for night in found
        if unlabelled
        or night.is_day
        or night.stage_file
        or night.apnea_file
        or night.probability_file
    ]


def recipes(options: argparse.Namespace) -> list[Recipe]:
    sizes = {name: getattr(options, name) for name in _SIZES if getattr(options, name)}
    chosen = [recipe for recipe in RECIPES if options.task in (None, recipe.task)]
    return [replace(recipe, **sizes) for recipe in chosen]


def run(job: Callable[[argparse.Namespace], None], options: argparse.Namespace) -> int:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("tools").setLevel(logging.INFO)
    try:
        job(options)
    except ModuleNotFoundError as error:
        print(f"{error}; run: pip install -e '.[train]'", file=sys.stderr)
    except (InputError, OSError) as error:
        print(error, file=sys.stderr)
    else:
        return 0
    return 2


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"give {least} or more")
        return int(text)

    return whole_number
