"""How kernels are compiled, and the array types they take."""

import re
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload
from numpy.typing import NDArray

F32 = NDArray[np.float32]
F64 = NDArray[np.float64]
I64 = NDArray[np.int64]
Bool = NDArray[np.bool_]


_RELATIVE_IMPORT = re.compile(r"^ *(?:lazy )?from (\.+)([\w.]*) import (\w+)?", re.MULTILINE)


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


def _dispatcher(function: Any, options: dict[str, Any]) -> Any:
    # Numba names its cache files after the function and checks only that function's own file,
    # so after an upgrade a kernel could go on running another file's old code.
    digest = _source_digest(Path(function.__code__.co_filename))
    function.__qualname__ = f"{function.__name__}_{digest}"
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder anywhere: compile at every start
        return numba.njit(**options)(function)


def kernel[F: Callable[..., Any]](function: F, **options: Any) -> F:
    """Compile on first use, and cache on disk until its file or one that it imports changes.

    Only a call from Python goes through `njit`. Other kernels see an `overload`, which is quicker
    to compile: it has no Python wrapper, no cache file, and no copy for each constant argument.
    """
    options["error_model"] = "numpy"
    compiled = None

    @wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = _dispatcher(function, options)
        return compiled(*args, **keywords)

    overload(call, jit_options=options, strict=False)(lambda *args, **keywords: function)
    return cast(F, call)


def any_order[F: Callable[..., Any]](function: F) -> F:
    """A kernel whose sum is exact in any order, and so may be vectorised."""
    return kernel(function, fastmath={"reassoc"})


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, notify: Callable[[], object]) -> None:
        self._notify = notify

    def on_start(self, _: object) -> None:
        self._notify()

    def on_end(self, _: object) -> None:
        pass


def on_compile(notify: Callable[[], object]) -> None:
    """From now on, call `notify` before compiling each function that is not in the cache."""
    event.register("numba:compile", _Listener(notify))


class _NotCached(Exception):
    pass


def runs_from_cache(work: Callable[[], object]) -> bool:
    """Do `work`, but give it up at the first kernel that would have to be compiled."""
    thread = threading.current_thread()

    def give_up() -> None:
        if threading.current_thread() is thread:
            raise _NotCached

    with event.install_listener("numba:compile", _Listener(give_up)), suppress(_NotCached):
        work()
        return True
    return False


def has_cache() -> bool:
    """Whether there is a folder to keep compiled kernels in."""
    return _dispatcher(lambda: None, {}).stats.cache_path is not None
