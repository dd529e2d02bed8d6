"""Known exports. Each description holds only what the column names and values do not tell."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from .base import Unreadable
from .channels import ecg_channel
from .dates import unix_s
from .names import split_unit
from .numbers import number

MOVESENSE_UV_PER_COUNT = 1e6 / (20 * 2**17)
_BITALINO_SPAN_UV = 3.3e6 / 1100  # the supply voltage over the amplifier's gain
_RATE = re.compile(r"(?i)(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs)\W*(?:hz\W*)?(\d+(?:[.,]\d+)?)")


@dataclass(frozen=True)
class Layout:
    name: str = "table"
    header: str = ""
    """Names that its header holds, as `split_unit` leaves them."""
    kind: str | None = None
    value: int | None = None
    """The column of ECG, from 0, where the header does not name it."""
    device_clock: bool = False
    """The clock counts from when the device was switched on."""
    clock_zero_unix_s: float | None = None
    counter: int | None = None
    """The column of a wrapping sample counter, which serves as the clock."""
    counter_bits: int = 16
    fs_hz: float | None = None
    uv_per_unit: float | None = None
    start_unix_s: float | None = None


BY_HEADER = (
    Layout("Polar Sensor Logger", "phonetimestamp"),
    Layout("ECGLogger", "time ecg hr rr", uv_per_unit=1e3),
    Layout("HRV Logger", "date rr sincestart"),
    Layout("HRV Logger", "timestamp rr sincestart"),
    Layout("Polar strap log", "timestamp heartrate rrinterval"),
    Layout("MMASH", "ibi day time"),
    Layout("Movesense", "average rrdata"),
    Layout("Movesense", "timestamp sample", "ecg", device_clock=True),
    Layout("Movesense", "timestamp value relativetime", "ecg", device_clock=True, uv_per_unit=1e3),
)


def recognise(
    preamble: Sequence[str], names: Sequence[str], channel: str | None
) -> tuple[Layout, list[str]]:
    """A table's layout, and its column names, which some layouts keep in their preamble."""
    if found := _opensignals(preamble, channel) or _apple_watch(preamble):
        return found
    header = {split_unit(name)[0] for name in names}
    layout = next((known for known in BY_HEADER if header >= set(known.header.split())), Layout())
    if layout.header.endswith("relativetime"):
        return replace(layout, clock_zero_unix_s=_datalogger_zero(names)), list(names[:2])
    rates = [match[1] for line in preamble if (match := _RATE.search(line))]
    return replace(layout, fs_hz=number(rates[0]) if rates else None), list(names)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _datalogger_zero(names: Sequence[str]) -> float | None:
    """The header ends `RelativeTime,<device ms>,UTC,<the date at that moment>`."""
    if len(names) < 6:
        return None
    utc_s = (
        _finite(number(names[5]) / 1e6) or _finite(unix_s(f"{names[5]} UTC")) or unix_s(names[5])
    )
    return _finite(utc_s - number(names[3]) / 1e3)


def _opensignals(preamble: Sequence[str], channel: str | None) -> tuple[Layout, list[str]] | None:
    if not any("opensignals" in line.casefold() for line in preamble):
        return None
    try:
        line = next(line for line in preamble if "{" in line)
        line = line[line.index("{") : line.rindex("}") + 1]
        if line.startswith('{""'):  # quoted by a spreadsheet
            line = line.replace('""', '"')
        devices = sorted(json.loads(line).values(), key=lambda device: device.get("position", 0))
        names = [str(name) for device in devices for name in device["column"]]
        sensors, first = [], 0
        for device in devices:
            for label, sensor in zip(device["label"], device["sensor"], strict=False):
                sensors.append((str(sensor), device, first, device["column"].index(label)))
            first += len(device["column"])
        kinds = [sensor for sensor, *_ in sensors]
        if channel is not None and channel.upper() not in kinds:
            chosen = ecg_channel([names[start + i] for *_, start, i in sensors], channel)
        else:  # the software calls any sensor RAW until it is told better
            chosen = 0 if kinds == ["RAW"] else ecg_channel(kinds, channel)
        _, device, first, column = sensors[chosen]
        bitalino = str(device.get("device")).startswith("bitalino")
        layout = Layout(
            "OpenSignals",
            value=first + column,
            counter=first if device["column"][0] == "nSeq" else None,
            counter_bits=4 if bitalino else 16,
            fs_hz=float(device["sampling rate"]),
            uv_per_unit=_BITALINO_SPAN_UV / 2.0 ** _bits(device, column) if bitalino else None,
            start_unix_s=_finite(unix_s(f"{device.get('date')} {device.get('time')}")),
        )
    except (StopIteration, ValueError, LookupError, TypeError, AttributeError, ArithmeticError):
        raise Unreadable("its OpenSignals header is damaged; export it again") from None
    return layout, names


def _bits(device: dict[str, list[int]], column: int) -> int:
    # Counted from the end, as some versions list the resolution of the sensors alone.
    return device["resolution"][column - len(device["column"])]


def _apple_watch(preamble: Sequence[str]) -> tuple[Layout, list[str]] | None:
    """The keys are translated, so the values are recognised. No other line is looked at."""
    values = [re.split(r"[,;\t]", line, maxsplit=1)[-1].strip(' \t",;') for line in preamble]
    rates = [m[1] for text in values if (m := re.fullmatch(r"(?i)([\d.,]+)\s*(hertz|hz)", text))]
    if not rates or not any(split_unit(text) == ("", "uv") for text in values):
        return None
    dates = [date_s for text in values if (date_s := _finite(unix_s(text)))]
    return Layout(
        "Apple Watch",
        value=0,
        fs_hz=number(rates[0]),
        uv_per_unit=1.0,
        start_unix_s=dates[0] if dates else None,
    ), []
