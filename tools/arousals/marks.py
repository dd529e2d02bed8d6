"""Arousal labels, which lie beside a night's recording."""

import logging
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from somnobeat.devices.errors import InputError
from somnobeat.dsp.patterns.arousal_finder import RiseFinder
from somnobeat.dsp.timing import EPOCH_S
from tools.arousals.fitting import Marked
from tools.arousals.onsets import columns, embedded_arousals, own_file, read_arousals
from tools.nights import Night, find_nights
from tools.sleep.labels import UNSCORED, WAKE

_log = logging.getLogger(__name__)


def marked_nights(
    folders: Iterable[Path], channel: str | None = None, min_subjects: int = 2
) -> dict[Night, Marked]:
    """The staged nights that have arousals, in any form that docs/training.md lists."""
    nights = {}
    for night in find_nights(folders, channel):
        if marked := _marked(night):
            nights[night] = marked
        else:
            _log.warning("%s lacks stages or arousals; skipped", night.name)
    subjects = {night.subject for night, marked in nights.items() if not marked.proxy}
    if len(subjects) < min_subjects:
        raise InputError(
            f"this needs scored arousals of {min_subjects} or more subjects, and found "
            f"{len(subjects)}; see docs/training.md for the formats"
        )
    return nights


def _marked(night: Night) -> Marked | None:
    if not night.stage_file:
        return None
    by_epoch, breathing = (
        night.recording.with_name(f"{night.name}.{kind}.csv") for kind in ("marks", "respiratory")
    )
    spans, proxy = None, False
    if own := own_file(night):
        spans = read_arousals(own)
    elif not by_epoch.is_file():
        spans = embedded_arousals(night)
    if spans is not None:
        times_s = spans[:, 0].tolist()
    elif by_epoch.is_file():
        times_s = [onset_s for onset_s, flag in _columns(by_epoch, "onset_s", "arousal") if flag]
    elif breathing.is_file():
        times_s, proxy = [sum(row) for row in _columns(breathing, "onset_s", "duration_s")], True
    else:
        return None
    stages = night.stages()
    marks = np.isin(np.arange(len(stages)), np.array(times_s) // EPOCH_S).astype(np.int64)
    marks[np.isin(stages, (WAKE, UNSCORED))] = UNSCORED
    finder = RiseFinder()
    rises = [rise for step in night.steps() for rise in finder.push(step)]
    return Marked(rises, marks, proxy, spans)


def _columns(path: Path, *names: str) -> list[list[float]]:
    try:
        return columns(path, *names)
    except ValueError as error:
        raise InputError(f"{path} cannot be read; {error}") from None
