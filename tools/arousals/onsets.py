"""Reads arousals that were scored with their onsets, from CSV, EDF+ or NSRR XML."""

import csv
import math
import re
from pathlib import Path
from xml.etree import ElementTree

import edfio
import numpy as np

from somnobeat.devices.errors import InputError
from somnobeat.dsp.jit import F64
from somnobeat.dsp.patterns.arousals import MIN_DURATION_S
from tools.nights import Night

_MAX_S = 31 * 86_400
# These name a breathing or limb event, which starts well before the arousal that ends it.
_OTHER_EVENT = re.compile(r"\brera\b|effort.related|\b(no|with|without|w/o?)[ _]*arousal")

Spans = list[tuple[float, float]]


def own_file(night: Night) -> Path | None:
    names = (f"{night.name}.arousals.{suffix}" for suffix in ("csv", "edf", "xml"))
    return next(filter(Path.is_file, map(night.recording.with_name, names)), None)


def embedded_arousals(night: Night) -> F64 | None:
    """Those in the hypnogram or the recording. A file without any may not have been scored."""
    for path in dict.fromkeys((night.stage_file, night.recording)):
        if path and path.suffix.lower() in (".edf", ".bdf", ".xml"):
            spans = read_arousals(path)
            if len(spans):
                return spans
    return None


def read_arousals(path: Path) -> F64:
    """Rows of onset and duration in seconds, in time order."""
    reader = {".csv": _csv, ".xml": _nsrr}.get(path.suffix.lower(), _edf)
    try:
        spans = np.array(reader(path)).reshape(-1, 2)
        if not (np.abs(spans) < _MAX_S).all() or (spans[:, 1] < 0).any():
            raise ValueError("its times are not seconds from the start of the recording")
    except (OSError, ValueError, LookupError, csv.Error, ElementTree.ParseError) as error:
        raise InputError(
            f"cannot read the arousals in {path}: {error}; see docs/training.md"
        ) from None
    # An arousal is often noted once for each EEG channel.
    return np.asarray(spans[np.unique(spans[:, 0], return_index=True)[1]])


def columns(path: Path, *names: str, **defaults: float) -> list[list[float]]:
    """The named columns of a CSV file, and then those that may be missing or empty."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            table = csv.DictReader(file)
            table.fieldnames = [name.strip().lower() for name in table.fieldnames or []]
            rows = [
                [float(row[name]) for name in names]
                + [float(row.get(name) or default) for name, default in defaults.items()]
                for row in table
            ]
        if set(names) <= set(table.fieldnames) and all(math.isfinite(sum(row)) for row in rows):
            return rows
    except KeyError, TypeError, ValueError, csv.Error:
        pass
    raise ValueError(f"give numbers under {' and '.join(names)}")


def _is_arousal(text: str) -> bool:
    return "arousal" in text.lower() and not _OTHER_EVENT.search(text.lower())


def _csv(path: Path) -> Spans:
    rows = columns(path, "onset_s", duration_s=MIN_DURATION_S, arousal=1)
    return [(onset_s, duration_s) for onset_s, duration_s, flag in rows if flag]


def _edf(path: Path) -> Spans:
    edf = edfio.read_bdf(path) if path.suffix.lower() == ".bdf" else edfio.read_edf(path)
    notes = [note for note in edf.annotations if _is_arousal(note.text)]
    return [(note.onset, note.duration or MIN_DURATION_S) for note in notes]


def _nsrr(path: Path) -> Spans:
    """An arousal's type is `Arousals|Arousals`. Where the type is blank, the concept decides."""
    return [
        (float(event.findtext("Start", "")), float(event.findtext("Duration") or MIN_DURATION_S))
        for event in ElementTree.parse(path).iter("ScoredEvent")
        if _is_arousal(event.findtext("EventType") or event.findtext("EventConcept", ""))
    ]
