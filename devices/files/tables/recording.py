"""A table as a recording: the rows of its reading, in seconds, made into chunks."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ....dsp.timing import MAX_SPAN_S
from ...chunks import Chunk, Gap
from ..archives import is_workbook
from ..base import FileRecording, Unreadable, check_rate, check_span
from ..options import UV_PER_UNIT, ReadOptions, plain_unit
from ..rows import Floats, counted, marked
from ..series import beat_chunks, heart_rate_chunks
from .candidates import Candidates
from .dates import date_in_name
from .ecg_chunks import EcgClock, Spacing, round_rate, unclocked_chunks
from .evidence import SAMPLED, known
from .layouts import OWN_PREAMBLES, recognise
from .movesense import MovesenseJson, is_json
from .reading import Reading, assumptions, choose, doubts, unit_name
from .rr_chunks import RrClock
from .table import Table
from .text import TextFile
from .workbook import Workbook

Plan = tuple[str, Callable[[], Iterator[Chunk]]]
"""What the file holds, in words, and how to read it."""

_SUSPECT_GAP_S = 11 * 3600.0


class TextRecording(FileRecording):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        text = Workbook(path) if is_workbook(path) else TextFile(path)
        if re.match(r"(?i)\W*kubios hrv", text.start) and "#" not in text.start[:2]:
            raise Unreadable("this is a Kubios report; give the RR file that it was made from")
        self._text = text = MovesenseJson(path, trim=False) if is_json(text) else text
        table = Table(text, OWN_PREAMBLES, options.kind == "beats")
        if isinstance(text, MovesenseJson):
            layout = text.layout()
        else:
            layout = recognise(table, path, options, self.warn)
        reading = choose(Candidates(table, layout, options, self.warn))
        self._zero, self.start_unix_s, _ = reading.start
        self._parser, self._clock_per_s = reading.parser, reading.clock_per_s
        self._even_hz = None if reading.timed else reading.fs_hz
        self._per_s = reading.per_s * (1.024 if reading.in_1024ths else 1)
        if reading.timed and len(times := known(reading.parser.times)):
            check_span(float(np.median(times[-9:]) - self._zero) / reading.clock_per_s)
        if reading.kind in SAMPLED and reading.fs_hz is not None:
            check_rate(reading.fs_hz, "give the true rate with --fs")
        for doubt in doubts(reading):
            self.warn(doubt)
        if reading.kind == "ecg":
            others = [c for c in reading.columns if c.role in ("ecg", "value", None)][:32]
            self.other_channels = [
                f"{c.index + 1} {c.name[:30]!r}"
                for c in others
                if c.index != reading.column.index
                and (c.role == "ecg" or reading.shows_heartbeats(c))
            ]
        plan = {"ecg": self._ecg, "rr": self._rr, "hr": self._heart_rate}
        what, self._chunks = plan.get(reading.kind, self._beats)(reading)
        self.start_unix_s = self.start_unix_s or date_in_name(path.name)
        title = f"sheet {text.sheet!r}" if isinstance(text, Workbook) else layout.name
        column = f" (column {reading.column.name[:40]})" if reading.column.name else ""
        assumed = "".join(f"; assuming {guess}" for guess in assumptions(reading))
        self.description = f"{title}, {what}{column}{assumed}"
        table.head.clear()

    def _read(self) -> Iterator[Chunk]:
        for chunk in self._chunks():
            self.progress = self._text.progress
            if isinstance(chunk, Gap) and _SUSPECT_GAP_S < chunk.duration_s < MAX_SPAN_S:
                self.warn(
                    f"its times jump by over {_SUSPECT_GAP_S / 3600:.0f} hours; "
                    "check its dates, and that a 12-hour clock has its AM and PM"
                )
            yield chunk
        for fault in self._text.left_out:
            self.warn(fault)

    def _blocks(self) -> Iterator[Floats]:
        for rows in map(self._scaled, self._parser.blocks()):
            # Elsewhere the next rows outvote a stray time, but the last rows have too few.
            last_s = rows[-9:, 0]
            if self._text.at_end and len(last_s) == 9:
                stray = np.abs(last_s[-3:] - np.median(last_s[:5])) > _SUSPECT_GAP_S
                if stray.any() and np.ptp(last_s[:6]) < _SUSPECT_GAP_S:
                    self.warn("its last time is far from the others, and is not used")
                    last_s[-3:][stray] = np.nan
            yield rows

    def _scaled(self, rows: Floats) -> Floats:
        # Rounding makes a time the same number whichever unit it was written in.
        times_s = np.round((rows[:, 0] - self._zero) / self._clock_per_s, 6)
        return np.array((times_s, rows[:, 1] / self._per_s)).T

    def _timed_blocks(self) -> Iterator[Floats]:
        """By the clock, or else evenly at the stated rate."""
        return counted(self._parser.blocks(), 1, self._even_hz) if self._even_hz else self._blocks()

    def _ecg(self, reading: Reading) -> Plan:
        layout, parser, fs_hz = reading.layout, reading.parser, float(reading.fs_hz or 0)
        given = plain_unit(reading.options.unit or "")
        unit = given if given in UV_PER_UNIT else reading.column.unit
        uv_per_unit = UV_PER_UNIT.get(unit or "", layout.uv_per_unit)
        if reading.timed and parser.spacing:
            jitter_s = round(parser.spacing.jitter / reading.clock_per_s, 6)
            fs_hz = round_rate(Spacing(reading.step_s, jitter_s), len(parser.head))
            return f"ECG at {fs_hz:.5g} Hz by its timestamps", lambda: EcgClock(
                fs_hz, jitter_s, uv_per_unit, self.warn
            ).chunks(self._blocks())
        what = f"ECG at {fs_hz:g} Hz"
        if layout.counter is not None:
            return what, lambda: EcgClock(fs_hz, 0.0, uv_per_unit, self.warn).chunks(
                counted(parser.blocks(), 2**layout.counter_bits, fs_hz)
            )
        return what, lambda: unclocked_chunks(parser.blocks(), fs_hz, uv_per_unit)

    def _rr(self, reading: Reading) -> Plan:
        clock = RrClock(self._scaled(reading.parser.head), reading.timed)
        # The recording starts with its first interval, unless the file counts seconds itself.
        zero_s = clock.start_s if self._zero else 0.0
        if self.start_unix_s is not None:
            self.start_unix_s += zero_s
        what = f"RR intervals in {unit_name(self._per_s)}, "
        what += "gaps by its clock" if reading.timed else "no clock"
        return what, lambda: clock.chunks(self._blocks(), zero_s, self.warn)

    def _beats(self, reading: Reading) -> Plan:
        if reading.kind == "beats":
            return "beat times", lambda: beat_chunks(self._blocks(), self.warn)
        return "beats marked by 1", lambda: beat_chunks(marked(self._timed_blocks()), self.warn)

    def _heart_rate(self, reading: Reading) -> Plan:
        step_s = 1 / self._even_hz if self._even_hz else float(np.nan_to_num(reading.step_s))
        about_s = round(step_s, 0 if step_s > 10 else 1)
        return f"heart rate about every {about_s:g} s, no beats", lambda: heart_rate_chunks(
            self._timed_blocks(), step_s, self.warn
        )
