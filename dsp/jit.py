"""How kernels are compiled, and the array types they take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

F32 = NDArray[np.float32]
F64 = NDArray[np.float64]
I64 = NDArray[np.int64]
Bool = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compile(function: _Function, **options: Any) -> _Function:
    try:
        compiled = numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # no writable cache folder anywhere: compile at every start
        compiled = numba.njit(error_model="numpy", **options)(function)
    return cast(_Function, compiled)


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk.

    Numba notices changes to a kernel's own file only, so after editing a kernel or constant that
    another file's kernel uses, touch that file too.
    """
    return _compile(function)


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
    return _compile(function, inline="always")
