"""EDF, EDF+ and BDF, a block of records at a time.

edfio is not used here: it loads BDF and gzip whole, and does not tell when each record starts.
"""

import math
import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..chunks import Chunk, Ecg, Gap
from .base import (
    MAX_CHUNK_SAMPLES,
    ByteStream,
    FileRecording,
    NoData,
    Unreadable,
    check_rate,
    check_span,
    local_unix_s,
)
from .channels import ecg_channel
from .options import UV_PER_UNIT, ReadOptions, plain_unit
from .packing import FORMATS

MAX_RECORD_BYTES = 1 << 26
_BLOCK_BYTES = 1 << 21
_SIGNAL_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_ONSET = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)\x14\x14")
_GAP = re.compile(
    rb"([+-]\d{1,12}(?:\.\d*)?)\x15(\d{1,12}(?:\.\d*)?)\x14gap(?![a-z])[: ]*([a-z_]{0,40})"
)
_DAMAGED = "the EDF header is cut off or damaged; copy or export the file again"

Records = NDArray[np.uint8]


@dataclass(frozen=True)
class _Signal:
    label: str
    bytes: slice
    """Its place in a record."""
    uv_per_unit: float | None
    """Negative if the counts are upside down."""


def is_edf(magic: bytes, path: Path) -> bool:
    if magic.startswith((b"0       ", b"\xffBIOSEMI")) and b"\n" not in magic:
        return True
    return path.suffix.lower() == ".edf" and b"0       ".startswith(magic)


def _text(field: bytes) -> str:
    try:
        return field.decode().strip(" \0")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \0")


