"""WFDB signals. The usual formats are read without the wfdb package, which brings pandas along."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..chunks import Chunk, Ecg, Gap
from .base import (
    MAX_CHUNK_SAMPLES,
    ByteStream,
    FileRecording,
    Unreadable,
    check_gap,
    check_rate,
    check_span,
)
from .channels import choose, ecg_channels
from .options import ReadOptions
from .packing import FORMATS, Counts, centred
from .wfdb_header import DAMAGED, MAX_HEADER_BYTES, Header, import_wfdb, read_header

MAX_FRAME_SAMPLES = 16_384
_BLOCK_SAMPLES = 1 << 20
_LIBRARY_BITS = {310: 10, 311: 10, 508: 8, 516: 16, 524: 24}
"""The formats left to the wfdb package, and their bits a sample. The last three are FLAC."""

_Lead = tuple[str, int]
"""A signal's label, and how many signals before it have the same one."""


class NoSignals(Unreadable):
    """The record's signals are absent, so its beat annotations may stand in for them."""


class _Segment:
    """One channel of a plain record, which begins `start_s` into the whole one."""

    def __init__(self, header: Header, index: int, start_s: float, frames: int) -> None:
        self._header, self._index, self.start_s = header, index, start_s
        self.signal = signal = header.signals[index]
        self.fs_hz = header.frame_hz * signal.per_frame
        self.samples = frames * signal.per_frame
        check_rate(self.fs_hz, "check the header, or choose another signal with --channel")
        if signal.format in _LIBRARY_BITS:
            self._wfdb = import_wfdb(f"WFDB format {signal.format}")
        elif signal.format not in FORMATS:
            raise Unreadable(f"WFDB has no signal format {signal.format}; check the header")
        if (path := header.find(signal.file)) is None:
            raise NoSignals(f"its signal file {signal.file} is missing; put it beside the header")
        self._path = path
        self._offset_bytes = max(s.offset_bytes for s in header.signals if s.file == signal.file)
        if path.stat().st_size <= self._offset_bytes:
            raise Unreadable(f"its signal file {signal.file} is empty; copy it again")
        widths = [s.per_frame if s.file == signal.file else 0 for s in header.signals]
        self._first, self._width = sum(widths[:index]), sum(widths)
        if self._width > MAX_FRAME_SAMPLES or self._offset_bytes > MAX_HEADER_BYTES:
            raise Unreadable(DAMAGED)
        self._block = min(MAX_CHUNK_SAMPLES // signal.per_frame, _BLOCK_SAMPLES // self._width)
        self._block -= self._block % 6  # frames; some formats pack pairs or triples

    def blocks(self) -> Iterator[tuple[NDArray[np.float32], float]]:
        """Samples, and the share of the file read so far."""
        signal = self.signal
        ours = signal.format in FORMATS
        bits = FORMATS[signal.format].bits if ours else _LIBRARY_BITS[signal.format]
        position = -signal.skew_frames * signal.per_frame if ours else 0  # wfdb undoes the skew
        end = self.samples or math.inf
        for counts, share in self._unpacked() if ours else self._decoded():
            samples = centred(counts, signal.baseline, signal.sign)
            if signal.format != 8:
                samples[counts == -(2 ** (bits - 1))] = np.nan
            wanted = samples[max(0, -position) : int(min(len(samples), end - position))]
            if len(wanted):
                yield wanted, share
            if (position := position + len(samples)) >= end:
                break

    def _unpacked(self) -> Iterator[tuple[Counts, float]]:
        packing, level = FORMATS[self.signal.format], int(self.signal.initial)
        with ByteStream(self._path) as stream:
            stream.read(self._offset_bytes)
            while data := stream.read(self._block * self._width * packing.bits // 8):
                counts = packing.unpack(data)
                rows = counts[: len(counts) - len(counts) % self._width].reshape(-1, self._width)
                counts = rows[:, self._first : self._first + self.signal.per_frame].ravel()
                if self.signal.format == 8 and len(counts):
                    counts = level + np.cumsum(counts, dtype=np.int64)
                    level = int(counts[-1])
                yield counts, stream.progress

    def _decoded(self) -> Iterator[tuple[Counts, float]]:
        frames, name = self._header.frames, self._header.path.resolve().with_suffix("")
        wanted = {"layout": "expanded", "kind": "digital", "channels": [self._index]}
        for start in range(0, frames or 1, self._block):
            stop = min(start + self._block, frames) or None  # None: the file's size tells
            try:
                record = self._wfdb.read_record(name, start=start, stop=stop, **wanted)
            except Exception as error:  # it raises all kinds, and plain Exception too
                if start:
                    return
                raise Unreadable(
                    f"wfdb cannot decode {self.signal.file} ({error}); copy the record again"
                ) from error
            counts = record.signals.values[0].data  # unmasked, as `blocks` finds the invalid ones
            for first in range(0, len(counts), MAX_CHUNK_SAMPLES):
                yield counts[first : first + MAX_CHUNK_SAMPLES], stop / frames if stop else 0.0


class WfdbRecording(FileRecording):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        header = read_header(path)
        self.start_unix_s = header.start_unix_s
        parts = list(_parts(header))
        leads = list(dict.fromkeys(lead for part, _, _ in parts for lead in _leads(part)))
        if not leads:
            raise NoSignals("this WFDB record has no signals; give one that has an ECG channel")
        labels = [label for label, _ in leads]
        # Unless the user names a lead, another one stands in wherever the chosen one is absent.
        spares = [leads[i] for i in ecg_channels(labels)] if options.channel is None else []
        number, remark, self.other_channels = choose(
            labels,
            options.channel,
            lambda i: self._ecg(list(_segments(parts, [leads[i], *spares])), lambda message: None),
        )
        self._segments = list(_segments(parts, [leads[number], *spares]))
        if not self._segments:
            raise Unreadable("no segment of this record holds ECG; choose one with --channel")
        end_s = 0.0
        for segment in self._segments:
            check_span(segment.start_s + segment.samples / segment.fs_hz)
            check_gap(end_s, segment.start_s)
            end_s = segment.start_s + segment.samples / segment.fs_hz
        if (stored := sum(frames is not None for _, _, frames in parts)) > len(self._segments):
            remark += f" (absent from {stored - len(self._segments)} of its {stored} segments)"
        fs_hz = self._segments[0].fs_hz
        self._note_header_rate(fs_hz, options.fs_hz)
        used = dict.fromkeys(s.signal.label or "an unnamed signal" for s in self._segments)
        self.description = f"WFDB record, ECG from {' and '.join(used)} at {fs_hz:g} Hz{remark}"
        self.progress = 0.0

    def _read(self) -> Iterator[Chunk]:
        return self._ecg(self._segments, self.warn)

    def _ecg(self, segments: list[_Segment], warn: Callable[[str], None]) -> Iterator[Chunk]:
        end_s = 0.0
        for number, segment in enumerate(segments):
            count, start_s, fs_hz, signal = 0, segment.start_s, segment.fs_hz, segment.signal
            for samples, share in segment.blocks():
                if count == 0 and start_s - end_s > 0.5 / fs_hz:
                    yield Gap(end_s, start_s - end_s, "not_recorded")
                elif count == 0:
                    start_s = end_s
                chunk = Ecg(start_s + count / fs_hz, fs_hz, samples, signal.uv_per_unit)
                count, end_s = count + len(samples), chunk.end_s
                self.progress = (number + share) / len(segments)
                yield chunk
            if count < segment.samples - signal.skew_frames * signal.per_frame:
                warn(
                    f"{signal.file} is cut off after {count / fs_hz:.0f} of "
                    f"{segment.samples / fs_hz:.0f} s; using what is there"
                )


def _parts(header: Header) -> Iterator[tuple[Header, float, int | None]]:
    """The plain records that make up this one, each with its start and its number of frames.

    None marks a layout segment, which lists the signals and holds none.
    """
    if not header.segments:
        yield header, 0.0, header.frames
    frame = 0
    for name, frames in header.segments:
        if name != "~":
            if (path := header.find(f"{name}.hea")) is None:
                raise NoSignals(f"its segment {name}.hea is missing; put it beside the header")
            yield read_header(path), frame / header.frame_hz, frames or None
        frame += frames


def _leads(header: Header) -> list[_Lead]:
    seen: dict[str, Iterator[int]] = defaultdict(itertools.count)
    return [(signal.label, next(seen[signal.label])) for signal in header.signals]


def _segments(
    parts: list[tuple[Header, float, int | None]], wanted: list[_Lead]
) -> Iterator[_Segment]:
    """From each part, the first of the wanted leads that it holds."""
    for part, start_s, frames in parts:
        # Format 0 is a signal that is listed but not stored.
        held = {lead: i for i, lead in enumerate(_leads(part)) if part.signals[i].format}
        index = next((held[lead] for lead in wanted if lead in held), None)
        if frames is not None and index is not None:
            yield _Segment(part, index, start_s, frames)
