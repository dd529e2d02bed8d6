"""An Excel workbook as the text that saving its sheet would give, but with every digit kept."""

import warnings
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice

from ..base import Unreadable
from .text import TextFile

_ROWS = 2048
_MAX_COLUMNS = 256


class Workbook(TextFile):
    """Reads the sheet with the most rows, since the others tend to hold notes and summaries."""

    sheet = ""

    def pieces(self) -> Iterator[str]:
        import openpyxl  # not lazily, or a broken install would pass for a damaged file below

        try:
            with self.path.open("rb") as file:
                with warnings.catch_warnings(action="ignore"):  # about styles that it lacks
                    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                sheet = max(book.worksheets, key=lambda sheet: sheet.max_row or 0)
                self.sheet, size, done = sheet.title, sheet.max_row or 1 << 20, 0
                sheet.reset_dimensions()  # some programs understate them
                rows = sheet.iter_rows(values_only=True)
                while batch := list(islice(rows, _ROWS)):
                    self.progress = min(1.0, (done := done + len(batch)) / size)
                    yield "".join("\t".join(map(_text, row[:_MAX_COLUMNS])) + "\n" for row in batch)
        except Exception as error:  # a damaged workbook can fail anywhere in openpyxl
            raise Unreadable("this workbook cannot be read; save the sheet as CSV") from error


def _text(value: object) -> str:
    match value:
        case datetime() | time():
            return value.isoformat(timespec="milliseconds")
        case timedelta():
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else " ".join(str(value).split())
