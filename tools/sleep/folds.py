"""Cross-validation by subject."""

import logging
from collections.abc import Iterable, Iterator

from somnobeat.dsp.sleep.model import Model, Trained, model_from
from tools.nights import Night, split

from .cache import Cache
from .fitting import train
from .recipes import Recipe

_log = logging.getLogger(__name__)


def train_all(
    nights: list[Night], recipes: Iterable[Recipe], cache: Cache, seed: int
) -> dict[str, Trained]:
    """Every task that these nights have labels for."""
    tasks = {}
    for recipe in recipes:
        if trained := train(nights, recipe, cache, seed):
            _log.info("trained %s on %d subjects", recipe.task, trained.provenance["subjects"])
            tasks[recipe.task] = trained
    return tasks


def held_out(
    nights: list[Night], recipes: Iterable[Recipe], cache: Cache, folds: int, seed: int
) -> Iterator[tuple[Model, set[str], list[Night]]]:
    """For each fold: a model that never saw its subjects, the tasks trained, and its nights.

    The model's other tasks are the shipped ones, which must not be scored as held out.
    """
    for i, tested in enumerate(split(nights, folds)):
        _log.info("fold %d of %d", i + 1, folds)
        subjects = {night.subject for night in tested}
        rest = [night for night in nights if night.subject not in subjects]
        tasks = train_all(rest, recipes, cache, seed + i)
        yield model_from(tasks), set(tasks), tested
