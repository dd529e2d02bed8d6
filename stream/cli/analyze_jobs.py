"""Analyses nights here, over several cores or on a Dask cluster. A bad one costs only itself."""

import gc
import logging
import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

lazy from rich.console import Console
lazy from rich.progress import Progress

from ...devices.errors import InputError
from ...devices.files import ReadOptions
from ...devices.registry import is_simulation, open_replay
from ...devices.source import Recording
from ...devices.text import bed_name, printable
from ...dsp.jit import on_compile
from ..pipeline.analysis import write_results
from ..pipeline.engine import Engine
from ..pipeline.settings import Settings
from ..pipeline.warmup import warm_up
from .messages import announce_compiling, say

_UNUSABLE_BELOW_PCT = 50


class Job(NamedTuple):
    parts: list[str]
    folder: Path
    options: ReadOptions
    settings: Settings


class Outcome(NamedTuple):
    line: str
    failed: bool = False


def run(
    nights: list[list[str]],
    out: Path,
    options: ReadOptions,
    settings: Settings,
    n_processes: int,
    scheduler: str | None,
) -> int:
    """Returns the exit status."""
    announce_compiling()
    Engine("check", settings)
    jobs: list[Job] = []
    taken: set[str] = set()
    failed = False
    for parts in nights:
        try:
            recording = open_replay(parts, options)
        except InputError as error:
            say(f"somnobeat: {error}")
            failed = True
            continue
        name = bed_name(recording.name, taken)
        taken.add(name.casefold())
        print(printable(f"{name}: {recording.description}"), flush=True)
        if scheduler:  # workers have another working directory
            parts = [part if is_simulation(part) else str(Path(part).absolute()) for part in parts]
        jobs.append(Job(parts, (out.absolute() if scheduler else out) / name, options, settings))

    if jobs and not scheduler:
        _load_kernels(settings, n_processes)
    with _progress_bar(len(jobs)) as show:
        if scheduler and jobs:
            outcomes = _on_cluster(jobs, scheduler)
        elif min(n_processes, len(jobs)) > 1:
            outcomes = _on_cores(jobs, min(n_processes, len(jobs)))
        elif len(nights) == len(jobs) == 1:  # opening it again could mean reading it all again
            outcomes = (work(job, show, recording) for job in jobs)
        else:
            outcomes = (work(job, lambda share, n=n: show(n + share)) for n, job in enumerate(jobs))  # type: ignore[misc]
        for done, outcome in enumerate(outcomes, 1):
            show(done)
            failed |= outcome.failed
            print(printable(outcome.line), file=sys.stderr if outcome.failed else sys.stdout)
    return 2 if failed else 0


def _load_kernels(settings: Settings, n_processes: int) -> None:
    """Numba imports these libraries if it finds them, which takes as long as two hours of signal.

    The pipeline needs neither. Hiding them is safe only in a process of ours with a single thread.
    """
    hidden = [name for name in ("scipy.linalg", "cffi") if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    gc.disable()  # nearly all that is loaded stays, so looking for garbage in it is wasted
    on_compile(gc.enable)
    try:
        warm_up(settings, n_processes)
    finally:
        gc.freeze()
        gc.enable()
        for name in hidden:
            del sys.modules[name]


def work(
    job: Job,
    on_progress: Callable[[float], object] = lambda share: None,
    recording: Recording | None = None,
) -> Outcome:
    try:
        recording = recording or open_replay(job.parts, job.options)
        summary = write_results(recording, job.folder, job.settings, on_progress)
    except InputError as error:
        return Outcome(f"somnobeat: {error}", failed=True)
    except OSError as error:
        cause = f"cannot write to {job.folder} ({error.strerror}); choose another --out"
        return Outcome(f"somnobeat: {cause}", failed=True)
    headline = _headline(summary) + _other_channels(recording, summary)
    return Outcome(f"{job.folder.name}: {headline} -> {job.folder}")


def _other_channels(recording: Recording, summary: dict[str, Any]) -> str:
    """A reader tries only the start of a signal. Now the whole of it has been seen."""
    others: list[str] = getattr(recording, "other_channels", [])
    usable_pct = summary["coverage_pct"]
    if not others or usable_pct is None or usable_pct >= _UNUSABLE_BELOW_PCT:
        return ""
    return f" (--channel could read {' or '.join(others[:3])} instead)"


def _headline(summary: dict[str, Any]) -> str:
    beats = f"{summary['beats']} beats, " if summary["beats"] else ""
    if not summary["time_in_bed_min"]:
        return f"{beats}too short for a sleep stage"
    asleep_min = summary["total_sleep_min"]
    sleep = "no stage could be given" if asleep_min is None else f"{asleep_min:g} min asleep"
    if (main := summary["main_sleep"]) and main["total_sleep_min"] != asleep_min:
        sleep += f" ({main['total_sleep_min']:g} in the main sleep)"
    usable = f"signal usable {summary['coverage_pct']:.0f} % of the time"
    return f"{summary['time_in_bed_min']:g} min, {beats}{sleep}, {usable}"


def _prepare_worker(settings: Settings) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # end at once and quietly on Ctrl-C
    logging.basicConfig(format="somnobeat: %(message)s")
    _load_kernels(settings, 1)


def _on_cores(jobs: list[Job], n_processes: int) -> Iterator[Outcome]:
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(n_processes, context, _prepare_worker, (jobs[0].settings,))
    try:
        for future in as_completed([pool.submit(work, job) for job in jobs]):
            yield future.result()
    except BrokenExecutor as error:
        raise InputError("a worker was killed, perhaps for lack of memory; lower --jobs") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(jobs: list[Job], scheduler: str) -> Iterator[Outcome]:
    try:
        import distributed
    except ImportError as error:
        raise InputError('--scheduler needs Dask; install it with pip install ".[dask]"') from error
    try:
        client = distributed.Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}; check the address") from error
    with client:
        futures = {client.submit(work, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(futures):
            try:
                yield future.result()
            except Exception as error:
                cause = f"{futures[future].parts[0]} failed on the cluster ({error!r})"
                yield Outcome(f"somnobeat: {cause}; install this version on the workers", True)


@contextmanager
def _progress_bar(total: int) -> Iterator[Callable[[float], object]]:
    if not sys.stderr.isatty() or not total:
        yield lambda done: None
        return
    console = Console(stderr=True, soft_wrap=True)
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task("Analysing", total=total)
        yield lambda done: bar.update(task, completed=done)
