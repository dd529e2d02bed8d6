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

_NEWEST_KNOWN_NUMBA = (0, 68)
"""`compiler.py` uses numba's internals, so a later release is used as it is, and is slower."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\w+)?", re.MULTILINE)


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A module's source, and the modules of ours that it imports."""
    source, imported = path.read_text("utf-8"), []
    for dots, module, name in _RELATIVE_IMPORT.findall(source):
        stem = path.parents[len(dots) - 1].joinpath(*module.split("."))
        found = stem.with_suffix(".py"), stem / f"{name}.py", stem / "__init__.py"
        imported += [file for file in found if file.is_file()]
    return source.encode(), imported


@cache
def _source_digest(path: Path) -> str:
    """Of a module and of every module of ours that it imports, directly or not."""
    paths, digest = [path], 0
    for path in paths:
        source, imported = _read(path)
        digest = zlib.crc32(source, digest)
        paths += [file for file in dict.fromkeys(imported) if file not in paths]
    return f"{digest:08x}"


def _compiled(function: _Function, inline: bool = False, fastmath: Any = False) -> _Function:
    options = {"error_model": "numpy", "fastmath": fastmath}
    name, path = function.__qualname__, Path(function.__code__.co_filename)

    def cache_name() -> str:
        # Numba names its cache files after the function and checks only that function's own file,
        # so after an upgrade a kernel could go on running another file's old code.
        return f"{name}_{_source_digest(path)}"

    if numba.version_info.short <= _NEWEST_KNOWN_NUMBA:
        from .compiler import Kernel

        return cast(_Function, Kernel(function, cache_name, inline, **options))
    function.__qualname__ = cache_name()
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache folder anywhere: compile at every start
        return cast(_Function, numba.njit(**options)(function))


def kernel(function: _Function) -> _Function:
    """Compile on first use, and cache on disk until its file or one that it imports changes."""
    return _compiled(function)


def inline(function: _Function) -> _Function:
    """A small kernel, expanded inside those that call it."""
    return _compiled(function, inline=True)


def any_order(function: _Function) -> _Function:
    """A kernel whose sum is exact in any order, and so may be vectorised."""
    return _compiled(function, fastmath={"reassoc"})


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
