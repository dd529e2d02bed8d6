"""WFDB records, read without the wfdb package, which would add pandas to every install."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..chunks import Chunk, Ecg, Gap
from .base import (
    MAX_CHUNK_SAMPLES,
    ByteStream,
    FileRecording,
    Unreadable,
    check_rate,
    check_span,
    local_unix_s,
)
from .channels import ecg_channel
from .options import UV_PER_UNIT, ReadOptions, plain_unit
from .packing import FORMATS

MAX_HEADER_BYTES = 1 << 20
MAX_FRAME_SAMPLES = 16_384
_BLOCK_SAMPLES = 1 << 20
_DAMAGED = "the WFDB header is cut off or damaged; copy it again"
_STORAGE = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([^(/]+)(?:\(-?\d+\))?(?:/(.*))?")


@dataclass(frozen=True)
class _SignalSpec:
    file: str
    format: int
    per_frame: int
    skew_frames: int
    offset_bytes: int
    uv_per_unit: float | None
    label: str


@dataclass(frozen=True)
class _Header:
    frame_hz: float
    frames: int
    """0 if the header does not say."""
    start_unix_s: float | None
    signals: list[_SignalSpec]
    segments: list[tuple[str, int]]


def _read_header(path: Path) -> _Header:
    with ByteStream(path) as stream:
        text = stream.read(MAX_HEADER_BYTES).decode("utf-8-sig", "replace")
    lines = [line for raw in text.splitlines() if (line := raw.strip()) and line[0] != "#"]
    try:
        name, signals, *rest = lines[0].split()
        frame_hz = float(re.split(r"[/(]", rest[0])[0]) if rest else 250.0
        frames = int(rest[1]) if len(rest) > 1 else 0
        segmented = "/" in name
        count = int(name.split("/")[1] if segmented else signals)
        body = lines[1 : 1 + count]
        segments = [(line.split()[0], int(line.split()[1])) for line in body if segmented]
        described = [_parse_signal(line) for line in body if not segmented]
    except (IndexError, ValueError):
        raise Unreadable(_DAMAGED) from None
    lengths = [frames, *(length for _, length in segments)]
    if len(body) != count or not frame_hz > 0 or not all(0 <= n < 2**63 for n in lengths):
        raise Unreadable(_DAMAGED)
    if count == 0:
        raise Unreadable("this WFDB record has no signals; give one that has an ECG channel")
    return _Header(frame_hz, frames, _parse_start(rest[2:4]), described, segments)


def _parse_signal(line: str) -> _SignalSpec:
    file, storage, *rest = line.split(maxsplit=8)
    layout, gain = _STORAGE.fullmatch(storage), _GAIN.fullmatch(rest[0] if rest else "0")
    if layout is None or gain is None:
        raise ValueError(line)
    code, per_frame, skew, offset = (int(group or 0) for group in layout.groups())
    unit_uv = UV_PER_UNIT.get(plain_unit(gain[2] or "mV"))
    counts = abs(float(gain[1]))
    uv_per_unit = unit_uv / counts if unit_uv and 0 < counts < math.inf else None
    label = rest[6] if len(rest) > 6 else ""
    if re.fullmatch(r"record .*, signal \d+", label):  # what WFDB's tools write for no label
        label = ""
    return _SignalSpec(file, code, per_frame or 1, skew, offset, uv_per_unit, label)


def _parse_start(fields: list[str]) -> float | None:
    for pattern in ("%H:%M:%S %d/%m/%Y", "%H:%M:%S.%f %d/%m/%Y") if len(fields) == 2 else ():
        try:
            return local_unix_s(datetime.strptime(" ".join(fields), pattern))
        except ValueError:
            continue
    return None


class _Segment:
    """One channel of a plain record."""

    def __init__(self, folder: Path, header: _Header, index: int) -> None:
        self.signal = signal = header.signals[index]
        self.fs_hz = header.frame_hz * signal.per_frame
        self.samples = header.frames * signal.per_frame
        check_rate(self.fs_hz, "check the header, or choose another signal with --channel")
        if signal.format not in FORMATS:
            raise Unreadable(
                f"WFDB format {signal.format} is not supported; convert the record to format 16"
            )
        self._path = folder / signal.file
        if not self._path.is_file():
            self._path = folder / f"{signal.file}.gz"
        if not self._path.is_file():
            raise Unreadable(f"its signal file {signal.file} is missing; put it beside the header")
        if self._path.stat().st_size <= signal.offset_bytes:
            raise Unreadable(f"its signal file {signal.file} is empty; copy it again")
        widths = [s.per_frame if s.file == signal.file else 0 for s in header.signals]
        self._first, self._width = sum(widths[:index]), sum(widths)
        if self._width > MAX_FRAME_SAMPLES or signal.offset_bytes > MAX_HEADER_BYTES:
            raise Unreadable(_DAMAGED)

    def blocks(self) -> Iterator[tuple[NDArray[np.float32], float]]:
        """Samples, and the share of the file read so far."""
        signal, packing = self.signal, FORMATS[self.signal.format]
        frames = min(MAX_CHUNK_SAMPLES // signal.per_frame, _BLOCK_SAMPLES // self._width)
        frames -= frames % 2  # format 212 packs pairs
        position = -signal.skew_frames * signal.per_frame
        end = self.samples or math.inf
        with ByteStream(self._path) as stream:
            stream.read(signal.offset_bytes)
            while position < end and (
                data := stream.read(frames * self._width * packing.bits // 8)
            ):
                counts = packing.unpack(data)
                rows = counts[: len(counts) - len(counts) % self._width].reshape(-1, self._width)
                ours = rows[:, self._first : self._first + signal.per_frame]
                samples = ours.astype(np.float32).ravel()
                samples[samples == -(2.0 ** (packing.bits - 1))] = np.nan
                wanted = samples[max(0, -position) : int(min(len(samples), end - position))]
                position += len(samples)
                if len(wanted):
                    yield wanted, stream.progress


class WfdbRecording(FileRecording):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        header = _read_header(path)
        self.start_unix_s = header.start_unix_s
        self._segments = list(_segments(path.parent, header, options.channel))
        if not self._segments:
            raise Unreadable("no segment of this record holds ECG; choose one with --channel")
        first, (last_s, last) = self._segments[0][1], self._segments[-1]
        check_span(last_s + last.samples / last.fs_hz)
        self._note_header_rate(first.fs_hz, options.fs_hz)
        self.description = (
            f"WFDB record, ECG from {first.signal.label or 'an unnamed signal'} "
            f"at {first.fs_hz:g} Hz"
        )

    def _read(self) -> Iterator[Chunk]:
        end_s = 0.0
        for number, (start_s, segment) in enumerate(self._segments):
            count, fs_hz, signal = 0, segment.fs_hz, segment.signal
            for samples, share in segment.blocks():
                if count == 0 and start_s - end_s > 0.5 / fs_hz:
                    yield Gap(end_s, start_s - end_s, "not_recorded")
                elif count == 0:
                    start_s = end_s
                chunk = Ecg(start_s + count / fs_hz, fs_hz, samples, signal.uv_per_unit)
                count, end_s = count + len(samples), chunk.end_s
                self.progress = (number + share) / len(self._segments)
                yield chunk
            if count < segment.samples - signal.skew_frames * signal.per_frame:
                self.warn(
                    f"{signal.file} is cut off after {count / fs_hz:.0f} of "
                    f"{segment.samples / fs_hz:.0f} s; using what is there"
                )


def _segments(
    folder: Path, header: _Header, channel: str | None
) -> Iterator[tuple[float, _Segment]]:
    """The parts of a record that hold the chosen signal, each with its start."""
    if not header.segments:
        yield 0.0, _Segment(folder, header, ecg_channel([s.label for s in header.signals], channel))
        return
    label, frame = None, 0
    for name, frames in header.segments:
        if name != "~":
            part = _read_header(folder / f"{name}.hea")
            labels = [signal.label for signal in part.signals]
            if label is None:  # the first segment, perhaps of no length, lists every signal
                label = labels[ecg_channel(labels, channel)]
            if frames and label in labels:
                yield frame / header.frame_hz, _Segment(folder, part, labels.index(label))
        frame += frames
