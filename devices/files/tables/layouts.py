"""Known exports. Each description holds only what the column names and values do not tell."""

import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..base import Unreadable, stem
from ..channels import ecg_channel
from ..options import UV_PER_UNIT, ReadOptions
from . import preamble
from .dates import unix_s
from .names import split_unit
from .numbers import number
from .table import Table, with_units

_BITALINO_SPAN_UV = 3.3e6 / 1100  # the supply voltage over the amplifier's gain
_EMPATICA = (
    r"(?P<start>1[\d.,]{9,}(e\+0?9)?|20[\d-]{8} [\d:]{8}(?=.*IBI|\n1\.0+\n))"
    r"( *[,;\t] *IBI|\n(?P<rate>\d\d?([.,]0+)?(e\+0+)?))"
)
_BIOPAC = (
    r".*sec/sample.*\n\d+ channels?.*\n(?P<channels>(.*\n)+?)(?P<header>.*\bCH\d.*)\n"
    r"([^\d\n]*\n)?.*"  # perhaps units, then the numbers of samples
)
OWN_PREAMBLES = re.compile(
    rf"(?i)((?!\d).*\n){{0,9}}{_EMPATICA}\n|(.*\n){{0,9}}{_BIOPAC}\n|(.*\n)*?(?P<hrm>\[HRData\])\n"
)
"""The starts of files in which lines of numbers stand above the data."""


@dataclass(frozen=True)
class Layout:
    name: str = "table"
    header: str = ""
    """Names that its header holds, as `split_unit` leaves them."""
    kind: str | None = None
    names: Sequence[str] = ()
    """Those of its columns, if they are not in a header."""
    value: int | None = None
    """The column of ECG, from 0, where no name tells it."""
    device_clock: bool = False
    """The clock counts from when the device was switched on."""
    clock_zero_unix_s: float | None = None
    counter: int | None = None
    """The column of a wrapping sample counter, which serves as the clock."""
    counter_bits: int = 16
    fs_hz: float | None = None
    uv_per_unit: float | None = None
    start_unix_s: float | None = None
    zone_s: int | None = None
    """How far its times are ahead of UTC, if that is stated apart from them."""
    day: str = ""
    """The date above a table whose rows have only a time of day."""


BY_HEADER = (
    Layout("Polar Sensor Logger", "phonetimestamp"),
    Layout("Polar Flow", "samplerate time hr"),
    Layout("ECGLogger", "time ecg hr rr", uv_per_unit=1e3),
    Layout("HRV Logger", "date rr sincestart"),
    Layout("HRV Logger", "timestamp rr sincestart"),
    Layout("Polar strap log", "timestamp heartrate rrinterval"),
    Layout("MMASH", "ibi day time"),
    Layout("OpenBCI", "sampleindex exgchannel0", "ecg", uv_per_unit=1.0),
    Layout("Movesense", "average rrdata"),
    Layout("Movesense", "timestamp sample", "ecg", device_clock=True),
    Layout("Movesense", "timestamp value relativetime", "ecg", device_clock=True, uv_per_unit=1e3),
)


def recognise(
    table: Table, path: Path, options: ReadOptions, warn: Callable[[str], None]
) -> Layout:
    lines, own = table.preamble, table.above.groupdict() if table.above else {}
    if any("opensignals" in line.casefold() for line in lines):
        return _opensignals(lines, options.channel)
    if own.get("start"):
        return _empatica(_finite(number(own["start"])) or unix_s(own["start"], 0), own["rate"])
    header = {split_unit(name)[0] for name in table.names}
    layout = next((known for known in BY_HEADER if header >= set(known.header.split())), Layout())
    if layout.header.endswith("relativetime"):
        return replace(layout, names=table.names[:2], clock_zero_unix_s=_zero(table.names))
    found = preamble.entries(lines, table.split)
    unit = preamble.voltage_unit(found)
    start_unix_s, day = preamble.start(found, warn)
    fs_hz, zone_s = preamble.rate_hz(lines, found), preamble.zone_s(found)
    layout = replace(layout, fs_hz=fs_hz, start_unix_s=start_unix_s, zone_s=zone_s, day=day)
    entries = dict(found)
    if own.get("hrm"):
        if not (0 < (step_s := number(entries.get("interval", ""))) <= 60 or step_s == 238):
            raise Unreadable("this Polar file has only lap times; record heart rate or R-R data")
        names = ["rr (ms)" if step_s == 238 else "hr"]
        return replace(layout, name="Polar HRM", names=names, fs_hz=1 / step_s)
    if own.get("channels"):  # each channel's name, then its unit
        described = own["channels"].splitlines()
        rounded_times = [] if own["header"].upper().startswith("CH") else ["index"]
        names = rounded_times + with_units(described[::2], described[1::2])
        return replace(layout, name="BIOPAC", names=names)
    if "channeltitle" in entries:
        units_below = entries.get("unitname") or entries.get("range", "")
        names = with_units(table.split(entries["channeltitle"]), table.split(units_below))
        clock = ["time"] * (table.usual_width > len(names))
        return replace(layout, name="LabChart", names=clock + names)
    if stem(path).endswith("_physio") and not table.names and not options.fs_hz:
        return _bids(path)
    hertz = (re.fullmatch(r"(?i)([\d.,]+)\s*(hertz|hz)", value) for _, value in found)
    if unit == "uv" and table.usual_width == 1 and (rate := next(filter(None, hertz), None)):
        fs_hz = layout.fs_hz or number(rate[1])  # its keys are translated
        layout = replace(layout, name="Apple Watch", names=[""], value=0, fs_hz=fs_hz)
    return replace(layout, uv_per_unit=layout.uv_per_unit or UV_PER_UNIT.get(unit))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _empatica(start_unix_s: float, rate: str | None) -> Layout:
    """The first line is the start. The second is the rate, unless the rows are intervals."""
    if rate and number(rate) != 1:
        raise Unreadable("this is another of Empatica's signals; give IBI.csv or HR.csv")
    names = ["hr"] if rate else ["time (s)", "ibi (s)"]
    return Layout("Empatica", names=names, fs_hz=1.0, start_unix_s=start_unix_s)


