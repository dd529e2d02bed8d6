"""Kernels behave as numba's own would, and numba still has the internals that they rely on."""

import math
import os
import pickle
import pkgutil
import subprocess
import sys

import numpy as np
import pytest

from somnobeat.dsp import nanstats

INTERNALS = """
    caching.FunctionCache.load_overload caching.FunctionCache._load_overload caching.NullCache
    caching.FunctionCache._guard_against_spurious_io_errors cgutils.normalize_ir_text codegen.ll
    codegen.JITCodeLibrary.add_ir_module codegen.JITCodeLibrary.add_llvm_module
    codegen.JITCodeLibrary.add_linking_library codegen.JITCodeLibrary._optimize_functions
    codegen.JITCodeLibrary._optimize_final_module types.Function.get_call_type
    compiler.CompilerBase.compile_extra compiler.DefaultPassBuilder.define_nopython_pipeline
    compiler.Flags.no_compile compiler.Flags.no_cpython_wrapper compiler_machinery.register_pass
    compiler_machinery.PassManager.add_pass_after cpu.CPUContext.insert_user_function
    cpu.CPUContext.subtarget cpu.CPUContext.enable_nrt registry.CPUDispatcher.compile
    datamodel.models.DataModel.contains_nrt_meminfo registry.CPUDispatcher._numba_type_
    runtime.rtsys.initialize typed_passes.NopythonRewrites typed_passes.IRLegalization
    typing.templates.AbstractTemplate untyped_passes.InlineClosureLikes
"""

PARTS = """
import numpy as np
from somnobeat.dsp.jit import inline, kernel

@inline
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
import sys, numba, numpy as np
from numba.core.runtime import rtsys
from somnobeat.dsp import jit
if sys.argv[1] == "unknown numba":
    jit._NEWEST_KNOWN_NUMBA = (0, 0)
from toy.caller import whole
value = whole(np.arange(3.0))
stats = rtsys.get_allocation_stats()
assert stats.alloc == stats.free > 0, stats
print(value, bool(whole.stats.cache_hits), "numba.np.linalg" in sys.modules)
"""


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/parts.py").write_text(PARTS)
    (tmp_path / "toy/caller.py").write_text(CALLER)

    def run(mode="usual"):
        settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_NRT_STATS": "1"}
        command = [sys.executable, "-B", "-c", RUN, mode]
        said = subprocess.check_output(command, cwd=tmp_path, env=os.environ | settings, text=True)
        value, cached, compiler_loaded = said.split()
        return float(value), cached == "True", compiler_loaded == "True"

    return run


@pytest.mark.parametrize("name", INTERNALS.split())
def test_numba_has_the_internal(name):
    pkgutil.resolve_name(f"numba.core.{name}")


def test_a_kernel_leaks_nothing_and_is_cached_until_a_part_changes(toy, tmp_path):
    assert toy() == (25.0, False, True)
    assert toy() == (25.0, True, False)
    (tmp_path / "toy/parts.py").write_text(PARTS.replace("value, 1.0", "value, 2.0"))
    assert toy() == (37.0, False, True)


def test_a_newer_numba_is_used_as_it_is(toy):
    assert toy("unknown numba")[0] == 25.0


def test_a_kernel_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(nanstats.median)) is nanstats.median


def test_the_median_is_that_of_the_finite_values():
    rng = np.random.default_rng(0)
    for _ in range(500):
        x = rng.choice([*rng.normal(size=9), math.nan, math.inf, -math.inf], rng.integers(0, 30))
        finite = x[np.isfinite(x)]
        expected = np.median(finite) if len(finite) else math.nan
        np.testing.assert_equal(nanstats.median(x, 0, len(x), 1.0), expected)
