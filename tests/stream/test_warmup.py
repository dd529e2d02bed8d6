"""A first run compiles in child processes, and does not depend on them."""

import os
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

from tests.support import SOMNOBEAT, wait_for

# Prints how many children were started, and how many functions were compiled in this process.
WARM_UP = """
import asyncio, sys
from numba.core import event
from somnobeat.stream.pipeline.settings import Settings
from somnobeat.stream.pipeline.warmup import warm_up
started = []
sys.addaudithook(lambda name, args: name == "subprocess.Popen" and started.append(args))
sys.executable = sys.argv[1]
with event.install_recorder("numba:run_pass") as passes:
    asyncio.run(asyncio.to_thread(warm_up, Settings()))
print(len(started), len({e.data["qualname"] for _, e in passes.buffer}))
"""


def with_cache(folder):
    return os.environ | {"NUMBA_CACHE_DIR": str(folder)}


def warm_up(cache, python=sys.executable):
    command = [sys.executable, "-c", WARM_UP, python]
    return tuple(map(int, subprocess.check_output(command, env=with_cache(cache)).split()))


def test_children_do_all_the_compiling_but_may_fail(tmp_path):
    """From an empty cache this takes long, so `test_package.py` alone starts from one."""
    cache = shutil.copytree(os.environ["NUMBA_CACHE_DIR"], tmp_path / "cache")
    for pattern in ("steps._score*.nbi", "u_patterns.*.nbi"):
        assert [index.unlink() for index in cache.rglob(pattern)]
    children, compiled_here = warm_up(cache)
    assert 1 <= children <= 3
    assert compiled_here == 0
    assert warm_up(cache) == (0, 0)

    for broken_python in (shutil.which("false"), str(tmp_path / "missing")):
        assert [index.unlink() for index in cache.rglob("steps._score*.nbi")]
        children, compiled_here = warm_up(cache, broken_python)
        assert children == 1
        assert compiled_here > 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_children_end_with_their_parent(tmp_path, number):
    command = [*SOMNOBEAT, "analyze", "sim://?hours=1", "--out", tmp_path / "out"]
    with psutil.Popen(command, env=with_cache(tmp_path), stderr=subprocess.PIPE) as parent:
        wait_for(parent.children, 100)
        children = parent.children()
        parent.send_signal(number)
        assert b"Traceback" not in parent.stderr.read()

    def ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(ended, children)), 100)
    assert not list(tmp_path.rglob("*.nbc")), "they went on compiling"


def test_a_night_can_be_set_up_or_refused_without_any_kernel(tmp_path):
    code = """
import pytest
from somnobeat.devices import InputError
from somnobeat.dsp.jit import runs_from_cache
from somnobeat.stream.pipeline.engine import Engine
from somnobeat.stream.pipeline.settings import Settings
assert runs_from_cache(lambda: Engine("bed", Settings()))
for bad in (Settings(detector="none"), Settings(model="none.npz"), Settings(apen_m=0)):
    with pytest.raises(InputError):
        Engine("bed", bad)
"""
    subprocess.run([sys.executable, "-c", code], env=with_cache(tmp_path), check=True)
