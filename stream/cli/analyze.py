"""`analyze`."""

import gc
import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from . import options


def analyze(
    files: Annotated[list[str], Argument(metavar="FILE...", help="Recordings, or sim://.")],
    out: Annotated[Path, Option(metavar="DIR", help="Results go to DIR/<file stem>/.")] = Path(
        "results"
    ),
    join: options.Join = False,
    jobs: Annotated[
        int | None, Option(metavar="N", min=1, help="Processes to use.  [default: one a core]")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use this Dask cluster. It must see the files.")
    ] = None,
    fs: options.Fs = None,
    channel: options.Channel = None,
    kind: options.Kind = None,
    unit: options.Unit = None,
    night: options.Night = None,
    detector: options.Detector = "default",
    model: options.Model = None,
    apen_m: options.ApenM = 8,
    pd2: options.Pd2 = False,
) -> None:
    """Analyse recordings as fast as possible, into events.jsonl and summary.json."""
    gc.disable()  # what is imported stays, so looking for garbage in it is wasted
    from ...devices.files import ReadOptions
    from ..pipeline.settings import Settings
    from . import analyze_jobs

    gc.freeze()
    gc.enable()
    settings = Settings(detector, model and model.absolute(), apen_m, pd2)
    # A shell pattern also catches the companion files that macOS leaves on other disks.
    files = [file for file in files if not Path(file).name.startswith("._")] or files
    nights = [files] if join else [[file] for file in files]
    reading = ReadOptions(fs, channel, kind, unit, night)
    n_processes = jobs or os.process_cpu_count() or 1
    raise Exit(analyze_jobs.run(nights, out, reading, settings, n_processes, scheduler))
