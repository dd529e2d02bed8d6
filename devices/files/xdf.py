"""XDF, as LabRecorder writes it: the ECG among its streams, or else intervals or heart rate."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...dsp.timing import RATE_SLACK
from ..chunks import Chunk, Ecg, Gap
from .base import MAX_CHUNK_SAMPLES, ByteStream, Unreadable, check_rate, local_unix_s
from .channels import choose, is_ecg, named_channel
from .markup import number
from .options import UV_PER_UNIT, ReadOptions, plain_unit
from .rows import Floats
from .tables.evidence import evidence_of_1024ths
from .watch import WatchRecording

MAX_SAMPLES = 50_000_000
"""pyxdf returns a stream whole. This is 13 hours at 1000 Hz."""
_MAX_CHANNELS = 4096
_MAX_XML_BYTES = 1 << 22
_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _STREAM_FOOTER = 1, 2, 3, 6
_DAMAGED = "the XDF file is cut off or damaged; copy it again"
_KINDS = {
    "rr": re.compile(r"(?<![a-z])(rri?|ibi)(?![a-z])|rr.?interval", re.IGNORECASE),
    "hr": re.compile(r"(?<![a-z])(hr|bpm)(?![a-z])|heart.?rate", re.IGNORECASE),
}
_UNITS = {"microvolts": "uv", "millivolts": "mv", "volts": "v"}


@dataclass(frozen=True)
class _Channel:
    stream_id: int
    column: int
    label: str
    unit: str
    fs_hz: float
    """0 for a stream without a regular rate."""


class XdfRecording(WatchRecording):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        channels, self._counts, date_unix_s = self._survey()
        if not channels:
            raise Unreadable("this XDF file holds no samples of any signal; record it again")
        self._loaded: tuple[_Channel, Floats, Floats] | None = None
        kind, self._channel, remark = self._choose(channels, options)
        stamps_s, values = self._load(self._channel)
        self._is_ecg = kind == "ecg"
        if kind == "ecg":
            check_rate(self._channel.fs_hz, "choose another channel with --channel")
            self._note_header_rate(self._channel.fs_hz, options.fs_hz)
            what = f"ECG from {self._channel.label} at {self._channel.fs_hz:g} Hz{remark}"
        elif kind == "hr":
            self._take_heart_rate(np.column_stack((stamps_s, values)))
            what = f"heart rate from {self._channel.label}"
        else:
            in_ms = np.count_nonzero(values > 20) > len(values) / 2
            rows = np.column_stack((stamps_s, values.astype(float) / (1000 if in_ms else 1)))
            unit = "ms" if in_ms else "s"
            if evidence_of_1024ths(rows, np.empty(0)):
                rows[:, 1], unit = rows[:, 1] / 1.024, "1/1024 s, by their clock,"
            self._take_intervals(rows, stamps_s[0])
            what = f"RR intervals in {unit} from {self._channel.label}"
        # The stamps usually count from the computer's start, and the header tells the date.
        self.start_unix_s = float(stamps_s[0]) if 1e9 < stamps_s[0] < 5e9 else date_unix_s
        self.description, self.progress = f"XDF, {what}", 0.0

    def _choose(self, channels: list[_Channel], options: ReadOptions) -> tuple[str, _Channel, str]:
        kind = "rr" if options.kind == "beats" else options.kind
        if options.channel is not None:
            channels = [channels[named_channel([c.label for c in channels], options.channel)]]
            if kind or channels[0].fs_hz >= 50:
                return kind or "ecg", channels[0], ""
        if kind in _KINDS or not (kind or any(is_ecg(c.label) and c.fs_hz for c in channels)):
            for wanted in [kind] if kind else _KINDS:
                for channel in channels:
                    if _KINDS[wanted].search(channel.label):
                        return wanted, channel, ""
            if kind or options.channel is not None:
                raise Unreadable("what to read is unclear; give both --channel and --kind")
        index, remark, self.other_channels = choose(
            [channel.label for channel in channels],
            None,
            # Trying a channel means loading its whole stream, so only likely ones are tried.
            lambda i: self._ecg(channels[i]) if is_ecg(channels[i].label) else (),
        )
        return "ecg", channels[index], remark

    def _survey(self) -> tuple[list[_Channel], dict[int, int], float | None]:
        """Channels, samples in each stream, and the date. pyxdf tells them only after loading."""
        channels: list[_Channel] = []
        counts: dict[int, int] = {}
        date_unix_s = None
        for tag, body in self._file_chunks():
            stream_id = int.from_bytes(body[:4], "little")
            if tag == _SAMPLES and len(body) > 5:
                count = int.from_bytes(body[5 : 5 + body[4]], "little")
                counts[stream_id] = counts.get(stream_id, 0) + count
            elif tag == _FILE_HEADER:
                date_unix_s = _date(_xml(body).findtext("datetime", ""))
            elif tag == _STREAM_HEADER and len(channels) < _MAX_CHANNELS:
                channels += _channels(stream_id, _xml(body[4:]))
        return (
            [channel for channel in channels if counts.get(channel.stream_id)],
            counts,
            date_unix_s,
        )

    def _file_chunks(self) -> Iterator[tuple[int, bytes]]:
        """Each chunk's tag and the start of its body."""
        with ByteStream(self.path) as stream:
            stream.read(4)
            while width := stream.read(1):
                left = int.from_bytes(stream.read(width[0]), "little")
                start = data = stream.read(min(left, _MAX_XML_BYTES))
                while data and (left := left - len(data)):
                    data = stream.read(min(left, _MAX_XML_BYTES))
                if left or len(start) < 2 or width[0] not in (1, 4, 8):
                    self.warn("it is cut off or damaged; using what can be read")
                    return
                tag = int.from_bytes(start[:2], "little")
                if tag in (_FILE_HEADER, _STREAM_HEADER, _STREAM_FOOTER) and b"<!ENTITY" in start:
                    raise Unreadable("its XML defines entities, as no recorder does; record again")
                yield tag, start[2:]

    def _load(self, channel: _Channel) -> tuple[Floats, Floats]:
        """A channel's stamps and values. The other channels are dropped as they are read."""
        import pyxdf  # not lazily, or a broken install would pass for a damaged file below

        if self._loaded and self._loaded[0] == channel:
            return self._loaded[1:]
        if self._counts[channel.stream_id] > MAX_SAMPLES:
            raise Unreadable(f"its stream has over {MAX_SAMPLES:,} samples; convert it to EDF")

        def narrow(values: Any, stamps: Any, header: Any, _: int) -> tuple[Any, Any, Any]:
            return values[:, [channel.column]], stamps, header

        logging.getLogger("pyxdf.pyxdf").setLevel(logging.CRITICAL)  # it logs whole tracebacks
        with ByteStream(self.path) as stream, np.errstate(all="ignore"):
            try:
                streams, _ = pyxdf.load_xdf(
                    stream.content, channel.stream_id, on_chunk=narrow, dejitter_timestamps=False
                )
                stamps_s, values = streams[0]["time_stamps"], streams[0]["time_series"][:, 0]
            except Exception as error:  # it raises all kinds
                raise Unreadable(_DAMAGED) from error
        if not len(stamps_s) or not (np.abs(stamps_s) < 1e12).all():
            raise Unreadable(_DAMAGED)
        self._loaded = channel, stamps_s, values
        return stamps_s, values

    def _read(self) -> Iterator[Chunk]:
        if self._is_ecg:
            yield from self._ecg(self._channel)
        else:
            yield from super()._read()

    def _ecg(self, channel: _Channel) -> Iterator[Chunk]:
        check_rate(channel.fs_hz, "choose another channel with --channel")
        stamps_s, values = self._load(channel)
        unit = plain_unit(channel.unit)
        uv_per_unit, end_s = UV_PER_UNIT.get(_UNITS.get(unit, unit)), 0.0
        for first, stop in pairwise([0, *_losses(stamps_s, channel.fs_hz), len(values)]):
            fs_hz = _true_rate_hz(stamps_s[first:stop], channel.fs_hz)
            if abs(fs_hz / channel.fs_hz - 1) > RATE_SLACK:
                check_rate(fs_hz, f"its header states {channel.fs_hz:g} Hz, so check the recorder")
                self.warn(f"its times contradict the stated {channel.fs_hz:g} Hz, and are followed")
            if (pause_s := float(stamps_s[first] - stamps_s[0]) - end_s) > 0.5 / fs_hz:
                yield Gap(end_s, pause_s, "lost_data")
                end_s += pause_s
            for start in range(first, stop, MAX_CHUNK_SAMPLES):
                part = values[start : min(stop, start + MAX_CHUNK_SAMPLES)]
                samples = np.where(np.abs(part) < 1e30, part, np.nan).astype(np.float32)
                chunk = Ecg(end_s, fs_hz, samples, uv_per_unit)
                end_s, self.progress = chunk.end_s, start / len(values)
                yield chunk


