"""Reads hypnograms and apnea labels, as one class for each 30 s epoch from t = 0."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from xml.etree import ElementTree

import edfio
import numpy as np
from numpy.typing import NDArray
lazy import wfdb

from somnobeat.devices.errors import InputError
from somnobeat.devices.files.base import Unreadable
from somnobeat.devices.files.tables.numbers import NumberColumn
from somnobeat.devices.files.tables.table import Table
from somnobeat.devices.files.tables.text import TextFile
from somnobeat.dsp.jit import I64
from somnobeat.dsp.timing import EPOCH_S

WAKE, LIGHT, DEEP, REM = range(4)
UNSCORED = -1
NONE = np.empty(0, np.int64)

_MAX_S = 31 * 86400
_STAGE_WORDS = {
    **dict.fromkeys(("w", "wake", "awake", "0"), WAKE),
    **dict.fromkeys(("n1", "n2", "s1", "s2", "1", "2", "n1/n2", "light", "core"), LIGHT),
    **dict.fromkeys(("n3", "n4", "s3", "s4", "3", "4", "n3/n4", "sws", "deep"), DEEP),
    **dict.fromkeys(("r", "rem", "5"), REM),
    **dict.fromkeys(("", "?", "m", "mt", "movement", "unknown", "unscored", "6", "9"), UNSCORED),
}
_APNEA_WORDS = {"0": 0, "false": 0, "1": 1, "true": 1}
_AROUND_A_STAGE = re.compile(r"^(sleep[ _-]*)?(stage[ _:-]*)?(nrem ?(?=\d))?|[ _]sleep$")
_ONSETS = ("onset_s", "onset", "t")  # `t` is what `somnobeat export` writes
_TO_THE_HEADER = re.compile(r"(?i)(.*\n)*?(?=.*\b(stage|apnea)\b).*\b(onset(_s)?|t)\b.*\n")

log = logging.getLogger(__name__)

Span = tuple[float, float, int]
"""Onset and duration in seconds, and the class."""


def read_stages(path: Path) -> I64:
    readers = {
        ".csv": _csv_stages,
        ".st": _wfdb_stages,
        ".xml": _nsrr_stages,
        ".txt": _ucddb_stages,
    }
    return _read(path, readers.get(path.suffix.lower(), _edf_stages))


def read_apnea(path: Path) -> I64:
    return _read(path, _csv_apnea if path.suffix.lower() == ".csv" else _wfdb_apnea)


def holds_stages(recording: Path) -> bool:
    """Whether this is an EDF+ or BDF+ file with its hypnogram inside."""
    if recording.suffix.lower() not in (".edf", ".bdf"):
        return False
    try:
        return len(read_stages(recording)) > 0
    except InputError as error:
        if "not a sleep stage" in str(error):
            log.warning("%s", error)
        return False


def at[T: np.number](labels: NDArray[T], epochs: I64, outside: int = UNSCORED) -> NDArray[T]:
    """The class, or row of weights, of each of these epochs; `outside` beyond the labelled time."""
    inside = (epochs >= 0) & (epochs < len(labels))
    found = np.full(epochs.shape + labels.shape[1:], outside, labels.dtype)
    found[inside] = labels[epochs[inside]]
    return found


def _read(path: Path, reader: Callable[[Path], Iterable[Span]]) -> I64:
    try:
        return _by_epoch(list(reader(path)))
    except (OSError, ValueError, LookupError, Unreadable, ElementTree.ParseError) as error:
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


def _bare(word: str) -> str:
    """`Sleep stage N2` is `n2`."""
    word = word.strip("\0 ").lower()
    return _AROUND_A_STAGE.sub("", word) or word


def _stage(word: str) -> int:
    try:
        return _STAGE_WORDS[_bare(word)]
    except KeyError:
        raise ValueError(f"{word[:30]!r} is not a sleep stage") from None


def _csv_rows(path: Path, column: str, usual_s: float) -> Iterator[tuple[float, float, str]]:
    text = TextFile(path, trim=False)
    needs = f"it needs the columns onset_s and {column}"
    try:
        table = Table(text, _TO_THE_HEADER)
    except Unreadable:
        raise ValueError(f"nothing in it is timed in seconds from the start; {needs}") from None
    names = [name.strip(" #'").lower() for x in table.preamble[-1:] for name in table.split(x)]
    onset = next((name for name in _ONSETS if name in names), None)
    if onset is None or column not in names:
        raise ValueError(needs)
    rows = [dict(zip(names, row, strict=False)) for b in table.blocks() for row in table.rows(b)]
    onsets = [row.get(onset, "") for row in rows]
    durations = [
        row.get("duration_s", row.get("duration", "")).strip() or f"{usual_s:g}" for row in rows
    ]
    onsets_s, durations_s = (NumberColumn(c).parse(c).tolist() for c in (onsets, durations))
    return zip(onsets_s, durations_s, (row.get(column, "") for row in rows), strict=True)


def _csv_stages(path: Path) -> Iterator[Span]:
    for onset_s, duration_s, word in _csv_rows(path, "stage", EPOCH_S):
        yield onset_s, duration_s, _stage(word)


def _csv_apnea(path: Path) -> Iterator[Span]:
    for onset_s, duration_s, word in _csv_rows(path, "apnea", 60):
        if _bare(word) not in _APNEA_WORDS:
            raise ValueError(f"apnea is {word[:20]!r}, not 0 or 1")
        yield onset_s, duration_s, _APNEA_WORDS[_bare(word)]


def _ucddb_stages(path: Path) -> Iterator[Span]:
    """One code a line, in the St Vincent's database's own numbering. 6 to 8 are not stages."""
    classes = dict(
        zip("012345678", (WAKE, REM, LIGHT, LIGHT, DEEP, DEEP, *[UNSCORED] * 3), strict=True)
    )
    for epoch, code in enumerate("".join(TextFile(path).pieces()).split()):
        if code not in classes:
            raise ValueError(f"{code[:30]!r} is not a sleep stage")
        yield epoch * EPOCH_S, EPOCH_S, classes[code]


def _wfdb_notes(path: Path) -> Iterator[tuple[float, str, str]]:
    notes = wfdb.read_annotations(path.resolve().with_suffix(""), annotator=path.suffix[1:])
    if not notes.fs:
        raise ValueError("its sample rate is unknown without the record's .hea beside it")
    return zip(notes.sample_indices / notes.fs, notes.symbols, notes.notes, strict=True)


def _among_notes(path: Path, notes: list[tuple[float, float, str, int | None]]) -> list[Span]:
    """Notes that are no label have the class None, and are named if their epoch has no label."""
    spans = [(t_s, span_s, value) for t_s, span_s, _, value in notes if value is not None]
    if spans:
        labelled = _by_epoch([(t_s, span_s, 1) for t_s, span_s, _ in spans])
        at_notes = at(labelled, np.array([note[0] // EPOCH_S for note in notes], np.int64))
        lost = {
            n[2][:30] for n, seen in zip(notes, at_notes, strict=True) if n[3] is None and seen < 0
        }
        if lost:
            listed = ", ".join(map(repr, sorted(lost)[:10]))
            log.warning("%s: unknown words leave their epochs unscored: %s", path, listed)
    return spans


def _wfdb_stages(path: Path) -> list[Span]:
    """A note begins with the stage; the words after it name events."""
    words = [(t_s, note.strip("\0 ").partition(" ")[0]) for t_s, _, note in _wfdb_notes(path)]
    return _among_notes(path, [(t_s, EPOCH_S, x, _STAGE_WORDS.get(_bare(x))) for t_s, x in words])


def _wfdb_apnea(path: Path) -> list[Span]:
    classes = {"A": 1, "N": 0}
    return _among_notes(path, [(t_s, 60, x, classes.get(x)) for t_s, x, _ in _wfdb_notes(path)])


def _edf_stages(path: Path) -> list[Span]:
    edf = edfio.read_bdf(path) if path.suffix.lower() == ".bdf" else edfio.read_edf(path)
    notes = [(n.onset, n.duration or EPOCH_S, n.text, _edf_stage(n.text)) for n in edf.annotations]
    return _among_notes(path, notes)


def _edf_stage(text: str) -> int | None:
    if re.fullmatch(r"(?i)\s*sleep[ _]stage[ _]\S+\s*", text):
        return _stage(text)
    # Alone, a digit is more likely a trigger, and `Movement` an event during a stage.
    stage = _STAGE_WORDS.get(_bare(text))
    return None if stage == UNSCORED or text.strip().isdecimal() else stage


def _nsrr_stages(path: Path) -> Iterator[Span]:
    """Stages are events whose concept ends in a code, such as `Stage 2 sleep|2`."""
    for event in ElementTree.parse(path).iter("ScoredEvent"):
        if event.findtext("EventType", "").startswith("Stages"):
            code = event.findtext("EventConcept", "").rpartition("|")[2]
            onset_s, duration_s = (float(event.findtext(tag, "")) for tag in ("Start", "Duration"))
            yield onset_s, duration_s, _stage(code)
