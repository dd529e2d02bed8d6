"""Blocks of plain rows, parsed by a library. Anything unusual is left to the table reader."""

import io
from collections.abc import Sequence

import numpy as np
from arro3.core import DataType, Field, Schema
from arro3.io import read_csv

from ..rows import Floats
from .dates import Base

_MAX_BLANK_LINES = 3


def parse(
    block: str, separator: str, wanted: Sequence[tuple[int, Base | None]]
) -> list[Floats] | None:
    """The columns, each given by its number and, if it holds times as text, what they count from.

    Returns None unless every line is a row and all the wanted cells can be read.
    """
    data = block.lstrip("\r\n").encode()
    try:
        columns = _by_arrow(data, separator, wanted)
    except Exception:  # arro3 has no class of its own for a faulty row
        if any(base for _, base in wanted) or not data.strip():
            return None
        try:  # slower, but it takes blanks around cells, and rows of any length
            lines, numbers = block.split("\n"), [i for i, _ in wanted]
            table = np.loadtxt(lines, float, None, separator.strip(" ") or None, usecols=numbers)
        except ValueError:
            return None
        columns = list(table.reshape(-1, len(wanted)).T)
    line_ends = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    return columns if line_ends < len(columns[0]) + _MAX_BLANK_LINES else None


def _by_arrow(
    data: bytes, separator: str, wanted: Sequence[tuple[int, Base | None]]
) -> list[Floats]:
    types = [DataType.null()] * (data[: data.index(b"\n")].count(separator.encode()) + 1)
    for i, base in wanted:
        stamp = DataType.time64("us") if base == "day" else DataType.timestamp("us")
        types[i] = stamp if base else DataType.float64()
    schema = Schema([Field(str(i), kind, nullable=True) for i, kind in enumerate(types)])
    rows = read_csv(
        io.BytesIO(data), schema, has_header=False, delimiter=separator, batch_size=8192
    )
    table = rows.read_all()
    return [
        table[i].cast(DataType.int64()).to_numpy() / 1e6 if base else table[i].to_numpy()
        for i, base in wanted
    ]
