"""How kernels are compiled, and the array types they take."""

import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

F32 = NDArray[np.float32]
F64 = NDArray[np.float64]
I64 = NDArray[np.int64]
Bool = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\w+)?", re.MULTILINE)


@cache
def _source_digest(path: Path) -> str:
    """Of a module and of every module of ours that it imports, directly or not."""
    paths, digest = [path], 0
    for path in paths:
        source = path.read_text("utf-8")
        digest = zlib.crc32(source.encode(), digest)
        for dots, module, name in _RELATIVE_IMPORT.findall(source):
            stem = path.parents[len(dots) - 1].joinpath(*module.split("."))
            found = stem.with_suffix(".py"), stem / f"{name}.py", stem / "__init__.py"
            paths += [file for file in found if file not in paths and file.is_file()]
    return f"{digest:08x}"


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile on first use, and cache on disk until its file or one that it imports changes."""
    # Numba names its cache files after the function and checks only that function's own file, so
    # after an upgrade a kernel could go on running another file's old code.
    function.__qualname__ += f"_{_source_digest(Path(function.__code__.co_filename))}"
    try:
        compiled = numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # no writable cache folder anywhere: compile at every start
        compiled = numba.njit(error_model="numpy", **options)(function)
    return cast(_Function, compiled)


def on_first_compile(notify: Callable[[], object]) -> None:
    """Call `notify` if a kernel turns out not to be in the cache, before compiling it."""
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        pending = True

        def on_start(self, _: object) -> None:
            if self.pending:
                self.pending = False
                notify()

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Listener())


def inline(function: _Function) -> _Function:
    """A small helper, expanded inside the kernels that call it."""
    return kernel(function, inline="always")
