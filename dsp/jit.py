"""How kernels are compiled, and the array types they take."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from ..common import timing

F32 = NDArray[np.float32]
F64 = NDArray[np.float64]
I64 = NDArray[np.int64]
Bool = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


@cache
def _source_digest() -> str:
    paths = [*sorted(Path(__file__).parent.rglob("*.py")), Path(timing.__file__)]
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in paths)):08x}"


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile on first use, and cache on disk until any source file of `dsp` changes."""
    # Numba names its cache files after the function and checks only that function's own file, so
    # after an upgrade a kernel could go on running another file's old code.
    function.__qualname__ += f"_{_source_digest()}"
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
