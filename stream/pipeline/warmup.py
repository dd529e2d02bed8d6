"""Gets every kernel ready, so that none is compiled in the middle of a night.

A *rehearsal* runs one stage of the pipeline on made-up input, which loads its kernels from the
cache. Those that find a kernel missing are shared among child processes, which fill the cache.
Then they are run here again, so whatever a child left undone is compiled here.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

import numpy as np

from ...dsp import jit
from ...dsp.beats import BeatTracker
from ...dsp.step import Step
from ...dsp.timing import STEP_S
from .analysers import ANALYSERS
from .analysers.base import Analyser
from .engine import Engine
from .settings import Settings
from .stamps import Stamper

_MAX_CHILDREN = 3  # the longest rehearsal is a third of the work, so more would gain nothing
_MEMORY_PER_CHILD_BYTES = 800e6  # a child takes 300 MB, and must leave room for others


def _rehearse_tracker(settings: Settings) -> None:
    tracker = BeatTracker(settings.detector)
    tracker.push_ecg(0.0, 130.0, np.zeros(130, np.float32))
    tracker.push_beats(np.arange(1.0, 3 * STEP_S))


def _rehearse_analyser(kind: type[Analyser], settings: Settings) -> None:
    """With 70 s of sinus rhythm, which is enough for every index and for a stage."""
    analyser = kind(settings, Stamper("warm-up", None))
    for end_s in STEP_S * np.arange(1.0, 8.0):
        t_s = np.arange(end_s - STEP_S, end_s)
        nn_ms = 1000 + 50 * np.sin(1.5 * t_s)
        list(analyser.push(Step(end_s, t_s, nn_ms, nn_ms, True, STEP_S, 1.0, True, None), []))


def _rehearsals(settings: Settings) -> list[Callable[[], None]]:
    analysers = (partial(_rehearse_analyser, kind, settings) for kind in ANALYSERS)
    return [partial(_rehearse_tracker, settings), *analysers]


def warm_up(settings: Settings, max_processes: int = _MAX_CHILDREN) -> None:
    """Blocks until all is loaded, and may run in any thread. A bad setting raises InputError."""
    Engine("warm-up", settings)
    rehearsals = _rehearsals(settings)
    missing = [n for n, rehearse in enumerate(rehearsals) if not jit.runs_from_cache(rehearse)]
    # A frozen program has no Python to start: `sys.executable` is the program itself.
    if missing and jit.has_cache() and sys.executable and not hasattr(sys, "frozen"):
        n_children = min(len(missing), max_processes, _room_for_children())
        with suppress(OSError):
            _compile_in_children(missing, settings.detector, n_children)
    for n in missing:
        rehearsals[n]()


def _room_for_children() -> int:
    room = min(os.process_cpu_count() or 1, _MAX_CHILDREN)
    if sys.platform == "linux":  # where the small boards are
        memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        room = min(room, int(memory_bytes / _MEMORY_PER_CHILD_BYTES))
    return max(room, 1)


def _compile_in_children(rehearsals: list[int], detector: str, n_children: int) -> None:
    """The children share one pipe as their queue, with a byte for each rehearsal."""
    command = [sys.executable, "-P", "-m", __name__, detector]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    reading, writing = os.pipe()
    with open(writing, "wb") as queue:
        queue.write(bytes(rehearsals))
    with ExitStack() as stack:
        stack.callback(os.close, reading)
        children = []
        for _ in range(n_children):
            child = subprocess.Popen(
                command,
                env=environment,
                stdin=reading,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C must not look like a child's failure
            )
            children.append(stack.enter_context(child))
            stack.callback(child.kill)
        for child in children:
            child.communicate()


def _end_if_orphaned() -> None:
    try:
        os.write(sys.stdout.fileno(), b".")
    except OSError:
        os._exit(1)


def _work_as_child(detector: str) -> None:
    gc.set_threshold(100_000)  # compiling makes millions of objects
    jit.on_compile(_end_if_orphaned)
    rehearsals = _rehearsals(Settings(detector))
    while taken := os.read(sys.stdin.fileno(), 1):
        rehearsals[taken[0]]()
    os._exit(0)  # without taking those objects apart


if __name__ == "__main__":
    _work_as_child(sys.argv[1])
