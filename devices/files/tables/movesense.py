"""Movesense ECG in JSON, one packet a line or one document, as a table of times and samples."""

import json
import re
from collections.abc import Iterator
from typing import Any

from ..base import Unreadable
from .layouts import Layout
from .numbers import number
from .text import MAX_LINE_CHARS, TextFile

_UV_PER_COUNT = 1e6 / (20 * 2**17)
_INNERMOST = re.compile(r"\{[^{}]*\}")
_KEY = re.compile(r'"(\w+)"\s*:\s*$')
_SEARCH_CHARS = 1 << 22
_NOT_ECG = "this JSON holds no Movesense ECG packets; export the recording as CSV or EDF"


def is_json(text: TextFile) -> bool:
    return bool(re.search(r'^ *(\[\s*)?\{\s*"', text.start, re.MULTILINE))


class MovesenseJson(TextFile):
    """Each sample becomes a row, with the timestamp of its packet."""

    _key, _first_ms = "", 0.0

    def pieces(self) -> Iterator[str]:
        searched = 0
        for objects, chars in self._objects("Samples"):
            if rows := "".join(self._rows(key, body) for key, body in objects):
                yield f"{rows[1:]}\n"
            elif not self._key and (searched := searched + chars) > _SEARCH_CHARS:
                break
        if not self._key:
            raise Unreadable(_NOT_ECG)

    def layout(self) -> Layout:
        return Layout(
            "Movesense JSON",
            names=["timestamp (ms)", "ecg"],
            device_clock=True,
            clock_zero_unix_s=self._clock_zero() if self._key.startswith("meas") else None,
            uv_per_unit=1e3 if self._key.endswith("mv") else _UV_PER_COUNT,
        )

    def _rows(self, key: str, body: dict[str, Any]) -> str:
        """Each after a line end."""
        if "ecg" not in key or key != (self._key or key):
            return ""
        try:
            stamp_ms, samples = float(body["timestamp"]), list(map(repr, body["samples"]))
        except LookupError, TypeError, ValueError, OverflowError:
            self.left_out.append("some packets are damaged and were left out")
            return ""
        if not self._key:
            self._key, self._first_ms = key, stamp_ms
        return f"\n{stamp_ms}\t".join(["", *samples])

    def _objects(self, word: str) -> Iterator[tuple[list[tuple[str, dict[str, Any]]], int]]:
        """For each piece of the file, its innermost objects that hold `word`, and its length."""
        rest, wanted = "", re.compile(word, re.IGNORECASE)
        for piece in super().pieces():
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
        first_s = self._first_ms / 1e3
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
    except ValueError, RecursionError:
        return {}
