"""Movesense ECG in JSON, one packet a line or one document, read without loading it whole."""

import json
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from typing import Any

import numpy as np

from ..base import Unreadable
from ..rows import Floats
from .layouts import MOVESENSE_UV_PER_COUNT, Layout
from .numbers import number
from .table import HEAD_ROWS
from .text import MAX_LINE_CHARS, TextFile

_INNERMOST = re.compile(r"\{[^{}]*\}")
_KEY = re.compile(r'"(\w+)"\s*:\s*$')
_SEARCH_CHARS = 1 << 22
_NOT_ECG = "this JSON holds no Movesense ECG packets; export the recording as CSV or EDF"


def is_json(text: TextFile) -> bool:
    return bool(re.search(r'^ *(\[\s*)?\{\s*"', text.start, re.MULTILINE))


class Packets:
    """Offers the rows of (clock, value) that `Columns` offers for a table."""

    kind, label = "ecg", ""
    clocked, text_clock = True, False
    clock_unit: str | None = "ms"
    value_unit: str | None = None
    bpm = np.empty(0)

    def __init__(self, text: TextFile, warn: Callable[[str], None]) -> None:
        self._text, self._warn = text, warn
        self._key = ""
        self.assumed: list[str] = []
        self.other_channels: list[str] = []
        head: list[Floats] = []
        with closing(self.blocks()) as blocks:
            while sum(map(len, head)) < HEAD_ROWS and (block := next(blocks, None)) is not None:
                head.append(block)
        if not head:
            raise Unreadable(_NOT_ECG)
        self.head = np.concatenate(head)[:HEAD_ROWS]
        self.layout = Layout(
            "Movesense JSON",
            device_clock=True,
            clock_zero_unix_s=self._clock_zero() if self._key.startswith("meas") else None,
            uv_per_unit=1e3 if self._key.endswith("mv") else MOVESENSE_UV_PER_COUNT,
        )

    def blocks(self) -> Generator[Floats, None, None]:
        searched = 0
        for objects, chars in self._objects("Samples"):
            packets = [rows for key, body in objects if (rows := self._rows(key, body)) is not None]
            if packets:
                yield np.concatenate(packets)
            elif not self._key and (searched := searched + chars) > _SEARCH_CHARS:
                raise Unreadable(_NOT_ECG)

    def _rows(self, key: str, body: dict[str, Any]) -> Floats | None:
        if "ecg" not in key or key != (self._key or key):
            return None
        try:
            rows = np.full((len(body["samples"]), 2), np.nan)
            rows[:, 1] = body["samples"]
            rows[0, 0] = body["timestamp"]
        except (LookupError, TypeError, ValueError, OverflowError):
            self._warn("some packets are damaged and were left out")
            return None
        rows[~(np.abs(rows) < 1e30)] = np.nan
        if np.isnan(rows[0, 0]):
            return None
        self._key = key
        return rows

    def _objects(self, word: str) -> Iterator[tuple[list[tuple[str, dict[str, Any]]], int]]:
        """For each piece of the file, its innermost objects that hold `word`, and its length."""
        rest, wanted = "", re.compile(word, re.IGNORECASE)
        for piece in self._text.pieces():
            text, end, objects = rest + piece, 0, []
            for match in _INNERMOST.finditer(text):
                key = wanted.search(match[0]) and _KEY.search(text[end : match.start()][-80:])
                end = match.end()
                if key:
                    objects.append((key[1].casefold(), _decode(match[0])))
            if len(rest := text[end:]) > 16 * MAX_LINE_CHARS:
                raise Unreadable(_NOT_ECG)
            yield objects, len(piece)

    def _clock_zero(self) -> float | None:
        """The date at device time 0, from the data logger's `TimeDetailed` item."""
        first_s = self.head[0, 0] / 1e3
        for objects, _ in self._objects("utcTime"):
            for _, body in objects:
                utc_us, relative = (number(str(body.get(k))) for k in ("utctime", "relativetime"))
                if 0 <= relative < 1e18 and 0 < utc_us < 5e15:
                    # Microseconds, or milliseconds: whichever is nearer to the packets' clock.
                    relative_s = min(relative / 1e6, relative / 1e3, key=lambda s: abs(s - first_s))
                    return float(utc_us / 1e6 - relative_s)
        return None


def _decode(text: str) -> dict[str, Any]:
    try:
        return {key.casefold(): value for key, value in json.loads(text).items()}
    except (ValueError, RecursionError):
        return {}
