"""`report` and `export`."""

import glob
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from . import options
lazy from ...devices.files import ReadOptions
lazy from ..export import export_night
lazy from ..report import write_report


def report(
    nights: Annotated[
        list[Path] | None,
        Argument(metavar="NIGHT...", help="A .night file, an analyze folder, or any recording."),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="[default: <night>.html, or report.html]")
    ] = None,
    group: Annotated[
        list[str] | None,
        Option(metavar="NAME=PATTERN", help="Nights to compare with other groups. Repeatable."),
    ] = None,
    fs: options.Fs = None,
    channel: options.Channel = None,
    kind: options.Kind = None,
    unit: options.Unit = None,
    night: options.Night = None,
) -> None:
    """Write the morning report, or trends over several nights, as one HTML file."""
    groups: dict[str, list[Path]] = {}
    for text in group or ():
        name, _, pattern = text.partition("=")
        if not (name and pattern):
            raise BadParameter(f"--group {text!r} should be like baseline='nights/*.night'")
        path = Path(pattern).expanduser()
        if not (paths := [path] if path.exists() else sorted(map(Path, glob.glob(str(path))))):
            raise BadParameter(f"no file matches {pattern!r} of group {name!r}")
        groups.setdefault(name, []).extend(paths)
    if not nights and not groups:
        raise BadParameter("name a NIGHT to report on")
    name = f"{nights[0].absolute().stem}.html" if nights and len(nights) == 1 else "report.html"
    out = out / name if out and out.is_dir() else out or Path(name)

    write_report(nights or [], out, groups or None, ReadOptions(fs, channel, kind, unit, night))
    print(out)


def export(
    night: Annotated[Path, Argument(metavar="NIGHT", help="A .night file.")],
    out: Annotated[Path, Option(metavar="DIR", help="Files go to DIR/<night>/.")] = Path(),
    samples: Annotated[
        bool, Option("--samples", help="Add the raw ECG and acceleration as CSV. Large.")
    ] = False,
) -> None:
    """Write a recorded night as EDF+ with annotations, and as CSV tables."""
    for path in export_night(night, out, samples=samples):
        print(path)
