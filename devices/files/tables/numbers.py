"""Numbers as programs and spreadsheets of any locale write them."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ..rows import Floats

_MISSING = re.compile(r"(?i)nan?|#?n/a|#value!|#num!|null|none|-{0,2}|!|-?inf")
_TIDY = str.maketrans("\N{MINUS SIGN}", "-", " \t'\"\xa0\u202f\u2019\ufeff\x1a")
_UNIT = re.compile(r"(?<=\d)(ms|sec|s|bpm|[mu\N{GREEK SMALL LETTER MU}]V)$")
_NUMBER = re.compile(r"[+-]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([.,])\d{3})(?:\1\d{3})*")
_SPACED = re.compile(r"\d\s+(?!\d{3}(?!\d))\d")


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip(" \t'\"")))


def _decimal_mark(text: str) -> str:
    """The last mark, unless it occurs twice."""
    last, other = (",", ".") if text.rfind(",") > text.rfind(".") else (".", ",")
    return last if text.count(last) <= 1 else other


def number(cell: str, decimal: str | None = None) -> float:
    """A cell's value, or NaN. Without a known decimal mark, the last mark is taken for it."""
    text = _UNIT.sub("", unicodedata.normalize("NFKC", cell).translate(_TIDY))
    if not _NUMBER.fullmatch(text) or _SPACED.search(cell):
        return math.nan
    decimal = decimal or _decimal_mark(text)
    grouping = "." if decimal == "," else ","
    if grouping in text:
        if _GROUPED.fullmatch(text.partition(decimal)[0]):
            text = text.replace(grouping, "")
        else:
            decimal = grouping
    try:
        return float(text.replace(decimal, "."))
    except ValueError:
        return math.nan


class NumberColumn:
    """Learns from a column's first cells whether `1,114` is about one or about a thousand."""

    def __init__(self, cells: Sequence[str]) -> None:
        texts = list(filter(_NUMBER.fullmatch, "\n".join(cells[:4096]).translate(_TIDY).split()))
        marked = [text for text in texts if "," in text or "." in text]
        grouped = [match[1] for text in marked if (match := _GROUPED.fullmatch(text))]
        hundreds = sum(len(text) == 3 and text.isdecimal() for text in texts)
        # Hundreds beside values that all look grouped: 975 and 1,114 are neighbours.
        near = hundreds > 0.02 * len(texts) and any(len(text.lstrip("-")) == 5 for text in marked)
        if near and len(grouped) == len(marked):
            self.decimal, self.dots_group = ("." if grouped[0] == "," else ","), grouped[0] == "."
        else:
            commas = sum(_decimal_mark(text) == "," for text in marked if "," in text)
            self.decimal = "," if commas > len(marked) / 2 else "."
            self.dots_group = self.decimal == "," and any("." in text for text in marked)

    def parse(self, cells: Sequence[str]) -> Floats:
        return finite(np.array(list(map(self._number, cells)), np.float64))

    def _number(self, cell: str) -> float:
        try:
            if not self.dots_group:
                return float(cell.replace(self.decimal, ".") or "nan")
        except ValueError:
            pass
        return number(cell, self.decimal)


def finite(values: Floats) -> Floats:
    """NaN for what a 32-bit sample could not hold."""
    absurd = np.abs(values) >= 1e30
    return np.where(absurd, np.nan, values) if absurd.any() else values
