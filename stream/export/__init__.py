"""`export`: a recorded night as EDF+ and CSV."""

from pathlib import Path

from ...devices.errors import InputError
from ...devices.night.reader import NightRecording
from ...devices.text import bed_name
from .csv_files import write_event_tables, write_signal_tables
from .edf import write_edf

__all__ = ["export_night"]


def export_night(night: Path, out: Path, *, samples: bool = False) -> list[Path]:
    """Write into `out/<the night's stem>/`, and return the files. `samples` adds raw CSV."""
    recording = NightRecording(night, salvage=True)
    folder = out / bed_name(recording.name)
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        tables = write_event_tables(recording, folder)
        tables += write_signal_tables(recording, folder, samples=samples)
        edf = folder / f"{folder.name}.edf"
        return [edf, *tables] if write_edf(recording, edf) else tables
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror or 'the disk is full'}; "
            "give --out a writable folder with room"
        ) from error
