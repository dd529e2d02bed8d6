"""A WFDB record's header, as header(5) of the WFDB Applications Guide lays it down."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from .base import ByteStream, Unreadable, local_unix_s, missing_extra
from .options import UV_PER_UNIT, plain_unit

MAX_HEADER_BYTES = 1 << 20
DAMAGED = "the WFDB header is cut off or damaged; copy it again"
_STORAGE = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([^(/]+)(?:\((-?\d+(?:\.\d*)?)\))?(?:/(.*))?")
_NUMBERS = re.compile(r"(?:[+-]?\d+(?:\.\d*)?(?:\s+|$)){1,5}")
_SEGMENT = re.compile(r"[^\s.]+\s+\d+")


@dataclass(frozen=True)
class Signal:
    file: str
    format: int
    per_frame: int
    skew_frames: int
    offset_bytes: int
    baseline: float
    """The count that stands for a physical 0."""
    sign: int
    uv_per_unit: float | None
    initial: float
    """The count that format 8's first difference is added to."""
    label: str


@dataclass(frozen=True)
class Header:
    path: Path
    frame_hz: float
    frames: int
    """0 if the header does not say."""
    start_unix_s: float | None
    signals: list[Signal]
    segments: list[tuple[str, int]]

    def find(self, name: str) -> Path | None:
        """A file that the header names, in the folder that it gives or else beside the header."""
        beside = name.replace("\\", "/").rpartition("/")[2]
        paths = (self.path.parent / f"{n}{end}" for n in (name, beside) for end in ("", ".gz"))
        return next((path for path in paths if path.is_file()), None)


def import_wfdb(purpose: str) -> Any:
    try:
        import wfdb
    except ImportError:
        raise missing_extra(purpose, "wfdb") from None
    return wfdb


def read_header(path: Path) -> Header:
    with ByteStream(path) as stream:
        text = stream.read(MAX_HEADER_BYTES).decode("utf-8-sig", "replace")
    lines = [line for raw in text.splitlines() if (line := raw.strip()) and line[0] != "#"]
    try:
        name, signals, *rest = lines[0].split()
        frame_hz = float(re.split(r"[/(]", rest[0])[0]) if rest else 250.0
        frames = int(rest[1]) if len(rest) > 1 else 0
        # `night/3` has three segments, but `mitdb/100` is a record in a folder.
        counted = re.search(r"/(\d+)$", name) if lines[1:] and _SEGMENT.match(lines[1]) else None
        segmented = counted is not None and len(lines[1].split()) == 2
        count = int(counted[1] if counted and segmented else signals)
        body = lines[1 : 1 + count]
        segments = [(line.split()[0], int(line.split()[1])) for line in body if segmented]
        described = [_parse_signal(line) for line in body if not segmented]
    except IndexError, ValueError:
        raise Unreadable(DAMAGED) from None
    lengths = [frames, *(length for _, length in segments)]
    if len(body) != count or not frame_hz > 0 or not all(0 <= n < 2**63 for n in lengths):
        raise Unreadable(DAMAGED)
    return Header(path, frame_hz, frames, _parse_start(rest[2:4]), described, segments)


def _parse_signal(line: str) -> Signal:
    file, storage, *rest = line.split(maxsplit=3)
    layout, gain = _STORAGE.fullmatch(storage), _GAIN.fullmatch(rest[0] if rest else "0")
    if layout is None or gain is None:
        raise ValueError(line)
    code, per_frame, skew, offset = (int(group or 0) for group in layout.groups())
    # Resolution, zero, first value, checksum and block size. Some writers leave out the last ones.
    fields = _NUMBERS.match(tail := "".join(rest[1:]))
    numbers, label = (fields[0].split(), tail[fields.end() :]) if fields else ([], tail)
    adc_zero = float(numbers[1]) if len(numbers) > 1 else 0.0
    baseline = float(gain[2] or adc_zero)
    initial = float(numbers[2]) if len(numbers) > 2 else adc_zero
    if not abs(baseline) + abs(initial) < 1e15:
        raise ValueError(line)
    unit_uv, counts = UV_PER_UNIT.get(plain_unit(gain[3] or "mV")), float(gain[1])
    uv_per_unit = unit_uv / abs(counts) if unit_uv and 0 < abs(counts) < math.inf else None
    if re.fullmatch(r"record .*, signal \d+", label):  # what WFDB's tools write for no label
        label = ""
    sign = -1 if counts < 0 else 1
    return Signal(
        file, code, per_frame or 1, skew, offset, baseline, sign, uv_per_unit, initial, label
    )


def _parse_start(fields: list[str]) -> float | None:
    for clock in ("%H:%M:%S", "%H:%M:%S.%f", "%M:%S", "%M:%S.%f") if len(fields) == 2 else ():
        try:
            return local_unix_s(datetime.strptime(" ".join(fields), f"{clock} %d/%m/%Y"))
        except ValueError:
            continue
    return None
