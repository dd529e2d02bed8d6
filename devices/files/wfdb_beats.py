"""A WFDB record's beat annotations, for when its signals are not at hand."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..chunks import Chunk
from .base import ByteStream, FileRecording, Unreadable, check_span, stem
from .options import ReadOptions
from .series import MAX_CHUNK_BEATS, split_beats
from .wfdb import NoSignals, WfdbRecording
from .wfdb_header import import_wfdb, read_header

MAX_ANNOTATION_BYTES = 1 << 24
BEAT_SUFFIXES = (".atr", ".ecg", ".qrsc", ".qrs", ".gqrs", ".wqrs", ".sqrs", ".xqrs")
"""What PhysioNet calls its files of beats, the usually audited ones first."""
_BEAT_CODES = (*range(1, 14), 25, 30, 34, 35, 38, 41)  # those for which WFDB's isqrs() holds
_RESOLUTION = re.compile(rb"\xfc## time resolution: (\d+\.?\d*)")


def open_record(path: Path, options: ReadOptions) -> FileRecording:
    """The signals that the header at `path` describes, or else the beats that lie beside it."""
    beside = (path.with_name(stem(path) + suffix) for suffix in BEAT_SUFFIXES)
    beats = next((file for file in beside if file.is_file()), None)
    if beats and options.kind in ("beats", "rr"):
        return WfdbBeats(beats, options)
    try:
        return WfdbRecording(path, options)
    except NoSignals:
        if beats is None or options.kind == "ecg":
            raise
    recording = WfdbBeats(beats, options)
    recording.description += ", as its signal file is absent"
    return recording


def is_annotation(magic: bytes, path: Path) -> bool:
    """The format has no mark of its own, so the name must fit and the content must not be text."""
    if path.suffix.lower() in (".csv", ".tsv", ".txt", ".json", ".gz"):
        return False
    named = path.suffix.lower() in BEAT_SUFFIXES or path.with_suffix(".hea").is_file()
    unreadable = re.findall("[\x01-\x08\x0e-\x1f\ufffd]", magic.decode(errors="replace"))
    return named and len(unreadable) > 0.05 * len(magic)


class WfdbBeats(FileRecording):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        with ByteStream(path) as stream:
            data = stream.read(MAX_ANNOTATION_BYTES + 1)
        if len(data) > MAX_ANNOTATION_BYTES:
            raise Unreadable("a WFDB annotation file may have 16 MB; give the record's .hea")
        fs_hz = None
        if (header_path := path.with_suffix(".hea")).is_file():
            header = read_header(header_path)
            fs_hz, self.start_unix_s = header.frame_hz, header.start_unix_s
        if stated := _RESOLUTION.search(data[:1024]):
            fs_hz = float(stated[1])
        if not (fs_hz := fs_hz or options.fs_hz):
            raise Unreadable(
                f"these WFDB annotations state no sample rate; put {header_path.name} beside "
                "them, or give --fs"
            )
        self._note_header_rate(fs_hz, options.fs_hz)
        self._times_s = _beat_samples(data) / fs_hz
        # Apnea labels use the letters of beats, but come once a minute.
        if len(self._times_s) < 2 or not 0.15 < np.median(np.diff(self._times_s)) < 5:
            raise Unreadable(
                f"the annotations in {path.name} are not heartbeats; give the record's .hea, "
                "or its .atr, .ecg or .qrs file"
            )
        check_span(self._times_s[-1])
        if not data.endswith(b"\0\0"):
            self.warn(f"it is cut off after {self._times_s[-1]:.0f} s; using what is there")
        self.description = f"WFDB record, beats from the annotations in {path.name} at {fs_hz:g} Hz"

    def _read(self) -> Iterator[Chunk]:
        for start in range(0, len(self._times_s), MAX_CHUNK_BEATS):
            self.progress = start / len(self._times_s)
            last_s = self._times_s[start - 1] if start else np.nan
            yield from split_beats(self._times_s[start : start + MAX_CHUNK_BEATS], last_s)


def _beat_samples(data: bytes) -> NDArray[np.int64]:
    wfdb = import_wfdb("a file of WFDB annotations")
    with tempfile.TemporaryDirectory() as folder:  # wfdb takes some names for patterns or URLs
        (copy := Path(folder) / "copy.atr").write_bytes(data[: len(data) // 2 * 2])
        try:
            notes = wfdb.read_annotations(copy, label_fields="label_store")
        except (IndexError, ValueError, OverflowError) as error:
            raise Unreadable("the WFDB annotations are damaged; copy the file again") from error
    samples: NDArray[np.int64] = notes.sample_indices[np.isin(notes.label_codes, _BEAT_CODES)]
    return np.unique(samples[samples >= 0])  # one beat may mark each lead