def _losses(stamps_s: Floats, fs_hz: float) -> list[int]:
    """The samples before which the stamps jump ahead and stay so. A late packet catches up."""
    if len(stamps_s) < 2:
        return []
    steps_s = np.diff(stamps_s)
    usual_s = steps_s[:100_000].clip(-1, 1).mean()
    # Steps back are jitter for certain, and show how far it reaches.
    jitter_s = max(0.0, 1 / fs_hz - np.quantile(steps_s[:100_000], 0.002))
    least_s, reach = min(1.0, 0.5 / fs_hz + 2 * jitter_s), round(2 * fs_hz)
    found = []
    for i in (np.flatnonzero(steps_s > min(usual_s, 2 / fs_hz) + least_s) + 1).tolist():
        before, after = stamps_s[max(0, i - reach) : i], stamps_s[i : i + reach]
        leads_s = np.r_[before, after] - np.arange(len(before) + len(after)) / fs_hz
        if leads_s[len(before) :].min() - leads_s[: len(before)].min() > least_s:
            found.append(i)
    return found


def _true_rate_hz(stamps_s: Floats, stated_hz: float) -> float:
    span_s = float(stamps_s[-1] - stamps_s[0])
    return round((len(stamps_s) - 1) / span_s, 6) if span_s > 20 else stated_hz


