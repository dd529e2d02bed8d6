"""Arousal labels, which lie beside a night's recording."""

import csv
import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from somnobeat.common.errors import InputError
from somnobeat.common.timing import EPOCH_S
from somnobeat.dsp.patterns.arousal_finder import RiseFinder
from tools.arousals.fitting import Marked
from tools.nights import Night, find_nights
from tools.sleep.labels import UNSCORED, WAKE


def marked_nights(folders: Iterable[Path]) -> dict[Night, Marked]:
    """Staged nights with NAME.marks.csv (`onset_s,arousal`) or, as proxies, with
    NAME.respiratory.csv (`onset_s,duration_s`)."""
    nights = {night: marked for night in find_nights(folders) if (marked := _marked(night))}
    if len({night.subject for night, marked in nights.items() if not marked.proxy}) < 2:
        raise InputError("fewer than two subjects have arousal marks; add NAME.marks.csv files")
    return nights


def _marked(night: Night) -> Marked | None:
    own, proxy = (
        night.recording.with_name(f"{night.name}.{kind}.csv") for kind in ("marks", "respiratory")
    )
    if not night.stage_file or not (own.is_file() or proxy.is_file()):
        return None
    if own.is_file():
        times_s = [onset_s for onset_s, flag in _columns(own, "onset_s", "arousal") if flag]
    else:
        times_s = [sum(row) for row in _columns(proxy, "onset_s", "duration_s")]
    stages = night.stages()
    epochs = np.arange(len(stages))
    marks = np.isin(epochs, np.array(times_s) // EPOCH_S).astype(np.int64)
    marks[np.isin(stages, (WAKE, UNSCORED))] = UNSCORED
    finder = RiseFinder()
    rises = [rise for step in night.steps() for rise in finder.push(step)]
    return Marked(rises, marks, proxy=not own.is_file())


def _columns(path: Path, *names: str) -> list[list[float]]:
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = [[float(row[name]) for name in names] for row in csv.DictReader(file)]
        if all(math.isfinite(sum(row)) for row in rows):
            return rows
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(f"{path} cannot be read; give numbers under {' and '.join(names)}")
