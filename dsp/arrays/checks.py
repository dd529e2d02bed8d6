"""Checks of the public functions' arguments. The kernels behind them check nothing."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...devices.errors import InputError, wrong_kind
from ..timing import MAX_SPAN_S

Floats = NDArray[np.float64]

_MAX_TIME_S = 1e11
_USUAL_INTERVAL_S = 0.2, 3.0


def series(values: ArrayLike, name: str, holes: bool = False) -> Floats:
    """A fresh array of the one type for which the kernels are compiled. `holes` allows NaN."""
    try:
        array = np.asanyarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length; give one flat series") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} holds values of type {array.dtype}; give real numbers")
    if array.ndim != 1:
        raise InputError(f"{name} has shape {array.shape}; give one flat series")
    floats = np.array(np.ma.filled(array.astype(np.float64), math.nan))
    if len(bad := np.flatnonzero(np.isinf(floats) if holes else ~np.isfinite(floats))):
        raise InputError(f"{name}[{bad[0]}] is {floats[bad[0]]}; give finite numbers")
    return floats


def positive(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise wrong_kind(name, value, "a number")
    if not 0 < (number := float(value)) < math.inf:
        raise InputError(f"{name} is {value}; give a finite number above 0")
    return number


def whole(value: object, name: str) -> int:
    if not (number := positive(value, name)).is_integer():
        raise InputError(f"{name} is {value}; give a whole number")
    return int(number)


def beat_times(values: ArrayLike) -> Floats:
    """Refuses the two likely mistakes: intervals in place of times, and the wrong unit."""
    beats_s = series(values, "beats_s")
    if (np.abs(beats_s) > _MAX_TIME_S).any():
        raise InputError("beats_s is too large for seconds; give beat times in seconds")
    if not len(intervals_s := np.diff(beats_s)):
        return beats_s
    if (intervals_s <= 0).any():
        raise InputError(
            "beats_s does not keep rising; give beat times, such as numpy.cumsum(rr_ms) / 1000"
        )
    if not _USUAL_INTERVAL_S[0] <= (usual := np.median(intervals_s)) <= _USUAL_INTERVAL_S[1]:
        raise InputError(f"beats_s has beats {usual:g} s apart; give beat times in seconds")
    if intervals_s.sum() > MAX_SPAN_S:
        raise InputError("beats_s spans more than 31 days; give it in parts")
    return beats_s
