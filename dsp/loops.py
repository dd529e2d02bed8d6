"""What NumPy would do in one expression, for kernels: numba takes long to compile NumPy's way."""

import numpy as np

from .jit import F64, kernel


@kernel
def filled(length: int, value: float) -> F64:
    out = np.empty(length)
    for i in range(length):
        out[i] = value
    return out


@kernel
def minus(a: F64, b: F64) -> F64:
    out = np.empty(len(a))
    for i in range(len(a)):
        out[i] = a[i] - b[i]
    return out


@kernel
def total(x: F64) -> float:
    result = 0.0
    for i in range(len(x)):
        result += x[i]
    return result


@kernel
def dot(a: F64, b: F64) -> float:
    result = 0.0
    for i in range(len(a)):
        result += a[i] * b[i]
    return result
