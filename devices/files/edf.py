"""EDF, EDF+ and BDF, a block of records at a time.

edfio is not used here: it loads BDF and gzip whole, and does not tell when each record starts.
"""

import math
import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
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
from .channels import choose
from .options import UV_PER_UNIT, ReadOptions, plain_unit
from .packing import FORMATS, centred

MAX_RECORD_BYTES = 1 << 26
_BLOCK_BYTES = 1 << 21
_SIGNAL_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_ONSET = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)\x14\x14")
# The whole note must fit: a technician's "gap in SpO2 signal" says nothing about the ECG.
_GAP = rb"([+-]\d{1,12}(?:\.\d*)?)\x15(\d{1,12}(?:\.\d*)?)\x14gap(?:: ?(%b{1,100}))?\x14"
_ANY_GAP, _OWN_GAP = (re.compile(_GAP % letter) for letter in (rb"[a-z_]", rb"[^\x14]"))
_MONTHS = b"JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()
_STARTDATE = re.compile(rb"STARTDATE (\d\d?)-(%b)-(\d{4})" % b"|".join(_MONTHS))
_MAX_SPARE_BYTES = 1 << 16
_DAMAGED = "the EDF header is cut off or damaged; copy or export the file again"

Records = NDArray[np.uint8]
Warn = Callable[[str], None]
Marked = tuple[float, float, str]
"""A gap's start, end and reason."""


@dataclass(frozen=True)
class _Signal:
    label: str
    bytes: slice
    """Its place in a record."""
    zero: float
    """The count that stands for a physical 0."""
    sign: int
    """-1 if the counts are upside down."""
    uv_per_unit: float | None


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
        zero = round(low_count - low / gain, 3) if abs(gain) > 0 else 0.0
        uv = abs(gain) * UV_PER_UNIT.get(plain_unit(_text(unit)), math.nan)
        place = slice(position, position + int(_number(samples)) * sample_bytes)
        if not abs(zero) < 1e12:
            zero, uv = 0.0, math.nan
        signals.append(
            _Signal(_text(label), place, zero, -1 if gain < 0 else 1, uv if uv > 0 else None)
        )
        position = place.stop
    return signals


