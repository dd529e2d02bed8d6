"""Score a sleep model on folders of nights, or cross-validate the way models are trained.

python -m tools.evaluate NIGHTS --model my-model.npz
python -m tools.evaluate NIGHTS --days DAYS --probabilities GUESSES --folds 5 --trials
"""

import argparse
import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec

from somnobeat.devices.errors import InputError
from somnobeat.dsp.sleep.model import CLASSES, Model, load_model
from tools.nights import Night
from tools.sleep import command, conditions, output, scores
from tools.sleep.cache import Cache
from tools.sleep.days import DayScorer
from tools.sleep.scores import Figures, Outcome

_log = logging.getLogger("tools.evaluate")
_MIN_AHI_NIGHTS = 3


def main(arguments: list[str] | None = None) -> int:
    parser = command.parser(__doc__)
    model = parser.add_mutually_exclusive_group()
    model.add_argument("--model", type=Path, help="default: the shipped one")
    model.add_argument("--folds", type=int, help="train and test this many times, split by subject")
    parser.add_argument("--trials", action="store_true", help="also under real-life conditions")
    parser.add_argument("--json", type=Path, help="write the figures here too")
    parser.add_argument("--plot", type=Path, help="draw every hypnogram into this PNG or PDF")
    parser.add_argument("--save", type=Path, help="write each night's stages into this folder")
    return command.run(_evaluate, parser.parse_args(arguments))


def _evaluate(options: argparse.Namespace) -> None:
    cache = Cache(options.cache)
    nights = command.nights(options, unlabelled=options.folds is None)
    scorer = _Scorer(cache, list(conditions.TRIALS) if options.trials else [])
    for model, tasks, tested in _models(nights, cache, options):
        for night in tested:
            scorer.add(model, tasks, night)
    figures = scorer.figures()
    print(output.as_text(figures), output.headlines(figures), sep="\n\n")
    if options.json:
        options.json.write_bytes(msgspec.json.format(msgspec.json.encode(figures)) + b"\n")
    if options.save:
        output.save_stages(scorer.staged, options.save)
    if options.plot and scorer.staged:
        output.plot(scorer.staged, options.plot)


def _models(
    nights: list[Night], cache: Cache, options: argparse.Namespace
) -> Iterable[tuple[Model, set[str], list[Night]]]:
    """Each model, the tasks to score it on, and the nights."""
    if options.folds is not None:
        from tools.sleep.folds import held_out

        recipes = command.recipes(options)
        return held_out(cache.usable(nights), recipes, cache, options.folds, options.seed)
    try:
        model = load_model(options.model)
    except ValueError as error:
        raise InputError(str(error)) from None
    tasks = {options.task} if options.task else set(CLASSES)
    seen = {name for task in tasks for name in model.provenance[task].get("nights", ())}
    if both := sorted(seen & {night.dataset for night in nights}):
        _log.warning(
            "The model learnt from %s. Figures for its own subjects flatter it; use --folds.",
            ", ".join(both),
        )
    return [(model, tasks, cache.usable(nights))]


class _Scorer:
    """Keeps a few bytes an epoch, so that thousands of nights fit."""

    def __init__(self, cache: Cache, trials: list[str]) -> None:
        self._cache, self._trials = cache, trials
        self.staged: list[Outcome] = []
        self._screened: list[Outcome] = []
        self._by_input: dict[str, list[Outcome]] = defaultdict(list)
        self._tried: dict[tuple[str, str], list[tuple[Outcome, Outcome]]] = defaultdict(list)
        self._days: dict[str, DayScorer] = {}

    def add(self, model: Model, tasks: set[str], night: Night) -> None:
        if night.is_day:
            self._add_day(model, tasks, night)
        else:
            self._add_night(model, tasks, night)

    def _add_day(self, model: Model, tasks: set[str], day: Night) -> None:
        ways = [("rate_stages", "heart rate", "plain")]
        if self._cache.table(day).has_beats:
            ways = [("stages", "beats", "plain"), ("rate_stages", "heart rate", "watch")]
            if self._trials:
                ways.append(("stages", f"beats, {conditions.TRIALS['patchy']}", "patchy"))
        for task, kind, condition in ways:
            if task in tasks:
                restart = bool(self._trials) and condition != "patchy"
                scorer = self._days.setdefault(kind, DayScorer(self._cache, condition, restart))
                outcome = scorer.add(model, day)
                if condition == "plain":
                    self.staged.append(outcome)

    def _add_night(self, model: Model, tasks: set[str], night: Night) -> None:
        table = self._cache.table(night)
        outcome = scores.predict(model, night, table)
        if "apnea" in tasks and table.has_beats:
            self._screened.append(outcome)
        if ("stages" if table.has_beats else "rate_stages") not in tasks:
            return
        self.staged.append(outcome)
        if not night.stage_file:
            return
        kind = "beats" if table.has_beats else "heart rate"
        self._by_input[kind].append(outcome)
        for trial in self._trials:
            if trial == "watch" and "rate_stages" not in tasks:
                continue
            if table.has_beats or trial not in conditions.NEED_BEATS:
                altered = self._cache.table(night, trial)
                start = max(int(altered.epochs[:1].sum()), 0)
                tried = scores.predict(model, night, altered)
                self._tried[kind, trial].append((tried.since(start), outcome.since(start)))

    def figures(self) -> Figures:
        figures: Figures = {}
        for kind, outcomes in self._by_input.items():
            own = figures[f"stages from {kind}"] = scores.stage_figures(outcomes)
            own["kappa_by_dataset"] = {
                dataset: scores.pooled_kappa(group) for dataset, group in _by_dataset(outcomes)
            }
        for (kind, trial), pairs in self._tried.items():
            figures[f"stages from {kind}"][conditions.TRIALS[trial]] = {
                "kappa": scores.pooled_kappa([tried for tried, _ in pairs]),
                "same_epochs_unaltered": scores.pooled_kappa([plain for _, plain in pairs]),
            }
        figures |= {f"days from {kind}": days.figures() for kind, days in self._days.items()}
        if labelled := [o for o in self._screened if o.night.apnea_file]:
            figures["apnea"] = scores.apnea_figures(labelled)
            for dataset, group in _by_dataset(labelled):
                figures[f"apnea, {dataset}"] = scores.apnea_figures(group)
        for dataset, group in _by_dataset(o for o in self._screened if math.isfinite(o.night.ahi)):
            if len(group) >= _MIN_AHI_NIGHTS:
                figures[f"apnea minutes an hour against AHI, {dataset}"] = scores.ahi_figures(group)
        bare = (o for o in self.staged if not (o.night.stage_file or o.night.apnea_file))
        for dataset, group in _by_dataset(bare):
            figures[f"without labels, {dataset}"] = scores.unlabelled_figures(group)
        if not figures:
            raise InputError("there was nothing to score; check --task, or give more subjects")
        return figures


def _by_dataset(outcomes: Iterable[Outcome]) -> Iterator[tuple[str, list[Outcome]]]:
    groups = defaultdict(list)
    for outcome in outcomes:
        groups[outcome.night.dataset].append(outcome)
    return iter(sorted(groups.items()))


if __name__ == "__main__":
    raise SystemExit(main())