def _number(field: bytes) -> float:
    try:
        value = float(_text(field).replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _signals(data: bytes, count: int, sample_bytes: int) -> list[_Signal]:
    starts = [count * start for start in accumulate(_SIGNAL_FIELD_BYTES, initial=0)]
    signals, position = [], 0
    for i in range(count):
        label, _, unit, *ranges, _, samples, _ = (
            data[start + i * size : start + (i + 1) * size]
            for start, size in zip(starts, _SIGNAL_FIELD_BYTES, strict=False)
        )
        if not _number(samples) >= 0:
            raise Unreadable(_DAMAGED)
        low, high, low_count, high_count = map(_number, ranges)
        gain = (high - low) / ((high_count - low_count) or math.nan)
        gain *= UV_PER_UNIT.get(plain_unit(_text(unit)), math.nan)
        place = slice(position, position + int(_number(samples)) * sample_bytes)
        signals.append(_Signal(_text(label), place, gain if abs(gain) > 0 else None))
        position = place.stop
    return signals


def _start(header: bytes) -> float | None:
    """None if the date was withheld, which EDF+ marks with an X and plain EDF with 01.01.85."""
    fields = [int(part) for part in re.findall(rb"\d+", header[168:176] + b" " + header[176:184])]
    if len(fields) != 6 or header[88:100] == b"Startdate X " or fields[:3] == [1, 1, 85]:
        return None
    day, month, year, hour, minute, second = fields
    try:
        moment = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
    except ValueError:
        return None
    return local_unix_s(moment)


class EdfRecording(FileRecording):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        with ByteStream(path) as stream:
            header = stream.read(256)  # bytes 8 to 88 name the patient, and are never looked at
            if len(header) < 256 or not _number(header[252:]) >= 1:
                raise Unreadable(_DAMAGED)
            count = int(_number(header[252:]))
            if len(described := stream.read(256 * count)) < 256 * count:
                raise Unreadable(_DAMAGED)
            bdf = header[0] == 0xFF
            self._packing = FORMATS[24 if bdf else 16]
            signals = _signals(described, count, self._packing.bits // 8)
            self._header_bytes, self._record_bytes = 256 * (count + 1), signals[-1].bytes.stop
            if self._record_bytes > MAX_RECORD_BYTES:
                raise Unreadable("its data records exceed 64 MB; export it with shorter ones")
            first = stream.read(self._record_bytes)
        self._notes = [s.bytes for s in signals if s.label[1:] == "DF Annotations"]
        if not (signals := [s for s in signals if s.label[1:] != "DF Annotations"]):
            raise Unreadable("it holds only annotations; give the EDF file that has the signals")
        self._signal = signal = signals[ecg_channel([s.label for s in signals], options.channel)]
        self._record_s, self._stated_records = _number(header[244:252]), _number(header[236:244])
        if not self._record_s > 0:
            raise Unreadable(_DAMAGED)
        self._per_record = (signal.bytes.stop - signal.bytes.start) * 8 // self._packing.bits
        self._fs_hz = round(self._per_record / self._record_s, 9)
        check_rate(self._fs_hz, f"choose another signal than {signal.label!r} with --channel")
        self._note_header_rate(self._fs_hz, options.fs_hz)
        if len(first) <= signal.bytes.start + 2:
            raise NoData("it is cut off after its header; copy or export the file again")
        self._interrupted = header[193:197] == b"DF+D" and bool(self._notes)
        self._first_s = (self._onset_s(first) if self._notes else None) or 0.0
        if (start_unix_s := _start(header)) is not None:
            self.start_unix_s = start_unix_s + self._first_s
        variant = _text(header[195:197]) if header[193:196] == b"DF+" else ""
        self.description = (
            f"{'BDF' if bdf else 'EDF'}{variant}, ECG from {signal.label or 'an unnamed signal'} "
            f"at {self._fs_hz:g} Hz"
        )

    def _onset_s(self, record: bytes) -> float | None:
        match = _ONSET.match(record[self._notes[0]])
        return float(match[1]) if match else None

    def _records(self) -> Iterator[tuple[Records, bytes, float]]:
        """Whole records, what there is of a cut-off one after them, and the share read so far."""
        size = self._record_bytes
        with ByteStream(self.path) as stream:
            stream.read(self._header_bytes)
            count = max(1, min(_BLOCK_BYTES // size, MAX_CHUNK_SAMPLES // self._per_record))
            while data := stream.read(count * size):
                whole = len(data) - len(data) % size
                records = np.frombuffer(data, np.uint8, whole).reshape(-1, size)
                yield records, data[whole:], stream.progress

    def _marked_gaps(self) -> list[tuple[float, float, str]]:
        """Start, end and reason of stretches that are only padding. Any record may note them."""
        found = []
        for records, _, _ in self._records() if self._notes else ():
            notes = b"".join(records[:, place].tobytes() for place in self._notes)
            for onset, duration, reason in _GAP.findall(notes) if b"\x14gap" in notes else ():
                start_s = float(onset) - self._first_s
                found.append(
                    (start_s, start_s + float(duration), reason.decode() or "not_recorded")
                )
        merged: list[tuple[float, float, str]] = []
        for start_s, end_s, reason in sorted(found):
            if merged and start_s <= merged[-1][1]:
                merged[-1] = (merged[-1][0], max(end_s, merged[-1][1]), merged[-1][2])
            else:
                merged.append((start_s, end_s, reason))
        return merged

    def _stretches(self) -> Iterator[tuple[float, int, NDArray[np.float32]]]:
        """Samples, with the start of their unbroken run and their position in it."""
        run_s, position, total, rest = 0.0, 0, 0, b""
        for records, rest, share in self._records():
            data = records[:, self._signal.bytes].tobytes()
            if not self._interrupted:
                data += rest[self._signal.bytes]
            samples = self._packing.unpack(data).astype(np.float32)
            if (self._signal.uv_per_unit or 0) < 0:
                samples = -samples
            self.progress, total, start = share, total + len(records), 0
            for n, record in enumerate(records if self._interrupted else ()):
                here = n * self._per_record
                onset_s = self._onset_s(record.tobytes())
                due_s = self._first_s + run_s + (position + here - start) / self._fs_hz
                if onset_s is None or onset_s < due_s - self._record_s / 2:
                    raise Unreadable(
                        f"its record at {due_s:.0f} s has no time or an early one; export it again"
                    )
                if onset_s > due_s + 0.5 / self._fs_hz:
                    check_span(onset_s - self._first_s)
                    yield run_s, position, samples[start:here]
                    run_s, position, start = round(onset_s - self._first_s, 9), 0, here
            yield run_s, position, samples[start:]
            position += len(samples) - start
        seconds = total * self._record_s
        if rest or total < self._stated_records:
            self.warn(f"it is cut off after {seconds:.0f} s; using what is there")
        elif total != self._stated_records:
            self.warn(f"its header was not finished; using the {seconds:.0f} s that are there")

    def _read(self) -> Iterator[Chunk]:
        fs_hz, gaps = self._fs_hz, self._marked_gaps()
        edges_s = [edge_s for gap in gaps for edge_s in gap[:2]]
        uv_per_unit = self._signal.uv_per_unit and abs(self._signal.uv_per_unit)
        end_s, reason = 0.0, "not_recorded"
        for run_s, position, samples in self._stretches():
            first_s = run_s + position / fs_hz
            low = bisect_right(edges_s, first_s)
            high = bisect_right(edges_s, first_s + len(samples) / fs_hz)
            cuts = {round((edge_s - first_s) * fs_hz) for edge_s in edges_s[low:high]}
            cuts |= {*range(0, len(samples), MAX_CHUNK_SAMPLES), len(samples)}
            for start, stop in pairwise(sorted(cuts)):
                t_s = run_s + (position + start) / fs_hz
                passed = bisect_right(edges_s, t_s + 0.5 / fs_hz)
                if passed % 2:  # after a gap's start and before its end
                    reason = gaps[passed // 2][2]
                    continue
                if t_s > end_s + 0.25 / fs_hz:
                    yield Gap(end_s, t_s - end_s, reason)
                chunk = Ecg(t_s, fs_hz, samples[start:stop], uv_per_unit)
                end_s, reason = chunk.end_s, "not_recorded"
                yield chunk