def _xml(data: bytes) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(data.decode("utf-8", "replace"))
    except ElementTree.ParseError as error:
        raise Unreadable(_DAMAGED) from error


def _date(text: str) -> float | None:
    try:
        return local_unix_s(datetime.fromisoformat(text.strip()))
    except ValueError:
        return None


def _channels(stream_id: int, info: ElementTree.Element) -> Iterator[_Channel]:
    """A channel that has no telling label of its own goes by its stream's."""
    count, fs_hz = (number(info.findtext(key)) for key in ("channel_count", "nominal_srate"))
    if info.findtext("channel_format") == "string" or not 0 < count <= _MAX_CHANNELS:
        return
    described = info.findall("desc/channels/channel")
    for column in range(int(count)):
        own = described[column] if column < len(described) else ElementTree.Element("channel")
        label, kind = own.findtext("label", ""), own.findtext("type") or info.findtext("type", "")
        label = label or info.findtext("name", "") + (f" {column + 1}" if count > 1 else "")
        if _tells(kind) and not _tells(label) and (count == 1 or is_ecg(kind)):
            label = f"{label} {kind}".strip()
        yield _Channel(stream_id, column, label, own.findtext("unit", ""), fs_hz)


def _tells(label: str) -> bool:
    return is_ecg(label) or any(pattern.search(label) for pattern in _KINDS.values())