def _start(header: bytes) -> float | None:
    """None if the date was withheld, which EDF+ marks with an X and plain EDF with 01.01.85."""
    day, clock = ([int(n) for n in re.findall(rb"\d+", header[i : i + 8])] for i in (168, 176))
    if full := _STARTDATE.match(header[88:168].upper()):  # only here has the year four digits
        day = [int(full[1]), _MONTHS.index(full[2]) + 1, int(full[3])]
    elif len(day) == 3:
        day[2] += 1900 if day[2] >= 85 else 2000
    if len(day) != 3 or len(clock) != 3 or header[88:100] == b"Startdate X ":
        return None
    try:
        moment = datetime(day[2], day[1], day[0], clock[0], clock[1], clock[2])
    except ValueError:
        return None
    return None if day == [1, 1, 1985] else local_unix_s(moment)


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
        self._record_s, self._stated_records = _number(header[244:252]), _number(header[236:244])
        if not self._record_s > 0:
            raise Unreadable(_DAMAGED)
        self._interrupted = header[193:197] == b"DF+D" and bool(self._notes)
        self._first_s = (self._onset_s(first) if self._notes else None) or 0.0
        self._gap_note = _OWN_GAP if b" Somnobeat" in header[88:168] else _ANY_GAP
        number, remark, self.other_channels = choose(
            [signal.label for signal in signals],
            options.channel,
            lambda i: self._ecg(signals[i], [], lambda message: None),
        )
        self._signal = signal = signals[number]
        fs_hz = self._rate_hz(signal)
        self._note_header_rate(fs_hz, options.fs_hz)
        if len(first) <= signal.bytes.start + 2:
            raise NoData("it is cut off after its header; copy or export the file again")
        if (start_unix_s := _start(header)) is not None:
            self.start_unix_s = start_unix_s + self._first_s
        variant = _text(header[195:197]) if header[193:196] == b"DF+" else ""
        self.description = (
            f"{'BDF' if bdf else 'EDF'}{variant}, ECG from {signal.label or 'an unnamed signal'} "
            f"at {fs_hz:g} Hz{remark}"
        )
        self.progress = 0.0

    def _per_record(self, signal: _Signal) -> int:
        return int(signal.bytes.stop - signal.bytes.start) * 8 // self._packing.bits

    def _rate_hz(self, signal: _Signal) -> float:
        fs_hz = round(self._per_record(signal) / self._record_s, 9)
        check_rate(fs_hz, f"choose another signal than {signal.label!r} with --channel")
        return fs_hz

    def _onset_s(self, record: bytes) -> float | None:
        match = _ONSET.match(record[self._notes[0]])
        return float(match[1]) if match else None

    def _records(self, signal: _Signal, warn: Warn) -> Iterator[tuple[Records, bytes, float]]:
        """Whole records, what there is of a cut-off one after them, and the share read so far."""
        size, stated, total, rest = self._record_bytes, self._stated_records, 0, b""
        count = max(1, min(_BLOCK_BYTES // size, MAX_CHUNK_SAMPLES // self._per_record(signal)))
        with ByteStream(self.path) as stream:
            stream.read(self._header_bytes)
            while True:
                if total == stated > 0:
                    data = stream.read(size * (_MAX_SPARE_BYTES // size + 1))
                    if data and self._is_spare(data):
                        warn(f"the spare bytes after its {total} records are ignored")
                        return
                else:
                    due = math.ceil(stated - total) if total < stated else count
                    data = stream.read(size * min(count, due))
                if not data:
                    break
                whole = len(data) - len(data) % size
                total, rest = total + whole // size, data[whole:]
                yield np.frombuffer(data, np.uint8, whole).reshape(-1, size), rest, stream.progress
                if rest:
                    break
        seconds = total * self._record_s
        if rest or total < stated:
            warn(f"it is cut off after {seconds:.0f} s; using what is there")
        elif total != stated:
            warn(f"its header was not finished; using the {seconds:.0f} s that are there")

    def _is_spare(self, data: bytes) -> bool:
        """Whether what follows the stated records is padding, and not records left uncounted."""
        if self._notes:
            return self._onset_s(data) is None
        return len(data) % self._record_bytes > 0 or len(set(data)) == 1

    def _marked_gaps(self) -> list[Marked]:
        """The stretches that notes call gaps. Any record may hold such a note."""
        found = []
        for records, _, _ in self._records(self._signal, self.warn) if self._notes else ():
            notes = b"".join(records[:, place].tobytes() for place in self._notes)
            for onset, duration, why in self._gap_note.findall(notes) if b"gap" in notes else ():
                start_s = float(onset) - self._first_s
                found.append((start_s, start_s + float(duration), _text(why) or "not_recorded"))
        merged: list[Marked] = []
        for start_s, end_s, reason in sorted(found):
            if merged and start_s <= merged[-1][1]:
                merged[-1] = (merged[-1][0], max(end_s, merged[-1][1]), merged[-1][2])
            else:
                merged.append((start_s, end_s, reason))
        return merged

    def _stretches(
        self, signal: _Signal, warn: Warn
    ) -> Iterator[tuple[float, int, NDArray[np.float32]]]:
        """Samples, with the start of their unbroken run and their position in it."""
        run_s, position, fs_hz = 0.0, 0, self._rate_hz(signal)
        for records, rest, share in self._records(signal, warn):
            data = records[:, signal.bytes].tobytes()
            if not self._interrupted:
                data += rest[signal.bytes]
            samples = centred(self._packing.unpack(data), signal.zero, signal.sign)
            self.progress, start = share, 0
            for n, record in enumerate(records if self._interrupted else ()):
                here = n * self._per_record(signal)
                onset_s = self._onset_s(record.tobytes())
                due_s = self._first_s + run_s + (position + here - start) / fs_hz
                if onset_s is None or onset_s < due_s - self._record_s / 2:
                    raise Unreadable(
                        f"its record at {due_s:.0f} s has no time or an early one; export it again"
                    )
                if onset_s > due_s + 0.5 / fs_hz:
                    check_span(onset_s - self._first_s)
                    yield run_s, position, samples[start:here]
                    run_s, position, start = round(onset_s - self._first_s, 9), 0, here
            yield run_s, position, samples[start:]
            position += len(samples) - start

    def _read(self) -> Iterator[Chunk]:
        return self._ecg(self._signal, self._marked_gaps(), self.warn)

    def _ecg(self, signal: _Signal, gaps: list[Marked], warn: Warn) -> Iterator[Chunk]:
        fs_hz = self._rate_hz(signal)
        edges_s = [edge_s for gap in gaps for edge_s in gap[:2]]
        end_s, reason = 0.0, "not_recorded"
        for run_s, position, samples in self._stretches(signal, warn):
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
                    if stop - start > 2 and np.ptp(samples[start + 1 : stop - 1]):
                        warn("the signal under its `gap` notes is left out, though it is not flat")
                    continue
                if t_s > end_s + 0.25 / fs_hz:
                    yield Gap(end_s, t_s - end_s, reason)
                chunk = Ecg(t_s, fs_hz, samples[start:stop], signal.uv_per_unit)
                end_s, reason = chunk.end_s, "not_recorded"
                yield chunk
