"""The first start after an install, when every kernel has to be compiled."""

import os
import resource
import subprocess
import tempfile
import time
from contextlib import suppress

import psutil

from .processes import SOMNOBEAT


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def first_run() -> None:
    """A short `analyze` on all cores, with an empty kernel cache and then with a full one."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*SOMNOBEAT, "analyze", "sim://?hours=0.1", "--out", folder]
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        for name in ("first run", "second run"):
            start_s, start_cpu_s, peak_mb = time.perf_counter(), _children_cpu_s(), 0.0
            with psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
                while process.poll() is None:
                    with suppress(psutil.NoSuchProcess):
                        family = (process, *process.children())
                        peak_mb = max(peak_mb, sum(p.memory_info().rss for p in family) / 1e6)
                    time.sleep(0.05)
            if process.returncode:
                raise SystemExit(f"analyze ended with status {process.returncode}")
            print(
                f"{name}: {time.perf_counter() - start_s:.1f} s, "
                f"with {_children_cpu_s() - start_cpu_s:.1f} s of CPU; "
                f"{peak_mb:.0f} MB at the peak, in all processes"
            )
