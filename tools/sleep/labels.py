"""Reads hypnograms and apnea labels, as one class for each 30 s epoch from t = 0."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from xml.etree import ElementTree

import edfio
import numpy as np

from somnobeat.common.errors import InputError
from somnobeat.common.timing import EPOCH_S
from somnobeat.dsp.jit import I64

WAKE, LIGHT, DEEP, REM = range(4)
UNSCORED = -1
NONE = np.empty(0, np.int64)

_MAX_S = 31 * 86400
_STAGE_WORDS = {
    **dict.fromkeys(("w", "wake", "awake", "0"), WAKE),
    **dict.fromkeys(("n1", "n2", "s1", "s2", "1", "2", "light"), LIGHT),
    **dict.fromkeys(("n3", "n4", "s3", "s4", "3", "4", "deep"), DEEP),
    **dict.fromkeys(("r", "rem", "5"), REM),
    **dict.fromkeys(("", "?", "m", "mt", "movement", "unknown", "unscored", "6", "9"), UNSCORED),
}
_EDF_STAGE = re.compile(r"(?:sleep[ _]stage[ _])(\S+)|(W|N[1-4]|R|REM|Wake)", re.IGNORECASE)

Span = tuple[float, float, int]
"""Onset and duration in seconds, and the class."""


def read_stages(path: Path) -> I64:
    readers = {".csv": _csv_stages, ".st": _wfdb_stages, ".xml": _nsrr_stages}
    return _read(path, readers.get(path.suffix.lower(), _edf_stages))


def read_apnea(path: Path) -> I64:
    return _read(path, _csv_apnea if path.suffix.lower() == ".csv" else _wfdb_apnea)


def holds_stages(recording: Path) -> bool:
    """Whether this is an EDF+ or BDF+ file with its hypnogram inside."""
    if recording.suffix.lower() not in (".edf", ".bdf"):
        return False
    try:
        return len(read_stages(recording)) > 0
    except InputError:
        return False


def at(classes: I64, epochs: I64) -> I64:
    """The classes of these epochs, which may lie outside the labelled time."""
    inside = (epochs >= 0) & (epochs < len(classes))
    return np.append(classes, UNSCORED)[np.where(inside, epochs, -1)]


def _read(path: Path, reader: Callable[[Path], Iterable[Span]]) -> I64:
    try:
        return _by_epoch(list(reader(path)))
    except (OSError, ValueError, LookupError, csv.Error, ElementTree.ParseError) as error:
        raise InputError(
            f"cannot read the labels in {path}: {error}; see docs/training.md for the formats"
        ) from None


def _by_epoch(spans: list[Span]) -> I64:
    """Each epoch takes the class of the span that covers its middle."""
    if all(value == UNSCORED for _, _, value in spans):
        raise ValueError("nothing in it is scored")
    if not all(abs(onset_s) + abs(duration_s) < _MAX_S for onset_s, duration_s, _ in spans):
        raise ValueError("its times are not seconds from the start of the recording")

    def epoch(t_s: float) -> int:
        return max(0, int(np.ceil(t_s / EPOCH_S - 0.5)))

    classes = np.full(max(epoch(onset + duration) for onset, duration, _ in spans), UNSCORED)
    for onset_s, duration_s, value in spans:
        classes[epoch(onset_s) : epoch(onset_s + duration_s)] = value
    return classes


def _stage(word: str) -> int:
    try:
        return _STAGE_WORDS[word.strip().lower()]
    except KeyError:
        raise ValueError(f"{word[:20]!r} is not a sleep stage") from None


def _csv_rows(path: Path, column: str, usual_s: float) -> Iterator[tuple[float, float, str]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = csv.DictReader(file, restval="")
        rows.fieldnames = [name.strip().lower() for name in rows.fieldnames or []]
        if not {"onset_s", column} <= set(rows.fieldnames):
            raise ValueError(f"it needs the columns onset_s and {column}")
        for row in rows:
            yield float(row["onset_s"]), float(row.get("duration_s") or usual_s), row[column]


def _csv_stages(path: Path) -> Iterator[Span]:
    for onset_s, duration_s, word in _csv_rows(path, "stage", EPOCH_S):
        yield onset_s, duration_s, _stage(word)


def _csv_apnea(path: Path) -> Iterator[Span]:
    for onset_s, duration_s, word in _csv_rows(path, "apnea", 60):
        if word.strip() not in ("0", "1"):
            raise ValueError(f"apnea is {word[:20]!r}, not 0 or 1")
        yield onset_s, duration_s, int(word)


def _wfdb_notes(path: Path) -> Iterator[tuple[float, str, str]]:
    import wfdb

    notes = wfdb.rdann(str(path.resolve().with_suffix("")), path.suffix[1:])
    if not notes.fs:
        raise ValueError("its sample rate is unknown without the record's .hea beside it")
    return zip(notes.sample / notes.fs, notes.symbol, notes.aux_note, strict=True)


def _wfdb_stages(path: Path) -> Iterator[Span]:
    """A note begins with the stage; the words after it name events."""
    for onset_s, _, note in _wfdb_notes(path):
        word = note.strip("\0 ").partition(" ")[0].lower()
        yield onset_s, EPOCH_S, _STAGE_WORDS.get(word, UNSCORED)


def _wfdb_apnea(path: Path) -> Iterator[Span]:
    for onset_s, symbol, _ in _wfdb_notes(path):
        yield onset_s, 60, {"A": 1, "N": 0}.get(symbol, UNSCORED)


def _edf_stages(path: Path) -> Iterator[Span]:
    edf = edfio.read_bdf(path) if path.suffix.lower() == ".bdf" else edfio.read_edf(path)
    for note in edf.annotations:
        if match := _EDF_STAGE.fullmatch(note.text.strip()):
            yield note.onset, note.duration or EPOCH_S, _stage(match[1] or match[2])


def _nsrr_stages(path: Path) -> Iterator[Span]:
    """Stages are events whose concept ends in a code, such as `Stage 2 sleep|2`."""
    for event in ElementTree.parse(path).iter("ScoredEvent"):
        if event.findtext("EventType", "").startswith("Stages"):
            code = event.findtext("EventConcept", "").rpartition("|")[2]
            onset_s, duration_s = (float(event.findtext(tag, "")) for tag in ("Start", "Duration"))
            yield onset_s, duration_s, _stage(code)
