"""`analyze`."""

import gc
import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from . import common


def analyze(
    files: Annotated[list[str], Argument(metavar="FILE...", help="Recordings, or sim://.")],
    out: Annotated[Path, Option(metavar="DIR", help="Results go to DIR/<file stem>/.")] = Path(
        "results"
    ),
    join: common.Join = False,
    jobs: Annotated[
        int | None, Option(metavar="N", min=1, help="Processes to use.  [default: one a core]")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use this Dask cluster. It must see the files.")
    ] = None,
    fs: common.Fs = None,
    channel: common.Channel = None,
    kind: common.Kind = None,
    unit: common.Unit = None,
    night: common.Night = None,
    detector: common.Detector = "default",
    model: common.Model = None,
    apen_m: common.ApenM = 8,
    pd2: common.Pd2 = False,
) -> None:
    """Analyse recordings as fast as possible, into events.jsonl and summary.json."""
    gc.disable()  # what is imported stays, so looking for garbage in it is wasted
    from ...devices.files import ReadOptions
    from ..pipeline.settings import Settings
    from . import batch

    gc.freeze()
    gc.enable()
    settings = Settings(detector, model and model.absolute(), apen_m, pd2)
    # A shell pattern also catches the companion files that macOS leaves on other disks.
    files = [file for file in files if not Path(file).name.startswith("._")] or files
    nights = [files] if join else [[file] for file in files]
    options = ReadOptions(fs, channel, kind, unit, night)
    raise Exit(batch.run(nights, out, options, settings, jobs or os.cpu_count() or 1, scheduler))
