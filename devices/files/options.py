"""What the user may say about a file that the file does not say itself."""

from dataclasses import dataclass
from datetime import date

from ..chunks import MAX_FS_HZ, MIN_FS_HZ
from ..errors import InputError

KINDS = ("ecg", "rr", "beats", "hr")
UV_PER_UNIT = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
UNITS_PER_S = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def plain_unit(text: str) -> str:
    """Lower case, with the micro sign and the Greek mu both spelled `u`."""
    return text.strip().casefold().replace("\N{GREEK SMALL LETTER MU}", "u")


@dataclass(frozen=True)
class ReadOptions:
    fs_hz: float | None = None
    """The sample rate of ECG text without a usable clock (`--fs`)."""
    channel: str | None = None
    """The signal or column to read: its label, or its number from 1 (`--channel`)."""
    kind: str | None = None
    """What a table holds: ecg, rr, beats or hr (`--kind`)."""
    unit: str | None = None
    """The unit of a table's times or intervals, or of its ECG (`--unit`)."""
    night: str | None = None
    """In a file of many nights, the date of the evening as YYYY-MM-DD (`--night`)."""

    def evening(self) -> date | None:
        try:
            return None if self.night is None else date.fromisoformat(str(self.night))
        except ValueError:
            raise InputError(
                f"--night {self.night!r} is not a date; give the evening's, such as 2024-05-31"
            ) from None

    def check(self) -> None:
        self.evening()
        if self.fs_hz is not None and not MIN_FS_HZ <= self.fs_hz <= MAX_FS_HZ:
            raise InputError(
                f"--fs {self.fs_hz:g} is out of range; give {MIN_FS_HZ:g} to {MAX_FS_HZ:g} Hz"
            )
        if self.kind is not None and self.kind not in KINDS:
            raise InputError(f"--kind {self.kind!r} is unknown; give one of {', '.join(KINDS)}")
        units = (*UV_PER_UNIT, *UNITS_PER_S, "min")
        if self.unit is not None and plain_unit(self.unit) not in units:
            raise InputError(
                f"--unit {self.unit!r} is unknown; give min, s, ms, us, ns, V, mV or uV"
            )
