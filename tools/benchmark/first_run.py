"""The first start after an install, when every kernel has to be compiled."""

import os
import re
import tempfile
import time
from pathlib import Path
from unittest import mock

import psutil

from .processes import free_port, monitor


def _memory_mb(pid: int, field: str) -> float:
    found = re.search(rf"{field}:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    assert found
    return int(found[1]) * 1024 / 1e6


def first_run() -> None:
    """Time and memory until a monitor with an empty kernel cache is ready; then with a full one."""
    # The monitor compiles in its own process, so there are no children to count.
    with (
        tempfile.TemporaryDirectory() as cache,
        mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache),
    ):
        for name in ("first run", "second run"):
            start_s = time.perf_counter()
            with monitor("sim://", "--pub", f"tcp://127.0.0.1:{free_port()}") as process:
                ready_s = time.perf_counter() - start_s
                busy_s = sum(psutil.Process(process.pid).cpu_times()[:4])
                peak_mb, kept_mb = (_memory_mb(process.pid, field) for field in ("VmHWM", "VmRSS"))
            print(
                f"{name}: ready after {ready_s:.1f} s, with {busy_s:.1f} s of CPU; "
                f"{peak_mb:.0f} MB at the peak, and {kept_mb:.0f} MB kept"
            )
