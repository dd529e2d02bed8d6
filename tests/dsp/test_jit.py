"""Kernels call each other, and are cached until a file that they depend on changes."""

import math
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from somnobeat.dsp import nanstats

PARTS = """
import numpy as np
from somnobeat.dsp.jit import kernel

@kernel
def pair(value):
    values = [value, 1.0]
    return values[0] + values[1]

@kernel
def fresh(x):
    out = np.empty(len(x))
    for i in range(len(x)):
        out[i] = pair(x[i])
    return out

@kernel
def pick(x, i=0, gain=1.0):
    return gain * x[1:][i]
"""
CALLER = """
from somnobeat.dsp.jit import kernel
from .parts import fresh, pick

@kernel
def whole(x):
    y = fresh(x)
    return pick(y) + pick(y, 1) + pick(y, gain=10.0)
"""
RUN = """
import numpy as np
from somnobeat.dsp.jit import runs_from_cache
from toy.caller import whole
cached = runs_from_cache(lambda: whole(np.arange(3.0)))
print(whole(np.arange(3.0)), cached)
"""


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/parts.py").write_text(PARTS)
    (tmp_path / "toy/caller.py").write_text(CALLER)

    def run():
        places = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME")
        environment = os.environ | dict.fromkeys(places, str(tmp_path / "cache"))
        command = [sys.executable, "-B", "-c", RUN]
        value, cached = subprocess.check_output(command, cwd=tmp_path, env=environment).split()
        return float(value), cached == b"True"

    return run


def test_a_kernel_is_cached_until_an_imported_file_changes(toy, tmp_path):
    assert toy() == (25.0, False)
    assert toy() == (25.0, True)
    (tmp_path / "toy/parts.py").write_text(PARTS.replace("value, 1.0", "value, 2.0"))
    assert toy() == (37.0, False)


def test_a_kernel_runs_without_any_cache(toy, tmp_path):
    # Root ignores permissions, but nobody can make a cache folder where a file has its name.
    (tmp_path / "cache").touch()
    (tmp_path / "toy/__pycache__").touch()
    assert toy() == toy() == (25.0, False)


def test_a_kernel_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(nanstats.median)) is nanstats.median


def test_the_median_is_that_of_the_finite_values():
    rng = np.random.default_rng(0)
    for _ in range(500):
        x = rng.choice([*rng.normal(size=9), math.nan, math.inf, -math.inf], rng.integers(0, 30))
        finite = x[np.isfinite(x)]
        expected = np.median(finite) if len(finite) else math.nan
        np.testing.assert_equal(nanstats.median(x, 0, len(x), 1.0), expected)
