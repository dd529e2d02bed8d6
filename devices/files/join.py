"""Several files as one night, in time order and with the true gaps between them."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

from ..chunks import (
    Acceleration,
    Beats,
    Chunk,
    Ecg,
    Gap,
    HeartRate,
    HeartSignal,
    Origin,
    Signal,
    extent_s,
    n_values,
    shifted,
    sliced,
)
from ..errors import InputError
from ..source import Recording
from .base import NoData, check_gap, check_span, reading
from .series import HEART_RATE_GAP_S

log = logging.getLogger(__name__)
_KINDS = {Ecg: "ECG", Beats: "beats", HeartRate: "heart rate"}


@dataclass(frozen=True)
class _Part:
    path: Path
    recording: Recording
    origin_unix_s: float | None
    first_s: float
    kind: str


def join_files(paths: Sequence[Path], open_one: Callable[[Path], Recording]) -> Recording:
    parts = []
    for path in dict.fromkeys(paths):
        if path.name.startswith("._"):  # macOS keeps a file's attributes in such a companion
            continue
        try:
            parts.append(_inspect(path, open_one(path)))
        except InputError as error:
            if not isinstance(error.__cause__, NoData):
                raise
            log.warning("%s holds no data and is left out", path)
    if not parts:
        raise InputError("none of the files holds any data; check the device and export them again")
    return parts[0].recording if len(parts) == 1 else JoinedRecording(parts)


def _inspect(path: Path, recording: Recording) -> _Part:
    origin_unix_s = None
    with reading(path):
        for chunk in recording.chunks():
            if isinstance(chunk, Origin):
                origin_unix_s = chunk.unix_s
            elif isinstance(chunk, HeartSignal) and (span := extent_s(chunk)):
                return _Part(path, recording, origin_unix_s, span[0], _KINDS[type(chunk)])
        raise NoData("it holds no data")


class JoinedRecording:
    def __init__(self, parts: Sequence[_Part]) -> None:
        if other := next((part for part in parts if part.kind != parts[0].kind), None):
            raise InputError(
                f"{parts[0].path} holds {parts[0].kind} and {other.path} holds {other.kind}; "
                "join files of one kind"
            )
        self._parts = sorted(parts, key=lambda part: (part.origin_unix_s or 0.0) + part.first_s)
        first, last = self._parts[0], self._parts[-1]
        # Files that share a column of relative seconds need no date, and only one starts near 0.
        undated = [part for part in self._parts if part.origin_unix_s is None]
        if undated and (len(undated) < len(parts) or undated[1].first_s < first.first_s + 30):
            raise InputError(
                f"{undated[0].path} has no date, so its place in the night is unknown; put its "
                "start in its name (2024-05-01 22-30-00), or analyse the files one by one"
            )
        with reading(last.path):
            check_span(self._offset_s(last) + last.first_s)
        self.name = first.recording.name
        self.description = f"{len(parts)} files joined; the first: {first.recording.description}"
        self.other_channels: list[str] = getattr(first.recording, "other_channels", [])
        self.progress = 0.0

    def _offset_s(self, part: _Part) -> float:
        return round((part.origin_unix_s or 0.0) - (self._parts[0].origin_unix_s or 0.0), 6)

    def chunks(self) -> Iterator[Chunk]:
        if (origin_unix_s := self._parts[0].origin_unix_s) is not None:
            yield Origin(origin_unix_s)
        end_s = moved_s = -math.inf
        for number, part in enumerate(self._parts):
            for chunk in self._continue(part, end_s):
                if isinstance(chunk, Acceleration):  # it has a time order of its own
                    if chunk.t_s < moved_s - 0.5 / chunk.fs_hz:
                        continue
                    moved_s = chunk.end_s
                elif span := extent_s(chunk):
                    end_s = span[1]
                    with reading(part.path):
                        check_span(end_s)
                self.progress = (number + part.recording.progress) / len(self._parts)
                yield chunk
        self.progress = 1.0

    def _continue(self, part: _Part, end_s: float) -> Iterator[Chunk]:
        """A part's chunks on the night's time line, less whatever lies before `end_s`."""
        offset_s, joined = self._offset_s(part), end_s == -math.inf
        if offset_s + part.first_s < end_s - 2:
            log.warning("%s overlaps the file before it, and that stretch is read once", part.path)
        for chunk in part.recording.chunks():
            if not isinstance(chunk, Signal | Gap):
                continue
            if joined or isinstance(chunk, Acceleration):
                yield shifted(chunk, offset_s)
            elif isinstance(chunk, HeartSignal) and (
                rest := _after(shifted(chunk, offset_s), end_s)
            ):
                joined = True
                pause_s = (extent_s(rest) or (end_s,))[0] - end_s
                with reading(part.path):
                    check_gap(end_s, end_s + pause_s)
                if isinstance(rest, Ecg) and pause_s < 0.75 / rest.fs_hz:
                    offset_s, rest = offset_s - pause_s, replace(rest, t_s=end_s)
                elif not isinstance(rest, HeartRate) or pause_s > HEART_RATE_GAP_S:
                    yield Gap(end_s, pause_s, "between_files")
                yield rest


def _after(chunk: HeartSignal, end_s: float) -> HeartSignal | None:
    if isinstance(chunk, Ecg):
        skip = max(0, math.ceil((end_s - chunk.t_s) * chunk.fs_hz - 0.75))
    else:
        margin_s = 0.25 if isinstance(chunk, Beats) else 0.0  # not the same beat again
        skip = int(chunk.times_s.searchsorted(end_s + margin_s, "right"))
    return cast(HeartSignal, sliced(chunk, skip)) if skip < n_values(chunk) else None