def _zero(names: Sequence[str]) -> float | None:
    """Movesense's header ends `RelativeTime,<device ms>,UTC,<the date at that moment>`."""
    relative, _, utc = [*names, "", "", ""][3:6]
    utc_s = _finite(number(utc) / 1e6) or _finite(unix_s(f"{utc} UTC")) or unix_s(utc)
    return _finite(utc_s - number(relative) / 1e3)


def _bids(path: Path) -> Layout:
    """Sidecars may also lie in the folders above, under part of the name. The nearest wins."""
    parts, facts = set(stem(path).split("_")), {}
    try:
        for folder in reversed(path.absolute().parents[:4]):
            for sidecar in sorted(folder.glob("*physio.json"), key=lambda file: len(file.name)):
                if parts >= set(sidecar.stem.split("_")):
                    facts.update(json.loads(sidecar.read_bytes()))
        names = [str(name) for name in facts["Columns"]]
        units = [str(facts.get(name, {}).get("Units")) for name in names]
        return Layout(
            "BIDS", names=with_units(names, units), fs_hz=float(facts["SamplingFrequency"])
        )
    except ValueError, LookupError, TypeError, AttributeError, RecursionError:
        raise Unreadable(
            f"it needs {stem(path)}.json beside it, with SamplingFrequency and Columns; "
            "or give --fs and --channel"
        ) from None


def _opensignals(lines: Sequence[str], channel: str | None) -> Layout:
    try:
        line = next(line for line in lines if "{" in line)
        line = line[line.index("{") : line.rindex("}") + 1]
        if line.startswith('{""'):  # quoted by a spreadsheet
            line = line.replace('""', '"')
        devices = sorted(json.loads(line).values(), key=lambda device: device.get("position", 0))
        names: list[str] = []
        sensors = []
        for device in devices:
            for label, sensor in zip(device["label"], device["sensor"], strict=False):
                sensors.append((str(sensor), str(label), device, len(names)))
            names += map(str, device["column"])
        kinds = [sensor for sensor, *_ in sensors]
        if channel is not None and channel.upper() not in kinds:
            chosen = ecg_channel([label for _, label, *_ in sensors], channel)
        else:  # the software calls any sensor RAW until it is told better
            chosen = 0 if kinds == ["RAW"] else ecg_channel(kinds, channel)
        _, label, device, first = sensors[chosen]
        column = device["column"].index(label)
        bitalino = str(device.get("device")).startswith("bitalino")
        # Counted from the end, as some versions list the resolution of the sensors alone.
        bits = device["resolution"][column - len(device["column"])] if bitalino else 0
        return Layout(
            "OpenSignals",
            names=names,
            value=first + column,
            counter=first if device["column"][0] == "nSeq" else None,
            counter_bits=4 if bitalino else 16,
            fs_hz=float(device["sampling rate"]),
            uv_per_unit=_BITALINO_SPAN_UV / 2.0**bits if bitalino else None,
            start_unix_s=_finite(unix_s(f"{device.get('date')} {device.get('time')}")),
        )
    except StopIteration, ValueError, LookupError, TypeError, AttributeError, ArithmeticError:
        raise Unreadable("its OpenSignals header is damaged; export it again") from None
